"""A cascade for LiteLLM's proxy: its configuration, a copy of the policy, and the handler."""

import re
from pathlib import Path

from ....policies.common.files import write_text
from ....policies.common.staging import exists
from ....policies.search.policy import Policy
from .lists import address_notes, config_text, model_list

_HANDLER = '''\
"""The cascade that LiteLLM's proxy runs. An export leaves this file alone, so edit it freely."""

from pathlib import Path

from probewise.litellm import Provider

# Give answer= and signal= if the log's were not the reply's text and its mean log-probability.
# To follow a store and log each search, give probewise.Live("store", log="log") as the policy.
provider = Provider(Path(__file__).with_name({policy!a}))
'''


def beside(path: Path) -> tuple[Path, Path]:
    """Return the policy and the handler that go with a configuration."""
    stem = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return path.with_name(f"{stem}_policy.json"), path.with_name(f"{stem}_handler.py")


def write_proxy(policy: Policy, path: Path) -> tuple[str, ...]:
    """Write the three files, and return the notes on them."""
    (copy, handler), name = beside(path), "cascade"
    while name in policy.boxes:
        name = f"probewise-{name}"
    config = {
        "model_list": [
            {"model_name": name, "litellm_params": {"model": "probewise/cascade"}},
            *model_list(policy.boxes),
        ],
        "litellm_settings": {
            "custom_provider_map": [
                {"provider": "probewise", "custom_handler": f"{handler.stem}.provider"}
            ]
        },
        # A retry would run the whole cascade again, and a rest would fail a model unasked.
        "router_settings": {"num_retries": 0, "disable_cooldowns": True},
    }
    notes = [
        f"Set LITELLM_MASTER_KEY, start the proxy with this file as --config, and call the model "
        f"{name}. It needs {handler.name} and {copy.name} beside it, and probewise[litellm].",
        *address_notes(policy.boxes),
    ]
    text = config_text(config, notes, as_json=path.suffix.lower() == ".json")
    policy.save(copy)
    if not exists(handler):
        write_text(handler, _HANDLER.format(policy=copy.name))
    write_text(path, text)
    return tuple(notes)
