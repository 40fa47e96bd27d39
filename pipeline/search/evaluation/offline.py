"""``probewise.evaluate``: one policy, or two, on a log."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from ....datasets.formats.limits import check_give_up_cost
from ....datasets.formats.sources import files_of, is_path
from ....datasets.logs.reading import log_parts
from ....datasets.options import ReadOptions
from ....datasets.side_tables.reading import write_table
from ....policies.common.errors import DataWarning, InputError
from ....policies.common.files import PathLike
from ....policies.search.policy import Policy
from ...common.cluster import cluster_map
from ..given import as_policy
from .assessment import assess
from .results import Assessment, Evaluation
from .traces import searches_frame

_FIRST, _OTHER = "the policy", "the other policy"
_ROLES = ("group", "time", "weight", "scenario")


def evaluate(
    policy: Policy | PathLike,
    data: Any,
    context: Any = None,
    *,
    against: Policy | PathLike | None = None,
    by: str | None = None,
    out: PathLike | None = None,
    give_up_cost: float | None = None,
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
        give_up_cost: What a search may settle for, in place of each policy's own.
        seed: Fixes the draws of a randomised rule, for the quantiles, ``out`` and partial logs.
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
    if give_up_cost is not None:
        policies = {name: _settling(each, give_up_cost) for name, each in policies.items()}
    options = _reading_for(list(policies.values()), ReadOptions.of(context=context, **reading), by)
    if out is not None:
        _check_out(Path(out), data, options, [policy, against])
    with cluster_map(cluster) as mapper:
        parts = log_parts(data, options, mapper, placed=out is not None or by is not None)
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
            write_table(mapper(job, parts), out)
    sentences = [sentence for each in found.evaluations.values() for sentence in each.warnings]
    for sentence in sentences:
        warnings.warn(sentence, DataWarning, stacklevel=2)
    return replace(result, warnings=(*found.warnings, *sentences))


def _check_out(out: Path, data: Any, options: ReadOptions, others: list[Any]) -> None:
    paths = [
        Path(each) for each in (*others, options.context, options.probe_costs) if is_path(each)
    ]
    paths += [file.path for file in files_of(data, options)]
    if out.exists() and any(path.exists() and out.samefile(path) for path in paths):
        raise InputError(f"{out} is part of the input, and would be overwritten. Change --out.")


def _settling(policy: Policy, give_up_cost: object) -> Policy:
    if not isinstance(give_up_cost, Real) or not math.isfinite(give_up_cost):
        raise InputError(
            f"--give-up-cost must be a finite number, or left out; got {give_up_cost!r}."
        )
    check_give_up_cost(float(give_up_cost))
    return replace(policy, give_up_cost=float(give_up_cost))


def _comparable(other: Policy, policy: Policy) -> Policy:
    if other.maximize != policy.maximize:
        raise InputError(
            "One policy was learned on rewards and the other on costs, so they cannot be "
            "compared. Learn both with --maximize, or neither."
        )
    return other


def _reading_for(policies: list[Policy], options: ReadOptions, by: str | None) -> ReadOptions:
    """Read the log in the policy's sign, keeping the columns that it or ``by`` may need."""
    wanted = [feature.column for policy in policies for feature in policy.features]
    wanted = wanted if options.context is None else []
    if by is not None and _role_of(by, options) not in _ROLES:
        wanted.append(by)
    kept = [name for name in wanted if not any(name in policy.boxes for policy in policies)]
    return replace(
        options,
        maximize=options.maximize or policies[0].maximize,
        context_columns=tuple(dict.fromkeys([*options.context_columns, *kept])),
    )


def _role_of(column: str, options: ReadOptions) -> str:
    """Return the name that a column of the file has once it is read."""
    for role in _ROLES:
        if column.strip().lower() == (getattr(options, f"{role}_column") or role).strip().lower():
            return role
    return column


def _of_first(found: Assessment) -> Evaluation:
    other = found.evaluations.get(_OTHER)
    return replace(
        found.evaluations[_FIRST],
        against=other and replace(other, warnings=()),
        saving=found.savings.get(_OTHER),
        by={label: _of_first(part) for label, part in found.by.items()} if found.by else None,
    )
