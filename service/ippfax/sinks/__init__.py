"""Destinations: where the pages of a job go."""
