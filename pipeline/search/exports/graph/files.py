"""The files of an export as a graph: the graph, test traces, the schema and the specification."""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .....datasets.logs.reading import read_log
from .....datasets.options import Data, ReadOptions
from .....policies.common.checks import Json
from .....policies.common.files import to_json, write_text
from .....policies.common.words import counted
from .....policies.search.cascade.hidden import Outcome
from .....policies.search.observations import MAX_MAGNITUDE
from .....policies.search.plans.mixture import _MIXTURE_DRAW
from .....policies.search.plans.rules import uniform
from .....policies.search.policy import Policy
from .....policies.search.running import Probe
from ....common.outputs import spare_inputs
from .compiler import FORMAT_VERSION, graph_of

_TRACES = 200
_FAILING = 0.15  # The share of probes in those, and of values that are missing.


def write_graph(
    policy: Policy, path: Path, data: Data, reading: ReadOptions, source: object
) -> tuple[str, ...]:
    """Write the four files, of which none may be an input such as ``source``. Return notes."""
    graph, contexts = graph_of(policy), list[Any]()
    if data is not None and (frame := read_log(data, reading).context) is not None:
        frame = frame.reindex(columns=list(dict.fromkeys(f.column for f in policy.features)))
        contexts = frame.astype(object).where(frame.notna(), None).to_dict("records")
    traces = _made_up_traces(policy, graph["nodes"], contexts)
    texts = {
        path.suffix: _document("graph", graph),
        ".traces.json": _document("graph-traces", {"traces": traces}),
        ".schema.json": Path(__file__).with_name("schema.json").read_text(encoding="utf-8"),
        ".spec.md": Path(__file__).with_name("spec.md").read_text(encoding="utf-8"),
    }
    paths = {end: path.with_suffix(end) for end in texts}
    for each in paths.values():
        spare_inputs({"out": each}, reading, plan=source, log=data)
    for end, text in texts.items():
        write_text(paths[end], text)
    names = ", ".join(each.name for each in list(paths.values())[1:])
    untested = "The traces hold no category of the context. To test those, give a log with --data."
    return (
        f"The graph has {counted(len(graph['nodes']), 'node')}. Beside it are {names}.",
        *[untested] * (not contexts and any(each.category for each in policy.features)),
    )


def _document(kind: str, body: Mapping[str, Json]) -> str:
    head = {"format": f"probewise-{kind}", "format_version": FORMAT_VERSION}
    return to_json({**head, **body}, None) + "\n"


def trace_of(policy: Policy, show: Callable[[Probe], Json], context: Json, seed: int) -> Json:
    """Record one search, in which ``show`` gives the result of each probe as a trace holds it."""
    probes = []

    def probed(probe: Probe) -> Any:
        probes.append({"box": probe.box, "limit": probe.limit, "result": (result := show(probe))})
        if policy.hidden is None:
            return result["cost"], result["price"]
        return Outcome(result["answer"], result["signals"], result["price"], result["failed"])

    search = policy.run(probed, context, seed)
    given = {"context": context, "draw": uniform(seed, _MIXTURE_DRAW)}
    return {**given, "probes": probes, "choice": search.choice, "paid": search.paid}


def _made_up_traces(policy: Policy, nodes: Sequence[Json], contexts: Sequence[Json]) -> list[Json]:
    """Search on values at the graph's own cuts or just above, where a port can go wrong."""
    rng, cuts = random.Random(0), defaultdict[Any, list[float]](list)
    for node in nodes:
        cuts[node.get("signal", node.get("on"))] += node.get("cuts", ())
        for tree in node["forest"]["trees"] if "forest" in node else ():
            for feature, cut in zip(tree["features"], tree["cuts"], strict=True):
                cuts[policy.features[feature]].append(cut)
    cuts["best"] = sorted(cuts["best"] + cuts["cost"])

    def near(values: Sequence[float], sign: float = 1.0) -> float | None:
        value = rng.choice(values or [0.0])
        value = math.nextafter(value, math.inf) if rng.random() < 0.5 else value
        return None if rng.random() < _FAILING or abs(value) > MAX_MAGNITUDE else sign * value

    def show(floor: int, probe: Probe) -> Json:
        price = policy.prices[policy.boxes.index(probe.box)] * rng.expovariate(1)
        if policy.hidden is not None:
            signals = {name: near(cuts[name]) for name in policy.hidden.signal_columns}
            answer, failed = rng.choice(["A", "A", "B", "C", None]), rng.random() < _FAILING
            return {"answer": answer, "signals": signals, "price": price, "failed": failed}
        if probe.limit is not None and price > probe.limit:
            return {"cost": None, "price": probe.limit}
        return {"cost": near(cuts["best"][floor:], policy.sign), "price": price}

    traces = []
    for seed in range(_TRACES):
        context = {f.column: near(cuts[f]) for f in policy.features if f.category is None}
        context = {} if seed % 20 == 0 else rng.choice(contexts or [context])
        floor = len(cuts["best"]) * seed // _TRACES  # With high costs alone, a search goes far.
        traces.append(trace_of(policy, partial(show, floor), context, seed))
    return traces
