"""What the cells of a column mean: names, numbers, times and roles."""
