"""``probewise.evaluate``: one policy, or two, on a log."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ...datasets.logs import log_parts
from ...datasets.options import ReadOptions
from ...datasets.tables import write_table
from ...policies.errors import DataWarning, InputError
from ...policies.files import PathLike
from ...policies.policy import Policy
from ..cluster import cluster_map
from ..given import as_policy
from .assessment import assess
from .results import Assessment, Evaluation
from .traces import searches_frame

_FIRST, _OTHER = "the policy", "the other policy"


def evaluate(
    policy: Policy | PathLike,
    data: Any,
    context: Any = None,
    *,
    against: Policy | PathLike | None = None,
    by: str | None = None,
    out: PathLike | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    cost_range: Sequence[float] | None = None,
    cluster: str | None = None,
    **reading: Any,
) -> Evaluation:
    """Replay a policy on a log, and return its mean total with an interval, and more.

    Args:
        policy: A Policy, or the path of one. It says whether the log holds costs or rewards,
            what giving up costs, and the prices if the log has none.
        data: A log of scenarios: a DataFrame, an Arrow table, a file or a folder.
        context: A table, keyed by scenario, of what is known before the first probe.
        against: Another policy, to compare with on the same scenarios.
        by: A column of the log or of the context by which to break the results down.
        out: A CSV or Parquet file for each search, probe by probe.
        seed: Fixes the draws of a randomised rule, where one draw is needed.
        confidence: The level of the intervals.
        cost_range: On a partial log, the least and the greatest value of an untried box.
        cluster: "local", or the address of a Dask scheduler, to spread the work over.
        **reading: Any option for reading the log, such as ``missing="unobserved"``.

    Raises:
        InputError: The policy, the data or an option cannot be used.
    """
    policies = {_FIRST: as_policy(policy)}
    if against is not None:
        policies[_OTHER] = _comparable(as_policy(against), policies[_FIRST])
    options = _reading_for(policies[_FIRST], ReadOptions.of(context=context, **reading), by)
    with warnings.catch_warnings(record=True) as early:
        warnings.simplefilter("always", DataWarning)
        parts = log_parts(data, options)
    with cluster_map(cluster) as mapper:
        found = assess(
            policies,
            parts,
            by=None if by is None else _role_of(by, options),
            seed=seed,
            confidence=confidence,
            unobserved=options.missing == "unobserved",
            cost_range=cost_range,
            overlap=True,
            mapper=mapper,
        )
        result = _of_first(found)
        if out is not None:
            gappy = result.coverage is not None
            job = partial(searches_frame, policy=policies[_FIRST], seed=seed, unobserved=gappy)
            write_table(pd.concat(mapper(job, parts)), out)
    sentences = [str(each.message) for each in early if issubclass(each.category, DataWarning)]
    sentences += [sentence for each in found.evaluations.values() for sentence in each.warnings]
    result = replace(result, warnings=tuple(dict.fromkeys(sentences)))
    for sentence in result.warnings:
        warnings.warn(sentence, DataWarning, stacklevel=2)
    return result


def _comparable(other: Policy, policy: Policy) -> Policy:
    if other.maximize != policy.maximize:
        raise InputError(
            "One policy was learned on rewards and the other on costs, so they cannot be "
            "compared. Learn both with --maximize, or neither."
        )
    return other


def _reading_for(policy: Policy, options: ReadOptions, by: str | None) -> ReadOptions:
    options = replace(options, maximize=options.maximize or policy.maximize)
    if by is None or _role_of(by, options) in ("group", "time", "weight", "scenario"):
        return options
    return options


def _role_of(column: str, options: ReadOptions) -> str:
    """Return the name that a column of the file has once it is read."""
    roles = ("group", "time", "weight", "scenario")
    return next((role for role in roles if getattr(options, f"{role}_column") == column), column)


def _of_first(found: Assessment) -> Evaluation:
    other = found.evaluations.get(_OTHER)
    return replace(
        found.evaluations[_FIRST],
        against=other and replace(other, warnings=()),
        saving=found.savings.get(_OTHER),
        by=found.by and {label: _of_first(part) for label, part in found.by.items()},
    )
