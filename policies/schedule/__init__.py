"""Schedules of parallel queries, and the code that runs them."""
