"""The portfolio learner: a schedule of time slices for each kind of context."""
