import re
import shlex
from pathlib import Path

from tests.pipeline.search.retraining.logs import first_probe, log

PAGE = Path(__file__).parents[4] / "docs" / "retraining.md"


def test_the_scheduled_commands_in_the_docs_run(cli, tmp_path):
    (tmp_path / "logs").mkdir()
    commands = re.findall(r"probewise (retrain logs [^>\n]*)", PAGE.read_text(encoding="utf-8"))
    assert len(commands) == 3
    for day, (command, best) in enumerate(zip(commands, "abc", strict=True)):
        log(best, 60 * day).to_csv(f"logs/{day}.csv", index=False)
        cli(*shlex.split(command), "--no-tracking", "--probe-cost=0.5", "--learner=fixed-set")
        assert first_probe(tmp_path / "live") == best
