"""A first log: every box on every scenario."""

import hashlib
import inspect
import json
import math
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass, is_dataclass
from functools import partial
from numbers import Number, Real
from pathlib import Path
from typing import Annotated, Any

from ...datasets import progress as display
from ...datasets.formats.sheet import listed, tidy
from ...policies.common.credentials import masked
from ...policies.common.description import Block, Described, Table, Verbatim
from ...policies.common.errors import InputError, warn
from ...policies.common.files import PathLike
from ...policies.common.options import Option, Options, option, suggestion, whole
from ...policies.common.signatures import public
from ...policies.common.words import counted, figure
from ...policies.search.cascade.hidden import comparable, plain_answer, read_signals
from ...policies.search.context import Context
from ...policies.search.drivers import Answer, Errors
from ...policies.search.observations import checked_cost, checked_price, reported_number
from ...policies.search.recording import check_box_names, plain_context
from .first_log import FirstLog, Job, first_log, outcome_of

CONTEXT = ""  # In the place of a box: the job of running the command that gives the context.


@dataclass(frozen=True, kw_only=True)
class Collecting(Options):
    """Where a first log goes, how many jobs run at once, and which run again."""

    out: PathLike = option("log", "The folder of the log.", metavar="DIR")
    jobs: int = option(
        1, "How many jobs run at once. Jobs that compete for a core get longer times.", whole(1)
    )
    rerun: Sequence[str] = option(
        (), "A box whose jobs are to run again, as after a change to it.", metavar="BOX"
    )

    def check_rerun(self, boxes: Collection[str]) -> None:
        """Refuse to run again a box that is not among these."""
        if unknown := [box for box in self.rerun if box not in boxes]:
            hint = suggestion(unknown[0], boxes) or " Give one of the boxes."
            raise InputError(f"--rerun (rerun=): there is no box {unknown[0]!r}.{hint}")


@dataclass(frozen=True, repr=False)
class Collected(Described):
    """What ``collect`` did. It also serves as the path of the log.

    Attributes:
        out: The folder of the log.
        scenarios: How many scenarios were asked for.
        ran: How many jobs ran in this call.
        skipped: How many an earlier call had finished.
        boxes: For each box, its ``successes`` and its ``mean_price`` on those scenarios.
    """

    _brief = "scenarios", "ran", "skipped"

    out: Path
    scenarios: int
    ran: int
    skipped: int
    boxes: dict[str, dict[str, float]]

    def __fspath__(self) -> str:
        return str(self.out)

    def _blocks(self) -> Iterator[Block]:
        size = (
            f"{counted(len(self.boxes), 'box', 'boxes')} on {counted(self.scenarios, 'scenario')}"
        )
        earlier = f", and kept {self.skipped:,} from before" if self.skipped else ""
        yield from (f"{size}: ran {counted(self.ran, 'job')}{earlier}.", "")
        rows = [
            (box, f"{each['successes']:,}", figure(each["mean_price"], 3))
            for box, each in self.boxes.items()
        ]
        yield from (Table(("Box", "Successes", "Mean price"), rows), "")
        yield Verbatim(f"The log is in {self.out}")

    def _json(self) -> Mapping[str, object]:
        return asdict(self) | {"out": str(self.out)}


@public(positional="out")
def collect(
    function: Callable[[Any, Any], Answer],
    boxes: Iterable[Any],
    scenarios: Iterable[Any] | Mapping[Any, Any],
    collecting: Collecting,
    *,
    failures: Errors = (),
    context: Callable[[Any], Context | None] | None = None,
    grade: Callable[[Any, Any], bool | float] | None = None,
    maximize: Annotated[bool, Option("The values are rewards: higher is better.")] = False,
    progress: Annotated[bool, Option("Show progress on standard error.")] = True,
) -> Collected:
    """Make a first log, by calling ``function(box, scenario)`` for every box on every scenario.

    Each result is written at once. Call it again after an interruption, or with more boxes or
    scenarios, and only the missing jobs run. With ``jobs``, the calls are made from threads.

    Args:
        function: Returns a cost, None for no answer, True or False, or (cost, price). With no
            price, the price is the running time in seconds; beside one, that is the latency.
        boxes: Their names.
        scenarios: Names or objects; a mapping of name to object; or a DataFrame, for its rows as
            dicts. Plain data is known again by its content, and any other object by its position.
        failures: Exceptions that count as a failed probe. Any other ends the collection.
        context: Gives what is known of a scenario before the first probe, as a dict.
        grade: For a cascade, whose function returns an ``Outcome``: ``grade(answer, scenario)``
            says whether the answer is right, or gives its cost. Without it, learn with
            ``reference_box``.

    Examples:
        >>> def fetch(mirror, size):
        ...     return (size < 30, 1.0) if mirror == "near" else (True, 5.0)
        >>> probewise.collect(fetch, ["near", "far"], range(40), out="log")
        Collected(scenarios=40, ran=80, skipped=0)
        >>> probewise.learn("log", give_up_cost=100, learner="weitzman").order
        ['near', 'far']
    """
    if not callable(function) or inspect.iscoroutinefunction(function):
        raise InputError(
            "collect takes a plain function(box, scenario) first. Wrap an async one in "
            "asyncio.run, and give jobs= to run several at once."
        )
    if context is not None and not callable(context):
        raise InputError("context= is a function from a scenario to a dict of column to value.")
    named_boxes, named = _named_boxes(boxes), named_scenarios(scenarios)
    collecting.check_rerun(named_boxes)
    contexts = (
        {} if context is None else {name: _known(context(each)) for name, each in named.items()}
    )

    def probe(scenario: str, box: str) -> dict[str, Any]:
        started, answer = time.perf_counter(), None
        with suppress(*failures if isinstance(failures, tuple) else [failures]):
            answer = function(named_boxes[box], named[scenario])
        seconds = time.perf_counter() - started
        if grade is not None or hasattr(answer, "failed"):
            seen, price = _replied(answer, grade, named[scenario])
        else:
            seen, price = _plain(answer, -1.0 if maximize else 1.0)
        seen["probe_cost"] = seconds if price is None else checked_price(price)
        seen |= {} if price is None else {"latency": seconds}
        return {"context": contexts.get(scenario, {}), "probes": [{"box": box, **seen}]}

    with first_log(collecting.out, maximize=bool(maximize)) as log, display.shown(progress):
        for box in collecting.rerun:
            log.expire([(scenario, box) for scenario in named], "")
        result = fill(log, probe, list(named_boxes), list(named), collecting.jobs)
    if failing := [box for box, each in result.boxes.items() if not each["successes"]]:
        never = f"{listed(failing)} never answered{' rightly' * bool(grade)}."
        warn(f"{never} Check what the function returns or raises.")
    return result


def fill(
    log: FirstLog,
    probe: Callable[[str, str], Mapping[str, Any]],
    boxes: Sequence[str],
    scenarios: Sequence[str],
    jobs: int,
    undescribed: Container[str] = (),
) -> Collected:
    """Run the jobs that the log lacks, scenario by scenario, so that few are left half done.

    ``probe`` returns a job's part of a line. Each ``undescribed`` scenario has the job ``CONTEXT``.
    """
    missing = [
        (scenario, box)
        for scenario in scenarios
        for box in [*boxes, *[CONTEXT] * (scenario in undescribed)]
        if log.lacks((scenario, box))
    ]
    with display.task("Collecting", len(missing)) as advance:

        def run(job: Job) -> None:
            scenario, box = job
            try:
                log.add(scenario, probe(scenario, box))
            except Exception as error:
                error.add_note(f"The box was {box!r}, and the scenario {scenario!r}.")
                raise
            advance()

        _run_all(run, missing, jobs)
    figures = {}
    for box in boxes:
        answers, prices = zip(*(outcome_of(log.probes[s, box]) for s in scenarios), strict=True)
        figures[box] = {"successes": sum(answers), "mean_price": sum(prices) / len(prices)}
    ran = sum(box != CONTEXT for _, box in missing)
    return Collected(log.folder, len(scenarios), ran, len(boxes) * len(scenarios) - ran, figures)


def _plain(answer: Any, sign: float) -> tuple[dict[str, Any], Any]:
    """Return a probe that shows its cost as the log holds it, and its price if it gave one."""
    if isinstance(answer, tuple) and len(answer) != 2:
        raise InputError(f"The function returned {answer!r}. Return a cost, or (cost, price).")
    cost, price = answer if isinstance(answer, tuple) else (answer, None)
    return {"cost": sign * checked_cost(cost, sign)}, price


def _replied(
    outcome: Any, grade: Callable[..., Any] | None, scenario: Any
) -> tuple[dict[str, Any], Any]:
    """Do the same for a cascade's probe, with the truth about its answer if that is known."""
    if outcome is not None and not hasattr(outcome, "failed"):
        raise InputError(
            "To collect for a cascade, have the function return a probewise.Outcome, or None if "
            f"the probe failed. It returned {outcome!r:.80}."
        )
    if outcome is None or outcome.failed:
        return {"cost": math.inf, "signals": {}}, outcome and outcome.probe_cost
    signal = outcome.signal
    names = tuple(signal) if hasattr(signal, "keys") else ("signal",) * (signal is not None)
    return {
        **({"cost": None} if grade is None else _marked(grade(outcome.answer, scenario))),
        "answer": plain_answer(comparable(outcome.answer)),
        "signals": dict(zip(names, read_signals(signal, names), strict=True)),
    }, outcome.probe_cost


def _marked(mark: Any) -> dict[str, Any]:
    remedy = "Return True, False or a finite cost."
    if isinstance(mark.item() if hasattr(mark, "item") else mark, bool):
        return {"cost": float(not mark), "correct": bool(mark)}
    if isinstance(mark, Real) and math.isfinite(reported_number(mark, "grade", remedy)):
        return {"cost": float(mark)}
    raise InputError(f"grade= gave {mark!r:.80}. {remedy}")


def _known(context: Context | None) -> Context:
    if context is not None and not hasattr(context, "items"):
        raise InputError(f"context= gave {context!r}. Return a dict of column to value.")
    return plain_context(context)


def _run_all(run: Callable[[Job], None], jobs: Sequence[Job], threads: int) -> None:
    """After an error or Ctrl-C no job starts, and those under way in other threads finish."""
    waiting = iter(jobs)  # It hands each job to one thread alone.
    drop_the_rest = partial(deque[Job], waiting, maxlen=0)

    def work() -> None:
        try:
            for job in waiting:
                run(job)
        finally:
            drop_the_rest()

    if threads == 1:
        return work()
    with ThreadPoolExecutor(threads) as pool:
        try:
            for worker in [pool.submit(work) for _ in jobs[:threads]]:
                worker.result()
        finally:
            drop_the_rest()


def _several(given: Any, what: str) -> list[Any]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"The {what} must be a list, got {given!r}. Put them in one.")
    if not (every := list(given)):
        raise InputError(f"There are no {what}. Give at least one.")
    return every


def _named_boxes(boxes: Iterable[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for box in _several(boxes, "boxes"):
        name = str(box)
        if not isinstance(box, str | Number | os.PathLike) or name != _readable(name):
            raise InputError(f"A box is a name, with no space around it; got {box!r}. Name it.")
        if name in named:
            raise InputError(f"The box {name!r} is given twice. Keep one.")
        named[name] = box
    check_box_names(named)
    return named


def named_scenarios(scenarios: Any) -> dict[str, Any]:
    """Give each scenario a name of its own, which it also gets in a later call."""
    if hasattr(scenarios, "columns") and hasattr(scenarios, "index"):
        pairs = list(zip(scenarios.index, scenarios.to_dict("records"), strict=True))
    elif hasattr(scenarios, "items"):
        pairs = list(scenarios.items())
    else:
        pairs = [(_name(each, n), each) for n, each in enumerate(_several(scenarios, "scenarios"))]
    named, counts = {}, Counter[str]()
    for key, scenario in _several(pairs, "scenarios"):
        name = plain = _readable(str(key))
        while masked(name) in named:
            counts[plain] += 1
            name = f"{plain} #{counts[plain] + 1}"
        named[masked(name)] = scenario
    return named


def _name(scenario: Any, position: int) -> str:
    if isinstance(scenario, str | Number | os.PathLike):
        return str(scenario)
    try:
        content = json.dumps(scenario, sort_keys=True, default=_as_data)
    except (TypeError, ValueError):
        return f"#{position}"
    return hashlib.sha256(content.encode()).hexdigest()[:16]


def _as_data(value: Any) -> object:
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)


def _readable(name: str) -> str:
    """Quote a name that the reader of logs would trim, and so perhaps take for another."""
    return name if name and tidy(name.encode(errors="replace").decode()) == name else ascii(name)
