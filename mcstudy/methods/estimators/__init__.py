"""What a method estimates with: its model, projections, another method, or a user's function."""
