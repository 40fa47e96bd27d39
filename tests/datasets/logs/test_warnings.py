import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import STAGED
from tests.datasets.helpers import read, saved, warned

WIDE = "scenario,a,b|x,1,9|y,3,4|z,8,2|"


def table_of(folder, text, **options):
    return read(saved(folder, text.replace("|", "\n")), **options)


@pytest.mark.parametrize(
    ("text", "words", "expected"),
    [
        (WIDE + "PAR2,812,3335", "'PAR2', and was left out", True),
        (WIDE + "Average,7,7", "'Average', and was left out", True),
        ("scenario,a,b,a|x,1,2,3", "the later ones are called 'a #2'", True),
        (WIDE + "par8,812,3335", "does not add up", False),
        ("box,scenario,cost|a,x,1|mean,x,2|a,y,3|mean,y,9", "does not add up", False),
    ],
)
def test_what_was_assumed_gets_a_warning(tmp_path, text, words, expected):
    assert warned(table_of(tmp_path, text), words) == expected


def test_a_total_is_found_above_ranks_and_in_any_cell_of_the_last_row(tmp_path):
    assert "Total" not in table_of(tmp_path, WIDE + "Total,12,15|Rank,1,2").scenarios
    long = table_of(tmp_path, "scenario,box,cost|x,a,1|x,b,2|y,a,3|y,b,4|Q1,Total,10")
    assert long.costs.tolist() == [[1, 2], [3, 4]]


def test_durations_alone_among_numbers_name_the_scenarios(tmp_path):
    table = table_of(tmp_path, "horizon,a,b|1h,1,2|2h,3,4")
    assert (table.boxes, list(table.scenarios)) == (("a", "b"), ["1h", "2h"])
    assert table_of(tmp_path, "job,a|x,1s|y,2min").costs.tolist() == [[1], [120]]


def test_a_count_is_no_box_of_verdicts_and_a_misspelt_verdict_is_named(tmp_path):
    text = "scenario,a,b,retries|x,True,False,1|y,False,False,0|z,True,True,2"
    table = table_of(tmp_path, text, success_values=["True", "Sloved"])
    assert table.boxes == ("a", "b")
    assert warned(table, "No row has the success value 'Sloved'")


def test_a_stored_warning_names_the_url_and_not_its_copy(tmp_path):
    copy = Path(tempfile.gettempdir()).resolve() / f"{STAGED}x1" / "s3" / "log.csv"
    write_log(replace(table_of(tmp_path, WIDE), warnings=(f"{copy}: odd.",)), tmp_path / "stored")
    assert warned(read(tmp_path / "stored"), "s3://log.csv: odd.")
