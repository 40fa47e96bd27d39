"""The folder of outputs, whose files are replaced together or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ....policies.common.errors import InputError
from ....policies.common.files import keep_access, sync_folder
from ....policies.common.options import Options
from ...common.outputs import spare_inputs

SCENARIOS = "scenarios.parquet"
FIT = "fit"
ORDERS = "orders.json"
POLICY = "policy.json"
METRICS = "metrics.json"
REPORT = "report.html"
SUMMARY, PLOTS = "summary.json", "plots"
_SCRATCH, _LOCK = ".partial-run-", "lock"
_FIT_TABLES = ("distribution", "held_out", "split", "boxes", "marginals", "correlations", "seen")


def check_folder(
    folder: Path, *groups: Options, log: object = None, stores_log: bool = False
) -> None:
    """Refuse a folder in which this stage or a later one would replace an input."""
    names = [ORDERS, POLICY, METRICS, REPORT, f"{FIT}/fit.json"]
    names += [f"{FIT}/{name}.parquet" for name in _FIT_TABLES] + [SCENARIOS] * stores_log
    for name in names:
        spare_inputs({"out": folder / name}, *groups, log=log)


@contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """Yield an empty draft folder, whose files move into ``folder`` if the block succeeds."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder for the results.")
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(folder)
    try:
        with (
            tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch,
            FileLock(Path(scratch, _LOCK)),
        ):
            draft = Path(scratch, "draft").absolute()  # Arrow takes run-10:30/x for a URL.
            draft.mkdir()
            yield draft
            _move_all(draft, folder, Path(scratch))
    except BaseException:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
        raise


def _clear_abandoned(folder: Path) -> None:
    """Remove the drafts of runs that were killed. A live run holds the lock in its own."""
    for lock in folder.glob(f"{_SCRATCH}*/{_LOCK}"):
        with suppress(Timeout, OSError):
            FileLock(lock).acquire(blocking=False).lock.release()
            shutil.rmtree(lock.parent)


def _move_all(draft: Path, folder: Path, backups: Path) -> None:
    """Do all that is slow or can run out of space first, so that only renames are left."""
    moves = []
    for number, source in enumerate(sorted(path for path in draft.rglob("*") if path.is_file())):
        target, backup = folder / source.relative_to(draft), backups / str(number)
        if target.is_dir():
            raise InputError(f"{target} is a folder, where a result belongs. Give another --out.")
        with source.open("rb+") as written:
            os.fsync(written.fileno())
        target.parent.mkdir(exist_ok=True)
        if target.exists():
            _keep(target, backup)
        keep_access(target, source)
        moves.append((source, target, backup))
    try:
        for source, target, _ in moves:
            source.replace(target)
    except BaseException:
        for source, target, backup in moves:
            if source.exists():
                continue
            if backup.exists():
                backup.replace(target)
            else:
                target.unlink()
        raise
    sync_folder(folder)


def _keep(file: Path, backup: Path) -> None:
    try:
        backup.hardlink_to(file)
    except OSError:  # Some file systems have no hard links.
        shutil.copy2(file, backup)
