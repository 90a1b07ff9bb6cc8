"""Intervals that invert a test. They use the driver for their lags, and make their own answer."""
