import shlex
import shutil
import sys

import pytest

from probewise import InputError
from probewise.pipeline.integrations.processes import Processes, Running
from tests.pipeline.integrations.programs import LINGERS, all_end, posix

pytestmark = posix


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Processes(Running()) as processes:
        yield lambda text, limit=None: processes.run(shlex.split(text), limit)


def test_a_cut_off_ends_the_children_too_and_takes_exactly_the_limit(run):
    with all_end():
        ending = run(LINGERS, 0.5)
    assert (str(ending), ending.seconds, ending.succeeded) == ("cut off", 0.5, False)


def test_what_a_command_leaves_in_the_background_ends_with_it(run):
    with all_end():
        assert run("sh -c 'exec 3> alive; sleep 40 & echo >&3'").succeeded


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("timeout"), reason="needs /proc")
def test_a_child_in_a_group_of_its_own_ends_too(run):
    wrapped = "exec 3> alive; timeout 40 sh -c 'echo >&3; : > moved; sleep 40' &"
    with all_end():
        assert run(shlex.join(["sh", "-c", f"{wrapped} until [ -e moved ]; do :; done"])).succeeded


def test_a_crash_is_a_failure_and_standard_input_is_empty(run):
    assert str(run("sh -c 'kill -s KILL $$'", 30)) == "signal 9"
    assert str(run("sh -c 'read line'", 1e300)) == "exit code 1"


def test_a_command_that_does_not_start_is_no_failure_of_the_box(run):
    with pytest.raises(InputError, match="absent' cannot be started"):
        run("./absent")
