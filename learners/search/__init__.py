"""Sequential search: what to probe next, and when to stop."""
