"""The first stage: check a log, and store it as long Parquet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import methodcaller
from pathlib import Path
from typing import Annotated

from ...datasets import progress
from ...datasets.logs.reading import log_parts
from ...datasets.logs.scenarios import ScenarioTable
from ...datasets.logs.store import write_log
from ...datasets.options import Data, ReadOptions
from ...policies.common.description import Block, Described
from ...policies.common.errors import InputError
from ...policies.common.files import PathLike
from ...policies.common.options import Option
from ...policies.common.signatures import public
from ...policies.common.words import counted
from ..common.cluster import cluster_map
from ..common.options import Cluster
from ..common.outputs import writing

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xlsx", ".gz")


@dataclass(frozen=True, repr=False)
class Ingested(Described):
    """What was stored. It stands for its path wherever one is taken."""

    _brief = ("path", "scenarios", "boxes")

    path: Path
    scenarios: int
    boxes: tuple[str, ...]
    priced: bool
    warnings: tuple[str, ...]

    def __fspath__(self) -> str:
        return str(self.path)

    def _json(self) -> dict[str, object]:
        return {"out": str(self.path)} | {k: v for k, v in vars(self).items() if k != "path"}

    def _blocks(self) -> Iterator[Block]:
        boxes = counted(len(self.boxes), "box", "boxes")
        yield f"Stored {counted(self.scenarios, 'scenario')} and {boxes} in {self.path}."
        if not self.priced:
            yield "The log has no prices. Give --probe-cost here, or when you learn from it."


@public()
def ingest(
    data: Data,
    out: Annotated[PathLike, Option("The Parquet file to write.", role="output")],
    *,
    reading: ReadOptions,
    cluster: Cluster = None,
) -> Ingested:
    """Stage 1: check a log and store it as long Parquet, which is read with no further options.

    The log is a table, a file, a folder or a quoted pattern. Parquet is streamed.

    Examples:
        >>> probewise.ingest([{"a": 1, "b": 5}, {"a": 2, "b": 6}], "log.parquet").boxes
        ('a', 'b')
    """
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

    with writing({"out": path}, reading, log=data) as drafts, cluster_map(cluster) as mapper:
        parts = log_parts(data, reading, mapper)
        write_log(tables(), drafts["out"], weighted=any(part.weighted for part in parts))
    return replace(found[0], scenarios=sum(part.scenarios for part in found))
