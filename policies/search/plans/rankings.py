"""Ways to rank boxes by their statistics in a memory, and to say which are worth a probe."""

import math
from collections.abc import Sequence
from functools import lru_cache
from operator import mul
from typing import Annotated, Any, ClassVar

from ...common.records import Box, Numbers, Record, one_for_each, require, within
from ...common.words import figure
from ..memory.memory import SHARES, BoxStatistics
from ..outline import Wording
from ..target import percentage

# A box's place in the queue, and the best cost at or below which it is passed over.
Ranked = tuple[float, float]
NEW, GOOD, BAD = range(3)  # A box never seen; and one last seen within a level, or beyond it.
INPUTS = 12

# The ages, in searches, at which a note's rates and its prices count half.
_LONG_AGO, _PRICE_AGE = 400.0, 40.0
_LEAST_RATE = 0.001  # So that boxes which never answer are still ranked, by their prices.
_PerLevel = Annotated[Numbers, one_for_each("levels")]


class Ranking(Record):
    """A way to rank boxes, with its name in a policy file."""

    kind: ClassVar[str]

    def rank(self, box: int, note: BoxStatistics, age: float, price: float) -> Ranked:
        """Rank a box whose note is ``age`` searches old, and whose mean price is ``price``."""
        raise NotImplementedError

    def words(self, say: Wording) -> list[str]:
        """Describe how a search goes."""
        raise NotImplementedError


class MoveToFront(Ranking):
    """The latest winner first, until a cost is at most ``level``. ``places`` ranks the others."""

    kind = "move-to-front"

    level: float
    places: tuple[Box, ...]

    def rank(self, box: int, note: BoxStatistics, age: float, price: float) -> Ranked:
        place = self.places[box] if box < len(self.places) else box
        return -note.won or place, self.level

    def words(self, say: Wording) -> list[str]:
        return _listing("the boxes in the order in which they last won a search", self.level, say)


class FadingRate(Ranking):
    """By last price over one of the fading rates of answers, until a cost is at most ``level``."""

    kind = "fading-rate"

    level: float
    fading: Annotated[int, within(0, len(SHARES) - 1)]

    def rank(self, box: int, note: BoxStatistics, age: float, price: float) -> Ranked:
        rate = (note.quick, note.middling, note.slow)[self.fading]
        rate = _faded(rate, 0.5, age / _LONG_AGO)
        price = _faded(note.last_price(price), price, age / _PRICE_AGE)
        return price / (rate + _LEAST_RATE), self.level

    def words(self, say: Wording) -> list[str]:
        share = percentage(SHARES[self.fading])
        order = f"by price over the rate of answers, which each probe moves {share} of the way"
        return _listing(order, self.level, say)


class Forecast(Ranking):
    """By the reservation value of a forecast of the box's cost (Weitzman 1979).

    For each level, one logistic model that all boxes share gives the chance of a cost within it.

    Attributes:
        levels, values: Rising costs, and the mean cost above the level before and up to each.
        priors: For each box, and last for a new one, the log-odds of each level in training.
        weights: For each level, a model for ``NEW``, ``GOOD`` and ``BAD`` boxes.
        thrift: A factor on the prices. Below 1, it allows for what a probe tells later searches.
        patience: The age from which a failed box is probed again, before a search gives up.
        pooling: The weight of a plain fading rate, in a geometric mean with the models' chance.
    """

    kind = "forecast"

    levels: Numbers
    values: _PerLevel
    priors: tuple[_PerLevel, ...]
    weights: Annotated[tuple[tuple[Numbers, ...], ...], one_for_each("levels")]
    thrift: float = 1.0
    patience: float = 30.0
    pooling: float = 0.0

    def rank(self, box: int, note: BoxStatistics, age: float, price: float) -> Ranked:
        if not note.streak and len(self.levels) > 1:
            return -math.inf, -math.inf  # It may be better than all, which only a probe can show.
        shared, streak, mean = note_inputs(note, age), note.streak, note.mean
        last, chance, chances = note.cost if streak > 0 else math.inf, 0.0, []
        priors = self.priors[box if box < len(self.priors) else -1]
        for place, level in enumerate(self.levels):
            kind = NEW if not streak else GOOD if last <= level else BAD  # type: ignore[operator]
            inputs = level_inputs(shared, priors[place], mean is not None and mean <= level)
            odds = sum(map(mul, self.weights[place][kind], inputs))
            own = 1 / (1 + math.exp(-odds if odds > -30.0 else 30.0))
            chances.append(chance := own if own > chance else chance)
        if self.pooling:
            factor = (((note.quick + note.middling) / 2 + _LEAST_RATE) / chance) ** self.pooling
            chances = [chance * factor for chance in chances]
        price = _faded(note.last_price(price), price, age / _PRICE_AGE)
        # Its price with the other outcome dates from before the streak.
        other = note.down_price if streak > 0 else note.up_price
        other = _faded(other, price, (age + abs(streak)) / _PRICE_AGE)
        up, down = (price, other) if streak > 0 else (other, price)
        total, least, below = self.thrift * (down + chances[-1] * (up - down)), math.inf, 0.0
        for place, chance in enumerate(chances):
            total, below = total + self.values[place] * (chance - below), chance
            least = total / chance if total / chance < least else least
        return least, least

    def words(self, say: Wording) -> list[str]:
        but = f" but those that failed fewer than {figure(self.patience)} searches ago"
        return [
            "1. Forecast each box's cost from the memory: what it last showed, how long ago, its "
            "fading rates of answers, and how it did in training.",
            "2. Probe by rising reservation value, while one is below the best cost in hand.",
            f"3. Before giving up, probe every box{but if self.patience else ''}.",
        ]

    def _check(self) -> None:
        require(self.levels and self.priors, "a forecast has no level, or no box")
        for models in self.weights:
            require([*map(len, models)] == [INPUTS] * 3, "a model has the wrong number of weights")


def _listing(order: str, level: float, say: Wording) -> list[str]:
    enough = "one answers" if say.any_answer_stops(level) else f"you have {say.good(level)}"
    return [f"1. Probe {order}.", f"2. Stop when {enough}."]


def _faded(noted: float | None, usual: float, age: float) -> float:
    """Move a noted value towards the usual one: hardly at first, and halfway at the age of 1."""
    return (
        usual if noted is None or noted == usual else usual + (noted - usual) * 0.5 ** (age * age)
    )


def note_inputs(note: BoxStatistics, age: float) -> tuple[float, ...]:
    """Return those of a model's inputs that are the same for every level."""
    by_age, rates = _age_inputs(age), _log_odds(note.quick, note.middling, note.slow)
    kept, streak = by_age[0], math.log1p(abs(note.streak))
    return *by_age, streak * kept, rates[0] * kept, rates[1] * kept, rates[2] * kept


@lru_cache(maxsize=4096)  # From one search to the next, most notes and ages recur.
def _age_inputs(age: float) -> tuple[float, ...]:
    kept, age = 1 / (1 + age / _LONG_AGO), max(age, 1.0)
    return kept, math.log1p(4 / age), math.log1p(64 / age), 1 / (1 + age / 8)


@lru_cache(maxsize=4096)
def _log_odds(*rates: float) -> tuple[float, ...]:
    return tuple(math.log((rate + 0.01) / (1.01 - rate)) for rate in rates)


def level_inputs(shared: Sequence[Any], prior: Any, mostly_within: Any) -> tuple[Any, ...]:
    """Return all of a model's inputs, from numbers or from arrays of them."""
    return 1.0, prior, prior * shared[3], (2 * mostly_within - 1) * shared[3], *shared
