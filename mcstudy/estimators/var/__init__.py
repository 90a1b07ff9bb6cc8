"""The VAR by least squares, and all that is built on it."""
