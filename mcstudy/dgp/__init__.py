"""Data-generating processes and their true responses."""
