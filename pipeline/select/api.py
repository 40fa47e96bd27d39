"""Choosing what to probe at once, under a budget."""

from typing import Annotated

from ...datasets.options import Data, ReadOptions
from ...policies.common.description import Aside, Described, Printout
from ...policies.common.errors import InputError
from ...policies.common.options import Option, flag
from ...policies.common.signatures import public
from ...policies.select.goal import OBJECTIVES
from ...policies.select.plan import Selection, load_selection
from ..common.options import Replaying
from ..common.outputs import writing
from ..common.planners import LogReading, record_run
from ..common.tracking import Tracking, prepare
from .options import Selecting
from .result import evaluate_plan as evaluate_plan
from .study import Study

_OBJECTIVE = Option("What to decide after the probes.", choices=OBJECTIVES, metavar="NAME")
_PLAN = Option("Evaluate this saved plan on DATA instead.", role="input")


@public(positional="budget")
def select(
    data: Data,
    objective: Annotated[str, _OBJECTIVE],
    request: Selecting,
    reading: LogReading,
    tracking: Tracking,
) -> Selection:
    """Choose the probes to send at once so that the decision after them is best on average.

    Args:
        data: A log; a table of box, value and probability; or ``{box: {value: probability}}``.

    Examples:
        >>> boxes = {"a": {1: 0.5, 9: 0.5}, "b": {2: 0.5, 8: 0.5}, "c": {6: 1.0}}
        >>> probewise.select(boxes, "min", budget=2, probe_cost=1)
        Selection(objective='min', probe=('a', 'b'), spend=2, expected=3)
    """
    return _carry_out(data, objective, request, reading, tracking)[0]


def command(
    data: str,
    *,
    objective: Annotated[str | None, _OBJECTIVE] = None,
    plan: Annotated[str | None, _PLAN] = None,
    request: Selecting,
    reading: LogReading,
    tracking: Tracking,
) -> Described:
    """Choose what to probe at once, under a budget.

    DATA is a log of scenarios, or a table with the columns box, value and probability.
    """
    if plan is not None:
        for name in ["objective"] if objective else request.changed():
            raise InputError(f"--plan replays a plan as it was saved. Leave out {flag(name)}.")
        return evaluate_plan(load_selection(plan), data, Replaying(), reading)
    if objective is None:
        raise InputError(f"Give --objective, one of {', '.join(OBJECTIVES)}.")
    chosen, asides = _carry_out(data, objective, request, reading, tracking)
    return Printout(chosen.to_dict(), [*chosen._outline(None), *asides])


def _carry_out(
    data: Data, objective: str, request: Selecting, reading: ReadOptions, tracking: Tracking
) -> tuple[Selection, list[Aside]]:
    """Make the plan, write the files that were asked for, and track the run."""
    picture = None if isinstance(request.frontier, bool) else request.frontier
    outputs = {"out": request.out, "frontier": picture}
    with writing(outputs, reading, request, data=data) as drafts:
        plan = Study.of(data, objective, request.suited_to(objective), reading).selection()
        prepare(tracking)
        if "out" in drafts:
            plan.save(drafts["out"])
        if "frontier" in drafts:
            from .plots import plot_frontier  # Matplotlib loads slowly.

            plot_frontier(plan, drafts["frontier"])
    return plan, record_run(
        tracking,
        "select",
        vars(request) | {"objective": objective},
        lambda: plan.to_dict() | {"probes": len(plan.probe)},  # It takes a second search.
        ("selection.json", plan.save),
        outputs,
        None if plan.guarantee is None else {"guarantee_assumes": plan.guarantee.assumes},
    )
