"""A policy as an MLflow model from code."""

import os
import sys
import tempfile
from contextlib import redirect_stdout
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ....policies.common.errors import InputError
from ....policies.common.files import keep_access
from ....policies.search.policy import Policy
from ...common.module import module_source

_CODE_FILE = "probewise_policy.py"
_SUMMARY = "A search policy as an MLflow model, which answers next-probe requests."
_END = """
from mlflow.models import set_model

set_model(NextProbeModel(POLICY))"""


def write_model(policy: Policy, folder: Path) -> None:
    """Write the model beside ``folder``, and then put it in that place."""
    _check_replaceable(folder)
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")  # It is read on import.
    import mlflow.pyfunc

    from .serving import NextProbeModel

    source = module_source(policy, NextProbeModel, _SUMMARY, _END)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder.parent) as scratch:
        code, model, earlier = (Path(scratch, name) for name in (_CODE_FILE, "model", "earlier"))
        code.write_text(source, encoding="utf-8")
        with redirect_stdout(sys.stderr):
            mlflow.pyfunc.save_model(
                str(model),
                python_model=str(code),
                signature=_signature(policy),
                input_example=_example(),
                pip_requirements=[f"{name}=={version(name)}" for name in ("mlflow", "pandas")],
            )
        try:
            if folder.exists():
                keep_access(folder, model)
                folder.rename(earlier)
            model.rename(folder)
        finally:
            if earlier.exists() and not folder.exists():
                earlier.rename(folder)


def _check_replaceable(folder: Path) -> None:
    if not folder.exists():
        return
    is_export = (folder / "MLmodel").is_file() and (folder / _CODE_FILE).is_file()
    if not folder.is_dir() or (any(folder.iterdir()) and not is_export):
        raise InputError(
            f"{folder} is in use, and an MLflow model takes a folder of its own. "
            "Give a new path, or that of an earlier export."
        )


def _signature(policy: Policy) -> Any:
    from mlflow.models import ModelSignature
    from mlflow.types.schema import AnyType, Array, ColSpec, DataType, Schema

    # A typed history would refuse a cost of 3 or of null where it expects 3.0.
    request = [
        ColSpec(AnyType(), "history"),
        ColSpec(AnyType(), "context", required=False),
        ColSpec(AnyType(), "seed", required=False),
        ColSpec(AnyType(), "available", required=False),
    ]
    answer = [
        ColSpec("boolean", "done"),
        ColSpec("string", "box", required=False),
        ColSpec("double", "limit", required=False),
        ColSpec("string", "choice", required=False),
        ColSpec(Array(DataType.string), "choices"),
        ColSpec("double", "total", required=False),
    ]
    if policy.hidden:
        answer.append(ColSpec("double", "chance"))
    if "overlaps" in policy.plan.traits:
        answer += [ColSpec(AnyType(), "probes"), ColSpec("double", "wake", required=False)]
    if policy.context_steps:
        request.append(ColSpec(AnyType(), "ask", required=False))
        answer.append(ColSpec(Array(DataType.string), "columns"))
    return ModelSignature(Schema(request), Schema(answer))


def _example() -> Any:
    import pandas as pd

    # MLflow compares the columns with a range, which pandas 3.0.0 refuses for its own text type.
    columns = pd.Index(["history", "context", "seed"], dtype=object)
    return pd.DataFrame([[[], {}, 0]], columns=columns)
