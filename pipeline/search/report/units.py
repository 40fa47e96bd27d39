"""Figures in the user's own unit: for one search, and for a month of them."""

import math
from dataclasses import dataclass, replace

from ....datasets import demo
from ....policies.common.options import POSITIVE, Options, option
from ....policies.common.words import figure, printable
from ....policies.search.outline import Terms
from ..stages.metrics import Metrics

_SIGNS = {"$": "$", "usd": "$", "dollar": "$", "€": "€", "eur": "€", "euro": "€"}
_SIGNS |= {"£": "£", "gbp": "£", "¥": "¥", "₹": "₹"}
_SECONDS = {"millisecond": 0.001, "second": 1, "minute": 60, "hour": 3600}
_SHORT = {"ms": "millisecond", "s": "second", "sec": "second", "min": "minute", "h": "hour"}


@dataclass(frozen=True, kw_only=True)
class Reporting(Options):
    """How the results are put. None of this changes them."""

    title = "The report"

    unit: str | None = option(
        None, "The unit of the prices and costs, such as USD, seconds or credits.", metavar="NAME"
    )
    volume: float | None = option(
        None, "Searches a month, to give the saving by the month.", POSITIVE, metavar="N"
    )
    dvc: bool = option(False, "Also write summary.json and plots/, for DVC's metrics and plots.")


class Units(Terms):
    """Terms whose unit may be a currency, a time or any other name."""

    volume: float | None = None

    @property
    def each(self) -> str:
        """What a saving is for."""
        return "a month" if self.volume else "a search"

    @property
    def plural(self) -> str:
        """The unit, as a table's heading names it."""
        return self.unit + "s" * (self.unit in _SECONDS)

    def amount(self, value: float, digits: int = 4) -> str:
        """Return a figure with its unit."""
        if self.unit in _SIGNS:
            size = abs(value)
            text = f"{size:.2f}" if 0.1 <= size < 100 else figure(size, min(digits, 3))
            return f"{'-' * (value < 0)}{self.unit}{text}"
        if self.unit in _SECONDS:
            return super().amount(value, digits)
        return f"{figure(value, digits)} {self.unit}".rstrip()

    def monthly(self, value: float) -> str:
        """Return a month's worth of a figure for one search. A time is in hours, unless short."""
        value, unit = value * (self.volume or math.nan), self.unit
        if unit in _SECONDS:
            size = abs(value := value * _SECONDS[unit])
            unit = "second" if 0 < size < 60 else "minute" if 0 < size < 360 else "hour"
            value /= _SECONDS[unit]
        return replace(self, unit=unit).amount(float(f"{value:.3g}"), 3)

    def saving(self, value: float) -> str:
        """Return a saving as every sentence has it: by the month, if there is a volume."""
        return self.monthly(value) if self.volume else self.amount(value, 3)


def terms_of(metrics: Metrics, priced: bool = False) -> Units:
    """Return the terms of a run's totals and savings, or with ``priced`` those of its prices.

    Under a target, costs need not be in the unit of the prices. The demo is known by its title.
    """
    terms = Units(**vars(demo.TERMS)) if metrics["data"]["name"] == demo.TITLE else Units()
    if not priced and metrics["held_out"].get("target", {}).get("aim", "paid") != "paid":
        return replace(terms, unit="")
    given = printable(metrics.get("unit") or terms.unit).strip()
    word = _SHORT.get(given) or given.lower().removesuffix("s")
    unit = _SIGNS.get(word) or _SHORT.get(word) or (word if word in _SECONDS else given)
    return replace(terms, unit=unit, volume=metrics.get("volume"))


def cost_terms(metrics: Metrics) -> Units:
    """Return the terms in which to describe the policy, whose thresholds are costs."""
    terms = terms_of(metrics)
    return replace(terms, unit="") if "target" in metrics["held_out"] else terms
