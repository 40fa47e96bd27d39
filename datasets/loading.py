"""From whatever the user gave as data to a Sheet. A file's content decides its format."""

import re
import warnings
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial

import pyarrow as pa

from ..policies.common.errors import DataWarning, InputError
from ..policies.common.words import printable
from .cells.derived import with_derived
from .cells.totals import without_summaries
from .formats import parquet
from .formats.arff import looks_like_arff, read_arff
from .formats.content import ZIP_MAGIC, as_utf8, unpacked
from .formats.delimited import read_delimited
from .formats.files import File, files_of, label_of
from .formats.in_memory import read_object
from .formats.records import looks_like_json, read_json
from .formats.sheet import Sheet
from .formats.stacking import stack
from .formats.workbooks import read_workbook
from .options import Data, ReadOptions
from .progress import mapped

_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


def load(data: Data, wanted: Collection[str], options: ReadOptions) -> Sheet:
    """Read a table that has at least one row."""
    if files := files_of(data, options):
        read = partial(load_file, wanted=wanted, options=options)
        sheets = mapped("Reading the files", read, files, map) if files[1:] else [read(files[0])]
        sheet = stack(label_of(data), sheets, wanted)
    elif hasattr(data, "read") and not hasattr(data, "columns"):
        content = data.read()
        if isinstance(content, str):
            content, options = content.encode(), replace(options, encoding=None)
        sheet = _read_bytes(str(getattr(data, "name", "the file")), content, wanted, options)
    else:
        sheet = read_object(data, wanted)
    if not len(sheet):
        raise InputError(f"{sheet.label} has no rows. Give a table with at least one row of data.")
    return sheet if files else with_derived(sheet, wanted)


def load_file(
    file: File,
    wanted: Collection[str],
    options: ReadOptions,
    rows: range | None = None,
    only: Collection[str] | None = None,
) -> Sheet:
    """Read one file. ``rows`` and ``only`` are as for ``read_parquet``."""
    try:
        if file.is_parquet():
            sheet = parquet.read_parquet(file.label, file.path, wanted, rows, only)
        else:
            sheet = _read_bytes(file.label, file.path.read_bytes(), wanted, options)
    except OSError as error:
        raise InputError(f"{file.label}: {error.strerror}. Check its permissions.") from error
    for name, value in file.partition:
        if name not in sheet.cells:
            known = None if value == "__HIVE_DEFAULT_PARTITION__" else value
            sheet = sheet.adding(name, pa.repeat(pa.scalar(known, "string"), len(sheet)))
    return with_derived(sheet, wanted)


def peek(file: File, wanted: Collection[str], options: ReadOptions) -> Sheet:
    """Read a file for the sake of its headers. Of Parquet, no row is read."""
    return load_file(file, wanted, options, range(0), only=())


def _read_bytes(label: str, content: bytes, wanted: Collection[str], options: ReadOptions) -> Sheet:
    content = unpacked(label, content)
    if content.startswith(parquet.MAGIC):
        return parquet.read_parquet(label, pa.py_buffer(content), wanted)
    if content.startswith(ZIP_MAGIC):
        return without_summaries(read_workbook(label, content, wanted, options), options)
    if content.startswith(_OLD_EXCEL_MAGIC):
        raise InputError(f"{label} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if content and label.lower().endswith((".parquet", ".xlsx")):
        raise InputError(
            f"{label} does not hold the format that its name says. Save it again, or rename it."
        )
    content, notes = as_utf8(label, content, options.encoding)
    if looks_like_json(content) or (re.search(r"(?i)\.(nd)?jsonl?$", label) and content.strip()):
        sheet = read_json(label, content, wanted)
    elif looks_like_arff(content):
        sheet = read_arff(label, content)
    else:
        sheet = without_summaries(read_delimited(label, content, wanted, options), options)
    return replace(sheet, notes=(*notes, *sheet.notes))


def issue(sentences: Iterable[str]) -> None:
    """Warn of what a reader assumed, in the name of its caller."""
    for sentence in sentences:
        warnings.warn(printable(sentence), DataWarning, stacklevel=3)
