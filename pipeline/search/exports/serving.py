"""Answering next-probe requests."""

import json
import math
from typing import Any

import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.pyfunc import PythonModel

from ....policies.common.errors import InputError
from ....policies.search.observations import UNSEEN
from ....policies.search.policy import Policy
from ....policies.search.running import Search


class _Unanswered(Exception):
    """The search needs these columns of the context, and the history ends before them."""


class NextProbeModel(PythonModel):  # type: ignore[misc]
    """Keeps nothing between requests: each brings the history of its search, which is replayed."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        """Return a row for each request."""
        answers = []
        for place, request in enumerate(model_input.to_dict("records"), start=1):
            try:
                answers.append(next_probe_answer(self.policy, request))
            except (TypeError, ValueError) as error:
                message = f"Request {place}: {error}"
                raise MlflowException.invalid_parameter_value(message) from error
        return pd.DataFrame(answers, dtype=object)


def next_probe_answer(policy: Policy, request: dict[Any, Any]) -> dict[str, Any]:
    """Replay the request's history, and say what to probe next and what is best so far."""
    history = _request_field(request, "history", list) or []
    if (seed := _request_field(request, "seed", int)) is None and "mixture" in policy.plan.traits:
        raise InputError(
            "This policy draws one of several plans to meet its target. Give each search a seed of "
            "its own, and keep it for all requests of that search."
        )
    entries, columns, probe = history[::-1], list[str](), None

    def told(wanted: list[str]) -> tuple[Any, Any]:
        if not entries:
            raise _Unanswered(wanted)
        if not isinstance(entry := entries.pop(), dict) or "context" not in entry:
            raise InputError(
                f"The history has {entry!r} where the policy asked for {list(wanted)}. Add an "
                'entry like {"context": {"size": 12}, "context_cost": 0.5} in that place.'
            )
        return entry["context"], entry.get("context_cost")

    lazy = _request_field(request, "ask", int)
    search = policy.start(told if lazy else _request_field(request, "context", dict), seed or 0)
    try:
        while entries:
            search.next_probe()  # It takes the entries that answer for the context.
            if entries:
                _replay_entry(search, entries.pop(), policy.hidden is not None)
        probe = search.next_probe()
    except _Unanswered as question:
        columns = list(question.args[0])
    return {
        "done": probe is None and not columns,
        "box": None if probe is None else probe.box,
        "limit": None if probe is None else probe.limit,
        "choice": search.choice,
        "choices": search.choices,
        "total": search.total if math.isfinite(search.total) else None,
        **({"columns": columns} if policy.context_steps else {}),
        **({"chance": search.chance} if policy.hidden else {}),
    }


def _request_field(request: dict[Any, Any], name: str, kind: type) -> Any:
    value: Any = request.get(name)
    if isinstance(value, str):  # JSON text, for a client whose tables cannot nest.
        value = json.loads(value or "null")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float):  # In a table, a gap is NaN and turns whole numbers into floats.
        exact = value.is_integer() and abs(value) < 2**53
        value = int(value) if exact else None if math.isnan(value) else value
    if value is not None and not isinstance(value, kind):
        raise InputError(
            f"{name} must be of type {kind.__name__}, got {value!r}. "
            'Send a list of requests, such as [{"history": [], "context": {}, "seed": 7}].'
        )
    return value


def _replay_entry(search: Search, entry: Any, hidden: bool) -> None:
    if not isinstance(entry, dict) or not (hidden or "cost" in entry):
        shown = '"answer": "B", "signal": -0.1' if hidden else '"cost": 1.5'
        raise InputError(
            f'Each entry of history is like {{"box": "a", {shown}}}, with a cost of null for '
            f"a failed probe. Got {entry!r}."
        )
    probe = search.next_probe()
    if probe is None or entry.get("box", probe.box) != probe.box:
        expected = "had stopped" if probe is None else f"asked for {probe.box!r}"
        raise InputError(
            f"The history has {entry!r} where the policy {expected}. List the probes in the order "
            "in which they were asked for, and keep the context and the seed."
        )
    cost = None if entry.get("failed") else entry.get("cost", UNSEEN)
    reply = {key: entry.get(key) for key in ("answer", "signal") if hidden}
    search.observe(cost, entry.get("probe_cost"), **reply)
