"""Learners whose searches share a memory."""
