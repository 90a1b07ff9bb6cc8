"""ARFIMA models and the VAR in fractional differences."""
