"""The load targets, each measured against the real service. docs/load.md gives the methods."""
