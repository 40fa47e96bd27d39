"""Made-up logs, and the checks of ``benchmarks.quality`` on those whose best policy is known."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.stats import norm

import probewise
from benchmarks.markdown import heading, row
from probewise.datasets.logs.scenarios import Floats

BOXES, TRAINING, FRESH = 12, 2_000, 100_000
NOISY_TRAINING = 500


def wide(values: Floats, prefix: str = "box") -> pd.DataFrame:
    """Return one row for each scenario."""
    return pd.DataFrame(values).add_prefix(prefix).rename_axis("scenario").reset_index()


def factored(scenarios: int, boxes: int, seed: int = 0) -> pd.DataFrame:
    """Return costs that four hidden factors move, so that a probe says which box to try next."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(scenarios, 4)) @ rng.normal(size=(4, boxes))
    own = 0.4 * rng.normal(size=(scenarios, boxes)) + 0.3 * rng.normal(size=boxes)
    return wide(boxes * np.exp(0.5 * shared + own))


def correlated(scenarios: int, boxes: int) -> pd.DataFrame:
    """Return a wide log of skewed costs that share four hidden factors. No two rows are equal."""
    rng = np.random.default_rng(0)
    loadings, levels = rng.normal(0, 0.3, (4, boxes)), rng.normal(0, 0.2, boxes)
    shared = rng.normal(size=(scenarios, 4)) @ loadings
    return wide(np.exp(shared + rng.normal(levels, 0.4, shared.shape)))


def reservation_value(mu: float, sigma: float, price: float) -> float:
    """Solve E[max(r - cost, 0)] = price for r, where the cost is log-normal."""

    def surplus(level: float) -> float:
        z = (np.log(level) - mu) / sigma
        below = level * norm.cdf(z) - np.exp(mu + sigma**2 / 2) * norm.cdf(z - sigma)
        return float(below - price)

    return float(brentq(surplus, 1e-9, 1e3))


def weitzman_mean(costs: Floats, prices: Floats, reservations: Floats) -> float:
    """Replay Weitzman's rule: probe by rising reservation value, while it is below the best."""
    best, paid = np.full(len(costs), np.inf), np.zeros(len(costs))
    for box in np.argsort(reservations):
        going = best > reservations[box]
        paid += going * prices[box]
        best = np.where(going, np.minimum(best, costs[:, box]), best)
    return float(np.mean(best + paid))


def independent_boxes(seeds: int) -> list[tuple[str, float, float]]:
    """Compare with Weitzman's rule on the true distributions, which no policy can beat."""
    title = f"{BOXES} independent boxes: learned on {TRAINING:,} scenarios, tested on {FRESH:,}"
    heading(title, ["Seed", "Optimum", "Default", "Above it, %", "In excess, %", "Winner"])
    gaps = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        mu, sigma, prices = rng.uniform([-0.3, 0.2, 0.01], [0.3, 1.0, 0.1], (BOXES, 3)).T
        train, fresh = (rng.lognormal(mu, sigma, (count, BOXES)) for count in (TRAINING, FRESH))
        policy = probewise.learn(wide(train), {f"box{box}": p for box, p in enumerate(prices)})
        ours = probewise.evaluate(policy, wide(fresh))
        reservations = np.array(list(map(reservation_value, mu, sigma, prices)))
        optimum = weitzman_mean(fresh, prices, reservations)
        gaps.append(100 * (ours.mean / optimum - 1))
        assert ours.clairvoyant is not None
        in_excess = 100 * (ours.mean - optimum) / (optimum - ours.clairvoyant)
        winner = policy.training["selection"]["winner"]
        row(
            seed,
            f"{optimum:.4f}",
            f"{ours.mean:.4f}",
            f"{gaps[-1]:.2f}",
            f"{in_excess:.2f}",
            winner,
        )
    return [("Independent boxes: most above the optimum, %", max(gaps), 2)]


def noise(rng: Generator, scenarios: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a log whose boxes are all alike, and a context that has nothing to do with it."""
    return wide(rng.random((scenarios, BOXES))), wide(rng.random((scenarios, 5)), "feature")


def claims_gain(selection: dict[str, Any]) -> bool:
    """Whether the 95% interval of the winner's gain over the best baseline lies above zero."""
    winner = next(each for each in selection["candidates"] if each["name"] == selection["winner"])
    return bool(winner["gain"] > winner["error"])


def pure_noise(seeds: int) -> list[tuple[str, float, float]]:
    """Count the gains claimed where Weitzman's rule, a baseline, leaves nothing to gain."""
    title = f"Pure noise: {BOXES} boxes alike, a random context, {NOISY_TRAINING} scenarios"
    heading(title, ["Seed", "Gain claimed", "Total ÷ Weitzman's, fresh", "What the policy says"])
    claims = 0
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        (log, context), fresh = noise(rng, NOISY_TRAINING), noise(rng, FRESH // 10)
        policy = probewise.learn(log, probe_cost=0.02, context=context)
        rival = probewise.learn(log, probe_cost=0.02, learner="weitzman")
        found = probewise.evaluate(policy, *fresh, against=rival)
        selection = policy.training["selection"]
        claims += (claimed := claims_gain(selection))
        assert found.against is not None
        ratio = found.mean / found.against.mean
        row(seed, "yes" if claimed else "no", f"{ratio:.3f}", selection["summary"])
    return [("Pure noise: logs on which a gain is claimed", claims, 0)]
