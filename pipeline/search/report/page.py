"""report.html: one page that needs no network, no script and no other file."""

import math
from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from ....datasets import demo
from ....datasets.logs.scenarios import Floats, ScenarioTable
from ....learners.search.replay.outcomes import replay
from ....policies.common.words import counted, figure, labels, printable, share
from ....policies.search.explanation import explain
from ....policies.search.outline import denoised
from ....policies.search.policy import Policy
from ..stages.fitting import Fit
from ..stages.metrics import Metrics
from . import plots, wording
from .cascade import view
from .comparison import EVERYDAY, TEXTBOOK, compare
from .flow import Flow, Visit, follow
from .units import cost_terms, terms_of

_MOST_TURNS = 8
_COLOURS = 8  # As many as report.css defines.
_MOST_BOXES = 500


def render(
    metrics: Metrics,
    policy: Policy,
    baselines: Mapping[str, Policy],
    fit: Fit,
    sample: ScenarioTable,
) -> str:
    """Return the page. Its pictures of searches are of ``sample``, which has no unobserved cell."""
    ours = replay(policy, sample, metrics["data"]["seed"], trace=True)
    flow, replays = follow(policy, sample, ours), {"this policy": ours}
    if (rival := metrics["best_baseline"]) is not None:
        name = (EVERYDAY | TEXTBOOK)[rival][0].format(box=terms_of(metrics).box)
        replays[name] = replay(baselines[rival], sample)
    totals = {name: policy.sign * each.totals for name, each in replays.items()}
    waits = {name: each.waits for name, each in replays.items()}
    curve = metrics["learning_curve"]
    boxes, has_latencies = fit.boxes, bool(policy.timing and policy.timing.latencies)
    if has_latencies:
        answered = pd.DataFrame(fit.training.latencies).where(np.isfinite(fit.training.costs))
        boxes = boxes.assign(usual=answered.median(), slow=answered.quantile(0.99))
    ranks = "usual" if has_latencies else "reservation_value"
    boxes = boxes.sort_values(ranks, ascending=has_latencies or not policy.maximize)
    varying = fit.correlations.dropna(how="all").dropna(axis=1, how="all")
    paired = varying.to_numpy(), tuple(map(str, varying))
    return _template().render(
        m=metrics,
        about=demo.ABOUT if metrics["data"]["name"] == demo.TITLE else "",
        short=labels(policy.boxes),
        prices=terms_of(metrics, priced=True),
        sampled=len(sample),
        everyday=compare(metrics, EVERYDAY),
        textbook=compare(metrics, TEXTBOOK),
        cautions=wording.cautions(metrics, policy),
        flow=flow,
        cascade=policy.hidden and view(policy, baselines, sample, ours),
        turns=[
            {"visits": visits, "limits": _limits(visits), "share": sum(v.share for v in visits)}
            for visits in flow.turns[:_MOST_TURNS]
        ],
        colours=_colours(flow),
        explanation=explain(policy, _MOST_TURNS, cost_terms(metrics)).splitlines(),
        stops=np.count_nonzero(flow.found + flow.empty) > 1 and plots.stops(flow),
        spread=policy.target is None
        and plots.spread(totals, sample.weights, "Total of one search"),
        waits=policy.timing and plots.spread(waits, sample.weights, "Wait of one search"),
        timeline=flow.timelines and plots.timeline(flow.timelines, policy.boxes),
        correlations=len(varying) > 1 and plots.correlations(*paired, policy.boxes),
        pair=len(varying) > 1 and _closest_pair(*paired),
        curve=curve and plots.learning_curve(curve["scenarios"], curve["means"]),
        boxes=boxes.head(_MOST_BOXES).to_dict("records"),
        has_latencies=has_latencies,
        version=version("probewise"),
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(say=wording, counted=counted, denoised=denoised, bars=_bars)
    environment.filters.update(number=figure, share=share, name=printable, css="{:.2%}".format)
    return environment.get_template("report.html")


def _bars(metrics: Metrics, means: list[float]) -> dict[str, Any]:
    """Return the lengths of bars for some means, the policy's first. Above 1, one runs off."""
    # Rewards and negative costs have no zero to count from, so their bars show what is missed.
    missed = (metrics["maximize"] or min(means) < 0) and "target" not in metrics["held_out"]
    lengths = np.nan_to_num(np.abs(np.array(means) - (metrics["clairvoyant"] if missed else 0)))
    # One hopeless baseline must not flatten the rest.
    full = min(lengths.max(), 6 * lengths[:2].max()) or lengths.max() or 1.0
    return {"each": (lengths / full).tolist(), "missed": missed and lengths.any()}


def _colours(flow: Flow) -> dict[str, int]:
    """Number the most probed boxes. One order needs only one colour."""
    shares: Counter[Any] = Counter()
    for visits in flow.turns[:_MOST_TURNS]:
        shares.update({visit.box: visit.share for visit in visits})
    if not flow.branches:
        return dict.fromkeys(shares, 1)
    return {box: place for place, (box, _) in enumerate(shares.most_common(_COLOURS), start=1)}


def _limits(visits: list[Visit]) -> str:
    limits = sorted(limit for visit in visits for limit in visit.limits)
    finite = [limit for limit in limits if math.isfinite(limit)]
    if not finite:
        return ""
    least, most = figure(finite[0], 3), figure(finite[-1], 3)
    text = f"cut off at {least}" if least == most else f"cut off at {least} to {most}"
    return text if len(finite) == len(limits) else f"{text}, or never"


def _closest_pair(matrix: Floats, boxes: tuple[str, ...]) -> dict[str, Any]:
    first, second = np.triu_indices(len(boxes), k=1)
    values = matrix[first, second]
    top = int(np.nanargmax(values))
    return {
        "median": round(float(np.nanmedian(values)), 2),
        "most": round(float(values[top]), 2),
        "boxes": (boxes[first[top]], boxes[second[top]]),
    }
