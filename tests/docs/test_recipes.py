"""Each recipe runs as typed: on made-up files of its shape, or else on the published ones."""

import json
import math
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.datasets.helpers import saved
from tests.datasets.tools import test_inspect_ai, test_junit, test_lm_eval, test_promptfoo
from tests.docs.pages import text_of

BOXES = ("owl", "wren", "lark")
SECONDS = np.random.default_rng(0).uniform(1, 100, (30, len(BOXES))).round(1)
WINS = SECONDS < 60
CELLS = [
    (row, box, bool(WINS[row, n]), SECONDS[row, n])
    for row in range(30)
    for n, box in enumerate(BOXES)
]


def junit(path):
    for build in range(len(WINS)):
        cases = [
            test_junit.case(box, took, test_junit.FAILS * won)
            for row, box, won, took in CELLS
            if row == build
        ]
        saved(path, test_junit.suite(*cases, day=build + 1), f"{build}.xml")


def benchexec(path):
    lines = [
        ["tool", *np.repeat(BOXES, 2)],
        ["run set", *["all"] * 6],
        ["", *["status", "cputime (s)"] * 3],
    ]
    for task, times in enumerate(SECONDS):
        lines.append(
            [task, *(cell for t in times for cell in ("true" if t < 60 else "TIMEOUT", t))]
        )
    path.write_text("\n".join("\t".join(map(str, line)) for line in lines))


def promptfoo(path):
    results = [
        test_promptfoo.result(row, BOXES.index(box), won, took / 1e4, box)
        for row, box, won, took in CELLS
    ]
    path.write_text(json.dumps({"evalId": "e", "results": {"version": 3, "results": results}}))


def lm_eval(path):
    for box, wins in zip(BOXES, WINS.T.tolist(), strict=True):
        samples = [test_lm_eval.sample(doc, acc=float(won)) for doc, won in enumerate(wins)]
        test_lm_eval.run(path, box, "quiz", samples)
    pd.DataFrame({"box": BOXES, "probe_cost": [1, 2, 4]}).to_csv("prices.csv", index=False)


def inspect(path):
    for box, wins in zip(BOXES, WINS.T, strict=True):
        log = test_inspect_ai.log(box, ["C" if won else "I" for won in wins])
        for number, sample in enumerate(log["samples"]):
            sample |= {"id": number // 2, "epoch": number % 2 + 1}
        test_inspect_ai.write(path, f"{box}.json", log)


def wide(cells, first):
    frame = pd.DataFrame(cells, columns=BOXES).rename(index="case {}".format)
    return lambda path: frame.to_csv(path, index_label=first)


def calls(path):
    records = [
        {"model": box, "spend": took / 1e4, "status": "success" if won else "failure"}
        | {"metadata": {"spend_logs_metadata": {"ticket": row}}}
        for row, box, won, took in CELLS
    ]
    path.write_text(json.dumps(records))


def runs(path):
    rows = [
        (row, box, "fast", took, ("SAT", "UNSAT")[row % 2] if won else "UNKNOWN")
        for row, box, won, took in CELLS
    ]
    frame = pd.DataFrame(rows, columns=["instance", "solver", "preset", "seconds", "result"])
    frame.to_csv(path, index=False)


MADE_UP = {
    "builds": junit,
    "results.table.csv": benchexec,
    "results.json": promptfoo,
    "harness": lm_eval,
    "logs": inspect,
    "times.csv": wide(SECONDS * 80, "instance"),
    "verdicts.csv": wide(WINS, "prompt"),
    "spend.json": calls,
    "runs.csv": runs,
}


def recipes():
    lines = text_of("docs/guides/recipes.md").replace("\\\n", " ").splitlines()
    return [shlex.split(line)[2:] for line in lines if line.startswith("probewise run ")]


@pytest.mark.parametrize("recipe", recipes(), ids=lambda recipe: recipe[0])
def test_each_recipe_runs(cli, request, recipe):
    if recipe[0] in MADE_UP:
        MADE_UP[recipe[0]](Path(recipe[0]))
    else:
        raw = request.getfixturevalue("shared_data") / "raw"
        recipe = [raw / word if (raw / word).exists() else word for word in recipe]
    result = cli("run", *recipe, "--learner", "best-single", "--no-tracking", "--json")
    assert math.isfinite(json.loads(result.stdout)["held_out"]["mean"])
