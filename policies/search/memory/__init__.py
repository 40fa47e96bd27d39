"""What searches remember of each box, and the plans that read it."""
