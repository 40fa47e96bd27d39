"""A policy as a graph of probes and switches, for other languages. spec.md defines the format."""
