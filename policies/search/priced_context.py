"""Feature acquisition: the steps of a context that has a price, and buying them in a search."""

import math
from collections.abc import Awaitable, Callable, Container, Iterable, Sequence
from typing import Annotated, Any

from ..common.errors import InputError
from ..common.records import Amount, Record, position_in
from .budget import Cap
from .context import Context, Feature, encode_context


class AskedColumns(list[str]):
    """The columns that a search asks for. If ``limit`` is not None, give up at that price."""

    limit: float | None = None


Told = tuple[Context | None, float | None]  # The values by column, and their price.
Source = Context | Callable[[AskedColumns], Told | Awaitable[Told]]


class PricedStep(Record):
    """Columns of the context that are paid for together.

    Attributes:
        requires: The positions of all the steps that come before it, directly or not.
        price: Its mean price in training, without those.
    """

    name: str
    columns: tuple[str, ...]
    requires: tuple[Annotated[int, position_in("context_steps")], ...]
    price: Amount


def unpaid_steps(
    steps: Sequence[PricedStep], wanted: Iterable[int], paid: Container[int] = ()
) -> list[int]:
    """Return the steps to pay for: those wanted and those that they require, in order."""
    needed = {each for step in wanted for each in (step, *steps[step].requires)}
    return sorted(step for step in needed if step not in paid)


def expected_price(steps: Sequence[PricedStep], bought: Iterable[int]) -> float:
    """Return the mean price of just these steps."""
    return math.fsum(steps[step].price for step in bought)


def room_for(steps: Sequence[PricedStep], wanted: Iterable[int], cap: Cap) -> float:
    """Return how much of a budget must be left to ask for these steps."""
    needs = cap.context_needs or [step.price for step in steps]
    return math.fsum(needs[step] for step in wanted)


class Acquirer:
    """Buys steps of the context for one search, each at most once.

    Attributes:
        wanted, bought: The steps that are being asked for, and all that have been.
        values: What their columns hold.
        prices: By name, what each cost. One price for several is shared out like their means.
        context: Those values as a plan reads them; None until there are any.
        failures: The exceptions of the source that count as no values, at the mean price.
        on_error: If set, it hears of values that cannot be read, and the search does without.
    """

    def __init__(
        self, steps: Sequence[PricedStep], features: Sequence[Feature], source: Source
    ) -> None:
        self.steps, self._features, self._source = steps, features, source
        self.bought: list[int] = []
        self.values: dict[str, object] = {}
        self.prices: dict[str, float] = {}
        self.context: Sequence[float] | None = None
        self.failures: type[BaseException] | tuple[type[BaseException], ...] = ()
        self.on_error: Callable[[Exception], None] | None = None
        self.wanted: list[int] = []
        self._columns = AskedColumns()

    def request(self, wanted: Iterable[int], paid: float, cap: Cap | None) -> bool:
        """Prepare to ask for these steps. Return False if all are paid for, or they may not fit."""
        self.wanted = unpaid_steps(self.steps, wanted, self.bought)
        self._columns = AskedColumns(c for step in self.wanted for c in self.steps[step].columns)
        if cap is None:
            return bool(self.wanted)
        self._columns.limit = cap.left(paid) if cap.cuts else None
        return bool(self.wanted) and paid + room_for(self.steps, self.wanted, cap) <= cap.most

    def call(self) -> Any:
        """Return the source's reply to the request. A dict's is at the mean price."""
        try:
            return self._source(self._columns) if callable(self._source) else self._source
        except self.failures:
            return None

    async def call_async(self) -> Any:
        """Do as ``call`` does, awaiting the source if it is async."""
        reply = self.call()
        try:
            return await reply if isinstance(reply, Awaitable) else reply
        except self.failures:
            return None

    def receive(self, values: Context | None, price: float | None) -> float:
        """Take in the columns that were asked for and no others. Return what is to be paid."""
        expected = expected_price(self.steps, self.wanted)
        price = expected if price is None else price
        if (limit := self._columns.limit) is not None and price > limit:
            values, price = None, limit
        for step in (self.steps[place] for place in self.wanted):
            share = step.price / expected if expected else 1 / len(self.wanted)
            self.prices[step.name] = price * share
        self.bought += self.wanted
        try:
            self._reveal(values)
        except Exception as error:
            if self.on_error is None:
                raise
            self.on_error(error)
        return price

    def _reveal(self, values: Context | None) -> None:
        if values is None:
            return
        if not hasattr(values, "items"):
            raise InputError(
                f"The context's values are a dict of column to value, got a "
                f"{type(values).__name__}. A context function returns (values, price)."
            )
        named = {str(column): value for column, value in values.items()}
        self.values |= {column: named[column] for column in self._columns if column in named}
        for step in self.wanted:
            columns = set(self.steps[step].columns)
            own = {p: f for p, f in enumerate(self._features) if f.column in columns}
            if (encoded := encode_context(tuple(own.values()), self.values)) is not None:
                context = list(self.context or [math.nan] * len(self._features))
                for place, value in zip(own, encoded, strict=True):
                    context[place] = value
                self.context = context
