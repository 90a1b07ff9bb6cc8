"""From a spread to limits, pointwise or joint."""
