"""What the cells of a column mean: names, numbers and times."""
