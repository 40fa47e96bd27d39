import json
import re
import shlex
from pathlib import Path

import pytest

import probewise

PAGE = Path(__file__).parents[3] / "docs" / "examples.md"


def blocks(section, language):
    text = PAGE.read_text(encoding="utf-8").split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def arguments(section):
    [command] = blocks(section, "sh")
    return shlex.split(command)[1:]


def test_the_readme_quotes_what_the_demo_prints(cli):
    readme = (PAGE.parents[1] / "README.md").read_text(encoding="utf-8")
    [quote] = re.findall(r"```text\n(.*?)```", readme, re.DOTALL)
    printed = " ".join(cli("demo", "--no-tracking").stdout.split())
    assert " ".join(quote.split()) in printed
    assert "No clear difference from Weitzman's rule" in printed


def test_the_cascade_runs_as_typed_and_beats_any_one_model(cli, capsys):
    simulate, serve = blocks("A model cascade", "python")
    exec(simulate, {})
    cli(*arguments("A model cascade"))
    metrics = json.loads(Path("cascade/metrics.json").read_text())
    assert metrics["held_out"]["high"] < metrics["baselines"]["best-single"]
    exec(serve, {})
    served = capsys.readouterr().out.splitlines()
    assert len(served) == 6
    assert all("asked small" in line for line in served if line.startswith("chat"))
    assert any("large" in line for line in served if line.startswith("maths"))


@pytest.mark.filterwarnings("ignore::probewise.DataWarning")
def test_the_portfolio_goes_on_until_a_solver_succeeds(cli, capsys, shared_data):
    Path("aslib").symlink_to(shared_data / "raw" / "aslib")
    # Comparing all the candidates would take half a minute.
    cli(*arguments("A solver portfolio"), "--learner=slices", "--no-context")
    policy = probewise.load_policy("portfolio/policy.json")
    last = policy.run(lambda probe: (None, 0.0)).probes[-1].box
    Path("solvers").mkdir()
    for box in policy.boxes:
        program = Path("solvers", box)
        program.write_text(f"#!/bin/sh\nexit {10 if box == last else 1}\n")
        program.chmod(0o755)
    Path("instance.json").write_text("{}")
    [solve] = blocks("A solver portfolio", "python")
    exec(solve, {})
    assert capsys.readouterr().out.startswith(f"{last} after ")
