"""An option is declared once, and the keyword, the flag and the DVC parameter all follow."""

import inspect
import pydoc
import re
import runpy
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import click
import pytest
import yaml
from click.testing import CliRunner

import probewise
from probewise.pipeline.cli import main
from probewise.pipeline.common.flags import as_command
from probewise.policies.common.description import Printout
from probewise.policies.common.options import Options, option, whole
from probewise.policies.common.signatures import public

ROOT = Path(__file__).parents[2]
FUNCTIONS = [name for name in probewise.__all__ if inspect.isfunction(getattr(probewise, name))]


@dataclass(frozen=True, kw_only=True)
class Brewing(Options):
    title = "The pot"

    cups: int = option(2, "How many cups.", whole(1))


@public("cups")
def brew(leaf: str, brewing: Brewing):
    """Make tea."""
    return Printout({"cups": brewing.cups}, [f"{brewing.cups} cups of {leaf}"])


def test_one_declaration_gives_the_keyword_the_flag_the_help_and_the_check():
    assert str(inspect.signature(brew)) == "(leaf: str, cups: int = 2)"
    assert "cups: How many cups." in brew.__doc__
    assert brew("green", 3).explain() == "3 cups of green"
    command, invoke = as_command("brew", brew), CliRunner().invoke
    assert invoke(command, ["green", "--cups", "4"]).output == "4 cups of green\n"
    assert (
        "The pot:\n  --cups INTEGER  How many cups.  [default: 2]"
        in invoke(command, "--help").output
    )
    with pytest.raises(probewise.InputError, match=r"--cups \(cups=\) must be a whole number"):
        brew("green", cups=0)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_keyword_shows_and_an_unknown_one_is_refused_with_the_nearest(name):
    function = getattr(probewise, name)
    parameters = inspect.signature(function).parameters
    assert all(each.kind is not each.VAR_KEYWORD for each in parameters.values())
    longest = max(parameters, key=len)
    with pytest.raises(probewise.InputError) as refusal:
        function(**{f"{longest}x": 1})
    assert (
        str(refusal.value) == f"'{longest}x' is not an option of {name}. Did you mean '{longest}'?"
    )


def test_help_leads_with_the_main_options_and_groups_the_rest():
    main_ones = ["probe_cost", "give_up_cost", "maximize", "interruptible", "context", "learner"]
    signature, text = pydoc.plain(pydoc.render_doc(probewise.learn)).split("\n", 3)[2:]
    assert "give_up_cost" in signature and "**options" in signature and "sheet" not in signature
    listed = re.findall(r"^        (\w+): ", text.partition("Raises:")[0], re.MULTILINE)
    assert listed[1:7] == main_ones
    assert sorted(listed) == sorted(inspect.signature(probewise.learn).parameters)
    assert text.index("learner:") < text.index("How the file is written:") < text.index("sheet:")
    first = CliRunner().invoke(main, ["run", "--help"]).output.partition("The search:")[0]
    assert "Options:\n  --out" in first and "--probe-cost" in first and "--sheet" not in first


def test_a_function_with_few_options_shows_them_and_hides_those_for_large_logs():
    shown = str(inspect.signature(probewise.train))
    assert "stopping" in shown and "time_budget" in shown and "cluster" not in shown
    assert "speed" in str(inspect.signature(probewise.broadcast))
    printed = CliRunner().invoke(main, ["inspect", "--help"]).output
    assert printed.index("--probe-cost") < printed.index("--json")


@pytest.mark.parametrize("keyword", ["context", "context_cost"])
def test_a_bound_takes_no_context(keyword):
    with pytest.raises(probewise.InputError, match="not an option of lower_bound"):
        probewise.lower_bound([{"a": 1}], 1, **{keyword: 1})


def flags_of(command):
    return [p for p in main.get_command(None, command).params if isinstance(p, click.Option)]


@pytest.mark.parametrize("name", ["run", "evaluate", "export", "retrain", "ingest", "schedule"])
def test_each_flag_is_a_keyword_of_the_same_name(name):
    flags = {each.name for each in flags_of(name)} - {"as_json", "no_tracking"}
    assert flags <= inspect.signature(getattr(probewise, name)).parameters.keys()


def test_each_dvc_parameter_is_a_flag_of_its_stage():
    stages = yaml.safe_load((ROOT / "params.yaml").read_text())
    del stages["data"]
    for stage, parameters in stages.items():
        assert {f"--{key}" for key in parameters} <= {s for f in flags_of(stage) for s in f.opts}


def test_the_stub_for_editors_is_up_to_date():
    stub = runpy.run_path(str(ROOT / "scripts" / "make_stubs.py"))["stub"]()
    assert (ROOT / "api" / "__init__.pyi").read_text() == stub, "Run `make stubs`."


@pytest.mark.parametrize("command", ["history", "rollback", "explain"])
def test_light_commands_load_no_numerical_library(command):
    code = (
        "import sys; from probewise.pipeline.cli import main; "
        f"main.get_command(None, {command!r}); print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
