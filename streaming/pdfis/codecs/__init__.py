"""Coded bytes to rows of samples."""
