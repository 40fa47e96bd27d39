"""Small logs in which one box is clearly the best, and a quick way to retrain on them."""

import numpy as np
import pandas as pd

import probewise

QUICK = {"learner": "fixed-set", "probe_cost": 0.5}
FLAGS = ["--learner", "fixed-set", "--probe-cost", "0.5"]


def log(best, start=0, count=60, boxes="abc", timed=True, seed=0):
    rng = np.random.default_rng([start, seed, ord(best)])
    numbers = np.arange(start, start + count)
    costs = {box: rng.random(count) + (0 if box == best else 5) for box in boxes}
    return pd.DataFrame({"scenario": numbers, **({"time": numbers} if timed else {}), **costs})


def joined(*logs):
    return pd.concat(logs, ignore_index=True)


def retrain(data, store, **options):
    return probewise.retrain(data, store, **QUICK | options)


def first_probe(store):
    return probewise.load_policy(store / "champion.json").start().next_probe().box
