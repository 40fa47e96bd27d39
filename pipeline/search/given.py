"""Arguments that a user may give as an object or as a path."""

import os

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.search.policy import Policy
from ...policies.search.policy import load_policy


def as_policy(policy: Policy | PathLike) -> Policy:
    """Return the policy, reading it from its file if need be."""
    if isinstance(policy, Policy):
        return policy
    if not isinstance(policy, str | os.PathLike):
        raise InputError(
            f"A policy must be a Policy or the path of one, got a {type(policy).__name__}. "
            "The policy comes first, then the data."
        )
    return load_policy(policy)
