"""Logs of models' answers whose source is known."""

import numpy as np
import pandas as pd

import probewise
from probewise.datasets.logs.reading import read_log
from probewise.datasets.options import ReadOptions

BOXES, SKILLS, PRICES = ("large", "medium", "small"), (2.0, 1.0, 0.3), (20.0, 4.0, 1.0)
READING = {"success_column": "correct", "answer_column": "answer", "signal_columns": ["logprob"]}
TERMS = READING | {"error_cost": 100}


def long(columns, boxes=BOXES):
    size = len(columns["correct"])
    columns = {"scenario": np.arange(size)[:, None], "box": np.array(boxes), **columns}
    shape = size, len(boxes)
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})


def models(size, seed=0, noise=0.7):
    """Models err on the same hard questions, and know a little of when. "A" is always right."""
    rng = np.random.default_rng(seed)
    margin = SKILLS + 0.7 * rng.normal(size=(size, 1)) + rng.normal(size=(size, 3))
    logprob = -np.logaddexp(0, -margin - noise * rng.normal(size=margin.shape))
    answer = np.where(margin > 0, "A", rng.choice(list("BCD"), margin.shape))
    return long({"correct": margin > 0, "probe_cost": PRICES, "logprob": logprob, "answer": answer})


def specialists(size, seed=0):
    """Each of two models knows one subject. A scout knows neither, but its signal tells which."""
    rng = np.random.default_rng(seed)
    maths = rng.random((size, 1)) < 0.5
    correct = rng.random((size, 3)) < np.where(maths, [0.1, 0.95, 0.0], [0.95, 0.1, 0.0])
    answer = np.where(correct, "A", rng.choice(list("BCDEFGH"), correct.shape))
    signal = np.where([False, False, True], maths, 0.0)
    columns = {"correct": correct, "probe_cost": [10, 10, 0.1], "logprob": signal, "answer": answer}
    words = np.where(maths[:, 0], "solve the integral number ", "name the poet number ")
    text = pd.DataFrame({"scenario": range(size), "text": words + np.arange(size).astype(str)})
    return long(columns, ("arts", "maths", "scout")), text


def table_of(log, **options):
    return read_log(log, ReadOptions(**TERMS | options))


def answering(log, scenario):
    """Return the function that shows a search one scenario, without its verdicts."""
    rows = log[log.scenario == scenario].set_index("box")

    def probe(probe):
        row = rows.loc[probe.box]
        if row.correct == "error":
            return probewise.Outcome(probe_cost=row.probe_cost, failed=True)
        return probewise.Outcome(row.answer, row.logprob, row.probe_cost)

    return probe


def messy(size, seed):
    """Failures, blank answers, varying prices, and signals that tie, are missing or are -inf."""
    log, rng = models(size, seed), np.random.default_rng(seed)
    some = rng.random((4, len(log))) < 0.08
    log["logprob"] = log.logprob.round(1).mask(some[0]).mask(some[1] & ~log.correct, -np.inf)
    log["answer"] = log.answer.astype(object).mask(some[2] | some[3], None)
    log["correct"] = (log.correct & ~some[2]).astype(str).mask(some[3], "error")
    return log.assign(probe_cost=log.probe_cost * rng.uniform(0.5, 1.5, len(log)))
