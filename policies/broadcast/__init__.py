"""Live schedulers for broadcasts."""
