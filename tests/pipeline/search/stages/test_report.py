import html
import json
import os
import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.datasets.options import ReadOptions
from probewise.learners.search.replay.outcomes import replay
from probewise.learners.search.settings import Settings
from probewise.learners.search.training import learn_policy
from probewise.pipeline.search.report import wording
from probewise.pipeline.search.report.flow import Visit, follow
from probewise.pipeline.search.stages.diagnostics import held_out_bound, learning_curve
from probewise.policies.search.plans import Order, Thresholds
from tests.learners.search.kinds import log_for, policy_of, searched
from tests.pipeline.search.stages.logs import QUICK, wide_log

INF = np.inf
ODD_NAMES = ("<em id=odd>x</em>", '" onclick="x', "{{ 7 * 7 }} $a_$", "w" * 200)
# Lays each page out in frames of a phone's width and a laptop's, and prints what it measures.
HARNESS = """<!doctype html><meta charset="utf-8"><body>FRAMES<pre id="out"></pre><script>
onload = () => out.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(f => {
  const page = f.contentDocument, all = query => [...page.querySelectorAll(query)];
  page.querySelector("details").open = true;
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    sections: all("section").map(section => section.id),
    drawn: all("img").filter(image => image.naturalWidth > 0).length,
    links: all("[src], [href]").map(e => (e.getAttribute("src") ?? e.getAttribute("href"))[0]),
    injected: all("script, #odd, [onclick]").length,
    text: page.body.innerText,
  };
}));
</script>"""


def measure_in_chromium(pages, folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs chromium on the PATH")
    frames = (
        f'<iframe width="{width}" srcdoc="{html.escape(page)}"></iframe>'
        for page in pages
        for width in (340, 1200)
    )
    harness = folder / "harness.html"
    harness.write_text(HARNESS.replace("FRAMES", "".join(frames)), encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --dump-dom"
    )
    command = [browser, *flags.split(), f"--user-data-dir={folder / 'profile'}", harness.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    dom = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()
    return json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', dom, re.S)[1]))


def test_the_page_works_offline_at_any_width_with_any_names(tmp_path):
    pages = []
    for count in 8, 219:
        boxes = (*ODD_NAMES, *(f"box {number}" for number in range(count - len(ODD_NAMES))))
        log = wide_log(80, boxes)
        log[list(boxes[len(ODD_NAMES) :])] += 3  # So that the policy probes the odd names.
        log.loc[0, "box 0"] = np.nan
        with pytest.warns(probewise.DataWarning):
            result = probewise.run(log, tmp_path, probe_cost=1e-4, give_up_cost=20, **QUICK)
        pages.append((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert len(pages[1]) < 600_000

    measured = measure_in_chromium(pages, tmp_path)
    assert len(measured) == 4
    order = "verdict policy baselines stops spread correlations curve warnings boxes"
    for found in measured:
        assert found["sections"] == order.split()
        assert (found["overflow"], found["drawn"], found["injected"]) == (0, 4, 0)
        assert set(found["links"]) == {"d", "#"}  # Only data: and anchors.
        assert all(name in found["text"] for name in ODD_NAMES)
    assert result.metrics["warnings"][0] in measured[-1]["text"]


def followed(policy, table):
    return follow(policy, table, replay(policy, table, trace=True))


def sliced_policy_and_log():
    log = pd.DataFrame(
        {
            "scenario": list("xxyyzz"),
            "box": list("ababab"),
            "cost": [0, 0, 0, 0, INF, INF],
            "probe_cost": [1, 9, 9, 2, 3, 9],
            "weight": [2, 2, 1, 1, 1, 1],
        }
    )
    plan = Order(((0, 2.0), (1, 5.0), (0, None)), Thresholds((0.0, 0.0, 0.0)))
    return probewise.Policy(("a", "b"), (1.0, 1.0), plan, 50.0), read_log(log)


def test_the_picture_follows_cut_offs_and_weights():
    flow = followed(*sliced_policy_and_log())
    assert flow.turns == [
        [Visit("a", 1.0, (2.0,))],
        [Visit("b", 0.5, (5.0,))],
        [Visit("a", 0.25, (INF,))],
    ]
    assert (flow.found.tolist(), flow.empty.tolist()) == ([0, 0.5, 0.25, 0], [0, 0, 0, 0.25])


@pytest.mark.parametrize("kind", ["tree", "context", "partition"])
def test_the_picture_shows_what_step_by_step_searches_do(kind):
    policy, table = policy_of(kind), log_for(kind)
    expected = Counter()
    for row, share in enumerate(table.weights / table.weights.sum()):
        for turn, probe in enumerate(searched(policy, table, row).probes):
            expected[turn, probe.box] += share
    flow = followed(policy, table)
    shown = {(turn, v.box): v.share for turn, visits in enumerate(flow.turns) for v in visits}
    assert flow.branches
    assert shown == pytest.approx(expected)
    assert not held_out_bound(policy, table, Settings())["applies"]


def test_no_bound_is_shown_for_a_policy_that_can_beat_it():
    bound = held_out_bound(*sliced_policy_and_log(), Settings(give_up_cost=50))
    assert "value" not in bound
    assert "cuts probes off" in bound["reason"]


@pytest.mark.parametrize(("kinds", "answer"), [(150, "Probably."), (1, "No sign of it.")])
def test_the_learning_curve_tells_whether_more_data_would_help(kinds, answer):
    """Each kind of scenario has one good box, which a learner knows only once it has seen it."""
    rng = np.random.default_rng(0)
    costs = np.where(rng.integers(kinds, size=(500, 1)) == np.arange(150), 0.0, 100.0)
    log = pd.DataFrame(costs).add_prefix("box").assign(scenario=range(500))
    table = read_log(log, ReadOptions(probe_cost=0.01))
    training, test = table.take(np.arange(128)), table.take(np.arange(128, 500))
    settings = Settings(give_up_cost=100, learner="correlated-weitzman")
    curve = learning_curve(learn_policy(training, settings), training, test, settings)
    assert curve["scenarios"] == [16, 32, 64, 128]
    facts = {"clairvoyant": 0, "held_out": {"mean": 1, "paid": 1}, "training": {}}
    facts["data"] = {"name": "log", "training": 128}
    assert wording.about_curve({"learning_curve": curve, **facts})[0] == answer


def running_times():
    """Each instance is quick for just one of three solvers, and the others take 50."""
    quick = np.random.default_rng(0).integers(3, size=(120, 1)) == np.arange(3)
    return pd.DataFrame(np.where(quick, 1.0, 50.0), columns=list("abc"))


RUNTIMES = {"cells": "runtimes", "cutoff": 60, "give_up_cost": 600, "interruptible": True}


def test_a_log_of_running_times_is_told_what_racing_would_save(tmp_path):
    result = probewise.run(running_times(), tmp_path, learner="first-answer", **RUNTIMES)
    race, mean = result.metrics["race"], result.metrics["held_out"]["mean"]
    assert (race["cores"], race["boxes"], race["waits"]["race"]) == (3, ["a", "b", "c"], 1)
    assert race["saving"]["mean"] == pytest.approx(mean - 1)
    assert "On 3 cores, simply racing a, b and c would save" in result.explain()


def test_a_policy_that_overlaps_probes_shows_its_waits_and_a_timeline(tmp_path):
    result = probewise.run(running_times(), tmp_path, learner="race", parallel=3, **RUNTIMES)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "race" not in result.metrics and "racing the best few (a, b, c)" in result.explain()
    assert 'id="waits"' in page and 'id="timeline"' in page and "The mean wait is 1." in page
    table = read_log(running_times(), ReadOptions(cells="runtimes", cutoff=60))
    for spans in followed(result.policy, table).timelines.values():
        assert sorted(span[1:] for span in spans) == [(0, 1, False), (0, 1, False), (0, 1, True)]
    assert "time" in probewise.export(result.policy, "order", tmp_path / "order.txt").dropped


@pytest.mark.parametrize("maximize", [False, True])
def test_estimates_from_a_partial_log_are_not_made_to_contradict_each_other(tmp_path, maximize):
    log, sign = pd.DataFrame(np.random.default_rng(0).random((80, 3))), -1 if maximize else 1
    metrics = probewise.run(log, tmp_path, probe_cost=0.1, maximize=maximize, **QUICK).metrics
    assert "paid for" in wording.about_total(metrics)
    partial = {**metrics, "held_out": {**metrics["held_out"], "coverage": 0.9}}
    assert "paid for" not in wording.about_total(partial) and wording.about_clairvoyant(partial)
    assert not wording.about_clairvoyant(partial | {"clairvoyant": 9 * sign})
