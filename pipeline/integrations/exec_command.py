"""``probewise exec``: one search among commands. It runs for each input, so it imports little."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, NoReturn

from ...policies.common.credentials import redacted
from ...policies.common.errors import InputError
from ...policies.common.options import NOT_NEGATIVE, POSITIVE, option, real
from ...policies.common.words import printable
from ...policies.search.drivers import Answer
from ...policies.search.live import Live
from ...policies.search.running import Probe
from .boxes import Command, read_commands
from .processes import Processes, ProcessResult, Running

NO_SUCCESS = 125  # As with env and timeout, it says that the code is not a command's own.


@dataclass(frozen=True, kw_only=True)
class _Searching(Running):
    cutoff: float | None = option(
        None,
        "End a run after this long. By default, the cutoff of the policy's training log.",
        POSITIVE,
        metavar="SECONDS",
    )
    context: Sequence[str] = option(
        (), "Something known of the input, before the first probe.", metavar="NAME=VALUE"
    )
    log: str | None = option(None, "Add the search to the log in this folder.", metavar="DIR")
    memory: str | None = option(
        None,
        "For a policy that remembers: its file, if not in the log's folder or beside the policy.",
        metavar="FILE",
    )
    explore: float = option(
        0.0,
        "The share of searches that go on to the other boxes, for the log.",
        real("from 0 to 1", lambda share: 0 <= share <= 1),
        metavar="SHARE",
    )
    explore_budget: float | None = option(
        None, "The most that exploring may add to a search, on average.", NOT_NEGATIVE,
        metavar="SECONDS",
    )  # fmt: skip


def execute(policy: str, boxes: str, input: str, searching: _Searching) -> NoReturn:
    """Search among commands; print the chosen one's output alone, and exit with its code.

    POLICY is a policy file or a retraining store, learned with seconds as prices. BOXES is as for
    collect. If no box succeeds, the exit code is 125.
    """
    if searching.explore_budget and not searching.explore:
        raise InputError("--explore-budget only limits --explore. Give that too, such as 0.05.")
    if searching.explore and searching.log is None:
        raise InputError("Exploring only serves the log. Give --log, or leave --explore out.")
    context = dict(map(_pair, searching.context)) or None
    commands = read_commands(boxes)
    live = Live(
        policy,
        log=searching.log,
        explore=searching.explore,
        explore_budget=searching.explore_budget,
        memory=searching.memory,
    )
    if live.policy.k > 1:
        raise InputError(f"{policy} chooses several boxes, and exec prints one. Learn without --k.")
    if live.policy.hidden is not None:
        raise InputError(
            f"{policy} is a cascade, and a command shows only whether it succeeded. Run it from "
            "Python, or export it for LiteLLM."
        )

    def command_of(box: str) -> Command:
        if box not in commands:
            raise InputError(f"{boxes} has no box {box!r}, which {policy} knows. Add its row.")
        return commands[box]

    offered = list(commands) if live.policy.remembers else None  # Then boxes may come and go.
    for box in offered or live.policy.boxes:
        command_of(box).check([input])
    cutoff = live._cutoff = searching.cutoff or live.policy.training.get("cutoff")
    runs: dict[str, tuple[ProcessResult, IO[bytes], IO[bytes]]] = {}
    with ExitStack() as files:
        with live, Processes(searching) as processes:

            def attempt(probe: Probe) -> Answer:
                limits = [each for each in (probe.limit, cutoff) if each is not None]
                out, err = (files.enter_context(tempfile.TemporaryFile()) for _ in range(2))
                words = command_of(probe.box).on(input)
                ending = processes.run(words, min(limits, default=None), out, err)
                _check_room(out)
                _check_room(err)
                runs[probe.box] = ending, out, err
                if not ending.succeeded:
                    out.close()
                    err.close()
                return ending.succeeded or None, ending.seconds

            choice = live.run(attempt, context, printable(input), available=offered).choice
        if choice is None:
            tried = "; ".join(f"{box}: {run[0]}" for box, run in runs.items())
            why = tried or "the policy gives up at once"
            print(printable(f"No box succeeded on {redacted(input)} ({why})."), file=sys.stderr)
            raise SystemExit(NO_SUCCESS)
        ending, out, err = runs[choice]
        for kept, stream in (err, sys.stderr), (out, sys.stdout):
            kept.seek(0)
            stream.flush()
            shutil.copyfileobj(kept, stream.buffer)
            stream.flush()
    raise SystemExit(ending.code)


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
