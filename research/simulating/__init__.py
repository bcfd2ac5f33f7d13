"""A plan on many paths: from every historical start, or on drawn ones."""
