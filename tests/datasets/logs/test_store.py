import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from probewise.datasets.logs import store
from probewise.datasets.logs.digest import digest
from probewise.datasets.logs.store import write_log
from probewise.policies.common.errors import InputError
from tests.datasets.helpers import INF, NAN, assert_same, random_log, read, warned

CONTEXT = pd.DataFrame({"scenario": [0, 1, 5], "cost": [1.5, NAN, 3], "kind": ["7", None, "NA"]})


def full_table(**options):
    frame = random_log(0).assign(latency=lambda f: f.index / 8, chance=0.5, explore_rate=0.5)
    return read(frame.assign(explored=frame["scenario"] < 4), context=CONTEXT, **options)


@pytest.mark.parametrize("options", [{}, {"maximize": True}, {"missing": "unavailable"}])
def test_a_stored_log_reads_back_equal_with_or_without_its_flags(tmp_path, monkeypatch, options):
    monkeypatch.setattr(store, "CHUNK_ROWS", 30)
    table, path = full_table(**options), tmp_path / "log.parquet"
    for log in (table, [table.take(np.arange(7)), table.take(np.arange(7, 12))]):
        write_log(log, path)
        assert_same(read(path), table, but=())
        assert_same(read(path, **options), table, but=())
        assert_same(read(pq.read_table(path)), table, but=())
        assert digest(read(path)) == digest(table)


def test_other_programs_see_plain_columns_in_the_users_sign(tmp_path):
    table = read(pd.DataFrame({"scenario": [1], "007": 2.0, "b": INF}), maximize=True)
    write_log(table, tmp_path / "log.parquet")
    stored = pd.read_parquet(tmp_path / "log.parquet")
    assert stored.to_dict("list") == {
        "scenario": ["1", "1"],
        "box": ["007", "b"],
        "cost": [2, -INF],
    }
    assert stored["box"].dtype == "str"


def test_other_programs_read_a_folder_in_which_only_some_files_have_blanks(tmp_path):
    for name, cost in (("a", 1.0), ("b", NAN)):
        table = read([{"scenario": name, "x": 2.0, "y": cost}], missing="unobserved")
        write_log(table, tmp_path / f"{name}.parquet")
    np.testing.assert_array_equal(pd.read_parquet(tmp_path)["cost"], [2, 1, 2, NAN])


def test_column_flags_apply_to_a_stored_log_unless_they_were_for_its_source(tmp_path):
    source = pd.DataFrame({"scenario": [1], "box": "a", "error": 0.5, "cost": 3.0})
    flags = {"cost_column": "error", "probe_cost_column": "cost"}
    write_log(read(source, **flags), tmp_path / "log.parquet")
    assert read(tmp_path / "log.parquet", **flags).prices.item() == 3
    assert read(tmp_path / "log.parquet", cost_column="probe_cost").costs.item() == 3


def test_the_sample_of_version_1_still_opens():
    table = read(Path(__file__).parent / "samples" / "log-v1.parquet")
    assert (table.boxes, list(table.scenarios), table.maximize) == (("007", "b"), ["x", "y"], True)
    np.testing.assert_array_equal(table.costs, [[-1.5, INF], [-2, NAN]])
    np.testing.assert_array_equal(table.chances, [[1, 0.25], [1, NAN]])
    assert table.prices.tolist() == table.latencies.tolist() == [[1, 2], [3, 2]]
    assert (table.weights.tolist(), table.explored.tolist()) == ([2, 1], [0.25, 0])
    assert (table.times.tolist(), table.groups.tolist()) == ([86400, 172800], ["g", "h"])
    assert table.context.to_dict("list") == {"kind": ["NA", "EU"], "size": [5, 6]}
    assert warned(table, "1 of 4 costs")


def test_the_sample_of_version_3_opens_with_its_seeds_and_blank_prices(tmp_path):
    table = read(Path(__file__).parent / "samples" / "log-v3.parquet")
    write_log(table, tmp_path / "again.parquet")
    assert_same(read(tmp_path / "again.parquet"), table)
    np.testing.assert_array_equal(table.seeds, [2**53 - 1, NAN])
    assert table.prices.tolist() == [[1, 2], [1, 4]]
    assert table.blank_prices.tolist() == [[False, False], [True, False]]
    assert digest(table) == digest(replace(table, seeds=None, blank_prices=None))


def test_a_newer_version_is_refused(tmp_path):
    about = json.dumps({"format": "probewise-log", "format_version": 99})
    write_log(full_table(), path := tmp_path / "log.parquet")
    pq.write_table(pq.read_table(path).replace_schema_metadata({"probewise": about}), path)
    with pytest.raises(InputError, match="Upgrade probewise"):
        read(path)


def test_costs_and_rewards_do_not_mix_in_a_folder(tmp_path):
    write_log(full_table(), tmp_path / "a.parquet")
    write_log(full_table(maximize=True), tmp_path / "b.parquet")
    with pytest.raises(InputError, match="--maximize"):
        read(tmp_path)


def test_the_digest_changes_with_every_field_and_with_nothing_else():
    table = full_table()
    numbers = ("costs", "prices", "weights", "times", "latencies", "chances", "explored")
    changes = [{name: getattr(table, name) * 2} for name in numbers] + [
        {"maximize": True},
        {"boxes": table.boxes[::-1]},
        {"scenarios": table.scenarios[::-1]},
        {"groups": table.groups[::-1]},
        {"context": table.context.fillna({"kind": ""})},
        {"context": None},
        {},
    ]
    assert len({digest(replace(table, **change)) for change in changes}) == len(changes)
    flat = full_table(probe_cost=1)
    same = replace(
        flat, prices=flat.prices.copy(), costs=np.asfortranarray(flat.costs), warnings=()
    )
    assert digest(same) == digest(flat)
