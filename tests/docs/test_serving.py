import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import probewise
from tests.docs.pages import assert_quoted, examples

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
    assert total["seen"] == pytest.approx(total["promised"], rel=0.05)
