import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import probewise
from tests.docs.pages import assert_quoted, examples, text_of
from tests.pipeline.service.logs import hedge
from tests.pipeline.service.test_serve import process

PAGE = "docs/guides/serving.md"


@pytest.mark.slow
@pytest.mark.skipif(not all(map(shutil.which, ["node", "curl"])), reason="needs node and curl")
def test_a_node_service_gets_from_a_first_log_to_a_status_page(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        script = "\n".join(examples(PAGE, "sh")).replace("8000", str(free.getsockname()[1]))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "no_proxy": "127.0.0.1"},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            printed = shell.communicate(timeout=600)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, printed
    assert_quoted("\n".join(examples(PAGE, "text")), printed)
    assert "300 searches" in (tmp_path / "status.html").read_text(encoding="utf-8")
    assert 'probewise_choices_total{box="freight"}' in printed
    [total, *_] = probewise.status(tmp_path / "log", tmp_path / "store").promises
    [file] = (tmp_path / "log").glob("*.jsonl")
    log = pd.read_json(file, lines=True).fillna({"exploring": 0})
    totals = log["cost"] + log["paid"] - log["exploring"]
    assert total["seen"] == pytest.approx(totals[~log["explored"]].mean())
    # Which searches explore is drawn afresh in each run, so only the mean of all is steady.
    assert totals.mean() == pytest.approx(total["promised"], rel=0.05)


HEDGED = """
import { search } from "./probewise.mjs";
const stopped = [];
const hang = (box, signal) =>
  new Promise((_, fail) => signal.addEventListener("abort", () => fail(stopped.push(box))));
const ask = async (box, signal) => (box === "near" ? hang(box, signal) : { cost: 1 });
const { choice } = await search(ask);
console.log(choice, stopped.join());
process.exit();
"""


@pytest.mark.skipif(shutil.which("node") is None, reason="needs node")
@pytest.mark.parametrize("explore", [0, 1])
def test_the_guides_client_hedges_and_cancels_or_answers_before_exploring(
    tmp_path, monkeypatch, explore
):
    monkeypatch.chdir(tmp_path)
    hedge(delay=0.05, deadline=600).save("policy.json")
    source = text_of(PAGE).partition("cat > probewise.mjs <<'END'")[2].partition("\nEND")[0]
    with process("--log=log", f"--explore={explore}") as (_, client):
        Path("probewise.mjs").write_text(source.replace("8000", str(client.base_url.port)))
        command = ["node", "--input-type=module", "--eval", HEDGED]
        assert subprocess.check_output(command, timeout=120) == [b"mid near\n", b"mid \n"][explore]
