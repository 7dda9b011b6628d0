"""PDF objects to pages and bands, under the cache, lifetime and banding rules."""
