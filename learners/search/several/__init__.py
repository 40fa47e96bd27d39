"""Searching for several boxes: any k, or a basis of a matroid."""
