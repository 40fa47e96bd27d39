"""Reading a column's cells as names, numbers, times or context."""
