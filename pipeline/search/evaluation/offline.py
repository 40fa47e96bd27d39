"""Evaluating one policy, or two, on a log."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ....datasets.formats.limits import check_give_up_cost
from ....datasets.logs.reading import log_parts
from ....datasets.logs.scenarios import joined
from ....datasets.options import Data, ReadOptions
from ....datasets.side_tables.writing import write_table
from ....policies.common.errors import InputError, warn
from ....policies.search.explanation import target_clause
from ....policies.search.policy import Policy
from ...common.cluster import cluster_map
from ...common.options import Replaying
from .assessment import assess
from .passes import Part, read
from .results import Assessment, Evaluation, Labelling
from .traces import searches_frame

_FIRST, _OTHER = "the policy", "the other policy"
_ROLES = ("group", "time", "weight", "scenario")


def evaluate_plan(
    policy: Policy, data: Data, replaying: Replaying, reading: ReadOptions
) -> Evaluation:
    """Replay a policy on a log, beside the other policy in ``replaying`` if there is one."""
    policies, by, out = _on_equal_terms(policy, replaying), replaying.by, replaying.out
    options = _reading_for(list(policies.values()), reading, by)
    with cluster_map(replaying.cluster) as mapper:
        is_placed = out is not None or by is not None
        parts: Sequence[Part] = log_parts(data, options, mapper, placed=is_placed)
        if any(each.remembers for each in policies.values()):
            parts = [joined([read(part) for part in parts])]  # Each search depends on the last.
        found = assess(
            policies,
            parts,
            by=None if by is None else _role_of(by, options),
            seed=replaying.seed,
            confidence=replaying.confidence,
            unobserved=options.missing == "unobserved",
            cost_range=replaying.cost_range,
            overlap=True,
            mapper=mapper,
        )
        result = _of_first(found)
        if out is not None:
            is_partial = result.coverage is not None
            job = partial(searches_frame, policies[_FIRST], replaying.seed, is_partial)
            write_table(mapper(job, parts), out)
    sentences = [sentence for each in found.evaluations.values() for sentence in each.warnings]
    for sentence in sentences:
        warn(sentence)
    target = target_clause(policy) if policy.target else None
    level = f"{100 * replaying.confidence:g}% interval"
    wording = Labelling(level, policy.maximize, by or "", target)
    return replace(result, warnings=(*found.warnings, *sentences), _wording=wording)


def _on_equal_terms(policy: Policy, replaying: Replaying) -> dict[str, Policy]:
    policies = {_FIRST: policy}
    if isinstance(other := replaying.against, Policy):
        if other.maximize != policy.maximize:
            raise InputError(
                "One policy was learned on rewards and the other on costs, so they cannot be "
                "compared. Learn both with --maximize, or neither."
            )
        policies[_OTHER] = replace(other, target=policy.target)
    if (cost := replaying.give_up_cost) is None:
        return policies
    check_give_up_cost(cost)
    return {name: replace(each, give_up_cost=float(cost)) for name, each in policies.items()}


def _reading_for(policies: list[Policy], options: ReadOptions, by: str | None) -> ReadOptions:
    """Read the log in the policy's sign, keeping the columns that it or ``by`` may need."""
    wanted = [feature.column for policy in policies for feature in policy.features]
    wanted = wanted if options.context is None else []
    if by is not None and _role_of(by, options) not in _ROLES:
        wanted.append(by)
    for policy in policies:
        options = options.like(policy.hidden)
    if options.missing is None and policies[0].training.get("missing") == "absent":
        options = replace(options, missing="absent")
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
