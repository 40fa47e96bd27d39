"""``probewise collect``: every command on every input."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any

from ...datasets.formats.sheet import listed
from ...datasets.loading import issue
from ...policies.common.errors import InputError
from ...policies.common.options import POSITIVE, option
from .boxes import Command, read_commands
from .collecting import Collected, Collecting, expire_boxes, fill, named_scenarios
from .context_command import FLAG, NO_OBJECT, run_for_context
from .first_log import CONTEXT, FirstLog, checksum, first_log
from .processes import Processes, ProcessResult, Running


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
    collecting.check_rerun([*commands, *["context"] * bool(timing.context_command)])
    rerun = [box for box in collecting.rerun if box in commands]
    # Splits hold out the latest scenarios, so like names must not run together.
    found = sorted(set(_inputs(inputs, boxes, Path(collecting.out))), key=_shuffled)
    every = commands | ({CONTEXT: Command(FLAG, text)} if (text := timing.context_command) else {})
    for command in every.values():
        command.check(found)
        issue(command.doubts())
    named, endings = named_scenarios(found), {box: Counter[str]() for box in every}
    version, processes = checksum(text or ""), Processes(timing)
    describe_anew = len(rerun) < len(collecting.rerun)

    def probe(scenario: str, box: str) -> dict[str, Any]:
        line: dict[str, Any]
        if box == CONTEXT:
            known, ending = run_for_context(processes, every[box], named[scenario], timing.cutoff)
            if ending.ended == NO_OBJECT:
                raise InputError(
                    f"{FLAG} printed no JSON object for {scenario!r}. Have it print one alone, "
                    'such as {"size": 120}, and anything else to standard error.'
                )
            line = {"context": known, "context_cost": {"context": ending.seconds}}
            # A failure is tried again by the next collect, unless it took the whole cutoff.
            line = line | {"context_command": version} if ending.succeeded or ending.ended else {}
        else:
            ending = processes.run(commands[box].on(named[scenario]), timing.cutoff)
            line = {"probes": [{"box": box, **_logged(ending, timing.cpu_time)}]}
        endings[box].update([] if ending.succeeded else [str(ending)])
        return line

    with first_log(collecting.out, cutoff=timing.cutoff) as log:
        _renew(log, timing, {box: each.text for box, each in commands.items()}, rerun, named)
        lacking = {s for s in named if text and (describe_anew or log.described.get(s) != version)}
        try:
            with processes:
                result = fill(log, probe, list(commands), list(named), collecting.jobs, lacking)
        except SystemExit:
            done = f"{len(log.results):,} finished jobs are in {log.path}"
            issue([f"Stopped. {done}. Run the same command to go on."])
            raise
    for box, failures in endings.items():
        seen = ", ".join(f"{how} on {count:,}" for how, count in failures.most_common(3))
        if failures and box == CONTEXT:
            issue([f"{FLAG} gave no context for some inputs: {seen}. Try it by hand."])
        elif failures and not result.boxes[box]["successes"]:
            remedy = "Try it by hand, and check --success-code, --cutoff and any --memory-limit."
            issue([f"{commands[box]} never succeeded: {seen}. {remedy}"])
    return result


def _logged(ending: ProcessResult, by_cpu: bool) -> dict[str, Any]:
    """Return a run as a probe of the log."""
    seen = {"cost": 0.0} if ending.succeeded else {"cost": math.inf, "ended": str(ending)}
    return {**seen, "probe_cost": ending.seconds} | ({"latency": ending.latency} if by_cpu else {})


def _renew(
    log: FirstLog,
    timing: _Timing,
    commands: Mapping[str, str],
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
    probes = log.probes() if rerun or timing.rerun_timeouts else {}
    kept = {box for name, box in probes if box not in rerun or name not in scenarios}
    timeouts = {job: p for job, p in probes.items() if timing.rerun_timeouts and _timed_out(p)}
    again = {
        (name, box): probe
        for (name, box), probe in timeouts.items()
        if name in scenarios and box in commands and probe["probe_cost"] <= timing.cutoff
    }
    renewed = {*rerun} - kept
    renewed |= {"--cutoff"} if timing.rerun_timeouts and again == timeouts else set()
    renewed |= {*flags} - {"--cpu-time"} if rerun and not kept else set()
    log.compare(flags, commands, renewed)
    versions = {box: checksum(repr((text, flags))) for box, text in commands.items()}
    expire_boxes(log, rerun, versions, scenarios)
    log.expire({job: p for job, p in again.items() if job[1] not in rerun}, flags["--cutoff"])


def _timed_out(probe: Mapping[str, Any]) -> bool:
    """Whether a job was cut off. In older logs only its price tells, by being round."""
    if "ended" in probe or math.isfinite(float(probe["cost"] or 0)):
        return probe.get("ended") == "cut off"
    return bool(probe["probe_cost"] == round(probe["probe_cost"], 3))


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
