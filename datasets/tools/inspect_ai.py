"""The logs of Inspect, the UK AI Security Institute's framework: JSON, and ``.eval`` archives."""

import hashlib
import io
import json
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.files import DAMAGE, as_utf8, bytes_of, first_text
from ..formats.limits import check_expansion
from ..formats.records import json_values, within
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from . import common, evaluations
from .common import ANSWER, QUESTION, SIGNAL, ToolFiles, mapping, sequence
from .evaluations import Row, mean_of, question_in, reply, text_in
from .protocol import ToolLog

NAME = "Inspect"
_FILE_NAME = re.compile(rf"(?i).*\.(eval|json{common.PACKED})")
_BESIDE = r"(logs|listing|eval-set)\.json"
_SIGNS = (r'"eval"\s*:\s*\{', r'"task"\s*:', r'"model"\s*:', r'"(task_id|plan|samples)"\s*:')
_HEADERS = ("header.json", "_journal/start.json", "start.json")  # The first comes only at the end.
_SETTINGS = ("eval.task_args", "eval.model_args", "eval.model_generate_config", "plan")
_ZSTANDARD = 93
_EXTRACTED, _GRADING = "\0extracted", "\0grading"
_NO_GRADE = "Grade not found in model output"  # Older versions count that as a wrong answer.
_LETTERS = re.compile(r"(?is)(?:.*ANSWER\s*:)?\s*((?:\b(?:[A-Z]|\d+)\b[ ,]*)+)\W*")
_WORDS = {"c": 1.0, "yes": 1.0, "true": 1.0, "p": 0.5, "i": 0.0, "n": 0.0, "no": 0.0, "false": 0.0}


def files(path: Path) -> list[Path]:
    """Return the logs."""
    return common.own_files(path, _FILE_NAME, _is_log, _BESIDE)


def _is_log(path: Path) -> bool:
    head = first_text(path, common.JSON_HEAD)
    if path.suffix == ".eval" and head.startswith("PK"):
        return True
    return head.lstrip().startswith("{") and all(re.search(sign, head) for sign in _SIGNS)


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each sample, epoch and model."""
    source = ToolFiles(found, _FILE_NAME, options, _BESIDE)
    runs: list[tuple[str, list[tuple[evaluations.Sample, Row]]]] = []
    earlier: dict[tuple[str, str], tuple[Path, str]] = {}
    scorers, grades = dict[str, str](), set[str]()
    is_renamed = bool(options.box_column or options.scenario_column)
    for path in source.paths:
        log, samples = _open(path, source)
        common.require(log, str(path), "eval.task", "eval.model")
        task, model = str(log["eval"]["task"]), str(log["eval"]["model"])
        about = {"task": task, "model": model, "log": source.relative(path).as_posix()}
        about |= common.cells_of({"eval": log["eval"]}, source.asked)
        own = []
        for place, sample in samples:
            common.require(sample, place, "id")
            row = _verdict(sample, log, scorers, options) | _row(sample, place, about, source.asked)
            if evaluations.wants_replies(options):
                row |= _reply(sample, log, options.success_column or scorers.get(task), row)
            grades.update(_scores(sample))
            own.append((_identity(sample, log, about), row))
        if not own:
            source.notes.append(f"Left out {path}, which has no samples.")
            continue
        if log.get("status") != "success":
            source.notes.append(f"{path} did not run to its end, so it may lack some samples.")
        settings = json.dumps([within(log, name) or None for name in _SETTINGS], sort_keys=True)
        other, usual = earlier.setdefault((task, model), (path, settings))
        if usual != settings and not (options.repeats or is_renamed):
            raise InputError(
                f"{other} and {path} ran {shown(task)} on {shown(model)} with different settings. "
                "Leave one out, or tell them apart with --box-column log, or by a dotted name "
                "such as eval.task_args.NAME."
            )
        runs.append((str(within(log, "eval.created")), own))
    runs.sort(key=lambda run: run[0])
    pairs = [pair for _, own in runs for pair in own]
    names = evaluations.sample_names([identity for identity, _ in pairs], source.notes)
    for identity, row in pairs:
        row["group"] = group = common.joined(identity.task, names[identity])
        row["scenario"] = common.joined(group, row.get("epoch", 1))
    rows = [row for _, row in pairs]
    if not (options.success_column or options.cost_column):
        source.notes += _warnings(rows, scorers)
    # A score that a search reads as its signal must be paid for in each probe.
    is_signal = not {*options.signal_columns}.isdisjoint(grades)
    for row in rows if is_signal else ():
        row |= {"probe_cost": row["probe_cost"] + row.pop(_GRADING)} if _GRADING in row else {}
    grading = sum(row.pop(_GRADING, 0) for row in rows)
    if grading > 0 and not options.probe_cost_column:
        source.notes += evaluations.unpaid_judge(options, ())
        share = grading / (grading + sum(row.get("probe_cost", 0) for row in rows))
        source.notes.append(
            f"A grader model took {share:.0%} of the working time, which is left out of the "
            "prices. To count it, give --probe-cost-column working_time."
        )
    origins = {
        "scenario": "task/id/epoch",
        "box": "eval.model",
        "success": f"the grade C, or a 1, in {listed(dict.fromkeys(scorers.values()))}",
        "probe_cost": "working_time" if any("working_time" in r for r in rows) else "total_time",
        "group": "task/id",
        ANSWER: "the score's answer, or else the completion",
        SIGNAL: "the mean of the output's logprobs",
        QUESTION: "input",
    }
    _prefer_extracted(rows)
    return evaluations.log_of(source, rows, origins, ("correct", "grade"))


def _identity(sample: Any, log: Any, about: Row) -> evaluations.Sample:
    """Return what a sample asks. Inspect numbers those without ids after it has shuffled them."""
    asked = sample.get("input")
    asked = [within(message, "content") for message in sequence(asked)] or asked
    # Where choices are shuffled, the target is a letter that moves with them.
    given = sorted(map(str, sequence(sample.get("choices")))) or sample.get("target")
    content = hashlib.sha256(json.dumps([asked, given], sort_keys=True).encode()).hexdigest()
    is_counted = bool(within(log, "eval.dataset.shuffled")) and (
        sequence(within(log, "eval.dataset.sample_ids"))[:3] == [1, 2, 3]
    )
    name = common.joined(sample["id"])
    return evaluations.Sample(about["task"], about["log"], name, content, is_counted)


def _reply(sample: Any, log: Any, scorer: str | None, known: Row) -> Row:
    choice = within(sample, "output.choices.0")
    said = within(sample, "output.completion") or text_in(within(choice, "message.content"))
    row = reply(
        _spelt_out(said, sample),
        mean_of(within(t, "logprob") for t in sequence(within(choice, "logprobs.content"))),
        question_in(sample.get("input")),
        known[evaluations.FAILED],
        said,
    )
    # Asked for a number anywhere, match() takes the target from the reply, if it is there.
    settings = (within(each, "options") for each in sequence(within(log, "eval.scorers")))
    if not any(within(own, "numeric") and within(own, "location") == "any" for own in settings):
        scores = _scores(sample)
        answer = within(scores.get(str(scorer), next(iter(scores.values()))), "answer")
        row[_EXTRACTED] = reply(_spelt_out(answer, sample), None, None)[ANSWER]
    return row


def _spelt_out(answer: Any, sample: Any) -> Any:
    """Turn letters into the text of their choices, whose order may differ from run to run."""
    choices = {
        chr(ord("A") + n) if n < 26 else str(n - 25): str(text)
        for n, text in enumerate(sequence(sample.get("choices")))
    }
    found = _LETTERS.fullmatch(answer) if choices and isinstance(answer, str) else None
    letters = set(re.findall(r"\w+", found[1].upper() if found else ""))
    is_choice = letters and letters <= {*choices}
    return "\n".join(sorted(choices[letter] for letter in letters)) if is_choice else answer


def _prefer_extracted(rows: Sequence[Row]) -> None:
    """Take the scorer's answers, unless it gives only right ones, which would tell the truth."""
    fair = {row["task"] for row in rows if row.get(_EXTRACTED) and row["correct"] is False}
    for row in (row for row in rows if _EXTRACTED in row):
        extracted = row.pop(_EXTRACTED)
        if row["task"] in fair and row["correct"] is not None:
            row[ANSWER] = extracted


def _scores(sample: Any) -> dict[str, Any]:
    return mapping(sample.get("scores")) or {"score": sample.get("score")}


def _scoring(sample: Any) -> list[Any]:
    """Return a sample's events from where its scoring began."""
    events = sequence(sample.get("events"))
    return list(dropwhile(lambda event: mapping(event).get("type") != "scorer", events))


def _row(sample: Any, place: str, about: Row, asked: Sequence[str]) -> Row:
    """Return a sample with its price, which counts neither waits nor a grader model."""
    row = common.cells_of(sample, asked) | about | {"box": about["model"], evaluations.PLACE: place}
    if (seconds := row.get("working_time", row.get("total_time"))) is not None:
        row["probe_cost"] = seconds
    usage = mapping(mapping(sample.get("model_usage")).get(about["model"]))
    row |= {unit: usage.get(unit) for unit in ("input_tokens", "output_tokens")}
    scoring = _scoring(sample)
    if isinstance(seconds, float) and any(within(event, "event") == "model" for event in scoring):
        began = within(scoring[0], "working_start")
        if isinstance(began, float) and 0 <= began <= seconds:
            row |= {"probe_cost": began, _GRADING: seconds - began}
    return row


def _verdict(sample: Any, log: Any, scorers: dict[str, str], options: ReadOptions) -> Row:
    """Return a column for each score. A task's headline, or else its first, gives the verdict."""
    scores, unscored = dict[str, Any](), set()
    for name, score in _scores(sample).items():
        value = within(score, "value")
        scores |= {f"{name}.{key}": part for key, part in mapping(value).items()} or {name: value}
        if str(within(score, "explanation")).startswith(_NO_GRADE):
            unscored.add(name)
    scores = common.cells_of(scores, ())
    unscored |= {name for name, value in scores.items() if value != value}  # NaN
    # The results have the headline in full, where the task may have named only its metric.
    headline = within(log, "results.headline") or within(log, "eval.headline_metric")
    scorer, key = within(headline, "scorer"), within(headline, "score")
    named = [name for name in (f"{scorer}.{key}", str(scorer)) if name in scores]
    column = scorers.get(task := str(log["eval"]["task"]), [*named, *scores, ""][0])
    if column and column not in unscored:  # Or else it may stand for an object of scores.
        scorers[task] = column
    worth = _worth(scores.get(column))
    row = scores | {"scores": len(scores), "correct": None if worth is None else worth == 1}
    row |= {"grade": scores.get(column)} if scores else {}
    chosen = options.success_column or options.cost_column
    column = chosen if chosen and chosen not in ("grade", "correct") else column
    has_broken = bool(sample.get("error")) and not scores
    row[evaluations.FAILED] = has_broken and not _scoring(sample)
    if sample.get("invalidation"):
        row[evaluations.VOID] = "it was invalidated"
    elif unscored & {column, column.rpartition(".")[0]} or (has_broken and _scoring(sample)):
        row[evaluations.VOID] = "the scorer failed, or gave no score"
    return row


def _worth(grade: Any) -> float | None:
    """Return the number that Inspect's own metrics make of a grade."""
    if grade is None:
        return None
    try:
        number = _WORDS[word] if (word := str(grade).lower()) in _WORDS else float(word)
    except ValueError:
        return -1.0
    return number if number == number else None


def _warnings(rows: Sequence[Row], scorers: dict[str, str]) -> Iterator[str]:
    several = dict.fromkeys(row["task"] for row in rows if row["scores"] > 1)
    for task in (task for task in several if task in scorers):
        yield (
            f"{task} has several scores, and its headline or else the first counts: "
            f"{shown(scorers[task])}. Name another with --success-column."
        )
    odd = Counter(str(r["grade"]) for r in rows if _worth(r.get("grade")) not in (None, 0, 1))
    if odd:
        yield (
            f"The grade is neither right nor wrong in {counted(odd.total(), 'sample')}, which "
            f"count as failed: {listed(odd)}. Give --success-value or, for numbers, "
            "--cost-column grade --maximize."
        )
    if blank := sum(row["correct"] is None and evaluations.VOID not in row for row in rows):
        yield f"There is no score for {counted(blank, 'sample')}, as after an error."


def _open(path: Path, source: ToolFiles) -> tuple[Any, Iterable[tuple[str, Any]]]:
    """Return what a log says of itself, and its samples with their places."""
    if path.suffix == ".eval" and first_text(path, 4).startswith("PK"):
        members = _archived(path)
        return next(members)[1], members
    log = source.document(path)
    samples = enumerate(sequence(within(log, "samples")), start=1)
    return log, ((f"{path}, sample {number}", sample) for number, sample in samples)


def _archived(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the header of an archive, and then one sample at a time."""
    content = bytes_of(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {member.filename: member for member in archive.infolist()}
            check_expansion(str(path), len(content), sum(m.file_size for m in members.values()))
            header = next((name for name in _HEADERS if name in members), _HEADERS[0])
            for name in (header, *filter(re.compile(r"samples/.*\.json").fullmatch, members)):
                place = f"{path}, {name}"
                text = as_utf8(place, _member(archive, members[name], content), "utf-8")[0]
                [value] = json_values(place, text.decode())[1]
                yield place, value
    except InputError:
        raise
    except (*DAMAGE, struct.error, KeyError) as error:
        raise InputError(
            f"{path} cannot be unpacked as a log of Inspect ({error}). Copy it again, or write it "
            "as JSON with inspect log convert."
        ) from error


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, content: bytes) -> bytes:
    """Unpack a member. Inspect uses Zstandard, which zipfile knows only from Python 3.14 on."""
    if member.compress_type != _ZSTANDARD:
        with archive.open(member) as stream:
            return stream.read(member.file_size)
    # A local header has 30 bytes, of which the last four give the lengths of what follows it.
    start = member.header_offset + 30
    start += sum(struct.unpack_from("<HH", content, start - 4))
    packed = pa.BufferReader(content[start : start + member.compress_size])
    whole = bytes(pa.CompressedInputStream(packed, "zstd").read(member.file_size))
    if zlib.crc32(whole) != member.CRC:
        raise zipfile.BadZipFile(f"the checksum of {member.filename} is wrong")
    return whole
