"""What the machine grants, and the signals that it sends."""
