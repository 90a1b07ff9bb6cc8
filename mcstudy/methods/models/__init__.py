"""The models that are fitted to a sample, and the choice of their lag order."""
