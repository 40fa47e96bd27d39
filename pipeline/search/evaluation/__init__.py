"""Offline evaluation: what policies would have cost on a log, whole or partial."""

from .assessment import assess
from .offline import evaluate
from .results import Assessment, Evaluation, Saving

__all__ = ["Assessment", "Evaluation", "Saving", "assess", "evaluate"]
