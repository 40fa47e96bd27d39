import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from probewise.datasets.logs.reading import read_log
from probewise.features.overlap import content_hashes, find_matches, fingerprint, name_hashes
from tests.pipeline.search.evaluation.logs import draw_costs, table_of


def shared(trained, *parts):
    stored = json.loads(json.dumps(fingerprint(trained)))
    first, *rest = (find_matches(stored, trained.boxes, part) for part in parts)
    return sum(rest, first).shared(stored)


def pass_or_fail(count, seed):
    return table_of(np.where(draw_costs(count, seed) < 1, 0, np.inf))


def test_one_shared_scenario_of_a_small_log_is_found():
    costs = draw_costs(200)
    fresh = draw_costs(200, seed=1)
    fresh[17] = costs[17]
    assert shared(table_of(costs), table_of(fresh)) == 1


def test_the_overlap_of_a_large_log_is_estimated_across_parts():
    table = table_of(draw_costs(20_000))
    parts = table.take(np.arange(10_000, 15_000)), table.take(np.arange(15_000, 20_000))
    assert shared(table, *parts) == pytest.approx(10_000, rel=0.25)
    assert len(json.dumps(fingerprint(table))) < 6000


def test_renamed_scenarios_and_an_added_box_hide_nothing():
    costs = draw_costs(100, width=3)
    later = np.column_stack([costs, np.ones(100)])[40:]
    assert shared(table_of(costs), table_of(later)) == 60


@pytest.mark.parametrize("seed", range(10))
def test_new_scenarios_with_the_old_names_are_no_overlap(seed):
    assert shared(table_of(draw_costs(300, 99)), table_of(draw_costs(300, seed))) == 0
    assert shared(pass_or_fail(300, 99), pass_or_fail(300, seed)) == 0
    coarse = [table_of(draw_costs(300, each).round()) for each in (99, seed)]
    assert shared(*coarse) == 0


def test_pass_or_fail_scenarios_are_known_by_name_and_pattern():
    table = pass_or_fail(200, 0)
    assert shared(table, table.take(np.arange(50))) == 50


@pytest.mark.parametrize("stored", [None, {}, {"version": 2}, {"names": "?", "contents": 3}])
def test_an_unreadable_fingerprint_finds_nothing(stored):
    assert find_matches(stored, ("a",), table_of([[1.0]])) is None


def test_a_fingerprint_of_version_1_still_finds_its_scenarios():
    stored = json.loads(Path(__file__).with_name("fingerprint-v1.json").read_text())
    table = table_of(np.arange(20, 120).reshape(25, 4) / 8)
    assert find_matches(stored, table.boxes, table).shared(stored) == 15


def test_stored_hashes_keep_their_values():
    table = table_of([[1.5, np.inf], [-0.0, 2.0]])
    assert name_hashes(table.scenarios).tolist() == [13038652041498550318, 5510911677521756363]
    assert content_hashes(table, table.boxes).tolist() == [
        16038163678796709888,
        14822551128108957696,
    ]


def test_unnamed_pass_or_fail_logs_overlap_only_if_they_are_the_same():
    def unnamed(seed):
        return read_log(pd.DataFrame(pass_or_fail(500, seed).costs, columns=list("abcd")))

    assert shared(unnamed(0), unnamed(1)) == 0
    assert shared(unnamed(0), unnamed(0)) == 500
