"""What can be done with a saved plan of any kind. Each family's work is loaded when needed."""

import os
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ..datasets.options import Data, ReadOptions
from ..policies.common.description import Block, Described, Printout
from ..policies.common.errors import InputError
from ..policies.common.files import PathLike, write_text
from ..policies.common.options import Option
from ..policies.common.saved import Saved
from ..policies.common.signatures import public
from ..policies.common.stores import CHAMPION
from ..policies.loading import load
from ..policies.search.policy import Policy
from .common.options import Replaying
from .common.outputs import spare_inputs

if TYPE_CHECKING:
    from .search.evaluation.results import Evaluation

# By kind of plan, the module that has its ``evaluate_plan``.
_EVALUATORS = {
    "policy": ".search.evaluation.offline",
    "selection": ".select.api",
    "schedule": ".schedule.api",
}

Format = Annotated[
    str,
    Option(
        "python, mlflow and graph act exactly as the plan does, and so does litellm for a cascade; "
        "otherwise it keeps only a list, as order does. graph is JSON for other languages, and "
        "needs --portable in learning. All but python are for search policies.",
        choices=("python", "mlflow", "litellm", "order", "graph"),
    ),
]


def explain(
    policy: PathLike, all: Annotated[bool, Option("List every step, however many.")] = False
) -> Printout:
    """Print a saved policy, selection or schedule in plain words."""
    plan = _as_plan(policy)
    blocks = plan._outline(None) if all else plan._blocks()
    return Printout({"text": plan.explain(all), **plan._json()}, blocks)


@public("context")
def evaluate(
    policy: Saved | PathLike, data: Data, replaying: Replaying, reading: ReadOptions
) -> "Evaluation | Any":
    """Replay a policy, a selection or a schedule on a log, and say what it would have come to.

    The plan says whether the log holds costs or rewards, and what giving up costs. A policy also
    has its own prices, for a log with none.

    Args:
        policy: A plan, or the path of one.
        data: A log of scenarios: a DataFrame, an Arrow table, a file or a folder.

    Returns:
        The mean with its interval, and more. For a policy, that is an ``Evaluation``.

    Examples:
        >>> policy = probewise.learn([{"a": 1, "b": 5}, {"a": 2, "b": 6}], probe_cost=1)
        >>> probewise.evaluate(policy, [{"a": 1.5, "b": 7}, {"a": 0.5, "b": 4}]).mean
        2.0
    """
    spare_inputs({"out": replaying.out}, reading, replaying, plan=policy, log=data)
    plan, other = _as_plan(policy), replaying.against and _as_plan(replaying.against)
    kind = plan._format[0]
    if other and other._format[0] != kind:
        raise InputError(
            f"A {kind} cannot be compared with a {other._format[0]}. Give --against a {kind}."
        )
    family = import_module(_EVALUATORS[kind], __package__)
    return family.evaluate_plan(plan, data, replace(replaying, against=other), reading)


@dataclass(frozen=True, repr=False)
class Export(Described):
    """What was written.

    Attributes:
        dropped: What the format cannot carry, among "stopping", "limits", "branches", "context",
            "budget", "memory", "target", "time" and "several".
        loss: How much worse the mean search is for that; None if it was not measured.
        notes: The same in sentences, and how to use the file.
    """

    _brief = ("path", "format")

    path: Path
    format: str
    dropped: tuple[str, ...] = ()
    loss: float | None = 0.0
    notes: tuple[str, ...] = ()

    def _blocks(self) -> list[Block]:
        return [f"Wrote {self.path}.", *self.notes]

    def _json(self) -> dict[str, object]:
        return vars(self) | {"path": str(self.path)}


@public()
def export(
    policy: Saved | PathLike,
    format: Format,
    out: Annotated[
        PathLike,
        Option("The file to write; for mlflow, the folder.", metavar="PATH", role="output"),
    ],
    *,
    data: Annotated[
        Data,
        Option(
            "Measure on this log what litellm or order loses; or take from it the contexts of a "
            "graph's test traces.",
            metavar="LOG",
        ),
    ] = None,
    any_policy: Annotated[
        bool,
        Option(
            "For python: keep the code for other kinds of policy too, so that its Live can follow "
            "a store. That is the default if POLICY is a store, or its champion."
        ),
    ] = False,
    reading: ReadOptions,
) -> Export:
    """Write a policy, a selection or a schedule for another system.

    Args:
        policy: A plan, or the path of one.

    Examples:
        >>> policy = probewise.learn([{"a": 1, "b": 5}, {"a": 2, "b": 6}], probe_cost=1)
        >>> probewise.export(policy, "python", "policy.py").path.name
        'policy.py'
    """
    from .common.module import standalone_source

    spare_inputs({"out": out}, reading, plan=policy, log=data)
    plan, path = _as_plan(policy), Path(out)
    if format == "python":
        source = Path("policy.json" if isinstance(policy, Saved) else policy)
        follows_a_store = any_policy or source.is_dir() or source.name == CHAMPION
        write_text(path, standalone_source(plan, follows_a_store))
        return Export(path, format)
    if not isinstance(plan, Policy):
        raise InputError(
            f"--format {format} is for search policies, and this is a {plan._format[0]}. "
            "Use --format python."
        )
    if format == "graph":
        from .search.exports.graph.files import write_graph

        return Export(path, format, notes=write_graph(plan, path, data, reading, policy))
    if format == "mlflow":
        from .search.exports.mlflow_model import write_model

        write_model(plan, path.absolute())
        return Export(path, format)
    if format == "litellm" and (plan.hidden is not None or plan.timing is not None):
        from .search.exports.proxy import beside, write_cascade

        spare_inputs({"out": beside(path)[0]}, reading, log=data)
        return Export(path, format, notes=write_cascade(plan, path))
    from .search.exports.lists import write_list

    return Export(path, format, *write_list(plan, format, path, data, reading))


def _as_plan(given: object) -> Saved:
    if isinstance(given, Saved):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"A policy must be a Policy, another plan or the path of one, got a "
            f"{type(given).__name__}. The policy comes first, then the data."
        )
    return load(given)
