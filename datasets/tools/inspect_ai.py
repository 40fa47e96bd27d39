"""The logs of Inspect, the UK AI Security Institute's framework: JSON, and ``.eval`` archives."""

import io
import json
import re
import struct
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.decoding import as_utf8, first_text
from ..formats.json_records import json_values
from ..formats.limits import check_expansion
from ..formats.nested import within
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from . import common, replies
from .common import mapping
from .protocol import ToolLog

NAME = "Inspect"
_FILE_NAME = re.compile(rf"(?i).*\.(eval|json{common.PACKED})")
_BESIDE = r"(logs|listing|eval-set)\.json"
_SIGNS = (r'"eval"\s*:\s*\{', r'"task"\s*:', r'"model"\s*:', r'"(task_id|plan|samples)"\s*:')
_HEADERS = ("header.json", "_journal/start.json", "start.json")  # The first comes only at the end.
_SETTINGS = ("eval.task_args", "eval.model_args", "eval.model_generate_config", "plan")
_ZSTANDARD = 93
_EXTRACTED = "\0extracted"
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
    paths, notes = common.without_folders(found, _FILE_NAME, options, _BESIDE)
    root, asked = common.root_of_all(found), common.asked_for(options)
    runs: list[tuple[str, list[tuple[str, dict[str, Any]]]]] = []
    earlier: dict[tuple[str, str], tuple[Path, str]] = {}
    scorers: dict[str, str] = {}
    is_renamed = bool(options.box_column or options.scenario_column)
    for path in paths:
        log, samples = _open(path, options, notes)
        common.require(log, str(path), "eval.task", "eval.model")
        task, model = str(log["eval"]["task"]), str(log["eval"]["model"])
        about = {"task": task, "model": model, "log": common.below(root, path).as_posix()}
        about |= common.cells_of({"eval": log["eval"]}, asked)
        own = []
        for place, sample in samples:
            row = _row(sample, place, about, asked, scorers)
            if replies.are_wanted(options):
                row |= _reply(sample, log, options.success_column or scorers.get(task))
            own.append((place, row))
        if not own:
            notes.append(f"Left out {path}, which has no samples.")
            continue
        if log.get("status") != "success":
            notes.append(f"{path} did not run to its end, so it may lack some samples.")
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
    rows = [row for _, own in runs for _, row in own]
    if not (options.success_column or options.cost_column):
        notes += _doubts(rows, scorers)
    has_reruns = len(earlier) < len(runs) and not is_renamed
    if has_reruns and not options.repeats:
        notes.append("A model ran a task more than once, and each sample's latest score counts.")
    places = [place for _, own in runs for place, _ in own]
    origins = {
        "scenario": "task/id/epoch",
        "box": "eval.model",
        "success": f"the grade C, or a 1, in {listed(dict.fromkeys(scorers.values()))}",
        "probe_cost": "total_time",
        "group": "task/id",
        replies.ANSWER: "the score's answer, or else the completion",
        replies.SIGNAL: "the mean of the output's logprobs",
        replies.QUESTION: "input",
    }
    _prefer_extracted(rows)
    seen = replies.settle(rows, options, "correct", "grade")
    sheet = common.sheet_of(common.label_for(found), rows, places, notes)
    rule = "last" if has_reruns else None
    return common.pass_or_fail(sheet, origins, options, "correct", "grade", True, rule, seen)


def _reply(sample: Any, log: Any, scorer: str | None) -> dict[str, Any]:
    choice = within(sample, "output.choices.0")
    tokens = common.sequence(within(choice, "logprobs.content"))
    row = replies.reply(
        within(sample, "output.completion") or replies.text_in(within(choice, "message.content")),
        replies.mean_of(within(token, "logprob") for token in tokens),
        replies.question_in(sample.get("input")),
        failed=bool(sample.get("error")) and not (sample.get("scores") or sample.get("score")),
    )
    # Asked for a number anywhere, match() takes the target from the reply, if it is there.
    settings = (within(each, "options") for each in common.sequence(within(log, "eval.scorers")))
    if not any(within(own, "numeric") and within(own, "location") == "any" for own in settings):
        scores = mapping(sample.get("scores")) or {"score": sample.get("score")}
        score = scores.get(str(scorer), next(iter(scores.values())))
        row[_EXTRACTED] = replies.reply(within(score, "answer"), None, None)[replies.ANSWER]
    return row


def _prefer_extracted(rows: Sequence[dict[str, Any]]) -> None:
    """Take the scorer's answers, unless it gives only right ones, which would tell the truth."""
    fair = {row["task"] for row in rows if row.get(_EXTRACTED) and row["correct"] is False}
    for row in (row for row in rows if _EXTRACTED in row):
        extracted = row.pop(_EXTRACTED)
        if row["task"] in fair and row["correct"] is not None:
            row[replies.ANSWER] = extracted


def _row(
    sample: Any, place: str, about: dict[str, Any], asked: Sequence[str], scorers: dict[str, str]
) -> dict[str, Any]:
    """Return a sample with a column for each score. The first one of a task gives its verdicts."""
    common.require(sample, place, "id")
    scores: dict[str, Any] = {}
    for name, score in (mapping(sample.get("scores")) or {"score": sample.get("score")}).items():
        value = within(score, "value")
        scores |= {f"{name}.{key}": part for key, part in mapping(value).items()} or {name: value}
    scores = common.cells_of(scores, ())
    group = common.joined(about["task"], sample["id"])
    row = scores | common.cells_of(sample, asked) | about
    row |= {
        "scenario": common.joined(group, sample.get("epoch", 1)),
        "box": about["model"],
        "group": group,
    }
    row["scores"] = len(scores)
    if "total_time" in row:
        row["probe_cost"] = row["total_time"]
    if scores:
        row["grade"] = scores.get(scorers.setdefault(about["task"], next(iter(scores))))
    worth = _worth(row.get("grade"))
    return row | {"correct": None if worth is None else worth == 1}


def _worth(grade: Any) -> float | None:
    """Return the number that Inspect's own metrics make of a grade."""
    if grade is None:
        return None
    try:
        number = _WORDS[word] if (word := str(grade).lower()) in _WORDS else float(word)
    except ValueError:
        return -1.0
    return number if number == number else None


def _doubts(rows: Sequence[dict[str, Any]], scorers: dict[str, str]) -> Iterator[str]:
    for task in dict.fromkeys(row["task"] for row in rows if row["scores"] > 1):
        yield (
            f"{task} has several scores, and the first counts: {shown(scorers[task])}. Name "
            "another with --success-column."
        )
    odd = Counter(str(r["grade"]) for r in rows if _worth(r.get("grade")) not in (None, 0, 1))
    if odd:
        yield (
            f"The grade is neither right nor wrong in {counted(odd.total(), 'sample')}, which "
            f"count as failed: {listed(odd)}. Give --success-value or, for numbers, "
            "--cost-column grade --maximize."
        )
    if blank := sum(row["correct"] is None for row in rows):
        yield f"There is no score for {counted(blank, 'sample')}, as after an error."


def _open(
    path: Path, options: ReadOptions, notes: list[str]
) -> tuple[Any, Iterable[tuple[str, Any]]]:
    """Return what a log says of itself, and its samples with their places."""
    if path.suffix == ".eval" and first_text(path, 4).startswith("PK"):
        members = _archived(path)
        return next(members)[1], members
    values = common.json_of(path, options, notes)
    if len(values) != 1:
        raise InputError(f"{path} is not one log of Inspect. Give each log a file of its own.")
    samples = enumerate(common.sequence(within(values[0][1], "samples")), start=1)
    return values[0][1], ((f"{path}, sample {number}", sample) for number, sample in samples)


def _archived(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the header of an archive, and then one sample at a time."""
    content = common.bytes_of(path)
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
    except (
        zipfile.BadZipFile, zlib.error, struct.error, OSError, EOFError, KeyError, ValueError,
        RuntimeError,
    ) as error:  # fmt: skip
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
