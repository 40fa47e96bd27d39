"""``probewise label``: the truth about a cascade's searches, from a table."""

from functools import partial
from time import time
from typing import Annotated, Any

import pandas as pd

from ...datasets.formats.sheet import listed, tidy
from ...datasets.options import ReadOptions
from ...datasets.side_tables.reading import Column, Records, read_table
from ...datasets.tools.live_lines import log_files, read_lines
from ...policies.common.credentials import masked
from ...policies.common.description import Printout
from ...policies.common.errors import InputError, warn
from ...policies.common.files import local_path
from ...policies.common.words import counted
from ...policies.search.cascade.hidden import Hidden
from ...policies.search.cascade.labels import label_of
from ...policies.search.recording import iso_time
from ...policies.search.search_log import SearchLog

_Syntax = Annotated[ReadOptions, "encoding", "delimiter", "decimal", "skip_rows", "sheet"]
_KINDS = "answer", "correct", "cost"
_COLUMNS = [
    Column("scenario", "text"),
    *(Column(name, "text", required=False) for name in ("box", "answer", "correct")),
    Column("cost", "number", required=False),
]
_VERDICTS = dict.fromkeys(["true", "yes", "1", "1.0"], True)
_VERDICTS |= dict.fromkeys(["false", "no", "0", "0.0"], False)


def label(log: str, data: str, reading: _Syntax) -> Printout:
    """Add labels from a table to the log of a cascade's searches.

    DATA has the column scenario, and one of these: answer, the right answer; correct, whether the
    answer returned was right; or cost, its grade. With a column box, correct and cost are about
    that box's answer. A blank is no label, and a later label wins.
    """
    if not (folder := local_path(log, "a log of searches")).is_dir():
        raise InputError(f"{log} is no folder. Give the one that searches are logged to first.")
    kind, labels = _labels_in(table := read_table(data, _COLUMNS, reading))
    lines, hidden, asked = {}, None, set[str]()
    for search in read_lines(log_files(folder), []):
        hidden = search.hidden or hidden
        if search.label is None and (name := tidy(search.scenario)) in labels:
            lines[search.scenario] = labels[name]
        asked.update(probe.box for probe in search.probes)
    if labels and not lines:
        raise InputError(
            f"{log} has none of the scenarios of {table.source}, such as {listed(labels, 3)}. "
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


def _labels_in(table: Records) -> tuple[str, dict[str, Any]]:
    """Return which kind of label the table has, and by scenario the label or those of its boxes."""
    if len(kinds := [kind for kind in _KINDS if kind in table]) != 1:
        raise InputError(f"{table.source} needs just one of the columns answer, correct and cost.")
    [kind], labels = kinds, dict[str, dict[str | None, Any]]()
    for row in pd.notna(table[kind]).nonzero()[0].tolist():
        name, cell = table["scenario"][row], table[kind].item(row)
        place = partial(table.place, row, kind)
        if (truth := _VERDICTS.get(cell.lower()) if kind == "correct" else cell) is None:
            raise InputError(f"{place()}: {cell!r} is no verdict. Give true, false or a blank.")
        box = table["box"][row] if "box" in table and kind != "answer" else None
        if labels.setdefault(masked(name), {}).setdefault(box, truth) != truth:
            raise InputError(f"{place()}: an earlier row gives {name!r} another label. Keep one.")
    return kind, {name: own.get(None, own) for name, own in labels.items()}
