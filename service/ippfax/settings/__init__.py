"""Settings: what there is, where it is read from, and what it becomes."""
