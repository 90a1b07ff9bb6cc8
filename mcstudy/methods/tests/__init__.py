"""Tests, which give p-values and no limits."""
