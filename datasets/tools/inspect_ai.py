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
from operator import itemgetter
from pathlib import Path
from typing import Any, ClassVar

import pyarrow as pa

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.content import DAMAGE, as_utf8, bytes_of, first_text
from ..formats.limits import check_expansion
from ..formats.records import json_values, within
from ..formats.sheet import listed, shown
from ..options import ReadOptions
from .evaluations import Evaluation, Reply, Result, Sample, as_text, mean_of, question_in, text_in
from .tool import PACKED, ToolLog, joined, mapping, require, sequence

_HEADERS = ("header.json", "_journal/start.json", "start.json")  # The first comes only at the end.
_SETTINGS = ("eval.task_args", "eval.model_args", "eval.model_generate_config", "plan")
_ZSTANDARD = 93
_NO_GRADE = "Grade not found in model output"  # Older versions count that as a wrong answer.
_LETTERS = re.compile(r"(?is)(?:.*ANSWER\s*:)?\s*((?:\b(?:[A-Z]|\d+)\b[ ,]*)+)\W*")
_WORDS = {"c": 1.0, "yes": 1.0, "true": 1.0, "p": 0.5, "i": 0.0, "n": 0.0, "no": 0.0, "false": 0.0}
_UNSCORED = "the scorer failed, or gave no score"
_KEYS = r'"eval"\s*:\s*\{', r'"task"\s*:', r'"model"\s*:', r'"(task_id|plan|samples)"\s*:'


class Inspect(Evaluation):
    """Reads a row for each sample, epoch and model."""

    NAME = "Inspect"
    FILE_NAME = re.compile(rf"(?i).*\.(eval|json{PACKED})")
    BESIDE = r"(logs|listing|eval-set)\.json"
    SIGNS = ((r"\A\s*\{", *_KEYS),)
    WORDS = "grade"
    ORIGINS: ClassVar = {
        "scenario": "task/id/epoch",
        "box": "eval.model",
        "probe_cost": "total_time",
        "group": "task/id",
        "answer": "the score's answer, or else the completion",
        "logprob": "the mean of the output's logprobs",
        "question": "input",
    }

    @classmethod
    def wrote(cls, file: Path) -> bool:
        return _is_archive(file) or super().wrote(file)

    def __init__(self, found: Sequence[Path], options: ReadOptions) -> None:
        super().__init__(found, options)
        self._scorers: dict[str, str] = {}  # By task, the score that gives the verdict.
        self._extracted: list[tuple[Result, Any]] = []  # The answers as a scorer has read them.
        self._grading = 0.0  # The seconds that a grader model took, and that no price includes.

    def read(self) -> ToolLog:
        results = [result for _, own in sorted(self._runs(), key=itemgetter(0)) for result in own]
        self.name_scenarios(results)
        scorers = dict.fromkeys(self._scorers.values())
        self.origins["success"] = f"the grade C, or a 1, in {listed(scorers)}"
        if any("working_time" in result.cells for result in results):
            self.origins["probe_cost"] = "working_time"
        if not self.asked_metric:
            self.notes += _on_grades(results)
        if self._grading > 0 and not self.options.probe_cost_column:
            self.note_grader()
            total = self._grading + sum(result.cells.get("probe_cost", 0) for result in results)
            self.notes.append(
                f"A grader model took {self._grading / total:.0%} of the working time, which is "
                "left out of the prices. To count it, give --probe-cost-column working_time."
            )
        # A scorer that gives only right answers would tell the truth.
        given = (result for result, answer in self._extracted if as_text(answer))
        fair = {result.sample.task for result in given if result.cells["correct"] is False}
        for result, answer in self._extracted:
            if result.sample.task in fair and result.cells["correct"] is not None:
                result.reply = result.reply._replace(answer=answer)
        return self.log_of_results(results)

    def _runs(self) -> Iterator[tuple[str, list[Result]]]:
        """Yield the time and the results of each log."""
        options, earlier = self.options, dict[tuple[str, str], tuple[Path, str]]()
        for path in self.paths:
            log, records = self._open(path)
            require(log, path, "eval.task", "eval.model")
            task, model = str(log["eval"]["task"]), str(log["eval"]["model"])
            about = {"task": task, "model": model, "log": self.relative(path).as_posix()}
            about |= {"box": model} | self.cells_of({"eval": log["eval"]})
            results = [self._result(place, record, log, about) for place, record in records]
            if not results:
                self.notes.append(f"Left out {path}, which has no samples.")
                continue
            if log.get("status") != "success":
                self.notes.append(f"{path} did not run to its end, so it may lack some samples.")
            settings = json.dumps([within(log, name) or None for name in _SETTINGS], sort_keys=True)
            other, usual = earlier.setdefault((task, model), (path, settings))
            is_settled = options.repeats or options.box_column or options.scenario_column
            if usual != settings and not is_settled:
                raise InputError(
                    f"{other} and {path} ran {shown(task)} on {shown(model)} with different "
                    "settings. Leave one out, or tell them apart with --box-column log, or by a "
                    "dotted name such as eval.task_args.NAME."
                )
            yield str(within(log, "eval.created")), results

    def _open(self, path: Path) -> tuple[Any, Iterable[tuple[str, Any]]]:
        """Return what a log says of itself, and its samples with their places."""
        if _is_archive(path):
            members = _archived(path)
            return next(members)[1], members
        log = self.document(path)
        samples = enumerate(sequence(log, "samples"), start=1)
        return log, ((f"{path}, sample {number}", sample) for number, sample in samples)

    def _result(self, place: str, record: Any, log: Any, about: dict[str, Any]) -> Result:
        require(record, place, "id")
        result = Result(place, _sample(record, log, about), {}, record.get("epoch", 1))
        scores = mapping(record, "scores") or {"score": record.get("score")}
        events = sequence(record, "events")
        scoring = list(dropwhile(lambda event: within(event, "type") != "scorer", events))
        if not self._add_scores(result, scores, log) and record.get("error"):
            result.failed = not scoring
            result.void = _UNSCORED if scoring else None
        if record.get("invalidation"):
            result.void = "it was invalidated"
        result.cells |= self.cells_of(record) | about
        usage = mapping(mapping(record, "model_usage").get(about["model"]))
        result.cells |= {unit: usage.get(unit) for unit in ("input_tokens", "output_tokens")}
        seconds = result.cells.get("working_time", result.cells.get("total_time"))
        if seconds is not None:
            result.cells["probe_cost"] = self._price(seconds, scoring, scores)
        if self.wants_replies:
            self._add_reply(result, record, scores, log)
        return result

    def _add_scores(self, result: Result, scores: dict[str, Any], log: Any) -> bool:
        """Add a column for each score, and the verdict. Return whether there is any score."""
        values, unscored, task = dict[str, Any](), set(), result.sample.task
        for name, score in scores.items():
            parts = {f"{name}.{key}": part for key, part in mapping(score, "value").items()}
            values |= self.cells_of(parts or {name: within(score, "value")})
            if str(within(score, "explanation")).startswith(_NO_GRADE):
                unscored.add(name)
        unscored |= {name for name, value in values.items() if value != value}  # NaN
        # The results have the headline in full, where the task may have named only its metric.
        headline = mapping(log, "results.headline") or mapping(log, "eval.headline_metric")
        scorer, key = headline.get("scorer"), headline.get("score")
        named = [name for name in (f"{scorer}.{key}", str(scorer)) if name in values]
        column = self._scorers.get(task, [*named, *values, ""][0])
        if column and column not in unscored:  # Or else it may stand for an object of scores.
            self._scorers[task] = column
            if len(values) > 1 and not self.asked_metric:
                self.notes.append(
                    f"{task} has several scores, and its headline or else the first counts: "
                    f"{shown(column)}. Name another with --success-column."
                )
        worth = _worth(values.get(column))
        result.cells |= values | {"correct": None if worth is None else worth == 1}
        result.cells |= {"grade": values.get(column)} if values else {}
        counts = column if self.asked_metric in ("", "grade", "correct") else self.asked_metric
        if unscored & {counts, counts.rpartition(".")[0]}:
            result.void = _UNSCORED
        return bool(values)

    def _price(self, seconds: Any, scoring: list[Any], scores: Iterable[str]) -> Any:
        """Leave a grader model out of a sample's time, unless a search reads its score."""
        began = within(scoring, "0.working_start")
        is_graded = any(within(event, "event") == "model" for event in scoring)
        is_timed = isinstance(seconds, float) and isinstance(began, float) and 0 <= began <= seconds
        if not (is_graded and is_timed) or {*self.options.signal_columns}.intersection(scores):
            return seconds
        self._grading += seconds - began
        return began

    def _add_reply(self, result: Result, record: Any, scores: dict[str, Any], log: Any) -> None:
        choice = within(record, "output.choices.0")
        said = within(record, "output.completion") or text_in(within(choice, "message.content"))
        question = question_in(record.get("input"))
        logprob = mean_of(sequence(choice, "logprobs.content"))
        result.reply = Reply(question, _spelt_out(said, record), logprob, said)
        # Asked for a number anywhere, match() takes the target from the reply, if it is there.
        settings = (mapping(each, "options") for each in sequence(log, "eval.scorers"))
        if not any(own.get("numeric") and own.get("location") == "any" for own in settings):
            scorer = self.options.success_column or self._scorers.get(result.sample.task, "")
            score = scores.get(scorer, next(iter(scores.values())))
            self._extracted.append((result, _spelt_out(within(score, "answer"), record)))


def _sample(record: Any, log: Any, about: dict[str, Any]) -> Sample:
    """Return what a sample asks. Inspect numbers those without ids after it has shuffled them."""
    asked = [within(each, "content") for each in sequence(record, "input")] or record.get("input")
    # Where choices are shuffled, the target is a letter that moves with them.
    given = sorted(map(str, sequence(record, "choices"))) or record.get("target")
    content = hashlib.sha256(json.dumps([asked, given], sort_keys=True).encode()).hexdigest()
    dataset = mapping(log, "eval.dataset")
    is_counted = bool(dataset.get("shuffled")) and sequence(dataset, "sample_ids")[:3] == [1, 2, 3]
    return Sample(about["task"], about["log"], joined(record["id"]), content, is_counted)


def _spelt_out(answer: Any, record: Any) -> Any:
    """Turn letters into the text of their choices, whose order may differ from run to run."""
    choices = {
        chr(ord("A") + n) if n < 26 else str(n - 25): str(text)
        for n, text in enumerate(sequence(record, "choices"))
    }
    found = _LETTERS.fullmatch(answer) if choices and isinstance(answer, str) else None
    letters = set(re.findall(r"\w+", found[1].upper() if found else ""))
    is_choice = letters and letters <= {*choices}
    return "\n".join(sorted(choices[letter] for letter in letters)) if is_choice else answer


def _worth(grade: Any) -> float | None:
    """Return the number that Inspect's own metrics make of a grade."""
    if grade is None:
        return None
    try:
        number = _WORDS[word] if (word := str(grade).lower()) in _WORDS else float(word)
    except ValueError:
        return -1.0
    return number if number == number else None


def _on_grades(results: Sequence[Result]) -> Iterator[str]:
    """Warn of the grades that are neither right nor wrong, and of the missing ones."""
    grades = (result.cells.get("grade") for result in results)
    if odd := Counter(str(grade) for grade in grades if _worth(grade) not in (None, 0, 1)):
        yield (
            f"The grade is neither right nor wrong in {counted(odd.total(), 'sample')}, which "
            f"count as failed: {listed(odd)}. Give --success-value or, for numbers, "
            "--cost-column grade --maximize."
        )
    if blank := sum(result.cells["correct"] is None and not result.void for result in results):
        yield f"There is no score for {counted(blank, 'sample')}, as after an error."


def _is_archive(path: Path) -> bool:
    return path.suffix == ".eval" and first_text(path, 4).startswith("PK")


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
