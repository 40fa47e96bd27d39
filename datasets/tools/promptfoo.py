"""The results of ``promptfoo eval --output``, in JSON (versions 2 and 3) or JSON Lines."""

import json
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.files import first_text
from ..formats.records import within
from ..formats.sheet import listed
from ..options import ReadOptions
from . import common, evaluations
from .common import ANSWER, QUESTION, SIGNAL, ToolFiles, mapping, sequence
from .evaluations import Row, mean_of, question_in, reply
from .protocol import ToolLog

NAME = "promptfoo"
_SIGNS = (  # A file has all the signs of one line.
    (r'"(testIdx|promptIdx)"\s*:', r'"provider"\s*:\s*\{'),
    (r'"evalId"\s*:', r'"results"\s*:\s*\{', r'"version"\s*:\s*\d'),
    (r'"version"\s*:\s*[1-4]\b', r'"results"\s*:\s*\[', r'"prompts?"\s*:', r'"raw"\s*:'),
)
_LONGEST_LABEL = 60
_ERROR = 2  # The failureReason of a call that gave no output to judge.
_SEEN = {
    ANSWER: "response.output",
    SIGNAL: "the mean of response.logProbs",
    QUESTION: "prompt.raw",
}


def files(path: Path) -> list[Path]:
    """Return the files of results."""
    return common.own_files(path, common.JSON_NAME, _is_output)


def _is_output(path: Path) -> bool:
    head = first_text(path, common.JSON_HEAD)
    is_json = head.lstrip().startswith(("{", "["))
    return is_json and any(all(re.search(sign, head) for sign in signs) for signs in _SIGNS)


def read(found: Sequence[Path], options: ReadOptions) -> ToolLog:
    """Read a row for each test, provider and prompt."""
    source = ToolFiles(found, common.JSON_NAME, options)
    timed, cached, unchecked, is_judged = [], 0, set(), False
    for path in source.paths:
        file = source.relative(path).as_posix()
        for time, place, result in _results(path, source):
            common.require(result, place, "testIdx", "success")
            provider = within(result, "provider.label") or within(result, "provider.id")
            row = common.cells_of(result, source.asked) | {"file": file, "prompt": _prompt(result)}
            row |= {"provider": provider} if provider else {}
            common.require(row, place, "provider")
            row["probe_cost"] = row.get("cost", within(result, "response.cost"))
            for unit, key in ("input_tokens", "prompt"), ("output_tokens", "completion"):
                row[unit] = within(result, f"response.tokenUsage.{key}")
            row |= _marks(result) | {evaluations.PLACE: place}
            if evaluations.wants_replies(options):
                row |= _reply(result, bool(row[evaluations.FAILED]))
            is_judged |= bool(within(result, "gradingResult.tokensUsed.total"))
            cached += within(result, "response.cached") is True
            if within(result, "gradingResult.reason") == "No assertions":
                unchecked.add((file, row["testIdx"]))
            timed.append((time, row, _test(result)))
    timed.sort(key=lambda each: each[0])
    rows = [row for _, row, _ in timed]
    origins = _name_scenarios(rows, [test for *_, test in timed], source)
    origins |= _name_boxes(rows, source) | {"success": "success", "probe_cost": "cost"} | _SEEN
    source.notes += _check_prices(rows, options)
    source.notes += evaluations.unpaid_judge(options, ["score"]) * is_judged
    if unchecked:
        source.notes.append(
            f"There is no assertion in {counted(len(unchecked), 'test')}, so any output counts as "
            "a success there. Add assertions, or leave those tests out."
        )
    if errors := sum(row.get("failureReason") == _ERROR for row in rows):
        source.notes.append(
            f"An error in place of an output counts as a failure: {counted(errors, 'call')}."
        )
    if cached:
        source.notes.append(
            f"The cache answered {counted(cached, 'call')}, whose latency and cost may be too low. "
            "To measure them, run promptfoo with --no-cache."
        )
    # Providers without labels may differ only in their config, so files of the very same tests
    # are not taken for reruns, unless all of those had errors.
    tests = Counter(file for file, _ in {(row["file"], row["scenario"]) for row in rows})
    broken = {row["scenario"] for row in rows if row[evaluations.FAILED]}
    has_reruns = len({*tests.values()}) > 1 or all(row["scenario"] in broken for row in rows)
    # JSON Lines has no time, but a call that is made again was the one with the error.
    timed.sort(key=lambda each: (each[0], not each[1][evaluations.FAILED]))
    rows = [row for _, row, _ in timed]
    return evaluations.log_of(source, rows, origins, ("success",), {}, has_reruns)


def _marks(result: dict[str, Any]) -> Row:
    """Return whether the call failed, and whether only a grader's error made the test fail."""
    # Older files give no reason, and their ``error`` may be that of an assertion.
    failed = result.get("failureReason") == _ERROR or bool(within(result, "response.error"))
    checks = sequence(within(result, "gradingResult.componentResults"))
    # A set of assertions is listed beside its members.
    missed = [c for c in checks if not (within(c, "pass") or within(c, "componentResults"))]
    errors = [bool(within(check, "metadata.graderError")) for check in missed]
    may_pass = all(errors) or within(result, "testCase.threshold") is not None
    is_void = any(errors) and may_pass and not result["success"]
    return {evaluations.FAILED: failed, evaluations.VOID: is_void and "the grader had an error"}


def _test(result: dict[str, Any]) -> tuple[str, str]:
    """Return a test's variables, if it has any, and what else tells it from others."""
    variables = within(result, "testCase.vars") or result.get("vars")
    rest = [within(result, f"testCase.{key}") for key in ("description", "assert")]
    spelt = json.dumps(variables, sort_keys=True) if variables else ""
    return spelt, json.dumps(rest, sort_keys=True)


def _reply(result: dict[str, Any], failed: bool) -> Row:
    """Take nothing from a table's ``text``, which begins with the reason why a test failed."""
    response = mapping(result.get("response"))
    logprob = mean_of(sequence(response.get("logProbs")))
    question = question_in(within(result, "prompt.raw"))
    return reply(response.get("output"), logprob, question, failed, response.get("output"))


def _results(path: Path, source: ToolFiles) -> Iterator[tuple[str, str, Any]]:
    """Yield each result with the time of its run, if that is known, and its place."""
    for place, value in source.records(path):
        summary = mapping(within(value, "results")) or mapping(value)
        results, time = summary.get("results"), str(summary.get("timestamp", ""))
        if not isinstance(results, list):
            yield "", place, value
        elif all("testIdx" in mapping(result) for result in results):
            yield from ((time, f"{path}, result {n}", r) for n, r in enumerate(results, start=1))
        else:
            yield from ((time, *each) for each in _from_table(path, summary))


def _from_table(path: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Read version 2, whose results are in the order in which they came. Its table is sorted."""
    prompts = sequence(within(summary, "table.head.prompts"))
    if not prompts:
        raise InputError(
            f"{path} has a result without 'testIdx', and no table, so its tests cannot be told "
            "apart. Write it again with promptfoo eval --output."
        )
    names = list(map(str, sequence(within(summary, "table.head.vars"))))
    for test, row in enumerate(sequence(within(summary, "table.body"))):
        columns = zip(names, sequence(within(row, "vars")), strict=False)
        variables = within(row, "test.vars") or dict(columns)
        outputs = zip(prompts, sequence(within(row, "outputs")), strict=False)
        for column, (prompt, output) in enumerate(outputs):
            if isinstance(output, dict):
                provider = within(prompt, "provider") or output.get("provider") or "provider"
                own = {"testIdx": test, "promptIdx": column, "success": output.get("pass")}
                sent = mapping(prompt) | {"raw": output.get("prompt")}  # Not the template.
                own |= {"provider": {"id": provider}, "prompt": sent, "vars": variables}
                yield f"{path}, row {test + 1} of the table", output | own


def _prompt(result: dict[str, Any]) -> str:
    """Return the name of the template. ``prompt.raw`` has the test's variables filled in."""
    label = within(result, "prompt.label") or within(result, "prompt.display")
    label = " ".join(str(label or result.get("promptId") or "").split())
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[: _LONGEST_LABEL - 12]}... {zlib.crc32(label.encode(errors='replace')):08x}"


def _name_scenarios(
    rows: Sequence[Row], tests: Sequence[tuple[str, str]], source: ToolFiles
) -> dict[str, str]:
    """Match tests by their variables, and by the rest too where a file has those several times."""
    tests_of: dict[tuple[str, str], tuple[str, str]] = {}
    for row, test in zip(rows, tests, strict=True):
        tests_of.setdefault((row["file"], common.joined(row["testIdx"])), test)
    kinds = Counter((file, test[0]) for file, test in {(k[0], t) for k, t in tests_of.items()})
    shared = {"", *(variables for (_, variables), count in kinds.items() if count > 1)}
    samples = {
        key: evaluations.Sample("", *key, variables + rest * (variables in shared), True)
        for key, (variables, rest) in tests_of.items()
    }
    names, leaders = evaluations.sample_names([*samples.values()], source.notes), dict[str, str]()
    for row in rows:
        key = row["file"], common.joined(row["testIdx"])
        row["scenario"] = name = names[samples[key]]
        row["group"] = leaders.setdefault(tests_of[key][0], name) if tests_of[key][0] else name
    # With promptfoo's --repeat, each repetition of a test has a number of its own.
    if source.options.scenario_column or all(row["group"] == row["scenario"] for row in rows):
        for row in rows:
            del row["group"]
    apart = any("/" in name for name in names.values())
    return {"scenario": "file/testIdx" if apart else "testIdx", "group": "tests with equal vars"}


def _name_boxes(rows: Sequence[Row], source: ToolFiles) -> dict[str, str]:
    several = len({row["prompt"] for row in rows}) > 1
    columns: dict[tuple[str, str], set[Any]] = defaultdict(set)
    for row in rows:
        row["box"] = f"{row['provider']}/{row['prompt']}" if several else str(row["provider"])
        columns[row["file"], row["box"]].add(row.get("promptIdx"))
    if shared := {box for (_, box), numbers in columns.items() if len(numbers) > 1}:
        source.notes.append(
            f"Several columns of the results are {listed(sorted(shared))}, so promptIdx tells them "
            "apart. For better names, give each provider and prompt a label."
        )
        for row in rows:
            row["box"] += f" #{row.get('promptIdx')}" if row["box"] in shared else ""
    return {"box": "the provider's label or id" + (", and the prompt's label" if several else "")}


def _check_prices(rows: Sequence[Row], options: ReadOptions) -> list[str]:
    """Take back the cost of 0 that promptfoo writes when it does not know a provider's price."""
    priced = {row["box"] for row in rows if row["probe_cost"]}
    if not priced:
        for row in rows:
            del row["probe_cost"]
    free = sorted({row["box"] for row in rows} - priced)
    if not free or {"probe_cost", "probe_costs", "probe_cost_column"} & {*options.changed()}:
        return []
    return [
        f"promptfoo gives no cost above 0 for {listed(free)}. If that is not free, give "
        "--probe-costs FILE, or --probe-cost-column latencyMs."
    ]
