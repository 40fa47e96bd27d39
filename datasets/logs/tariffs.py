"""Tariffs: prices for units of a log's columns, such as tokens."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Floats
from ..formats.sheet import header_key, shown
from ..keyed import SideTable
from .scenarios import ScenarioTable


@dataclass(frozen=True, eq=False)
class Tariff(SideTable):
    """A price for each call of a box, and one for each unit that the call uses.

    Attributes:
        fees: For each box that is listed, the price of a call; NaN if the table gives none.
        rates: For the same boxes, a column of prices for each kind of unit.
    """

    fees: pd.Series = field(default_factory=pd.Series)
    rates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def charged(self, table: ScenarioTable, notes: list[str]) -> Floats:
        """Return the price of each probe; NaN if its box is not listed, or its units are blank."""
        signals = table.hidden.signal_columns if table.hidden else ()
        known = {} if table.signals is None else dict(zip(signals, table.signals.T, strict=True))
        known = {header_key(n): u.T for n, u in known.items()}
        known |= {header_key(name): units for name, units in table.usage.items()}
        if table.latencies is not None:
            known.setdefault("latency", table.latencies)
        prices = np.tile(self.fees.fillna(0).reindex(table.boxes), (len(table), 1))
        for name, rates in self.rates.reindex(table.boxes).fillna(0).items():
            if (units := known.get(header_key(str(name)))) is not None:
                prices += rates.to_numpy() * np.where(rates > 0, units, 0)
                continue
            fault = f"{self.label} has a column {shown(str(name))}, which the log lacks."
            if self.fees.isna().any() or "token" in str(name).lower():
                raise InputError(
                    f"{fault}{suggestion(str(name), table.usage)} Each further column prices a "
                    "unit of the log's column of that name. Rename or remove it; or ingest the "
                    "log again with --usage-column; or, in searches, pass it with the signals."
                )
            notes.append(f"{fault} It has no part in the prices.")
        if (prices < 0).any() or np.isinf(prices).any():
            raise InputError(f"{self.label} prices units that are negative or infinite in the log.")
        return prices
