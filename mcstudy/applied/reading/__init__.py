"""Data files as people have them: cells, then layout, then dates and numbers."""
