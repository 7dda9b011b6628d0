"""Placed images to device rows: scale, mask, halftone."""
