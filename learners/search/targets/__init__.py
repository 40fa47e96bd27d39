"""Learning to a target: a Pareto path of plans, a path through it, and a test of how far to go."""
