"""Numbers, dates and names as people write them."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pytest

from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, read, saved, warned


def column(tmp_path, header, cells, delimiter=",", **options):
    lines = [["scenario", "other", header], *([str(i), "1", f'"{c}"'] for i, c in enumerate(cells))]
    return read(saved(tmp_path, "\n".join(map(delimiter.join, lines))), **options)


def numbers(tmp_path, cells, delimiter=",", **options):
    return column(tmp_path, "a", cells, delimiter, missing="unobserved", **options).costs[:, 0]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234", "0,5"], [1234.5, 1234, 0.5]),
        (["1,234", "0,123"], [1.234, 0.123]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234,5", "1\u202f000", "1'000"], [1234.5, 1000, 1000]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["$1,200.50", "-$3", "$-4", "($5.00)", "$(6)"], [1200.5, -3, -4, -5, -6]),
        (["3,5 €", "€ 4"], [3.5, 4]),
        (["−2", "3-", "+4", " 5 ", ".5", "6.", "1E-3", "\uff17"], [-2, -3, 4, 5, 0.5, 6, 0.001, 7]),
        (["12%", "7.5 %"], [0.12, 0.075]),
        (["?", "None", "NA", "null", "n/a", "", "NaN", "#N/A", "1"], [NAN] * 8 + [1]),
        (["inf", "Infinity", "timeout", "TIMED OUT", "failed", "1"], [INF] * 5 + [1]),
    ],
)
def test_spellings_of_numbers(tmp_path, cells, values):
    np.testing.assert_array_equal(numbers(tmp_path, cells), values)


@pytest.mark.parametrize(
    "cell", ["1,2,3", "12 34", "1_000", "0x10", "10²", "(3", "--3", "5 kg", "1-2"]
)
def test_what_is_not_quite_a_number_is_an_error(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 3, column 'a': .* is not a number"):
        numbers(tmp_path, ["1", cell])


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", ","), ("1,234", ";"), ("1.234", ";")])
def test_an_ambiguous_mark_asks_for_the_flag_that_settles_it(tmp_path, cell, delimiter):
    with pytest.raises(InputError, match=r"line 2.*ambiguous.*--decimal"):
        numbers(tmp_path, [cell, "7"], delimiter)
    for mark in ".,":
        found = numbers(tmp_path, [cell, "7"], delimiter, decimal=mark)
        assert found[0] == (1.234 if mark in cell else 1234)


def test_another_column_settles_the_mark(tmp_path):
    assert read(saved(tmp_path, "a\tb\n1.234\t0,5\n")).costs.tolist() == [[1234, 0.5]]
    assert read(saved(tmp_path, "a\tb\n1,234\t0.5\n")).costs.tolist() == [[1234, 0.5]]


def test_a_typed_number_is_never_taken_for_thousands():
    frame = pd.DataFrame({"scenario": [1, 2], "a": [1.234, "timeout"]})
    assert read(frame, decimal=",").costs[:, 0].tolist() == [1.234, INF]


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["1.5", "2.5", "1,5"], "line 4.*decimal point"), (["$1", "€2"], "mixes")],
)
def test_a_column_keeps_to_one_way(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        numbers(tmp_path, cells)


def test_the_users_own_words_and_numbers_for_blank_and_failure(tmp_path):
    found = numbers(
        tmp_path,
        ["0.0", "ERR", "-999", "skip", "2"],
        failure_values=[0, "err"],
        blank_values=[-999, "skip"],
    )
    np.testing.assert_array_equal(found, [INF, INF, NAN, NAN, 2])


def test_typed_numbers():
    frame = pd.DataFrame({"a": [decimal.Decimal("0.1")], "b": [datetime.timedelta(seconds=1.5)]})
    assert read(frame).costs.tolist() == [[0.1, 1.5]]
    with pytest.raises(InputError, match="--success-column"):
        read(pd.DataFrame({"scenario": [1], "box": ["a"], "cost": [True]}))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y",
        "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d 05:30+05:30", "%Y%m%dT%H%M%S",
        "%m/%d/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT",
    ],
)  # fmt: skip
def test_spellings_of_dates(tmp_path, spelling):
    days = [datetime.datetime(2024, m, d, tzinfo=datetime.UTC) for m, d in ((2, 1), (1, 31))]
    table = column(tmp_path, "time", [day.strftime(spelling) for day in days])
    assert table.times.tolist() == [day.timestamp() for day in days]
    assert table.dated


def test_day_against_month_asks_for_the_flag_that_settles_it(tmp_path):
    cells = ["01/02/2024", "02/01/2024"]
    with pytest.raises(InputError, match=r"line 2.*'01/02/2024' is ambiguous.*--dates"):
        column(tmp_path, "time", cells)
    assert np.diff(column(tmp_path, "time", cells, dates="day-first").times) == -30 * 86400
    assert np.diff(column(tmp_path, "time", cells, dates="month-first").times) == 30 * 86400


@pytest.mark.parametrize(
    "cell", ["01/13/2024", "30/02/2024", "today", "May", "10:30", "17", "", "2024-13-01"]
)
def test_a_time_is_never_made_up(tmp_path, cell):
    with pytest.raises(InputError, match="line 3, column 'time'"):
        column(tmp_path, "time", ["13/01/2024", cell])


@pytest.mark.parametrize(
    ("cells", "times"), [(["3", "1.5"], [3, 1.5]), (["0:01", "1:00:30"], [60, 3630])]
)
def test_times_that_are_no_dates(tmp_path, cells, times):
    table = column(tmp_path, "time", cells)
    assert (table.times.tolist(), table.dated) == (times, False)


def test_names_stay_as_typed(tmp_path):
    names = ["007", "7", "7.0", "?", "NA", "None", "inf", "null"]
    table = read(saved(tmp_path, "scenario,box,cost\n" + "".join(f"{n},{n},1\n" for n in names)))
    assert table.boxes == tuple(names)
    assert set(table.scenarios) == set(names)


def test_names_from_a_program_are_exact_and_look_alikes_get_a_warning():
    table = read(pd.DataFrame({"scenario": 1, "box": [" gpt", "GPT"], "cost": 1}))
    assert table.boxes == (" gpt", "GPT")
    assert warned(table, "spell them alike")


def test_a_category_that_no_row_has_is_no_box():
    boxes = pd.Categorical(["b"], categories=["a", "b"])
    assert read(pd.DataFrame({"scenario": [1], "box": boxes, "cost": [1]})).boxes == ("b",)
