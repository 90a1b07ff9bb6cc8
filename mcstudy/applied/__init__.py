"""From a researcher's own data to bands."""
