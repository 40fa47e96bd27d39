"""The ways to learn a plan for one box."""
