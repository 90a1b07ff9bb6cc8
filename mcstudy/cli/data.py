def infer() -> None:
    """Bands."""
