"""A policy in service: over HTTP, in metrics and traces, and on a status page."""
