"""The first stage: check a log, and store it as long Parquet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Any

from ...datasets import progress
from ...datasets.logs.reading import log_parts
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.logs.store import write_log
from ...datasets.options import ReadOptions
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ..common.cluster import Mapper, cluster_map
from ..common.outputs import writing

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xlsx", ".gz")


@dataclass(frozen=True)
class Ingested:
    """What was stored. It stands for its path wherever one is taken."""

    path: Path
    scenarios: int
    boxes: tuple[str, ...]
    priced: bool
    warnings: tuple[str, ...]

    def __fspath__(self) -> str:
        return str(self.path)


def ingest(data: Any, out: PathLike, *, cluster: str | None = None, **reading: Any) -> Ingested:
    """Check a log and store it in ``out``, from where it is read with no further options.

    Parquet files and folders are streamed. ``cluster`` is "local" or the address of a Dask
    scheduler to spread that work over. ``reading`` takes the options for reading a log.
    """
    options = ReadOptions.of(**reading)
    with cluster_map(cluster) as mapper:
        return ingest_log(data, out, options, mapper)


def ingest_log(data: Any, out: PathLike, options: ReadOptions, mapper: Mapper = map) -> Ingested:
    """Do as ``ingest``. ``mapper`` gives its results lazily and in order, as ``map`` does."""
    path = Path(out)
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: ingest writes Parquet. Give a name that ends in .parquet.")
    found: list[Ingested] = []

    def tables() -> Iterator[ScenarioTable]:
        with progress.task("Storing the log", len(parts)) as advance:
            for table in (mapper if len(parts) > 1 else map)(methodcaller("read"), parts):
                priced = table.prices is not None
                found.append(Ingested(path, len(table), table.boxes, priced, table.warnings))
                yield table
                del table  # Before the next part is read.
                advance()

    with writing({"out": path}, options, log=data) as drafts:
        parts = log_parts(data, options, mapper)
        write_log(tables(), drafts["out"], weighted=any(part.weighted for part in parts))
    return replace(found[0], scenarios=sum(part.scenarios for part in found))
