"""The formats that hold a bare list of boxes: a text file, and a LiteLLM configuration."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from ....datasets.options import Data, ReadOptions
from ....learners.search.methods.fallback import fallback_order
from ....policies.common.errors import InputError
from ....policies.common.files import write_text
from ....policies.search.policy import Policy
from .losses import describe_losses, dropped_traits
from .providers import NO_ADDRESS, litellm_params


def write_list(
    policy: Policy, format: str, path: Path, data: Data, reading: ReadOptions
) -> tuple[tuple[str, ...], float | None, tuple[str, ...]]:
    """Write the file. Return what it cannot carry, what that loses, and the notes on both."""
    boxes = fallback_order(policy)
    if not boxes:
        raise InputError(
            "This policy gives up without a probe, so there is no list to write. Export as python."
        )
    notes, loss = describe_losses(policy, data, reading)
    if format == "order":
        write_text(path, order_text(boxes))
    else:
        notes = [*litellm_notes(boxes), *notes]
        write_text(path, litellm_text(boxes, notes, as_json=path.suffix.lower() == ".json"))
    return dropped_traits(policy), loss, tuple(notes)


def order_text(boxes: Sequence[str]) -> str:
    """Return one box a line, and nothing else."""
    for box in boxes:
        if box.splitlines() != [box]:
            raise InputError(
                f"The box {box!r} does not fit on one line. Rename it, or export as python."
            )
    return "".join(f"{box}\n" for box in boxes)


def model_list(boxes: Sequence[str]) -> list[dict[str, object]]:
    """Return LiteLLM's entry for each box."""
    for box in boxes:
        if "*" in box or box.startswith("os.environ/"):
            raise InputError(
                f"LiteLLM would take the box {box!r} for a pattern or a variable. Rename it, or "
                "export as python."
            )
    return [{"model_name": box, "litellm_params": litellm_params(box)} for box in boxes]


def litellm_text(boxes: Sequence[str], notes: Sequence[str], as_json: bool = False) -> str:
    """Return a configuration in which a call to the first box falls back along the others."""
    config = {
        "model_list": model_list(boxes),
        "router_settings": {
            "fallbacks": [{boxes[0]: list(boxes[1:])}] if boxes[1:] else [],
            # By default the router retries twice, stops at depth 5 and rests a model that failed.
            "num_retries": 0,
            "max_fallbacks": len(boxes),
            "disable_cooldowns": True,
        },
    }
    return config_text(config, notes, as_json)


def config_text(config: Mapping[str, object], notes: Sequence[str], as_json: bool) -> str:
    """Return a configuration as JSON, or as YAML under the notes."""
    if as_json:
        return json.dumps(config, indent=2) + "\n"
    comments = [f"# {line}\n" for note in notes for line in textwrap.wrap(note, 98)]
    return "".join(comments) + yaml.safe_dump(config, sort_keys=False)


def litellm_notes(boxes: Sequence[str]) -> list[str]:
    """Say how to use the configuration. No box is named, as these lines become comments."""
    first = "Call the first model of model_list. LiteLLM falls back on errors only."
    return [first, *address_notes(boxes)]


def address_notes(boxes: Sequence[str]) -> list[str]:
    """Say what the user has to fill in, if anything."""
    notes = []
    if unknown := sum("api_base" in litellm_params(box) for box in boxes):
        notes.append(
            f"The name does not tell the address for {unknown:,} of the {len(boxes):,} models. "
            f"Edit their litellm_params: fill in api_base, which is now {NO_ADDRESS}, and add "
            "an api_key if the server needs one. Until then each fails, and its prompt goes to "
            "the next model."
        )
    return notes
