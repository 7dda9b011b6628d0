"""The speed and memory benchmark: `python -m benchmarks.speed --help`."""
