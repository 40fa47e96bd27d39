"""Guessing what untried boxes would have shown, by chained predictive mean matching on ranks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..datasets.logs.scenarios import Floats, Ints, ScenarioTable
from ..policies.common.words import counted, printable
from .context import choose_features, encode_frame
from .partial import cut_by_latency, probe_chances

_SWEEPS = 4
_PREDICTORS = 16
_ROWS_A_PREDICTOR = 10
_NEIGHBOURS = 5
_MOST_LIMITS = 12
_MOST_MODELS = 200
_PREDICTORS_OF_REPLIES = "costs", "prices", "signals"
_REST_OF_REPLIES = "answers", "replies", "latencies", "blank_prices"
_JITTER = 0.02  # Of a squared distance in ranks, so that near ties are settled by lot.


def imputed(table: ScenarioTable, give_up: float = np.inf, seed: int = 0) -> ScenarioTable:
    """Give each untried box the cost, price and latency that it had in a similar scenario.

    Args:
        give_up: The give-up cost, lower being better. Costs beyond it count as alike.
        seed: Fixes the choice among similar scenarios.
    """
    if not table.has_gaps:
        return table if table.chances is None else replace(table, chances=None, cut_at=None)
    rng = np.random.default_rng(seed)
    chain = _Chain(table, give_up, rng)
    counts = chain.tried.sum(axis=0)
    gappy = [box for box in np.argsort(-counts, kind="stable") if counts[box] < len(table)]
    for _ in range(_SWEEPS):
        chain.sweep(gappy)
    # What is left had no observation to copy.
    costs, known = chain.costs, np.flatnonzero(~np.isnan(chain.costs).any(axis=0))
    for box in np.flatnonzero(np.isnan(costs).any(axis=0)):
        costs[:, box] = costs[np.arange(len(table)), rng.choice(known, len(table))]
    prices = chain.prices if chain.timed else table.prices
    table = replace(table, costs=costs, prices=prices, latencies=chain.latencies)
    return replace(table, chances=None, explored=None, cut_at=None)


def with_late_boxes(table: ScenarioTable, seed: int) -> tuple[ScenarioTable, tuple[str, ...]]:
    """Give a cascade's boxes a reply in the scenarios from before they came, and say so.

    Otherwise a new box would make the whole log useless but for the few searches that explored it.
    Verdict, signals and price come together from a scenario in which the others fared alike.
    """
    if table.hidden is None or table.explored is None or not table.has_gaps:
        return table, ()
    untried, fair = probe_chances(table) == 0, table.explored > 0
    fair &= (untried | ~np.isnan(table.costs)).all(axis=1)  # No answer awaits its verdict.
    whole = fair & ~untried.any(axis=1)
    if not whole.any() or not (late := np.flatnonzero(untried[fair].any(axis=0))).size:
        return table, ()
    rng, names = np.random.default_rng(seed), (*_PREDICTORS_OF_REPLIES, *_REST_OF_REPLIES)
    cells: dict[str, Any] = {n: np.array(v) for n in names if (v := getattr(table, n)) is not None}
    shown = np.dstack([cells[name] for name in _PREDICTORS_OF_REPLIES if name in cells])
    ranks = (pd.DataFrame(shown.reshape(len(table), -1)).rank(pct=True) / 2 - 0.25).fillna(0)
    for box in late.tolist():
        others = np.delete(ranks.to_numpy().reshape(shown.shape), box, axis=1).reshape(
            len(table), -1
        )
        have, lack = (np.flatnonzero(fair & side[:, box]) for side in (~untried, untried))
        guess = _predicted(others, np.minimum(table.costs[:, box], table.hidden.wrong), have)
        donors = have[_draw_near(guess[have], table.weights[have], guess[lack], rng)]
        for values in cells.values():
            values[lack, box] = values[donors, box]
        if "answers" in cells:
            _agree_alike(cells, box, lack, donors, rng)
    sentence = (
        f"The replies of {', '.join(printable(table.boxes[box]) for box in late)} in "
        f"{counted(int((fair & ~whole).sum()), 'scenario')} were drawn from similar scenarios in "
        "which every box was probed."
    )
    return replace(table, **cells), (sentence,)


def _agree_alike(
    cells: dict[str, Any], box: int, rows: Ints, donors: Ints, rng: np.random.Generator
) -> None:
    """Let a box agree with one that has the same verdict, as often as its donors did."""
    costs, answers = cells["costs"], cells["answers"]
    peers = (costs == costs[:, [box]]) & (answers >= 0) & (np.arange(costs.shape[1]) != box)
    peer, has_peer = (peers * (1 + rng.random(peers.shape))).argmax(axis=1), peers.any(axis=1)
    agreed = answers[donors, peer[donors]] == answers[donors, box]
    agrees = np.zeros(len(rows), dtype=bool)
    for verdict in np.unique(costs[donors, box]):
        alike = costs[rows, box] == verdict
        if (told := agreed[alike & has_peer[donors]]).size:
            agrees |= alike & has_peer[rows] & (rng.random(len(rows)) < told.mean())
    own = np.where(answers[donors, box] < 0, -1, box)
    answers[rows, box] = np.where(agrees, answers[rows, peer[rows]], own)
    if "replies" in cells:
        cells["replies"][rows[agrees], box] = cells["replies"][rows, peer[rows]][agrees]


def own_prices(table: ScenarioTable) -> ScenarioTable:
    """Fill the prices that were blank from these scenarios alone, and not from the whole log.

    A blank takes its box's mean or, if the box has no price here, the median box's.
    """
    blank, prices = table.blank_prices, table.prices
    if blank is None or prices is None or not blank.any() or blank.all():
        return table
    known = ~blank if table.absent is None else ~blank & ~table.absent
    sums, weights = (
        (cells * table.weights[:, None]).sum(axis=0) for cells in (prices * known, known)
    )
    means = np.divide(sums, weights, out=np.full(len(sums), np.nan), where=weights > 0)
    least, most = np.where(known, prices, np.inf).min(axis=0), (prices * known).max(axis=0)
    means = np.where(least == most, least, means)  # Exactly, so that a fixed price stays one.
    means[weights == 0] = np.median(means[weights > 0]) if weights.any() else 0.0
    own = np.where(blank, means, prices)
    return table if np.array_equal(own, prices) else replace(table, prices=own)


def own_means(part: ScenarioTable, whole: ScenarioTable) -> ScenarioTable:
    """Fill a part's blank latencies and prices of context from that part alone.

    The reader gave them the mean of the whole, which that leaves as it was, so they still equal it.
    """
    for name, weights in ("latencies", whole.weights), ("context_prices", None):
        if (values := getattr(part, name)) is not None:
            means = np.ma.average(np.ma.masked_invalid(getattr(whole, name)), 0, weights)
            blank = np.isclose(values, np.ma.filled(means, np.nan), rtol=1e-12, atol=0)
            own = np.ma.masked_invalid(np.where(blank, np.nan, values)).mean(axis=0)
            part = replace(part, **{name: np.where(blank & ~own.mask, own.data, values)})
    return part


class _Chain:
    """A log that is being filled. ``scores`` are ranks of the boxes, and then of the context."""

    def __init__(self, table: ScenarioTable, give_up: float, rng: np.random.Generator) -> None:
        self.rng, self.costs, self.tried = rng, table.costs.copy(), ~np.isnan(table.costs)
        # A probe that was cut off has its chance too, or the quick ones would outweigh the slow.
        chances = np.ones(self.costs.shape) if table.chances is None else table.chances
        self.weights = table.weights[:, None] / np.where(chances > 0, chances, 1)
        prices = np.zeros(self.costs.shape) if table.prices is None else table.prices
        by_latency, self.prices = cut_by_latency(table), np.array(prices)
        self.timed = table.prices is not None and (
            prices.strides[0] != 0 or (table.cut_at is not None and not by_latency)
        )
        self.latencies = None if table.latencies is None else np.array(table.latencies)
        self.durations = self.prices if self.latencies is None or not by_latency else self.latencies
        cuts = np.zeros(prices.shape) if table.cut_at is None else table.cut_at
        self.limits = np.nan_to_num(cuts)
        totals = np.minimum(table.costs, give_up) + self.timed * prices
        if self.latencies is not None:  # Boxes that all answer alike may still be slow together.
            waits = np.where(self.tried, self.latencies + (table.costs == np.inf) * 1e300, np.nan)
            totals = np.add(
                *(pd.DataFrame(each).rank(pct=True).to_numpy() for each in (totals, waits))
            )
        context = encode_frame(choose_features(table.context), table.context)
        ranks = pd.DataFrame(totals if context is None else np.hstack([totals, context])).rank()
        self.scores = np.array(((ranks - 0.5) / ranks.count() - 0.5).fillna(0), order="F")
        if self.tried.all(axis=1).any():
            self._start()

    def _start(self) -> None:
        """Give each scenario's gaps the ranks that they have in a like scenario without gaps.

        Where most is missing, a few sweeps from the middle would not find what boxes share, such
        as that all of them fail together.
        """
        scores = self.scores[:, : self.costs.shape[1]]
        whole = self.rng.permutation(np.flatnonzero(self.tried.all(axis=1)))[:_MOST_MODELS]
        models, known = scores[whole], self.tried + 0.5 * (~self.tried & (self.limits > 0))
        # A probe that was cut off ranks midway among the slower ones, and counts half.
        for box in np.flatnonzero(self.limits.any(axis=0)):
            quicker = np.searchsorted(np.sort(self.durations[whole, box]), self.limits[:, box])
            scores[:, box] = np.where(
                known[:, box] == 0.5, quicker / len(whole) / 2, scores[:, box]
            )
        distances = known @ (models * models).T - 2 * (known * scores) @ models.T
        distances += self.rng.random(distances.shape) * _JITTER
        scores[:] = np.where(self.tried, scores, models[distances.argmin(axis=1)])

    def sweep(self, boxes: list[int]) -> None:
        """Draw the gaps of each box anew, given the present guesses for the others."""
        scores = self.scores
        similarity = np.abs(scores.T @ scores) / (np.sqrt((scores * scores).sum(axis=0)) + 1e-12)
        for box in boxes:
            have, guess = np.flatnonzero(self.tried[:, box]), np.zeros(len(scores))
            if len(have):
                others = [i for i in np.argsort(-similarity[box], kind="stable") if i != box]
                predictors = others[: min(_PREDICTORS, 1 + len(have) // _ROWS_A_PREDICTOR)]
                guess = _predicted(scores[:, predictors], scores[:, box], have)
            # Longer limits come first, and their guesses then serve the shorter ones. That moves
            # the weight of a cut-off probe to the right, as Kaplan and Meier (1958) do.
            for limit, lack in self._gaps(box):
                self._draw(box, lack, have, limit, guess)
                # Many limits are rounded down to a few, which leaves the time that remains.
                self.durations[lack, box] += self.limits[lack, box] - limit
                have = np.append(have, lack) if limit else have

    def _gaps(self, box: int) -> Iterator[tuple[float, Ints]]:
        """Yield each limit at which the box was cut off, or 0 for no probe, with its scenarios."""
        lack = np.flatnonzero(~self.tried[:, box])
        limits = self.limits[lack, box]
        levels = np.unique(np.append(limits, 0))
        levels = np.union1d(levels[:: -(len(levels) // _MOST_LIMITS + 1)], 0)
        places = np.searchsorted(levels, limits, "right") - 1
        for place in np.unique(places)[::-1]:
            yield float(levels[place]), lack[places == place]

    def _draw(self, box: int, lack: Ints, have: Ints, limit: float, guess: Floats) -> None:
        costs, times, scores = self.costs[:, box], self.durations[:, box], self.scores[:, box]
        if limit:
            have = have[(times[have] > limit) | ((times[have] == limit) & (costs[have] == np.inf))]
        if len(have):
            donors = have[_draw_near(guess[have], self.weights[have, box], guess[lack], self.rng)]
            for cells in self.costs, self.prices, self.latencies, self.scores:
                if cells is not None:
                    cells[lack, box] = cells[donors, box]
        elif limit:  # Nothing is known to end later, so nothing is counted on.
            costs[lack], times[lack], scores[lack] = np.inf, 2 * limit, 0.5


def _predicted(predictors: Floats, target: Floats, rows: Ints) -> Floats:
    """Return a ridge regression's values for all rows, up to a constant, fitted on ``rows``."""
    known = predictors[rows] - predictors[rows].mean(axis=0)
    gram = known.T @ known + 0.1 * np.eye(known.shape[1])
    return np.asarray(predictors @ np.linalg.solve(gram, known.T @ target[rows]))


def _draw_near(known: Floats, weights: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each wanted value, draw by weight one of the known values next to it or equal to it."""
    order = np.argsort(known, kind="stable")
    ranked, below = known[order], np.append(0, np.cumsum(weights[order]))
    left, right = np.searchsorted(ranked, wanted), np.searchsorted(ranked, wanted, "right")
    reach = np.maximum(_NEIGHBOURS - (right - left) // 2, 0)  # Enough equals need no neighbours.
    first = np.clip(left - reach, 0, len(ranked) - 1)
    last = np.clip(right + reach, 1, len(ranked)) - 1
    first = np.searchsorted(ranked, ranked[first])  # Equals stand or fall together.
    end = np.searchsorted(ranked, ranked[last], "right")
    drawn = np.searchsorted(below, rng.uniform(below[first], below[end]), "right") - 1
    return np.asarray(order[np.clip(drawn, first, end - 1)])
