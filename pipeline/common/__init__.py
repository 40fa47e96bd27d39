"""What the four families of plan share."""
