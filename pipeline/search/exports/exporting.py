"""``probewise.export``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....datasets.options import DEFAULTS
from ....policies.common.errors import InputError
from ....policies.common.files import PathLike, write_text
from ....policies.search.policy import Policy
from ...common.outputs import spare_inputs
from ..given import as_policy
from .mlflow_model import write_model
from .module import standalone_source

FORMATS = ("python", "mlflow", "litellm", "order")


@dataclass(frozen=True)
class Export:
    """What was written.

    Attributes:
        dropped: What the format cannot carry, among "stopping", "limits", "branches", "context"
            and "several".
        loss: How much worse the mean search is for that; None if it was not measured.
        notes: The same in sentences, and how to use the file.
    """

    path: Path
    format: str
    dropped: tuple[str, ...] = ()
    loss: float | None = 0.0
    notes: tuple[str, ...] = ()


def export(
    policy: Policy | PathLike, format: str, out: PathLike, *, data: Any = None, **reading: Any
) -> Export:
    """Write a policy for another system.

    Args:
        policy: A Policy, or the path of one.
        format: "python" or "mlflow", which act exactly as the policy does; or "litellm" or
            "order", which keep only a list of boxes.
        out: The file to write; for "mlflow", the folder.
        data: A log on which to measure what "litellm" or "order" loses.
        **reading: Any option for reading that log.

    Raises:
        InputError: The policy, the format or the path cannot be used.
    """
    if format not in FORMATS:
        raise InputError(f"--format must be one of {', '.join(FORMATS)}; got {format!r}.")
    sides = {"context": reading.get("context"), "price table": reading.get("probe_costs")}
    spare_inputs({"out": out}, DEFAULTS, policy=policy, log=data, **sides)
    loaded, path = as_policy(policy), Path(out)
    if format == "python":
        write_text(path, standalone_source(loaded))
    elif format == "mlflow":
        write_model(loaded, path.absolute())
    else:
        return _export_list(loaded, format, path, data, reading)
    return Export(path, format)


def _export_list(
    policy: Policy, format: str, path: Path, data: Any, reading: dict[str, Any]
) -> Export:
    from ....learners.search.methods.fallback import fallback_order
    from .lists import litellm_notes, litellm_text, order_text
    from .losses import describe_losses, dropped_traits

    boxes = fallback_order(policy)
    if not boxes:
        raise InputError(
            "This policy gives up without a probe, so there is no list to write. Export as python."
        )
    notes, loss = describe_losses(policy, data, **reading)
    if format == "order":
        write_text(path, order_text(boxes))
    else:
        notes = [*litellm_notes(boxes), *notes]
        write_text(path, litellm_text(boxes, notes, as_json=path.suffix.lower() == ".json"))
    return Export(path, format, dropped_traits(policy), loss, tuple(notes))
