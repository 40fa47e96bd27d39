"""Opening a saved plan of any kind."""

from importlib import import_module
from typing import TYPE_CHECKING

from .common.errors import InputError
from .common.files import PathLike, built, parse_document
from .common.signatures import public
from .common.stores import policy_file

if TYPE_CHECKING:
    from .schedule.plan import Schedule
    from .search.policy import Policy
    from .select.plan import Selection

_CLASSES = {
    "probewise-policy": ("search.policy", "Policy"),
    "probewise-selection": ("select.plan", "Selection"),
    "probewise-schedule": ("schedule.plan", "Schedule"),
}


@public()
def load(path: PathLike) -> "Policy | Selection | Schedule":
    """Read a saved policy, selection or schedule, with the standard library alone.

    A retraining store stands for its champion, and so does ``models:/NAME@champion``, for which
    MLflow is loaded. The file is data: nothing in it is executed.

    Raises:
        InputError: The file is missing, damaged, or from a newer probewise.

    Examples:
        >>> probewise.learn([{"a": 1, "b": 5}, {"a": 2, "b": 6}], probe_cost=1).save("plan.json")
        >>> probewise.load("plan.json").boxes
        ('a', 'b')
    """
    document = parse_document(policy_file(path), "plan")
    if str(document.get("format")) not in _CLASSES:
        raise InputError(
            f"{path} is not a probewise policy, selection or schedule file. "
            "Give one that probewise saved."
        )
    module, name = _CLASSES[document["format"]]
    kind = getattr(import_module(f".{module}", __package__), name)
    what, version = kind._format
    plan: Policy | Selection | Schedule = built(path, document, what, version, kind.from_data)
    return plan
