"""The vector error-correction model."""
