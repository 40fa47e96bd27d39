"""Output files, which appear whole and never in the place of an input."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.files import PathLike, replacing
from ...policies.common.options import Check, Options, flag

Outputs = Mapping[str, PathLike | None]  # By the option that names each; None if not asked for.


def ending_in(*suffixes: str) -> Check:
    """Accept a path whose suffix names one of these formats."""
    return Check(
        lambda path: isinstance(path, str | os.PathLike) and Path(path).suffix.lower() in suffixes,
        f"a file name that ends in {', '.join(suffixes)}",
    )


PICTURE = ending_in(".png", ".svg", ".pdf")
TABLE = ending_in(".csv", ".tsv", ".parquet", ".jsonl")


@contextmanager
def writing(outputs: Outputs, *groups: Options, **inputs: object) -> Iterator[dict[str, Path]]:
    """Enclose the work that makes some files, and yield a scratch path for each that is wanted.

    A clash is refused before the block starts, and no file is replaced unless it succeeds.
    """
    spare_inputs(outputs, *groups, **inputs)
    wanted = {option: path for option, path in outputs.items() if path is not None}
    with ExitStack() as stack:
        yield {option: stack.enter_context(replacing(path)) for option, path in wanted.items()}


def spare_inputs(outputs: Outputs, *groups: Options, **inputs: object) -> None:
    """Refuse an output that is an input, a folder around one, or another of the outputs.

    An input is anything that a user may give. Those among the ``groups`` of options count too.
    """
    for group in groups:
        inputs |= {f"input of {flag(name)}": v for name, v in group.with_role("input").items()}
    taken: dict[Path, str] = {}
    for option, path in outputs.items():
        if path is None:
            continue
        target = Path(os.path.realpath(path))  # Also sees through a folder yet to be made.
        if taken.setdefault(target, option) != option:
            raise InputError(
                f"{flag(taken[target])} and {flag(option)} would both write {path}. Change one."
            )
        for role, given in inputs.items() if target.exists() else ():
            if any(place.samefile(target) for place in _places(given)):
                raise InputError(
                    f"{path} {'holds' if target.is_dir() else 'is'} the {role} itself, so part of "
                    f"the input would be overwritten. Change {flag(option)}."
                )


def _places(given: Any) -> set[Path]:
    """Return the files that reading ``given`` opens, and the folders around them."""
    from ...datasets.tools.registry import files_read  # It loads pandas.

    if isinstance(given, io.IOBase):
        given = getattr(given, "name", None)
    try:
        files = files_read(given)
    except InputError:  # The reader will say what is wrong.
        files = []
    real = [file.resolve() for file in files if file.is_file()]
    return {place for file in real for place in (file, *file.parents)}
