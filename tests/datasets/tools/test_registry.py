"""A tool needs only a name, a sign and one method. This one writes a JSON file for each build."""

import json

import pytest

from probewise.datasets.formats.records import read_records
from probewise.datasets.logs.reading import examine_log, log_parts
from probewise.datasets.options import ReadOptions
from probewise.datasets.side_tables.reading import column_names
from probewise.datasets.tools import registry
from probewise.datasets.tools.tool import Tool, ToolLog
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, assert_same, read, saved

ROLES = {"scenario_column": "build", "box_column": "test", "cost_column": "seconds"}


class Builds(Tool):
    NAME = "Builds"
    SIGNS = ((r'"tests"',),)

    def read(self):
        found = [(file, test) for file in self.paths for test in self.document(file)["tests"]]
        rows = [{"build": file.name[0], **test} for file, test in found]
        sheet = read_records("builds", rows, lambda row: str(found[row][0]), ())
        defaults = ReadOptions(**ROLES, failure_values=["hung"])
        return ToolLog(sheet, {"box": "each test's name", "cost": "its time"}, defaults)


@pytest.fixture(autouse=True)
def builds(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "TOOLS", [*registry.TOOLS, Builds])
    for build, times in {"1": [3, "hung"], "2": [5, 7]}.items():
        tests = [{"test": n, "seconds": s, "bytes": 9} for n, s in zip("ab", times, strict=True)]
        saved(tmp_path, json.dumps({"tests": tests}), f"{build}.build.json")
    return sorted(tmp_path.iterdir())


def test_a_folder_a_pattern_and_a_list_need_no_flags(tmp_path, builds):
    for data in (tmp_path, str(tmp_path / "*.json"), builds):
        assert read(data).costs.tolist() == [[3, INF], [5, 7]]
        assert registry.files_read(data) == builds
        assert column_names(data) == ("scenario", "box", "cost")
        assert_same(log_parts(data)[0].read(), read(data))
    assert read(builds[1]).costs.tolist() == [[5, 7]]


def test_flags_beat_the_defaults_and_lists_add_up(tmp_path):
    reading = examine_log(tmp_path, ReadOptions(cost_column="bytes"))
    assert reading.table.costs.tolist() == [[9, 9], [9, 9]]
    assert reading.tool == "Builds"
    assert reading.origins == {"box": "each test's name", "cost": "'bytes', as asked"}
    assert read(tmp_path, failure_values=["7"]).costs.tolist() == [[3, INF], [5, INF]]


def test_an_error_names_the_file_of_the_tool(tmp_path):
    saved(tmp_path, '{"tests": [{"test": "a", "seconds": "soon"}]}', "3.build.json")
    with pytest.raises(InputError, match=r"3\.build\.json, column 'seconds'"):
        read(tmp_path)


def test_a_plain_table_is_neither_claimed_nor_dropped(tmp_path, builds):
    plain = saved(tmp_path, "scenario,box,cost\n9,a,1\n")
    assert examine_log(plain, ReadOptions()).tool is None
    assert registry.files_read(plain) == [plain]
    with pytest.raises(InputError, match=r"log\.csv is not in the format of Builds"):
        read([*builds, plain])
