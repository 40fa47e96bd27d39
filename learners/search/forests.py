"""scikit-learn's trees as the plain lists of a policy file, and those lists applied to arrays."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...datasets.logs.scenarios import Floats, Ints
from ...features.compiled import compiled
from ...policies.search.plans import ByContext
from ...policies.search.plans.rules import Regression
from ...policies.search.plans.trees import DecisionTree
from .ties import ROUNDING

_MOST_TRIED = 32  # Inputs at a node.


def grow(
    inputs: Floats, targets: Floats, weights: Floats, seed: int, count: int, **options: float
) -> tuple[DecisionTree, ...]:
    """Fit ``count`` extremely randomised trees (Geurts et al. 2006), with scikit-learn's options.

    They are grown on ranks, so that a heavy tail does not soak up the random cuts, and then
    restated on the inputs themselves. -inf ranks well below all else. Where a node would try many
    inputs, each tree draws a few, by how much they explain alone.
    """
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    order = np.argsort(inputs.T, axis=1)
    values, rises = np.take_along_axis(inputs.T, order, axis=1), np.ones(order.shape, bool)
    rises[:, 1:] = values[:, 1:] > values[:, :-1]
    # The distinct values of all columns, end to end, and the middle rank of each.
    starts = np.flatnonzero(rises)
    counts, distinct = np.diff(starts, append=rises.size), values[rises]
    columns, places = np.divmod(starts, len(inputs))
    middles = places + counts / 2 - (distinct == -np.inf) * len(inputs) / 10
    ranks = np.empty(order.shape, np.float32)
    np.put_along_axis(ranks, order, middles.repeat(counts).reshape(order.shape), axis=1)
    keys = columns + 1j * middles.astype(np.float32)  # These sort by column, and then by rank.
    # scikit-learn takes a node with a tiny variance for a pure one, whatever the unit.
    # It picks among equally good splits by the last bits, so those are dropped.
    scaled = ((targets - targets.mean()) / (targets.std() or 1.0)).round(6)
    # One by one, because the ensemble resets the warning filters, which threads share.
    random = np.random.RandomState(seed % 2**32)
    appeal = None
    if options.get("max_features", 0) * len(ranks) > _MOST_TRIED:
        appeal, options = _appeal(ranks, scaled), options | {"max_features": 1.0}
    grower = ExtraTreeRegressor(random_state=random, **options)

    def grown() -> DecisionTree:
        own = np.arange(len(ranks))
        if appeal is not None:
            own = np.sort(np.argsort(random.exponential(size=len(own)) / appeal)[:_MOST_TRIED])
        grower.fit(ranks[own].T, scaled, weights, check_input=False)
        return _plain(grower.tree_, own, keys, distinct)

    with config_context(skip_parameter_validation=True):  # It takes longer than a small tree.
        return tuple(grown() for _ in range(count))


def _appeal(ranks: NDArray[np.float32], targets: Floats) -> Floats:
    """Return how much a cut at one of its quartiles explains, for each row of ranks."""
    count, appeal = ranks.shape[1], np.full(len(ranks), 1e-9)
    centred = (targets - targets.mean(axis=0)).reshape(count, -1)
    for share in 0.25, 0.5, 0.75:
        above = ranks > share * count
        sizes, sums = above.sum(axis=1), above @ centred
        appeal = np.maximum(appeal, (sums**2).sum(axis=1) / np.maximum(sizes * (count - sizes), 1))
    return appeal


def _plain(
    tree: Any, columns: Ints, keys: NDArray[np.complex128], distinct: Floats
) -> DecisionTree:
    inner = tree.children_left >= 0
    numbers = np.where(inner, np.cumsum(inner) - 1, -np.cumsum(~inner))
    features = columns[tree.feature[inner]]
    upper = np.searchsorted(keys, features + 1j * tree.threshold[inner], "right")
    cuts = between(distinct[upper - 1], distinct[upper])
    below, above = numbers[tree.children_left[inner]], numbers[tree.children_right[inner]]
    return DecisionTree(
        tuple(features.tolist()), tuple(cuts.tolist()), tuple(below.tolist()), tuple(above.tolist())
    )


def between(low: Floats | float, high: Floats | float) -> Floats:
    """Return the midpoint, or ``low`` where rounding or infinity leaves no room below ``high``.

    It is raised by a hair, so that a later value just there counts as below it in any unit.
    """
    middle = low / 2 + high / 2
    middle = middle * (1 + np.sign(middle) * ROUNDING)
    return np.where(middle < high, middle, low)


def leaves(tree: DecisionTree, inputs: Floats) -> Ints:
    """Return the leaf of each row."""
    links = np.array([tree.features, tree.below, tree.above], dtype=np.int64)
    found = np.empty(len(inputs), dtype=np.int64)
    _leaves(links, np.array(tree.cuts, dtype=float), np.ascontiguousarray(inputs), found)
    return found


@compiled
def _leaves(links: Ints, cuts: Floats, inputs: Floats, found: Ints) -> None:
    for row in range(len(inputs)):
        node = 0 if len(cuts) else -1
        while node >= 0:
            node = links[2 if inputs[row, links[0, node]] > cuts[node] else 1, node]
        found[row] = ~node


def predict(model: Regression, inputs: Floats) -> Floats:
    """Return ``model.predict`` of each row."""
    total = np.zeros(len(inputs))
    for tree, values in zip(model.trees, model.values, strict=True):
        total += np.array(values)[leaves(tree, inputs)]
    return total


def picks(plan: ByContext, context: Floats) -> Ints:
    """Return ``plan.pick`` of each row."""
    whole, prior, unit = plan.whole_scores
    regrets, means = np.array(whole, dtype=np.int64), []
    for members in plan.members:
        sizes = np.array([len(leaf) for leaf in members])
        rows = np.fromiter(itertools.chain.from_iterable(members), dtype=np.int64)
        means.append(
            np.add.reduceat(regrets[rows], np.cumsum(sizes) - sizes) * (unit // sizes)[:, None]
        )
    picked = np.empty(len(context), dtype=np.int64)
    for start in range(0, len(context), 16_384):  # Pieces bound the memory of the scores.
        piece = context[start : start + 16_384]
        inputs = np.where(np.isnan(piece), plan.fills, piece)
        scores = np.tile(prior, (len(inputs), 1))
        for tree, mean in zip(plan.trees, means, strict=True):
            scores += mean[leaves(tree, inputs)]
        picked[start : start + len(inputs)] = scores.argmin(axis=1)
    return picked
