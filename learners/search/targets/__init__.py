"""Learning to a target: a family of plans, a path through it, and a test of how far to go."""
