"""Configurations of LiteLLM: a list of fallbacks, or a cascade with its policy and its handler."""

import json
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from ....policies.common.errors import InputError
from ....policies.common.files import write_text
from ....policies.common.staging import exists
from ....policies.search.policy import Policy
from .providers import NO_ADDRESS, litellm_params

_HANDLER = '''\
"""The cascade that LiteLLM's proxy runs. An export leaves this file alone, so edit it freely."""

from pathlib import Path

from probewise.litellm import Provider

# Give answer= and signal= if the log's were not the whole reply and its mean log-probability.
# To follow a store and log each search, give probewise.Live("store", log="log") as the policy.
provider = Provider(Path(__file__).with_name({policy!a}))
'''


def beside(path: Path) -> tuple[Path, Path]:
    """Return the policy and the handler that go with a configuration."""
    stem = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return path.with_name(f"{stem}_policy.json"), path.with_name(f"{stem}_handler.py")


def write_cascade(policy: Policy, path: Path) -> tuple[str, ...]:
    """Write the three files, and return the notes on them."""
    (copy, handler), name = beside(path), "cascade"
    while name in policy.boxes:
        name = f"probewise-{name}"
    provider = {"provider": "probewise", "custom_handler": f"{handler.stem}.provider"}
    config = {
        "model_list": [
            {"model_name": name, "litellm_params": {"model": "probewise/cascade"}},
            *_model_list(policy.boxes),
        ],
        "litellm_settings": {"custom_provider_map": [provider]},
        "general_settings": {"cancel_on_disconnect": True},  # Or else its calls would run on.
        # A retry would run the whole cascade again, and a rest would fail a model unasked.
        "router_settings": {"num_retries": 0, "disable_cooldowns": True},
    }
    notes = [
        f"Set LITELLM_MASTER_KEY, start the proxy with this file as --config, and call the model "
        f"{name}. It needs {handler.name} and {copy.name} beside it, and probewise[litellm]."
    ]
    if policy.remembers:
        notes.append("The memory is kept in a file beside them, so let the proxy write there.")
    if "limits" in policy.plan.traits and policy.timing is None:
        notes.append("Calls are cut off, so the policy's prices must be in seconds.")
    policy.save(copy)
    if not exists(handler):
        write_text(handler, _HANDLER.format(policy=copy.name))
    return _write(path, config, notes)


def write_fallbacks(boxes: Sequence[str], path: Path, losses: Sequence[str]) -> tuple[str, ...]:
    """Write a configuration in which a call to the first box falls back along the others."""
    config = {
        "model_list": _model_list(boxes),
        "router_settings": {
            "fallbacks": [{boxes[0]: list(boxes[1:])}] if boxes[1:] else [],
            # By default the router retries twice, stops at depth 5 and rests a model that failed.
            "num_retries": 0,
            "max_fallbacks": len(boxes),
            "disable_cooldowns": True,
        },
    }
    usage = "Call the first model of model_list. LiteLLM falls back on errors only."
    return _write(path, config, [usage, *losses])


def _model_list(boxes: Sequence[str]) -> list[dict[str, object]]:
    """Return LiteLLM's entry for each box."""
    for box in boxes:
        if "*" in box or box.startswith("os.environ/"):
            raise InputError(
                f"LiteLLM would take the box {box!r} for a pattern or a variable. Rename it, or "
                "export as python."
            )
    return [{"model_name": box, "litellm_params": litellm_params(box)} for box in boxes]


def _write(path: Path, config: dict[str, Any], notes: list[str]) -> tuple[str, ...]:
    """Write JSON, or YAML under the notes. Return those, with what the user has to fill in.

    No note names a box, as they become comments.
    """
    models = [each["litellm_params"] for each in config["model_list"]]
    models = [each for each in models if each["model"] != "probewise/cascade"]
    if unknown := sum("api_base" in each for each in models):
        notes.insert(
            1,
            f"The name does not tell the address for {unknown:,} of the {len(models):,} models. "
            f"Edit their litellm_params: fill in api_base, which is now {NO_ADDRESS}, and add "
            "an api_key if the server needs one. Until then each fails, and its prompt goes to "
            "the next model.",
        )
    if path.suffix.lower() == ".json":
        write_text(path, json.dumps(config, indent=2) + "\n")
    else:
        comments = [f"# {line}\n" for note in notes for line in textwrap.wrap(note, 98)]
        write_text(path, "".join(comments) + yaml.safe_dump(config, sort_keys=False))
    return tuple(notes)
