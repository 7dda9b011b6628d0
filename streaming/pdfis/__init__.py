"""Documents in, raster rows out."""
