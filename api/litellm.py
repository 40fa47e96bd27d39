"""A policy behind one model name in LiteLLM. It needs the extra ``probewise[litellm]``."""

from .pipeline.integrations.litellm.hooks import Request
from .pipeline.integrations.litellm.provider import Provider

__all__ = ["Provider", "Request"]
