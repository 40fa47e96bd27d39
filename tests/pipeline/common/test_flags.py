import json

import pytest
from click.testing import CliRunner

from probewise.pipeline.cli import main


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--probe-cost=9 --probe-cost 2", "--probe-cost was given 2 times, and only the last"),
        ("--probe-cost 2 --no-header --header", "--header or --no-header was given 2 times"),
        ("--probe-cost 2 --blank-value --probe-cost --blank-value x", None),
    ],
)
def test_a_flag_that_is_given_twice_adds_up_or_is_pointed_out(tmp_path, flags, said):
    (log := tmp_path / "log.csv").write_text("set,n,cc,opt,end\nk,1,gcc,O2,a\nk,2,gcc,O2,b\n")
    names = "--scenario-column set --scenario-column n --box-column opt --box-column cc"
    verdicts = "--success-column end --success-value a --success-value b"
    arguments = ["inspect", str(log), "--json", *f"{names} {verdicts} {flags}".split()]
    done = CliRunner().invoke(main, arguments)
    (box,) = json.loads(done.stdout)["by_box"]
    assert (box["box"], box["answers"], box["probe_cost"]) == ("O2/gcc", 1, 2)
    assert said in done.stderr if said else "was given" not in done.stderr
