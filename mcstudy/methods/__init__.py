"""Intervals: an estimator, a source of uncertainty and a rule that turns it into limits."""
