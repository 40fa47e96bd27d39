"""``probewise.broadcast``: its options, its input, its result and its pictures."""
