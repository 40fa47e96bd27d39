"""The results of ``promptfoo eval --output``, in JSON (versions 2 and 3) or JSON Lines."""

import json
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

from ...policies.common.errors import InputError
from ...policies.common.words import counted
from ..formats.records import within
from ..formats.sheet import listed
from .evaluations import Evaluation, Reply, Result, Sample, mean_of, question_in
from .tool import ToolLog, joined, mapping, require, sequence

_JSON = r"\A\s*[{\[]"
_LONGEST_LABEL = 60
_ERROR = 2  # The failureReason of a call that gave no output to judge.


class Promptfoo(Evaluation):
    """Reads a row for each test, provider and prompt."""

    NAME = "promptfoo"
    SIGNS = (
        (_JSON, r'"(testIdx|promptIdx)"\s*:', r'"provider"\s*:\s*\{'),
        (_JSON, r'"evalId"\s*:', r'"results"\s*:\s*\{', r'"version"\s*:\s*\d'),
        (_JSON, r'"version"\s*:\s*[1-4]\b', r'"results"\s*:\s*\[', r'"prompts?"\s*:', r'"raw"\s*:'),
    )
    VERDICT = "success"
    ORIGINS: ClassVar = {
        "scenario": "testIdx",
        "group": "tests with equal vars",
        "box": "the provider's label or id",
        "success": "success",
        "probe_cost": "cost",
        "answer": "response.output",
        "logprob": "the mean of response.logProbs",
        "question": "prompt.raw",
    }

    def read(self) -> ToolLog:
        timed = [each for path in self.paths for each in self._results(path)]
        timed.sort(key=lambda each: each[0])
        results = [result for _, result, _ in timed]
        records = [record for *_, record in timed]
        self._name_tests(results, records)
        self._name_boxes([result.cells for result in results])
        self._check_prices([result.cells for result in results])
        self._check_runs(results, records)
        # Providers without labels may differ only in their config, so files of the very same tests
        # are not taken for reruns, unless all of those had errors.
        tests = {(result.sample.run, result.cells["scenario"]) for result in results}
        sizes = Counter(file for file, _ in tests).values()
        broken = {result.cells["scenario"] for result in results if result.failed}
        has_reruns = len(set(sizes)) > 1 or all(name in broken for _, name in tests)
        # JSON Lines has no time, but a call that is made again was the one with the error.
        timed.sort(key=lambda each: (each[0], not each[1].failed))
        return self.log_of_results([result for _, result, _ in timed], has_reruns)

    def _results(self, path: Path) -> Iterator[tuple[str, Result, Any]]:
        """Yield each result with the time of its run, if that is known, and its record."""
        file = self.relative(path).as_posix()
        for place, value in self.records(path):
            summary = mapping(value, "results") or mapping(value)
            records, time = summary.get("results"), str(summary.get("timestamp", ""))
            if not isinstance(records, list):
                placed, time = [(place, value)], ""
            elif all("testIdx" in mapping(record) for record in records):
                placed = [(f"{path}, result {n}", each) for n, each in enumerate(records, start=1)]
            else:
                placed = list(_from_table(path, summary))
            yield from ((time, self._result(at, record, file), record) for at, record in placed)

    def _result(self, place: str, record: Any, file: str) -> Result:
        require(record, place, "testIdx", "success")
        cells = self.cells_of(record) | {"file": file, "prompt": _prompt(record)}
        if provider := within(record, "provider.label") or within(record, "provider.id"):
            cells["provider"] = provider
        require(cells, place, "provider")
        response = mapping(record, "response")
        cells["probe_cost"] = cells.get("cost", response.get("cost"))
        if response.get("cached") is True:  # Only what the provider reports is of the real call.
            cells["probe_cost"] = cells["cost"] = cells["probe_cost"] or None
            cells["latencyMs"] = response.get("latencyMs")
        cells["input_tokens"] = within(response, "tokenUsage.prompt")
        cells["output_tokens"] = within(response, "tokenUsage.completion")
        result = Result(place, Sample("", file, joined(record["testIdx"]), is_counted=True), cells)
        # Older files give no reason, and their ``error`` may be that of an assertion.
        result.failed = record.get("failureReason") == _ERROR or bool(response.get("error"))
        result.void = "the grader had an error" if _is_graders_fault(record) else None
        if self.wants_replies:  # A table's ``text`` will not do: it says why a test failed.
            said, logprob = response.get("output"), mean_of(sequence(response, "logProbs"))
            result.reply = Reply(question_in(within(record, "prompt.raw")), said, logprob, said)
        return result

    def _name_tests(self, results: Sequence[Result], records: Sequence[Any]) -> None:
        """Match tests by their variables, and by the rest too where a file repeats those."""
        tests: dict[Sample, tuple[str, str]] = {}
        for result, record in zip(results, records, strict=True):
            if result.sample not in tests:
                tests[result.sample] = _test(record)
        distinct = {(sample.run, *test) for sample, test in tests.items()}
        uses = Counter((file, variables) for file, variables, _ in distinct)
        shared = {"", *(variables for (_, variables), count in uses.items() if count > 1)}
        own_tests = [tests[result.sample] for result in results]
        for result, (variables, rest) in zip(results, own_tests, strict=True):
            content = variables + rest if variables in shared else variables
            result.sample = result.sample._replace(content=content)
        self.name_scenarios(results)
        names = [result.cells["scenario"] for result in results]
        if any("/" in name for name in names):
            self.origins["scenario"] = "file/testIdx"
        # With promptfoo's --repeat, each repetition of a test has a number of its own.
        firsts: dict[str, str] = {}
        groups = [firsts.setdefault(v or n, n) for (v, _), n in zip(own_tests, names, strict=True)]
        if groups != names and not self.options.scenario_column:
            for result, group in zip(results, groups, strict=True):
                result.cells["group"] = group

    def _name_boxes(self, rows: Sequence[dict[str, Any]]) -> None:
        several = len({row["prompt"] for row in rows}) > 1
        self.origins["box"] += ", and the prompt's label" if several else ""
        columns: dict[tuple[str, str], set[Any]] = defaultdict(set)
        for row in rows:
            row["box"] = f"{row['provider']}/{row['prompt']}" if several else str(row["provider"])
            columns[row["file"], row["box"]].add(row.get("promptIdx"))
        if shared := {box for (_, box), numbers in columns.items() if len(numbers) > 1}:
            self.notes.append(
                f"Several columns of the results are {listed(sorted(shared))}, so promptIdx tells "
                "them apart. For better names, give each provider and prompt a label."
            )
            for row in rows:
                row["box"] += f" #{row.get('promptIdx')}" if row["box"] in shared else ""

    def _check_prices(self, rows: Sequence[dict[str, Any]]) -> None:
        """Take back the cost of 0 that promptfoo writes when it knows no price for a provider."""
        priced = {row["box"] for row in rows if row["probe_cost"]}
        if not priced:
            for row in rows:
                del row["probe_cost"]
        are_given = {"probe_cost", "probe_costs", "probe_cost_column"} & {*self.options.changed()}
        if (free := {row["box"] for row in rows} - priced) and not are_given:
            self.notes.append(
                f"promptfoo gives no cost above 0 for {listed(sorted(free))}. If that is not free, "
                "give --probe-costs FILE, or --probe-cost-column latencyMs."
            )

    def _check_runs(self, results: Sequence[Result], records: Sequence[Any]) -> None:
        """Warn of graders, of tests that cannot fail, of errors and of cached calls."""
        if any(within(record, "gradingResult.tokensUsed.total") for record in records):
            self.note_grader("score")
        reasons = zip(results, (within(r, "gradingResult.reason") for r in records), strict=True)
        if unchecked := {result.sample for result, why in reasons if why == "No assertions"}:
            self.notes.append(
                f"There is no assertion in {counted(len(unchecked), 'test')}, so any output counts "
                "as a success there. Add assertions, or leave those tests out."
            )
        if errors := sum(record.get("failureReason") == _ERROR for record in records):
            calls = counted(errors, "call")
            self.notes.append(f"An error in place of an output counts as a failure: {calls}.")
        if cached := sum(within(record, "response.cached") is True for record in records):
            self.notes.append(
                f"The cache answered {counted(cached, 'call')}, so a latency or a cost that it did "
                "not keep is a blank. To measure them, run promptfoo with --no-cache."
            )


def _is_graders_fault(record: dict[str, Any]) -> bool:
    """Whether a test failed that might have passed but for an error of its grader."""
    checks = sequence(record, "gradingResult.componentResults")
    # A set of assertions is listed beside its members.
    missed = [c for c in checks if not (within(c, "pass") or within(c, "componentResults"))]
    errors = [bool(within(check, "metadata.graderError")) for check in missed]
    may_pass = all(errors) or within(record, "testCase.threshold") is not None
    return any(errors) and may_pass and not record["success"]


def _test(record: dict[str, Any]) -> tuple[str, str]:
    """Return a test's variables, if it has any, and what else tells it from others."""
    variables = within(record, "testCase.vars") or record.get("vars")
    rest = [within(record, f"testCase.{key}") for key in ("description", "assert")]
    spelt = json.dumps(variables, sort_keys=True) if variables else ""
    return spelt, json.dumps(rest, sort_keys=True)


def _from_table(path: Path, summary: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Read version 2, whose results are in the order in which they came. Its table is sorted."""
    prompts = sequence(summary, "table.head.prompts")
    if not prompts:
        raise InputError(
            f"{path} has a result without 'testIdx', and no table, so its tests cannot be told "
            "apart. Write it again with promptfoo eval --output."
        )
    names = list(map(str, sequence(summary, "table.head.vars")))
    for test, row in enumerate(sequence(summary, "table.body")):
        columns = zip(names, sequence(row, "vars"), strict=False)
        variables = within(row, "test.vars") or dict(columns)
        outputs = zip(prompts, sequence(row, "outputs"), strict=False)
        for column, (prompt, output) in enumerate(outputs):
            if isinstance(output, dict):
                provider = within(prompt, "provider") or output.get("provider") or "provider"
                own = {"testIdx": test, "promptIdx": column, "success": output.get("pass")}
                sent = mapping(prompt) | {"raw": output.get("prompt")}  # Not the template.
                own |= {"provider": {"id": provider}, "prompt": sent, "vars": variables}
                yield f"{path}, row {test + 1} of the table", output | own


def _prompt(record: dict[str, Any]) -> str:
    """Return the name of the template. ``prompt.raw`` has the test's variables filled in."""
    label = within(record, "prompt.label") or within(record, "prompt.display")
    label = " ".join(str(label or record.get("promptId") or "").split())
    if len(label) <= _LONGEST_LABEL:
        return label
    return f"{label[: _LONGEST_LABEL - 12]}... {zlib.crc32(label.encode(errors='replace')):08x}"
