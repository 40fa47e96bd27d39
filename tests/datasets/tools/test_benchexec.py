import bz2
import re

import numpy as np
import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, read, saved, warned
from tests.datasets.tools.samples import SAMPLES

TABLE = """\
tool|||Émeu 3|Émeu 3|Émeu 3|Kiwi|Kiwi|Kiwi|Kiwi
run set|||bmc|bmc|bmc|k|k|k|k
c/|||cputime (ms)|status|memory (MB)|status|cputime (s)|status|cputime (s)
a.yml|overflow|true|1500|true|12.5|false(overflow)|0.25|TIMEOUT (true)|90
a.yml|deref|false(deref)|250|false(deref)|40|||done|7
b.yml|deref||4000|ERROR (1)|9|unsat|2
""".replace("|", "\t")


def test_a_table_with_properties_units_and_run_sets_of_one_name(tmp_path):
    table = read(saved(tmp_path, TABLE), missing="unobserved")
    assert table.boxes == ("Kiwi/k", "Kiwi/k #2", "Émeu 3/bmc")
    assert list(table.scenarios) == [
        "b.yml/deref",
        "a.yml/overflow/true",
        "a.yml/deref/false(deref)",
    ]
    np.testing.assert_array_equal(table.costs, [[0, NAN, INF], [0, INF, 0], [NAN, 0, 0]])
    assert table.prices[:, 2].tolist() == [4, 1.5, 0.25]
    assert table.prices[1].tolist() == [0.25, 90, 1.5]
    for words in ("'ERROR (1)', 'TIMEOUT (true)'", "are numbered", "wrong in 1 run"):
        assert warned(table, words)


def test_flags_name_the_other_columns(tmp_path):
    path = saved(tmp_path, TABLE)
    right = read(path, success_column="category", success_value="correct")
    assert right.costs[1].tolist() == [INF, INF, 0]
    assert (read(path, success_value="done").costs == 0).sum() == 1
    assert read(path, cost_column="memory").costs[:, 2].tolist() == [INF, 12.5, 40]
    sooner = read(path, cells="runtimes", cutoff=1)
    assert (sooner.costs[1].tolist(), sooner.prices[1].tolist()) == ([0, INF, INF], [0.25, 1, 1])


@pytest.mark.parametrize(
    ("encoding", "mark", "above"),
    [("utf-8-sig", ",", ""), ("utf-16", "\t", "Results\n\n"), ("cp1252", ";", "sep=;\n")],
)
def test_as_a_spreadsheet_saves_it(tmp_path, encoding, mark, above):
    text = (above + TABLE.replace("\t", mark)).replace("\n", "\r\n")
    text = text.replace(".25", ",25").replace("12.5", "12,5") if mark == ";" else text
    assert_same(
        read(saved(tmp_path, text.encode(encoding), "saved.txt")), read(saved(tmp_path, TABLE))
    )


@pytest.mark.parametrize("order", [[3, 4, 0, 1, 2, 5], [0, 1, 2, 4, 3, 5], [5, 2, 1, 3, 4, 0]])
def test_columns_that_a_spreadsheet_moved(tmp_path, order):
    rows = [
        ["tool", "", "Emu", "Emu", "Kiwi", "Kiwi"],
        ["run set", "", "bmc", "bmc", "k", "k"],
        ["c/", "", "status", "cputime (ms)", "status", "cputime (s)"],
        ["a.yml", "deref", "true", "1500", "TIMEOUT", "90"],
    ]
    table = read(saved(tmp_path, "\n".join("\t".join(row[at] for at in order) for row in rows)))
    assert (table.boxes, list(table.scenarios)) == (("Emu/bmc", "Kiwi/k"), ["a.yml/deref"])
    assert (table.costs.tolist(), table.prices.tolist()) == ([[0, INF]], [[1.5, 90]])


def result(tool, name, block, *runs):
    tasks = "".join(
        f'<run name="{task}" properties="deref"><column title="cputime" value="{seconds}s"/>'
        f'<column title="status" value="{status}"/></run>\n'
        for task, status, seconds in runs
    )
    return bz2.compress(
        f'<?xml version="1.0"?>\n<!DOCTYPE result SYSTEM "result.dtd">\n<result tool="{tool}" '
        f'version="2" benchmarkname="night" name="{name}" block="{block}">\n<columns><column '
        f'title="status"/></columns>{tasks}<column title="cputime" value="99s"/></result>'.encode()
    )


def test_result_files_of_blocks_beside_their_table(tmp_path):
    saved(tmp_path, result("Emu", "bmc.lists", "lists", ("a", "true", 1.5)), "1.xml.bz2")
    saved(tmp_path, result("Emu", "bmc.trees", "trees", ("b", "TIMEOUT", 60)), "2.xml.bz2")
    saved(tmp_path, result("Kiwi", "", "", ("b", "false", 3), ("a", "unknown", 4)), "3.xml.bz2")
    saved(tmp_path, TABLE, "night.table.csv")
    table = read(tmp_path)
    assert (table.boxes, list(table.scenarios)) == (
        ("Emu 2/bmc", "Kiwi 2/night"),
        ["a/deref", "b/deref"],
    )
    assert table.costs.tolist() == [[0, INF], [INF, 0]]
    assert table.prices.tolist() == [[1.5, 4], [60, 3]]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("1500", "slow", "line 4, column 'cputime'"),
        ("\t7", "\t7\t8", "line 5 does not fit"),
        ("(ms)", "(ticks)", "unit of"),
    ],
)
def test_a_refusal_names_the_place(tmp_path, old, new, fault):
    with pytest.raises(InputError, match=rf"log\.csv.*{fault}"):
        read(saved(tmp_path, TABLE.replace(old, new)))


@pytest.mark.parametrize(("category", "count"), [("correct", 5), ("wrong", 5), ("unknown", 2)])
def test_a_real_table_is_judged_as_benchexec_judged_its_runs(category, count):
    def tasks(file):
        table = read(
            SAMPLES / "benchexec" / file, success_column="category", success_value=category
        )
        return {
            re.search(r"[\w-]+\.yml", name)[0] for name in table.scenarios[table.costs[:, 0] == 0]
        }

    assert tasks("table.csv") == tasks("results.xml")
    assert len(tasks("table.csv")) == count
