"""``probewise collect``: every command on every input."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path

from ...datasets.formats.sheet import listed
from ...datasets.loading import issue
from ...policies.common.errors import InputError
from ...policies.common.options import POSITIVE, option
from ...policies.search.drivers import Answer
from .boxes import read_commands
from .collecting import Collected, Collecting, fill, named_scenarios
from .first_log import first_log
from .processes import Processes, SuccessCodes


@dataclass(frozen=True, kw_only=True)
class _Timing(SuccessCodes):
    cutoff: float = option(
        MISSING, "End a run after this long. It counts as a failure.", POSITIVE, metavar="SECONDS"
    )


def collect(
    boxes: str, inputs: Sequence[str], timing: _Timing, collecting: Collecting
) -> Collected:
    """Run every box on every input, and log the verdicts and running times.

    BOXES is a table with the columns box and command. {} in a command stands for the input, as
    one argument; no shell is involved. An input is a file, a folder of files, or any other text.

    Run it again after an interruption, or with more boxes or inputs: only the missing jobs run.
    """
    commands = read_commands(boxes)
    # Splits hold out the latest scenarios, so like names must not run together.
    found = sorted(set(_inputs(inputs, boxes, Path(collecting.out))), key=_shuffled)
    for command in commands.values():
        command.check(found)
        issue(command.doubts())
    named, endings = named_scenarios(found), {box: Counter[str]() for box in commands}
    with first_log(collecting.out, cutoff=timing.cutoff) as log:
        log.compare(
            {
                "--cutoff": f"{timing.cutoff:.15g}",
                "--success-code": ", ".join(map(str, sorted({*timing.success_codes} or {0}))),
            },
            {box: each.text for box, each in commands.items()},
        )
        processes = Processes(timing.success_codes)

        def probe(scenario: str, box: str) -> Answer:
            ending = processes.run(commands[box].on(named[scenario]), timing.cutoff)
            endings[box][str(ending)] += 1
            return ending.succeeded, ending.seconds

        try:
            with processes:
                result = fill(log, probe, list(commands), list(named), collecting.jobs, {})
        except SystemExit:
            done = f"{len(log.results):,} finished jobs are in {log.path}"
            issue([f"Stopped. {done}. Run the same command to go on."])
            raise
    for box, each in result.boxes.items():
        if not each["successes"] and endings[box]:
            seen = ", ".join(f"{how} on {count:,}" for how, count in endings[box].most_common(3))
            remedy = "Try it by hand, and check --success-code and --cutoff."
            issue([f"{commands[box]} never succeeded: {seen}. {remedy}"])
    return result


def _inputs(given: Sequence[str], boxes: str, out: Path) -> Iterator[str]:
    """Yield each file in one spelling, and any other text as it is."""
    texts = []
    for text in given:
        if os.path.isdir(text):  # noqa: PTH112 (Path's raises for an impossible name.)
            own = {Path(boxes).resolve(), out.resolve()}
            if Path(text).resolve() in own:
                raise InputError(f"{text} holds the inputs. Give --out another folder.")
            if not (files := list(_files_in(Path(text), own))):
                raise InputError(f"The folder {text} holds no files. Give one with the inputs.")
            yield from map(str, files)
        elif os.path.lexists(text):
            yield str(Path(text))
        else:
            texts += [text] if "://" not in text and os.sep in text else []
            yield text
    if texts:
        issue([f"There is no file {listed(texts)}. Each is passed on as text."])


def _files_in(folder: Path, passed: set[Path]) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith(".") or path.resolve() in passed:
            continue
        if path.is_dir():  # A link may lead back to a folder around it.
            yield from _files_in(path, passed | {folder.resolve()})
        elif path.is_file():
            yield path


def _shuffled(text: str) -> bytes:
    return hashlib.sha256(os.fsencode(text)).digest()
