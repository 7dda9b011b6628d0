"""Inputs other than PDF/is, and the raster and archive writers."""
