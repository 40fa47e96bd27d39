"""A policy as a provider of LiteLLM. Nothing else in probewise imports that library."""
