"""Resampling schemes, which give a bootstrap its shocks or its rows."""
