import json
import re
import shlex
from pathlib import Path

import probewise
from tests.docs.pages import examples, follow
from tests.pipeline.integrations.programs import posix

PAGE = "docs/guides/loop.md"


@posix
def test_the_loop_runs_as_typed_from_no_log_to_the_nightly_job(cli):
    follow(PAGE, apart=["crontab"])
    assert sorted(probewise.load("first/policy.json").boxes) == ["medium", "quick", "thorough"]
    assert probewise.inspect("log").scenarios == 40 + 1 + 40
    assert len(list(Path("store/versions").glob("0*"))) == 2  # The first policy, and a challenger.
    [line] = examples(PAGE, "crontab")
    nightly = shlex.split(re.search(r"probewise (.*) >>", line)[1])
    assert json.loads(cli(*nightly, "--json").stdout)["decision"] == "unchanged"
