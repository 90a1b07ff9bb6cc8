"""Sources of uncertainty, each of which gives a `Spread` for every target."""
