"""Offline evaluation: what policies would have cost on a log, whole or partial."""
