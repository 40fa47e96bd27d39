"""A cascade as a provider of LiteLLM. Nothing else in probewise imports that library."""
