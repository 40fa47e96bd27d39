"""The type of what a policy file holds."""

from typing import Any

Json = Any  # A part of a file as it was parsed, and not yet checked.
