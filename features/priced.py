"""A context that has a price, kept apart from the one that learners and plans may read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..datasets.logs.context import with_steps
from ..datasets.logs.scenarios import Bools, ContextStep, Floats, Ints, ScenarioTable, take_rows
from ..policies.search.context import Feature
from ..policies.search.priced_context import PricedStep
from .context import encode_frame


@dataclass(frozen=True, eq=False)
class Priced:
    """The steps of the context, with what each costs and tells in each scenario.

    Attributes:
        prices: Scenarios by steps, each without the steps that it requires.
        owners: For each feature, the position of its step.
        sealed: The encoded context. Read it through ``shown``, and only what was paid for.
    """

    steps: tuple[PricedStep, ...]
    prices: Floats
    owners: Ints
    sealed: Floats

    @classmethod
    def of(
        cls, table: ScenarioTable, steps: tuple[PricedStep, ...], features: Sequence[Feature]
    ) -> Self:
        """Arrange a log in these steps. One that it has no price for costs its mean.

        If the log has none of them, its price for all of the context is shared out like the means.
        """
        means = np.array([step.price for step in steps])
        prices = np.tile(means, (len(table), 1))
        logged = {step.name: place for place, step in enumerate(table.context_steps)}
        if table.context_prices is not None and not any(step.name in logged for step in steps):
            shares = means / means.sum() if means.any() else np.full(len(steps), 1 / len(steps))
            prices = table.context_prices.sum(axis=1, keepdims=True) * shares
        owners = np.zeros(len(features), dtype=np.int64)
        sealed = np.full((len(table), len(features)), np.nan)
        for place, step in enumerate(steps):
            if table.context_prices is not None and step.name in logged:
                prices[:, place] = table.context_prices[:, logged[step.name]]
            columns = set(step.columns)
            if own := {at: each for at, each in enumerate(features) if each.column in columns}:
                # Step by step, so that one cannot tell whether another has any values.
                encoded = encode_frame(tuple(own.values()), table.context)
                owners[list(own)] = place
                sealed[:, list(own)] = np.nan if encoded is None else encoded
        return cls(steps, prices, owners, sealed)

    def take(self, rows: Ints) -> Self:
        """Return the scenarios at the given positions."""
        return replace(self, prices=take_rows(self.prices, rows), sealed=self.sealed[rows])

    def shown(self, bought: Bools) -> Floats:
        """Return the context with NaN for all but the steps bought, in all scenarios or in each."""
        return np.where(bought[..., self.owners], self.sealed, np.nan)


def priced_like(table: ScenarioTable, steps: Sequence[PricedStep]) -> ScenarioTable:
    """Give a log that has no prices for its context those of a policy, lest it seem to be free."""
    columns = set() if table.context is None else set(table.context.columns)
    if table.context_steps or not any(columns.intersection(step.columns) for step in steps):
        return table
    named = tuple(
        ContextStep(step.name, step.columns, tuple(steps[each].name for each in step.requires))
        for step in steps
    )
    prices = np.broadcast_to([step.price for step in steps], (len(table), len(steps)))
    return with_steps(replace(table, context_steps=named, context_prices=prices), "The policy")[0]


def priced_steps(table: ScenarioTable) -> tuple[PricedStep, ...]:
    """Return the steps of a log's context at their mean prices; none if it is free."""
    if table.context_prices is None:
        return ()
    prices, places = table.context_prices, {s.name: p for p, s in enumerate(table.context_steps)}
    means = np.average(prices, axis=0, weights=table.weights)
    means = np.where((prices == prices[0]).all(axis=0), prices[0], means)
    return tuple(
        PricedStep(step.name, step.columns, tuple(places[r] for r in step.requires), float(mean))
        for step, mean in zip(table.context_steps, means, strict=True)
    )
