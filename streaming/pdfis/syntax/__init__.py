"""Bytes to PDF objects and back, incrementally."""
