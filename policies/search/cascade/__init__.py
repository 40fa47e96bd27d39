"""Cascades: searches in which a probe shows an answer, but not whether it is right."""
