"""Formats that must be stored whole. Only modules under `worker` touch their bytes, in a child process."""
