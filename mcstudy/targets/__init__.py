"""What is estimated: maps from moving-average coefficients and a covariance to responses."""
