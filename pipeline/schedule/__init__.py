"""``probewise.schedule``: its options, its input, its results and its pictures."""
