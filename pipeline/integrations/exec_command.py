"""``probewise exec``: one search among commands. It runs for each input, so it imports little."""

import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from time import monotonic
from typing import IO, Any, NoReturn

from ...policies.common.credentials import redacted
from ...policies.common.errors import InputError, warn
from ...policies.common.options import POSITIVE, option
from ...policies.common.words import printable
from ...policies.search.drivers import Answer, finish
from ...policies.search.live import Live
from ...policies.search.policy import Policy
from ...policies.search.priced_context import AskedColumns, Source, Told
from ...policies.search.running import Probe
from ..service.options import InService
from .boxes import Command, read_commands
from .processes import Processes, Running

NO_SUCCESS = 125  # As with env and timeout, it says that the code is not a command's own.


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Searching(InService, Running):
    cutoff: float | None = option(
        None,
        "End a run after this long. By default, the cutoff of the policy's training log.",
        POSITIVE,
        metavar="SECONDS",
    )
    context: Sequence[str] = option(
        (), "Something known of the input, before the first probe.", metavar="NAME=VALUE"
    )


def execute(policy: str, boxes: str, input: str, searching: _Searching) -> NoReturn:
    """Search among commands; print the chosen one's output alone, and exit with its code.

    POLICY is a policy file or a retraining store, learned with seconds as prices. BOXES is as for
    collect. A policy that was learned with --parallel runs several commands at once. If no box
    succeeds, the exit code is 125.
    """
    if searching.explore_budget and not searching.explore:
        raise InputError("--explore-budget only limits --explore. Give that too, such as 0.05.")
    if searching.explore and searching.log is None:
        raise InputError("Exploring only serves the log. Give --log, or leave --explore out.")
    commands = read_commands(boxes)
    explore = searching.explore or 0.0
    live = Live(policy, searching.log, explore, searching.explore_budget, searching.memory)
    offered = _offered(live.policy, policy, commands, boxes, explore > 0)
    for box in offered:
        commands[box].check([input])
    cutoff = live._cutoff = searching.cutoff or live.policy.training.get("cutoff")
    timing, processes = live.policy.timing, Processes(searching)
    has_latencies = timing is not None and bool(timing.latencies)  # Its prices are not its waits.
    cores = threading.Semaphore(timing.parallel if timing else 1)
    endings: dict[str, object] = {}
    outputs: dict[str, tuple[int, IO[bytes], IO[bytes]]] = {}

    def attempt(probe: Probe) -> Answer:
        own = None if has_latencies and searching.cpu_time else probe.limit  # The driver keeps it.
        limit, endings[probe.box] = min(filter(None, (own, cutoff)), default=None), "cut off"
        with cores, ExitStack() as scratch:  # A probe that was cancelled may still be ending.
            out, err = (scratch.enter_context(tempfile.TemporaryFile()) for _ in range(2))
            ending = processes.run(commands[probe.box].on(input), limit, out, err, probe.cancelled)
            _check_room(out)
            _check_room(err)
            endings[probe.box] = ending
            if ending.succeeded:
                outputs[probe.box] = ending.code, out, err
                files.push(scratch.pop_all())
        is_price = searching.cpu_time or not has_latencies
        return ending.succeeded or None, ending.seconds if is_price else None

    with ExitStack() as files:
        with live, processes:
            began = monotonic()
            context = _context(searching, live.policy, processes, input, cutoff)
            search = live.start(context, printable(input), available=offered)
            if timing and (clock := search._state.clock):  # The context took some of the deadline.
                clock.end = min(clock.end, timing.deadline - (monotonic() - began))
            choice = live.finish(finish(search, attempt, clocked=True)).choice
        if choice is None:
            why = "; ".join(f"{box}: {ending}" for box, ending in {**endings}.items())
            why = why or "the policy gives up at once"
            print(printable(f"No box succeeded on {redacted(input)} ({why})."), file=sys.stderr)
            raise SystemExit(NO_SUCCESS)
        code, out, err = outputs[choice]
        for kept, stream in (err, sys.stderr), (out, sys.stdout):
            kept.seek(0)
            stream.flush()
            shutil.copyfileobj(kept, stream.buffer)
            stream.flush()
    raise SystemExit(code)


def _offered(
    policy: Policy, name: str, commands: Mapping[str, Command], table: str, explores: bool
) -> list[str]:
    """Return the boxes that a search may run, or refuse a policy that commands cannot serve."""
    if policy.k > 1:
        raise InputError(f"{name} chooses several boxes, and exec prints one. Learn without --k.")
    if policy.hidden is not None:
        raise InputError(
            f"{name} is a cascade, and a command shows only whether it succeeded. Run it from "
            "Python, or export it for LiteLLM."
        )
    for box in () if policy.remembers else policy.boxes:  # With a memory, boxes may come and go.
        if box not in commands:
            raise InputError(f"{table} has no box {box!r}, which {name} knows. Add its row.")
    return [*(commands if explores or policy.remembers else policy.boxes)]


def _context(
    searching: _Searching, policy: Policy, processes: Processes, input: str, cutoff: float | None
) -> Source | None:
    """Return the context; if it has a price, as a function that runs its command when asked."""
    given, found = dict(map(_pair, searching.context)), list[dict[str, Any]]()
    if searching.context_command is None:
        return given or None
    command = Command("--context-command", searching.context_command)
    command.check([input])

    def fetch(columns: AskedColumns) -> Told:
        if found:  # One run gives all columns.
            return found[0], 0.0
        deadline = policy.timing.deadline / 2 if policy.timing else None  # Boxes need time too.
        limit = min(filter(None, (columns.limit, cutoff, deadline)), default=None)
        known, ending = processes.describe(command.on(input), limit)
        if not ending.succeeded:
            warn(f"{command} gave no context ({ending}), so the search went on without it.")
        found.append(known | given)
        return found[0] or None, ending.seconds

    if policy.context_steps:
        return fetch
    return fetch(AskedColumns())[0] if policy.features or searching.log else given or None


def _check_room(output: IO[bytes]) -> None:
    """Raise OSError if the file can grow no more: it may be cut short, and no box is to blame."""
    descriptor = output.fileno()
    found = os.fstat(descriptor)
    try:
        os.pwrite(descriptor, b"\0", found.st_size + found.st_blksize)  # In a block of its own.
    except OSError as error:
        place = f"The output, which is kept in {tempfile.gettempdir()} (TMPDIR)"
        raise OSError(error.errno, error.strerror, place) from error
    os.ftruncate(descriptor, found.st_size)


def _pair(text: str) -> tuple[str, str | float]:
    name, sign, value = text.partition("=")
    if not (name and sign):
        raise InputError(f"--context must be NAME=VALUE, such as size=120; got {text!r}.")
    is_number = re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d+)?", value)  # Not 007.
    return name, float(value) if is_number else value
