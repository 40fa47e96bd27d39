"""Learners for searches whose costs are hidden."""
