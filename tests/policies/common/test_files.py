"""Who may read what probewise writes, and where it writes."""

import os
import stat
from pathlib import Path

import pytest

import probewise
from probewise import InputError, Live
from probewise.policies.common.files import replacing
from tests.pipeline.integrations.programs import posix

pytestmark = [posix, pytest.mark.usefixtures("cli")]

POLICY = probewise.learn([{"a": 1, "b": 5}, {"a": 2, "b": 6}], probe_cost=1, learner="weitzman")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize(("folder", "expected"), [(0o755, 0o600), (0o2755, 0o640)])
def test_a_new_log_is_private_unless_its_folder_is_shared_with_a_group(folder, expected):
    Path("log").mkdir()
    Path("log").chmod(folder)
    probewise.collect(lambda *_: 1, ["a", "b"], range(3))
    Live(POLICY, "log").run(lambda _: 1)
    probewise.ingest("log", "log/_all.parquet")
    assert [mode(file) for file in Path("log").glob("[!.]*")] == [expected] * 3


@pytest.mark.parametrize("name", ["policy.json", "log.parquet"])
@pytest.mark.parametrize("kept", [0o600, 0o440, 0o666])
def test_a_replaced_file_keeps_its_mode_and_its_draft_is_private(name, kept):
    POLICY.save(name)
    assert mode(name) == (0o644 if name == "policy.json" else 0o600)
    Path(name).chmod(kept)
    with replacing(name) as scratch:
        scratch.write_text("new")
        assert mode(scratch) == 0o600
    assert (mode(name), Path(name).read_text()) == (kept, "new")


@pytest.mark.parametrize("url", ["s3://key:CANARY@bucket/x", Path("gs://bucket/x"), "file:///x"])
@pytest.mark.parametrize(
    "use",
    [
        Live,
        lambda url: Live(POLICY, log=url),
        lambda url: Live(POLICY, memory=url),
        lambda url: probewise.collect(lambda *_: 1, ["a"], [1], out=url),
    ],
)
def test_a_url_is_refused_where_a_disk_is_needed(url, use):
    with pytest.raises(InputError, match=r"is a URL|only a local path") as caught:
        use(url)
    assert "CANARY" not in str(caught.value) and not list(Path().iterdir())
