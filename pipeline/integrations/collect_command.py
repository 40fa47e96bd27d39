"""``probewise collect``: every command on every input."""

import hashlib
import os
import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass
from math import inf
from pathlib import Path
from typing import Any

from ...datasets.formats.sheet import listed
from ...policies.common.errors import InputError, warn
from ...policies.common.files import read_document, write_document
from ...policies.common.options import POSITIVE, option
from .boxes import Command, read_commands
from .collecting import CONTEXT, Collected, Collecting, fill, named_scenarios
from .first_log import FirstLog, first_log, outcome_of
from .processes import NO_OBJECT, Processes, Running

_SETTINGS_FORMAT = "collect", 2
_COMMAND = "The command of"  # How the name of a box's setting begins.


@dataclass(frozen=True, kw_only=True)
class _Timing(Running):
    cutoff: float = option(
        MISSING, "End a run after this long. It counts as a failure.", POSITIVE, metavar="SECONDS"
    )
    rerun_timeouts: bool = option(
        False, "Run again the jobs that were cut off, as with a longer --cutoff."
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
    describer = timing.context_command
    collecting.check_rerun([*commands, "context"] if describer else commands)
    rerun = [box for box in collecting.rerun if box in commands]
    # Splits hold out the latest scenarios, so like names must not run together.
    found = sorted(set(_inputs(inputs, boxes, Path(collecting.out))), key=_shuffled)
    every = commands | ({CONTEXT: Command("--context-command", describer)} if describer else {})
    for command in every.values():
        command.check(found)
        for doubt in command.doubts():
            warn(doubt)
    named, failures = named_scenarios(found), {box: Counter[str]() for box in every}
    version, processes = _checksum(describer or ""), Processes(timing)

    def probe(scenario: str, box: str) -> dict[str, Any]:
        words = every[box].on(named[scenario])
        if box == CONTEXT:
            known, ending = processes.describe(words, timing.cutoff)
        else:
            ending = processes.run(words, timing.cutoff)
        if ending.ended == NO_OBJECT:
            raise InputError(
                f"--context-command printed no JSON object for {scenario!r}. Have it print one "
                'alone, such as {"size": 120}, and anything else to standard error.'
            )
        failures[box].update([] if ending.succeeded else [str(ending)])
        if box == CONTEXT:
            line = {"context": known, "context_cost": {"context": ending.seconds}}
            # A failure is tried again by the next collect, unless it took the whole cutoff.
            return line | {"context_command": version} if ending.succeeded or ending.ended else {}
        seen = {"cost": 0.0} if ending.succeeded else {"cost": inf, "ended": str(ending)}
        latency = {"latency": ending.latency} if timing.cpu_time else {}
        return {"probes": [{"box": box, **seen, "probe_cost": ending.seconds, **latency}]}

    with first_log(collecting.out, maximize=False, cutoff=timing.cutoff) as log:
        _renew(log, timing, commands, rerun, named)
        described = {s for s, line in log.lines.items() if line.get("context_command") == version}
        if len(rerun) < len(collecting.rerun):  # It names the context too.
            described.clear()
        lacking = named.keys() - described if describer else ()
        try:
            with processes:
                result = fill(log, probe, list(commands), list(named), collecting.jobs, lacking)
        except SystemExit:
            done = f"{sum(not log.lacks(job) for job in [*log.probes]):,} finished jobs"
            warn(f"Stopped. {done} are in {log.path}. Run the same command to go on.")
            raise
    for box, endings in failures.items():
        seen = ", ".join(f"{how} on {count:,}" for how, count in endings.most_common(3))
        if endings and box == CONTEXT:
            warn(f"--context-command gave no context for some inputs: {seen}. Try it by hand.")
        elif endings and not result.boxes[box]["successes"]:
            remedy = "Try it by hand, and check --success-code, --cutoff and any --memory-limit."
            warn(f"{commands[box]} never succeeded: {seen}. {remedy}")
    return result


def _renew(
    log: FirstLog,
    timing: _Timing,
    commands: Mapping[str, Command],
    rerun: Sequence[str],
    scenarios: Collection[str],
) -> None:
    """Compare the settings with those of earlier jobs, and mark the jobs that are to run again."""
    flags = {
        "--cutoff": f"{timing.cutoff:.15g}",
        "--success-code": ", ".join(map(str, sorted({*timing.success_codes} or {0}))),
        "--cpu-time": "on" if timing.cpu_time else "off",
        "--memory-limit": f"{timing.memory_bytes / 2**20:g}M" if timing.memory_limit else "none",
    }
    timeouts = [job for job, p in log.probes.items() if timing.rerun_timeouts and _timed_out(p)]
    again = [
        (name, box)
        for name, box in timeouts
        if name in scenarios and box in commands
        if log.probes[name, box]["probe_cost"] <= timing.cutoff
    ]
    # A setting may change without a warning if all the jobs that depend on it run again.
    kept = {box for name, box in log.probes if box not in rerun or name not in scenarios}
    renewed = {*rerun} - kept
    renewed |= {"--cutoff"} if timing.rerun_timeouts and again == timeouts else set()
    renewed |= {*flags} - {"--cpu-time"} if rerun and not kept else set()
    _compare(log, flags, commands, renewed)
    for box in rerun:
        log.expire(
            [(name, box) for name in scenarios], _checksum(repr((commands[box].text, flags)))
        )
    log.expire([(name, box) for name, box in again if box not in rerun], flags["--cutoff"])


def _compare(
    log: FirstLog, flags: dict[str, str], commands: Mapping[str, Command], renewed: Collection[str]
) -> None:
    """Warn of each flag and command that has changed and is not ``renewed``, and store them all."""
    path, earlier = log.folder / ".collected.json", dict[str, str]()
    if log.lines:
        with suppress(InputError):  # The log is whole without this file.
            earlier = read_document(path, *_SETTINGS_FORMAT, _settings_in)
        earlier.setdefault("--cpu-time", "off")
    boxes = {f"{_COMMAND} {box!r}": box for box in commands}
    now = flags | {name: _checksum(repr(commands[box].text)) for name, box in boxes.items()}
    earlier = {name: was for name, was in earlier.items() if boxes.get(name, name) not in renewed}
    for name in (name for name in now if earlier.get(name, now[name]) != now[name]):
        old, new = ("one thing", "another") if name in boxes else (earlier[name], now[name])
        change = f"{name} was {old} for jobs in {log.path}, and is {new} now."
        if name == "--cpu-time":
            raise InputError(f"{change} A log has one kind of price. Give another --out.")
        remedy = f"--rerun {shlex.quote(boxes.get(name, 'BOX'))}"
        remedy = "--rerun-timeouts" if name == "--cutoff" else remedy
        warn(f"{change} Those jobs are kept as they are. To run them again, add {remedy}")
    write_document(path, *_SETTINGS_FORMAT, {"settings": now | earlier})


def _settings_in(document: dict[str, Any]) -> dict[str, str]:
    """Return the flags, and the checksums of the commands. Version 1 held the commands whole."""
    is_old = document["format_version"] == 1
    return {
        name: _checksum(value) if is_old and name.startswith(_COMMAND) else value
        for name, value in document["settings"].items()
    }


def _checksum(command: str) -> str:
    """Return enough of a hash to notice a change, and too little to confirm a guessed token."""
    return hashlib.sha256(command.encode()).hexdigest()[:4]


def _timed_out(probe: Mapping[str, Any]) -> bool:
    """Whether a job was cut off. In older logs only its price tells, by being round."""
    has_answered, price = outcome_of(probe)
    if has_answered or "ended" in probe:
        return probe.get("ended") == "cut off"
    return price == round(price, 3)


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
        warn(f"There is no file {listed(texts)}. Each is passed on as text.")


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
