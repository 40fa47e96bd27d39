"""Parameters and metrics in the narrow form that MLflow stores faithfully."""

import hashlib
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from ....policies.common.errors import unstaged
from ....policies.common.files import to_json
from ....policies.common.urls import without_credentials

_LONGEST_NAME = 250
_LONGEST_VALUE = 6000
_CUT = "... (whole in long-values.json)"


class RunRecord(TypedDict):
    """A run as it is sent to the MLflow process."""

    name: str
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]
    long_values: dict[str, str]
    artifacts: list[str]


def run_record(
    name: str,
    params: Mapping[str, Any],
    metrics: Mapping[str, Any],
    artifacts: Sequence[Path],
    tags: Mapping[str, Any],
) -> RunRecord:
    """Flatten and rename. MLflow would store inf as 1.8e308, so such a metric becomes a tag."""
    figures = {
        key: float(value)
        for key, value in _flat(metrics).items()
        if isinstance(value, numbers.Real) and not math.isnan(value)
    }
    infinite = {key: value for key, value in figures.items() if math.isinf(value)}
    long_values: dict[str, str] = {}

    def texts(mapping: Mapping[str, Any]) -> dict[str, str]:
        whole = {key: _text(value) for key, value in _flat(mapping).items()}
        long = {key: text for key, text in whole.items() if len(text) > _LONGEST_VALUE}
        long_values.update(long)
        return whole | {k: text[: _LONGEST_VALUE - len(_CUT)] + _CUT for k, text in long.items()}

    return RunRecord(
        name=unstaged(name),
        params=texts(params),
        metrics={key: value for key, value in figures.items() if key not in infinite},
        tags=texts({**tags, "infinite": infinite}),
        long_values=long_values,
        artifacts=[str(Path(path).absolute()) for path in artifacts],
    )


def _flat(mapping: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Join nested keys with dots, into names that MLflow takes."""
    found: dict[str, Any] = {}
    for key, value in mapping.items():
        name = f"{prefix}{key}"
        found |= (
            _flat(value, f"{name}.") if isinstance(value, Mapping) else {_legal_name(name): value}
        )
    return found


def _legal_name(key: str) -> str:
    """A name that had to change ends in a hash of the original, so that no two collide."""
    name = re.sub(r"[^\w.\- ]|^\.", "_", key)
    if name == key and 0 < len(name) <= _LONGEST_NAME:
        return name
    mark = hashlib.sha256(key.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{name[: _LONGEST_NAME - len(mark) - 1]}-{mark}"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        items = [each if isinstance(each, numbers.Real | None) else str(each) for each in value]
        value = to_json(items, None)
    return without_credentials(unstaged(str(value)))
