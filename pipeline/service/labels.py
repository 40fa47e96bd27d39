"""``probewise label``: the truth about a cascade's searches, from a table."""

from time import time
from typing import Annotated, Any

import numpy as np

from ...datasets.cells.names import read_names
from ...datasets.cells.numbers import NumberReader
from ...datasets.formats.sheet import Sheet, listed, tidy
from ...datasets.loading import issue, load
from ...datasets.logs.verdicts import are_plain, grades
from ...datasets.options import ReadOptions
from ...policies.common.credentials import masked
from ...policies.common.description import Printout
from ...policies.common.errors import InputError, warn
from ...policies.common.files import local_path
from ...policies.common.words import counted
from ...policies.search.cascade.hidden import Hidden
from ...policies.search.cascade.labels import label_of
from ...policies.search.recording import iso_time
from ...policies.search.search_log import SearchLog
from .lines import log_files, read_lines

_Syntax = Annotated[ReadOptions, "encoding", "delimiter", "decimal", "skip_rows", "sheet"]
_KINDS = "answer", "correct", "cost"


def label(log: str, data: str, reading: _Syntax) -> Printout:
    """Add labels from a table to the log of a cascade's searches.

    DATA has the column scenario, and one of these: answer, the right answer; correct, whether the
    answer returned was right; or cost, its grade. With a column box, correct and cost are about
    that box's answer. A blank is no label, and a later label wins.
    """
    if not (folder := local_path(log, "a log of searches")).is_dir():
        raise InputError(f"{log} is no folder. Give the one that searches are logged to first.")
    sheet = load(data, ["scenario", "box", *_KINDS], reading)
    issue(sheet.notes)
    kind, labels = _labels_in(sheet, reading)
    lines, hidden, asked = {}, None, set[str]()
    for search in read_lines(log_files(folder), []):
        hidden = search.hidden or hidden
        if search.label is None and (name := tidy(search.scenario)) in labels:
            lines[search.scenario] = labels[name]
        asked.update(probe.box for probe in search.probes)
    if labels and not lines:
        raise InputError(
            f"{log} has none of the scenarios of {sheet.label}, such as {listed(labels, 3)}. "
            "Name each as the log does: by the search's id, unless it was given a name."
        )
    # All are checked before any is written.
    named = {box for own in lines.values() if isinstance(own, dict) for box in own}
    if unknown := sorted(named - asked):
        warn(f"No search in {log} asked {listed(unknown)}, so those labels count for nothing.")
    told = dict.fromkeys(_KINDS)
    cascade = hidden and Hidden.from_data(hidden)
    lines = {name: label_of(cascade, **told | {kind: truth}) for name, truth in lines.items()}
    writer, now = SearchLog(folder), iso_time(time())
    for name, truth in lines.items():
        writer.write({"label": name, "time": now, **truth})
    writer.close()
    if strays := sorted(labels.keys() - map(tidy, lines)):
        warn(f"Left out {counted(len(strays), 'label')} with no search in {log}: {listed(strays)}.")
    done = f"Added {counted(len(lines), 'label')} to {log}."
    return Printout({"labels": len(lines), "unmatched": len(strays)}, [done])


def _labels_in(sheet: Sheet, reading: ReadOptions) -> tuple[str, dict[str, Any]]:
    """Return which kind of label the table has, and by scenario the label or those of its boxes."""
    key = sheet.require("scenario", "Add one, with the names of the searches.")
    if len(found := [(kind, header) for kind in _KINDS if (header := sheet.find(kind))]) != 1:
        raise InputError(
            f"{sheet.label} needs just one of the columns answer, correct and cost. "
            f"Its columns are {listed(sheet.headers, 12)}."
        )
    (kind, header), by_box = found[0], sheet.find("box")
    truths = _truths(sheet, kind, header, reading)
    boxes = read_names(sheet, by_box).by_row() if by_box and kind != "answer" else None
    labels: dict[str, dict[str | None, Any]] = {}
    for row, name in enumerate(read_names(sheet, key).by_row()):
        if (truth := truths[row]) is not None:
            own = labels.setdefault(masked(name), {})
            if own.setdefault(None if boxes is None else boxes[row], truth) != truth:
                raise InputError(
                    f"{sheet.place(row, header)}: an earlier row gives {name!r} another label. "
                    "Keep one of them."
                )
    return kind, {name: own.get(None, own) for name, own in labels.items()}


def _truths(sheet: Sheet, kind: str, header: str, reading: ReadOptions) -> list[Any]:
    if kind == "cost":
        costs = NumberReader(sheet, [header], reading).read(header)
        sheet.refuse(np.isinf(costs), header, "{} is no grade. Give a number, or leave it blank.")
        return [None if np.isnan(cost) else cost for cost in costs.tolist()]
    words = read_names(sheet, header, required=False)
    if kind == "answer":
        return list(words.by_row())
    is_odd = [not are_plain(kind, [word], reading) for word in words.labels.to_pylist()]
    sheet.refuse(np.array([*is_odd, False])[words.codes], header, "{} is neither true nor false.")
    wrong = grades(words, np.zeros(len(sheet), bool), reading).tolist()
    return [{0: True, 1: False}.get(each) for each in wrong]
