import json
import math
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import probewise
from benchmarks.select_quality import affordable, tasks
from benchmarks.select_reference import VARIANTS, correlated, numbers, random_case, subsets
from probewise import DataWarning, InputError, select

SAMPLES = Path(__file__).parent / "selections"
SQUARE = {"sw": [0, 0], "se": [2, 0], "ne": [2, 2], "nw": [0, 2], "mid": [1, 1]}
quiet = pytest.mark.filterwarnings("ignore::probewise.DataWarning")


def wide(**boxes):
    return pd.DataFrame(boxes).rename_axis("scenario").reset_index()


LOG = wide(a=[1.0, 9, 1, 9], b=[8.0, 2, 8, 2], c=[4.0, 4, 4, 4])
TRAVELS = wide(a=["sw", "sw"], b=["se", "se"], c=["ne", "nw"], d=["nw", "ne"])


def replay(case, decision, row):
    """Return what a decision comes to, worked out from its public form alone."""
    objective, items = case.options["objective"], case.options.get("items")
    if "points" in case.options:
        at = case.options["points"] | {b: case.options["points"][str(int(row[b]))] for b in row}
        if objective == "k-median":
            decision = [(centre, box) for centre, boxes in decision.items() for box in boxes]
            assert sorted(box for _, box in decision) == sorted(row)
        if objective == "tsp":
            decision = zip(decision, np.roll(decision, 1), strict=True)
        return sum(math.dist(at[start], at[end]) for start, end in decision)
    if objective == "makespan":
        return pd.Series(row).groupby(decision).sum().max()
    if objective in ("min", "max"):
        return row[decision]
    ends = np.cumsum([row[box] for box in decision])
    if objective == "completion-time":
        return ends @ [items[box] for box in decision]
    if objective == "knapsack-size":
        return (ends <= case.options["capacity"]) @ np.array([items[box] for box in decision])
    return sum(row[box] for box in decision)


@pytest.mark.parametrize("variant", VARIANTS)
def test_expected_is_what_the_decisions_of_a_reloaded_plan_really_come_to(variant, tmp_path):
    case, rows = correlated(random_case(variant, 5), 5, count=24)
    log = case.log(rows)
    plan = select(log, out=tmp_path / "plan.json", **case.keywords)
    loaded = probewise.load_selection(tmp_path / "plan.json")
    outcomes = [
        replay(case, loaded.decide({box: row[box] for box in plan.probe}), row)
        for row in log.drop(columns="scenario").to_dict("records")
    ]
    assert loaded.to_dict() == plan.to_dict()
    assert plan.spend == pytest.approx(case.prices[list(numbers(plan.probe))].sum())
    assert plan.expected == pytest.approx(np.mean(outcomes))
    assert plan.expected == pytest.approx(case.best(rows), rel=0.01)
    assert loaded.evaluate(log.iloc[:7, ::-1]).mean == pytest.approx(np.mean(outcomes[:7]))


def test_plans_of_the_first_format_still_open():
    jobs = probewise.load_selection(SAMPLES / "makespan-v1.json")
    assert jobs.probe == ("b",)
    assert jobs.held_out.scenarios == 1
    machines = jobs.decide({"b": 8})
    assert machines["b"] != machines["a"] == machines["c"]
    tree = probewise.load_selection(SAMPLES / "steiner-v1.json")
    assert tree.guarantee.ratio == 11
    assert nx.Graph(tree.decide({"c": "ne", "d": "nw"})).degree["mid"] == 4


@pytest.mark.parametrize(
    "damage",
    [
        lambda plan: plan.pop("goal"),
        lambda plan: plan["probe"].append("nobody"),
        lambda plan: plan["distributions"].pop(),
        lambda plan: plan["distributions"][0][0].__setitem__(0, 99),
        lambda plan: plan["goal"].update(k=0),
        lambda plan: plan["goal"].update(space=None),
        lambda plan: plan["goal"]["space"]["coordinates"].pop(),
    ],
)
def test_a_damaged_plan_is_refused(damage, tmp_path):
    plan = json.loads((SAMPLES / "steiner-v1.json").read_text())
    damage(plan)
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    with pytest.raises(InputError, match="damaged"):
        probewise.load_selection(tmp_path / "plan.json")


@quiet
@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("failure", [math.nan, math.inf])
@pytest.mark.parametrize(
    "options",
    [
        {"objective": "max"},
        {"objective": "top-k", "k": 1},
        {"objective": "knapsack-profit", "capacity": 1, "items": {"a": 1, "b": 1}},
    ],
)
def test_rewards_are_as_typed_and_a_failed_probe_earns_nothing(options, failure, maximize):
    log = wide(a=[failure, 10], b=[3.0, 3])
    for backup in False, True:
        plan = select(log, budget=1, probe_cost=1, maximize=maximize, backup=backup, **options)
        assert plan.probe == ("a",)
        assert plan.expected == (6.5 if backup else 5)
        assert plan.decide({"a": failure}) in (("b", ["b"]) if backup else (None, []))


def test_negative_rewards_are_chosen_and_carry_no_ratio():
    plan = select(wide(a=[-5.0, -1], b=[-2.0, -6]), "max", 2, probe_cost=1, method="paper")
    assert plan.expected == -1.5
    assert plan.decide({"a": -90, "b": -80}) == "b"
    assert plan.guarantee.ratio is None


def test_scenarios_that_no_probe_serves_are_counted_apart_unless_giving_up_has_a_cost(tmp_path):
    log = wide(a=[1, 1, math.inf, math.inf], b=[5, 5, 5, math.inf])
    with pytest.warns(DataWarning, match="25% of the scenarios"):
        plan = select(log, "min", 1, probe_cost=1)
    assert (plan.probe, plan.expected, plan.unserved) == (("b",), 5, 0.25)
    assert plan.to_dict()["baselines_unserved"] == {"probe_nothing": 0.25, "probe_everything": 0.25}
    plan = select(log, "min", 1, probe_cost=1, give_up_cost=6)
    assert (plan.probe, plan.expected, plan.unserved) == (("a",), 3.5, 0)
    assert plan.decide({"a": 7}) is None
    with pytest.warns(DataWarning, match="100%"):
        select(log[3:], "min", 1, probe_cost=1, out=tmp_path / "plan.json")
    assert probewise.load_selection(tmp_path / "plan.json").expected == math.inf


@quiet
def test_a_mean_that_would_gain_by_leaving_out_the_hard_scenarios_is_refused():
    log = wide(easy=[1, 1, 1, math.inf], sure=[2, 2, 2, 50])
    run = {"objective": "min", "budget": 1, "probe_cost": {"easy": 1, "sure": 2}}
    for data in log, {"easy": {1: 0.75, math.inf: 0.25}, "sure": {2: 0.75, 50: 0.25}}:
        with pytest.raises(InputError, match=r"25% of the scenarios.*--give-up-cost"):
            select(data, **run)
        assert select(data, give_up_cost=61, **run).expected == 16
    verdicts = select(wide(easy=[0, 0, 0, math.inf], sure=[0] * 4), **run)
    assert (verdicts.expected, verdicts.unserved) == (0, 0.25)


def test_a_decision_does_not_look_at_a_box_that_was_not_probed():
    plan = select(LOG, "min", 1, probe_cost={"a": 1, "b": 5, "c": 5}, backup=True)
    assert plan.decide({"a": 9, "b": 0, "c": 100}) == "c"
    assert (plan.probe_nothing, plan.expected, plan.probe_everything) == (4, 2.5, 1.5)


def test_the_held_out_figure_owes_nothing_to_its_scenarios():
    log = wide(time=range(8), early=[1.0] * 6 + [50] * 2, steady=[2.0] * 6 + [3] * 2)
    plan = select(log, "min", 1, probe_cost=1)
    assert plan.probe == ("steady",)
    assert (plan.held_out.probe, plan.held_out.mean, plan.held_out.scenarios) == (("early",), 50, 2)
    assert (plan.held_out.probe_nothing, plan.held_out.probe_everything) == (50, 3)
    assert select(log, "min", 1, probe_cost=1, test_share=0).held_out is None


def test_a_plan_can_be_sent_to_another_process():
    plan = select(LOG, "max", 2, probe_cost=1)
    sent = pickle.loads(pickle.dumps(plan))
    assert sent.to_dict() == plan.to_dict()
    assert sent.decide({"a": pd.NA, "b": 2}) == "b"


def test_weights_count():
    assert select(LOG.assign(weight=[9, 1, 9, 1]), "min", 1, probe_cost=1).expected == 1.8


def test_budgets_and_prices_at_the_edges():
    assert select(LOG, "top-k", 0.3, k=3, probe_cost=0.1).spend == 0.3
    assert select(LOG, "min", 0, probe_cost=0).probe == ("a", "b", "c")
    assert select(LOG, "min", math.inf, probe_cost=1).probe == ("a", "b")
    with pytest.raises(InputError, match=r"buys no probe: the cheapest, 'a', costs 1\. Raise"):
        select(LOG, "min", 0.5, probe_cost=1)
    long = LOG.melt("scenario", var_name="box", value_name="cost")
    varying = long.assign(probe_cost=[1, 3] * 6)
    assert select(varying, "min", 4, mean_prices=True).spend == 4
    plan = select(varying, "min", 4)
    paid = varying[varying["box"].isin(plan.probe)].groupby("scenario")["probe_cost"].sum()
    assert paid.max() == plan.spend == 3
    with pytest.raises(InputError, match="--mean-prices"):
        select(varying, "min", 2)


@pytest.mark.parametrize("method", ["auto", "local-search", "paper"])
@pytest.mark.parametrize("variant", list(VARIANTS)[1:])
def test_no_budget_and_free_probes_give_a_plan_for_every_objective(variant, method):
    case = random_case(variant, 0, count=3)
    run = {**case.options, "data": case.distributions(), "method": method, "budget": 0}
    with pytest.warns(DataWarning, match="buys no probe"):
        plan = select(probe_cost=1, **run)
    assert (plan.probe, plan.spend) == ((), 0)
    if plan.guarantee is None or plan.guarantee.centres_factor == 1:
        assert plan.expected == pytest.approx(case.mean(()))
    if method != "paper":
        assert select(probe_cost=0, **run).expected == pytest.approx(case.mean((0, 1, 2)))


def test_explicit_distributions_come_from_a_file_and_are_exact_however_many(tmp_path):
    rows = [(f"{b:03}", *atom, 1 + b % 2) for b in range(40) for atom in [(0, 0.99), (100, 0.01)]]
    table = pd.DataFrame(rows, columns=["box", "value", "probability", "probe_cost"])
    table.to_csv(tmp_path / "boxes.csv", index=False)
    plan = select(tmp_path / "boxes.csv", "max", 20, method="greedy")
    assert plan.probe == tuple(f"{box:03}" for box in range(0, 40, 2))
    assert plan.expected == pytest.approx(100 * (1 - 0.99**20))
    assert plan.probe_everything == pytest.approx(100 * (1 - 0.99**40))
    assert (plan.sampled, plan.held_out) == (False, None)
    items = dict.fromkeys(table["box"], 1)
    packed = select(table, "knapsack-profit", 20, capacity=1, items=items, method="greedy")
    assert packed.sampled
    assert packed.expected == pytest.approx(plan.expected, rel=0.01)
    assert plan.evaluate(table).mean == pytest.approx(plan.expected, rel=0.01)


def test_distances_may_be_pairs_a_square_or_coordinates(tmp_path):
    square = pd.DataFrame({a: {b: math.dist(SQUARE[a], SQUARE[b]) for b in SQUARE} for a in SQUARE})
    square.to_csv(tmp_path / "square.csv")
    pairs = square.stack().rename_axis(["from", "to"]).reset_index(name="distance")
    for space in (
        {"points": SQUARE},
        {"points": pd.DataFrame(SQUARE).T},
        {"distances": square},
        {"distances": tmp_path / "square.csv"},
        {"distances": pairs[pairs["from"] < pairs["to"]]},
    ):
        assert select(TRAVELS, "tsp", 2, probe_cost=1, **space).expected == pytest.approx(8)
    plan = select(TRAVELS, "k-median", 2, probe_cost=1, k=1, points=SQUARE, candidates=["se"])
    assert plan.decide(TRAVELS.iloc[0]) == {"se": ["a", "b", "c", "d"]}


def roads(*rows):
    return pd.DataFrame(rows, columns=["from", "to", "distance"])


def test_gaps_and_shortcuts_in_the_distances_are_named():
    log, run = wide(a=["x", "y"], b=["z", "z"]), {"budget": 1, "probe_cost": 1, "method": "paper"}
    with pytest.warns(DataWarning, match="leaves out 1 pair"):
        assert (
            select(log, "mst", distances=roads(("x", "y", 1), ("y", "z", 2)), **run).expected == 2.5
        )
    with pytest.warns(DataWarning, match="no metric: from 'x' to 'z' it gives 9, but a detour"):
        plan = select(
            log, "mst", distances=roads(("x", "y", 1), ("y", "z", 2), ("x", "z", 9)), **run
        )
    assert (plan.expected, plan.guarantee.ratio) == (5.5, None)


def test_a_point_named_like_a_box_is_marked():
    points = {("a" if name == "mid" else name): spot for name, spot in SQUARE.items()}
    plan = select(TRAVELS, "steiner", 2, probe_cost=1, points=points)
    assert nx.Graph(plan.decide(TRAVELS.iloc[0])).degree["point a"] == 4


KNAPSACK = {"objective": "knapsack-profit", "capacity": 2}
TOUR = {"objective": "tsp", "data": TRAVELS}


@quiet
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "maxx"}, "Did you mean 'max'"),
        ({"budget": None}, "Give --budget"),
        ({"budget": -1}, "--budget .* must be a number, at least 0"),
        ({"budget": math.nan}, "--budget .* must be"),
        ({"probe_cost": None}, "no price"),
        ({"objective": "top-k"}, "needs --k"),
        ({"objective": "top-k", "k": 1.5}, "whole number"),
        ({"objective": "top-k", "k": 4}, "only 3 boxes"),
        ({"objective": "max", "method": "paper-covering"}, "is for --objective min"),
        ({"maximize": True}, "The values are rewards"),
        ({"objective": "makespan"}, "needs --machines"),
        ({"objective": "completion-time", "data": wide(a=[1, None], b=[1, 1])}, "--missing drop"),
        ({"objective": "completion-time", "data": wide(a=[1, -1], b=[1, 1])}, "negative length"),
        ({"data": wide(a=[1, None], b=[1, 1]), "missing": "unobserved"}, "'a' in scenario '1'"),
        (KNAPSACK, "needs --items FILE, with the columns box and size"),
        (KNAPSACK | {"items": {"a": 1, "b": 1, "C": 1}}, "no size for box 'c'.*mean 'C'"),
        (KNAPSACK | {"items": {"a": 1, "b": -1, "c": 1}}, "'size': give a finite number"),
        (KNAPSACK | {"items": pd.DataFrame({"box": [*"abca"], "size": 1})}, "listed twice"),
        ({"data": {"a": {1: 0.5}}}, "probabilities of 'a' sum to 0.5"),
        ({"data": {"a": {1: 1.5, 2: -0.5}}}, "a number from 0 to 1"),
        (TOUR, "either --points"),
        (TOUR | {"points": {"sw": [0], "se": [1]}}, "not among the points"),
        (TOUR | {"points": SQUARE | {"ne": [None, 1]}}, "coordinate must be"),
        (TOUR | {"distances": roads(("sw", "se", -1))}, "cannot be negative"),
        (TOUR | {"distances": roads(("sw", "se", 1), ("se", "sw", 2))}, "way back"),
        (TOUR | {"distances": roads(("sw", "se", 1), ("ne", "nw", 2))}, "no path leads"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        select(**{"data": LOG, "objective": "min", "budget": 2, "probe_cost": 1} | options)


def test_what_is_not_used_is_warned_of():
    with pytest.warns(DataWarning, match="--k has no effect on --objective min"):
        assert select(LOG, "min", 2, probe_cost=1, k=2).expected == 1.5
    with pytest.warns(DataWarning, match="1 box that the data does not have, such as 'z'"):
        select(LOG, "completion-time", 2, probe_cost=1, items=dict.fromkeys("abcz", 1))


def test_a_plan_refuses_what_it_cannot_use():
    plan = select(LOG, "makespan", 2, machines=2, probe_cost=1)
    for observed, message in ({"a": 1}, "probes 'b'"), ({"a": 1, "b": None}, "length of at least"):
        with pytest.raises(InputError, match=message):
            plan.decide(observed)
    with pytest.raises(InputError, match="needs box 'c'"):
        plan.evaluate(LOG.drop(columns="c"))


def test_a_bad_name_for_the_frontier_is_refused_before_the_log_is_read():
    with pytest.raises(InputError, match=r"--frontier .* ends in .png"):
        select("absent.csv", "min", frontier="frontier.txt")


def test_the_frontier_gives_the_best_set_at_each_budget():
    case = random_case("top-k", 0)
    plan = select(case.distributions(), frontier=True, **case.keywords)
    assert len(plan.frontier) > 8
    assert (plan.budget, plan.expected) in [(p.budget, p.expected) for p in plan.frontier]
    for point in plan.frontier:
        sets = [s for s in subsets(case.boxes) if case.prices[list(s)].sum() <= point.budget + 1e-9]
        assert point.spend <= point.budget
        assert point.expected == pytest.approx(max(map(case.mean, sets)))


@quiet
def test_wind_is_within_one_percent_of_brute_force(shared_data):
    whole = pd.read_csv(shared_data / "wind.csv", index_col=0)[::20]
    for name, log, sign, options, mean in tasks(whole):
        prices = 1 + np.arange(log.shape[1]) % 3
        sets = affordable(prices, 3, options)
        plan = select(log, budget=3, probe_cost=dict(zip(log, prices, strict=True)), **options)
        best = sign * max(sign * mean(boxes) for boxes in sets)
        assert plan.expected == pytest.approx(best, rel=0.01), name


def test_the_command_prints_saves_plots_and_replays(cli):
    LOG.to_csv("log.csv", index=False)
    run = "select", "log.csv", "--objective", "min", "--probe-cost", 1, "--no-tracking"
    result = json.loads(cli(*run, "--budget", 2, "--out", "p.json", "--frontier", "--json").stdout)
    assert (result["probe"], result["spend"], result["expected"]) == (["a", "b"], 2, 1.5)
    assert [point["expected"] for point in result["frontier"]] == [4, 1.5, 1.5]
    assert Path("frontier.png").read_bytes().startswith(b"\x89PNG")
    LOG.assign(a=0).to_csv("other.csv", index=False)
    assert json.loads(cli("select", "other.csv", "--plan", "p.json", "--json").stdout)["mean"] == 0
    assert (
        "Leave out --budget" in cli("select", "x", "--plan", "p.json", "--budget", 1, code=2).stderr
    )
    text = cli(*run, "--budget", 1, "--method", "paper").stdout
    assert "times the budget" in text
    assert "Assuming independent boxes, its mean is at most 1.1 times" in text
    assert not Path("mlflow.db").exists()


def test_the_command_logs_its_figures_and_plan(cli, tracking_uri):
    from mlflow import MlflowClient

    LOG.to_csv("log.csv", index=False)
    flags = "--objective", "max", "--budget", 2, "--probe-cost", 1, "--tracking-uri", tracking_uri
    result = json.loads(cli("select", "log.csv", *flags, "--json").stdout)
    client = MlflowClient(tracking_uri)
    (run,) = client.search_runs([client.get_experiment_by_name("probewise").experiment_id])
    assert run.data.params["objective"] == "max"
    assert run.data.metrics["expected"] == 8.5
    assert run.data.metrics["held_out.mean"] == result["held_out"]["mean"]
    assert {"probe_nothing", "held_out.probe_everything"} <= set(run.data.metrics)
    saved = client.download_artifacts(run.info.run_id, "selection.json", ".")
    assert probewise.load_selection(saved).probe == ("a", "b")
