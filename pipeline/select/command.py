"""``probewise select``."""

from typing import Annotated

from ...datasets.options import ReadOptions
from ...policies.common.description import Aside, Described, Printout
from ...policies.common.errors import InputError
from ...policies.common.options import Option, flag
from ...policies.select.goal import OBJECTIVES
from ...policies.select.plan import load_selection
from ..common.options import Replaying
from ..common.tracking import Tracking
from .api import carry_out, evaluate_plan
from .options import OBJECTIVE, Request

_PLAN = Option("Evaluate this saved plan on DATA instead.", role="input")


def select(
    data: str,
    *,
    objective: Annotated[str | None, OBJECTIVE] = None,
    plan: Annotated[str | None, _PLAN] = None,
    request: Request,
    reading: ReadOptions,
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
    chosen, run = carry_out(data, objective, request, reading, tracking)
    files = ("plan", request.out), ("frontier", request.frontier)
    asides = [Aside(f"The {what} is in {path}.") for what, path in files if path]
    asides += [Aside(f"MLflow run {run.run_id} in {run.uri}")] if run else []
    return Printout(chosen.to_dict(), [*chosen._outline(None), *asides])
