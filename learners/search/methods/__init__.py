"""The ways to learn a plan for one box, and the rules that stop it."""
