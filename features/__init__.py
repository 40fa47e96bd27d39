"""Empirical distributions, splits, sample sizes and context encoding."""
