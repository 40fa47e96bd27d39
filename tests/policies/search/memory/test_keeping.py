"""The memory's file: what it holds, who may read it, and what happens when it cannot be read."""

import errno
import json
import math
import os
import signal
import sys
import warnings
from pathlib import Path

import pytest

from probewise import Memory
from probewise.policies.search.memory.keeping import Keeper
from probewise.policies.search.memory.memory import process_lock

posix = pytest.mark.skipif(os.name != "posix", reason="It needs forks and file modes.")


@pytest.fixture
def file(tmp_path):
    (memory := Memory()).observe("old", 0)
    memory.save(tmp_path / "memory.json")
    return tmp_path / "memory.json"


def noted(file):
    return set(Memory.load(file).to_data()["notes"])


def test_a_file_that_cannot_be_read_for_now_is_left_alone_and_read_later(file, monkeypatch):
    def refuse(_):
        raise OSError(errno.EMFILE, "Too many open files")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", refuse)
        keeper = Keeper(Memory(), file, (said := []).append)
        keeper.memory.observe("new", 0)
        keeper.store(surely=True)
    assert noted(file) == {"old"} and "Too many open files" in said[0]
    keeper.store(surely=True)
    assert noted(file) == {"old", "new"} and [*file.parent.iterdir()] == [file]


@pytest.mark.parametrize(
    "change", [{"format_version": 99}, {"format": "probewise-policy"}, {"maximize": True}]
)
def test_a_sound_file_of_another_kind_is_neither_set_aside_nor_written_over(file, change):
    file.write_text(text := json.dumps(json.loads(file.read_text()) | change))
    Keeper(Memory(), file, (said := []).append).store(surely=True)
    assert said and file.read_text() == text


def test_a_busy_process_takes_up_the_health_check_of_an_idle_one(file):
    busy, idle = (Keeper(Memory(), file, pytest.fail) for _ in range(2))
    busy.memory._note("box", math.inf, 1, busy.memory._now(10, 500))
    idle.memory.observe("box", 0, time=11)
    idle.store(surely=True)
    busy.store(surely=True)
    assert Memory.load(file).to_data()["notes"]["box"].streak == 1


def test_the_largest_numbers_leave_the_file_readable(file):
    memory, most = Memory(), sys.float_info.max
    for cost in most, -most, math.inf, most:
        memory._note("huge", cost, most, most)
        memory.save(file)
        assert noted(file) == {"huge"}


def test_no_password_reaches_the_file_and_an_old_file_loses_its_own(file):
    old = json.loads(file.read_text()) | {"format_version": 1}
    old["notes"] = {"https://ann:sesame@a.invalid": old["notes"]["old"][:10]}
    del old["searches"]
    file.write_text(json.dumps(old))
    keeper = Keeper(Memory(), file, pytest.fail)
    for password in "sesame", "abracadabra":
        keeper.memory.observe(f"https://ann:{password}@a.invalid", 0)
    keeper.store(surely=True)
    assert "sesame" not in (text := file.read_text()) and "abracadabra" not in text
    assert [note[1] for note in json.loads(text)["notes"].values()] == [2, 1]


@posix
def test_a_new_file_is_private_and_an_old_one_keeps_its_mode(tmp_path):
    keeper = Keeper(Memory(), file := tmp_path / "new.json", pytest.fail)
    keeper.store(surely=True)
    assert file.stat().st_mode & 0o777 == 0o600
    file.chmod(0o664)
    keeper.store(surely=True)
    assert file.stat().st_mode & 0o777 == 0o664


@posix
def test_a_child_does_not_wait_for_the_locks_that_were_held_at_the_fork(file):
    keeper = Keeper(Memory(), file, pytest.fail)
    with process_lock(), process_lock(str(file)), warnings.catch_warnings(action="ignore"):
        if not (child := os.fork()):
            try:
                signal.alarm(20)
                keeper.memory.observe("child", 0)
                keeper.store(surely=True)
            finally:
                os._exit(0)
    os.waitpid(child, 0)
    assert noted(file) == {"old", "child"}
