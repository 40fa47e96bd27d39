"""Orders, stopping rules, bounds and model selection, by family of problems."""
