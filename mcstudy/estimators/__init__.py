"""Estimators of dynamics, for one sample or many draws at once. No intervals."""
