"""``probewise.select``: choosing what to probe at once, under a budget."""
