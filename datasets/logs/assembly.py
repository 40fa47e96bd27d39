"""From a sheet to a ScenarioTable, in two steps, so that a log may come in parts.

``Reader.draft`` does what needs only the scenarios at hand. ``Reader.finish`` does what depends
on the whole log, such as a box's mean price, from the ``Terms`` that all the drafts add up to.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...policies.common.errors import InputError
from ...policies.common.options import suggestion
from ..arrays import Bools, Floats, row_blocks
from ..cells.roles import resembled
from ..cells.spellings import SPELT, set_apart, spelt_columns
from ..cells.verdicts import unseen
from ..formats.parquet import SIGNAL_PREFIX
from ..formats.sheet import Sheet, header_key, listed, shown
from ..keyed import Keyed, StepPrices
from ..options import ReadOptions
from ..side_tables.context import as_index, check_joinable
from .ambiguities import ambiguities
from .context_prices import priced_by, with_steps
from .gaps import (
    blanks,
    compact,
    fail_blanks,
    filled,
    scaled,
    with_absent,
    with_blank_prices,
    with_cuts,
    with_failure_price,
)
from .given_prices import GivenPrices
from .hiding import first_alike
from .layout import Layout, find_layout
from .pivot import Grid
from .scenarios import ScenarioTable
from .tally import Tally, count
from .unnamed import by_content


@dataclass(frozen=True, eq=False)
class Reading:
    """Some scenarios, with how they were understood.

    In a draft the blanks are still NaN, and the arrays are the reader's own to change.

    Attributes:
        missing: What a blank cost means.
        names: If the reader keeps places, every scenario of a whole log, in the input's order.
        tool: The name of the program that wrote the log, if that was recognised.
        origins: For each role, what it was taken from in that program's files.
    """

    label: str
    table: ScenarioTable
    tally: Tally
    layout: Layout
    missing: str
    names: pd.Index | None
    tool: str | None = None
    origins: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Terms:
    """What holds for all parts of a log. The arrays have what stands in for each box's blanks.

    ``by_mean`` tells the boxes whose blank prices take their mean in the log, if any price does.
    """

    boxes: tuple[str, ...]
    prices: Floats | None
    latencies: Floats | None
    warnings: tuple[str, ...]
    spelt: list[str]
    missing: str
    has_cuts: bool
    has_absent: bool
    has_seeds: bool
    by_mean: Bools | None


@dataclass(frozen=True, eq=False)
class Reader:
    """The user's options, completed by what the log says of itself, and the tables beside it."""

    label: str
    options: ReadOptions
    missing: str
    reports_blanks: bool
    prices: GivenPrices | None
    context: Keyed | None
    notes: tuple[str, ...]
    points: Sequence[str] | None = None
    placed: bool = False
    step_prices: StepPrices | None = None

    @property
    def keyed(self) -> list[Keyed]:
        """The side tables that have a row for each scenario."""
        priced = [each.by_scenario for each in (self.prices, self.step_prices) if each]
        return [side for side in (self.context, *priced) if side is not None]

    def _missing(self, tally: Tally) -> str:
        """Return what a blank means. A log whose probes were cut off is a partial one."""
        is_partial = tally.counts["unfinished"] and self.options.missing is None
        return "unobserved" if is_partial else self.missing

    def draft(
        self, sheet: Sheet, boxes: tuple[str, ...] | None = None, whole: Layout | None = None
    ) -> Reading:
        """Arrange a sheet, over ``boxes`` if known.

        ``whole`` is its layout if it is the whole log."""
        layout = whole or find_layout(sheet, self.options)
        grid = Grid(sheet, layout, self.options, self.points)
        ignored = set(self.options.ignore_boxes).intersection(grid.boxes)
        own = tuple(box for box in grid.boxes if box not in ignored)
        tally = Tally(set(own), ignored, grid.counts, verdicts=set(grid.values.verdicts))
        if boxes is not None and not tally.boxes.issubset(boxes):
            raise InputError(f"{self.label} changed while it was read. Run the command again.")
        tally.notes = dict.fromkeys((*sheet.notes, *layout.notes, *grid.notes))
        table = self._table(grid, boxes or own)
        names = table.in_input_order().scenarios if self.placed and whole else None
        if (table.weights == 0).any():
            tally.counts["zero weights"] = int((table.weights == 0).sum())
            table = table.take(np.flatnonzero(table.weights))
        for side in self.keyed:
            check_joinable(side, sheet, layout.anonymous, table.scenarios)
            if not side.named and not layout.anonymous:
                note = f"{side.label} has no column 'scenario', so its index names the scenarios."
                tally.notes[note] = None
        table = with_failure_price(self._with_prices(table, tally), self.options.failure_price)
        if boxes is None:  # Otherwise these rows were drafted and tested before.
            tally.ambiguities = dict.fromkeys(ambiguities(grid, table))
        table = self._with_context(table, tally)
        table = self._with_steps(self._with_texts(table, layout), tally)
        tally.spelt = set() if table.context is None else spelt_columns(table.context)
        priced = self.prices is not None and self.prices.flat is not None
        count(table, tally, alone=whole is not None, priced=priced)
        return Reading(self.label, table, tally, layout, self._missing(tally), names)

    def _table(self, grid: Grid, boxes: tuple[str, ...]) -> ScenarioTable:
        cells = {role: _over(values, grid.boxes, boxes) for role, values in grid.cells.items()}
        if self.options.maximize:
            for block in row_blocks(cells["cost"]):
                np.subtract(0.0, block, out=block)  # Negating would turn 0 into -0.
                block[np.isinf(block)] = np.inf
        signals = [values for role, values in cells.items() if role.startswith(SIGNAL_PREFIX)]
        return ScenarioTable(
            boxes=boxes,
            scenarios=as_index(grid.scenarios.labels),
            costs=cells["cost"],
            prices=cells.get("probe_cost"),
            weights=grid.traits.get("weight", np.ones(grid.height)),
            times=grid.traits.get("time"),
            groups=grid.traits.get("group"),
            latencies=cells.get("latency"),
            chances=cells.get("chance"),
            cut_at=cells.get("cut_at"),
            context=grid.context,
            maximize=bool(self.options.maximize),
            explored=grid.traits.get("explored"),
            dated=grid.dated,
            places=grid.places() if self.placed else None,
            hidden=grid.layout.hidden,
            answers=first_alike(cells["answer"]) if "answer" in cells else None,
            signals=np.stack(signals, axis=2) if signals else None,
            context_steps=tuple(grid.layout.steps),
            context_prices=grid.context_prices,
            presolved=grid.presolved,
            absent=cells["absent"] == 1 if "absent" in cells else None,
            blank_prices=cells["blank_price"] == 1 if "blank_price" in cells else None,
            seeds=grid.traits.get("seed"),
            cutoff=self.options.cutoff or grid.sheet.facts.declared.cutoff,
        )

    def _with_prices(self, table: ScenarioTable, tally: Tally) -> ScenarioTable:
        """Put the given prices in place of the log's own, which stay for boxes that have none."""
        if self.prices is None:
            return replace(table, prices=compact(table.prices))
        row = self.prices.of(table.boxes)
        prices = np.broadcast_to(row, table.costs.shape)
        if side := self.prices.by_scenario:
            tally.counts["priced"] = int((side.rows.index.get_indexer(table.scenarios) >= 0).sum())
            rows = side.rows.reindex(table.scenarios, columns=list(table.boxes))
            prices = np.array(rows.to_numpy(np.float64), order="C")
        if table.prices is not None:
            own, given = table.prices, ~np.isnan(row)
            if (~np.isnan(own) & (own != prices) & given).any():
                tally.notes[f"{self.prices.label} takes the place of the log's own prices."] = None
            prices = np.where(given, prices, own)
        return replace(table, prices=compact(prices))

    def _with_context(self, table: ScenarioTable, tally: Tally) -> ScenarioTable:
        context = table.context
        if self.context is not None:
            rows = self.context.rows
            tally.counts["no context"] = int((rows.index.get_indexer(table.scenarios) < 0).sum())
            joined = rows.reindex(table.scenarios).reset_index(drop=True)
            if context is not None:
                own = [mark + str(name) for name in context for mark in ("", SPELT)]
                others = joined.drop(columns=own, errors="ignore")
                joined = pd.concat([others, context.reset_index(drop=True)], axis=1)
            context = joined
        return table if context is None else replace(table, context=context.sort_index(axis=1))

    def _with_texts(self, table: ScenarioTable, layout: Layout) -> ScenarioTable:
        columns = [] if table.context is None else list(map(str, table.context))
        asked = {header_key(name): name for name in self.options.text_columns}
        texts = tuple(c for c in columns if c in layout.texts or header_key(c) in asked)
        for key in sorted(asked.keys() - set(map(header_key, texts))):
            hint = suggestion(asked[key], [*columns, *layout.unused])
            raise InputError(
                f"Neither {self.label} nor its context has a column {shown(asked[key])}.{hint} "
                "Correct --text-column."
            )
        return replace(table, text_columns=texts)

    def _with_steps(self, table: ScenarioTable, tally: Tally) -> ScenarioTable:
        if self.step_prices:
            table, found, blank = priced_by(self.step_prices, table)
            tally.counts.update({"context priced": found, "blank context prices": blank})
        table, notes = with_steps(table, (self.step_prices or self).label)
        tally.notes |= dict.fromkeys(notes)
        return table

    def terms(self, tally: Tally, is_wide: bool) -> Terms:
        """Settle what depends on the whole log, or refuse it."""
        self._check(tally)
        boxes, missing = tuple(sorted(tally.boxes)), self._missing(tally)
        prices = self._mean_prices(tally, boxes)
        latencies = tally.stand_ins("latency", boxes) if tally.means.get("latency") else None
        for name, stand_ins in (("blank prices", prices), ("blank latencies", latencies)):
            if stand_ins is None:
                del tally.counts[name]
        if self.prices and (unlisted := _without_price(boxes, self.prices.of(boxes))):
            note = f"{self.prices.label} has no price for {listed(unlisted)}, so the log's is used."
            tally.notes[note] = None
        sides = [side for side in (self.prices, self.context, self.step_prices) if side is not None]
        warnings = [
            *tally.notes,
            *self.notes,
            *(note for side in sides for note in side.notes),
            *tally.warnings(self.options.repeats, is_wide),
            *(tally.blank_warnings(missing) if self.reports_blanks else ()),
        ]
        for value in unseen(tally.verdicts, self.options) if tally.verdicts else ():
            warnings.append(f"No row has the success value {shown(value)}. Check its spelling.")
            others = [word for word in tally.verdicts if word not in self.options.successes]
            if meant := resembled(value, others):
                fault = f"No row has the --success-value {shown(value)}, but some have {meant!r}."
                tally.ambiguities[f"{fault} Correct it, or leave it out."] = None
        said, has_cuts = tuple(dict.fromkeys(warnings)), tally.counts["cuts"] > 0
        spelt = sorted(tally.spelt)
        has_absent = tally.counts["absent"] > 0 or (missing == "absent" and tally.blanks > 0)
        has = has_cuts, has_absent, tally.counts["seeds"] > 0
        return Terms(boxes, prices, latencies, said, spelt, missing, *has, self._by_mean(tally))

    def _by_mean(self, tally: Tally) -> Bools | None:
        boxes, counts = sorted(tally.boxes), tally.counts
        by_mean = ~np.isnan(tally.stand_ins("probe_cost", boxes))
        if self.prices:
            by_mean &= np.isnan(self.prices.of(boxes))
        has_blanks = counts["known probe_cost"] < counts["scenarios"] * len(boxes)
        return by_mean if by_mean.any() and (has_blanks or counts["filled before"]) else None

    def _check(self, tally: Tally) -> None:
        counts, steps, faults = tally.counts, self.step_prices, []
        for box in sorted(set(self.options.ignore_boxes) - tally.ignored):
            hint = suggestion(box, tally.boxes)
            note = f"--ignore-box {shown(box)} left out nothing: there is no such box.{hint}"
            tally.notes[note] = None
        if not tally.boxes:
            faults.append("--ignore-box leaves no box. Keep at least one")
        if not counts["scenarios"]:
            faults.append("every weight is 0. Give some scenario a weight")
        if not counts["costs"] and not counts["ungraded"]:  # Another part may have verdicts.
            faults.append("every cost is blank. Check --cost-column and --blank-value")
        if self.options.successes and tally.verdicts and not counts["successes"]:
            faults.append(self._no_success(tally))
        if not tally.kept(self.missing, len(tally.boxes)):
            faults.append(
                "every scenario lacks a cost for some box, so --missing drop leaves none. Give "
                "--missing unavailable or --missing unobserved"
            )
        sides = {
            "context": (self.context, counts["scenarios"] - counts["no context"]),
            "prices": (self.prices and self.prices.by_scenario, counts["priced"]),
            "context's prices": (steps and steps.by_scenario, counts["context priced"]),
        }
        faults += [
            f"none of its scenarios is among those of the {what} in {side.label} "
            f"({listed(side.rows.index[:3])}). Spell the names alike in both"
            for what, (side, matched) in sides.items()
            if isinstance(side, Keyed) and not matched
        ]
        if faults:
            raise InputError(f"{self.label}: {faults[0]}.")

    def _no_success(self, tally: Tally) -> str:
        if len(unseen(tally.verdicts, self.options)) == len(self.options.successes):
            return (
                f"no row has the success value {listed(self.options.successes)}. Give "
                f"--success-value one of {listed(sorted(tally.verdicts))}"
            )
        if tally.counts["conflicts"]:
            return (
                f"--repeats {self.options.repeats} leaves no success, for each has a repeat that "
                "failed. Give --repeats min to keep the best, or make each repeat a scenario by "
                "giving --scenario-column for both the name and the repeat"
            )
        return "every row with the success value has no finite cost, or was left out. Check them"

    def _mean_prices(self, tally: Tally, boxes: tuple[str, ...]) -> Floats | None:
        means, given = tally.means.get("probe_cost", {}), self.prices
        if not means and given is None:
            return None
        prices = np.full(len(boxes), np.nan) if given is None else given.of(boxes)
        for role in ("probe_cost", "cut_at"):  # A box that never finished took its limits.
            prices = np.where(np.isnan(prices), tally.stand_ins(role, boxes), prices)
        if unpriced := _without_price(boxes, prices):
            hint = suggestion(unpriced[0], given.by_box.keys() - set(boxes)) if given else ""
            raise InputError(
                f"{given.label if given else self.label} has no price for the box "
                f"{listed(unpriced)}.{hint} A blank is not free: enter a price, or list it in "
                "--probe-costs FILE."
            )
        return prices

    def finish(self, draft: Reading, terms: Terms, first_row: int = 0) -> ScenarioTable:
        """Apply the rules for blanks to a draft that has all the boxes."""
        table = with_cuts(draft.table, terms.has_cuts, self.options.probe_cost_scale)
        table = with_blank_prices(table, terms.by_mean)
        if terms.has_seeds and table.seeds is None:
            table = replace(table, seeds=np.full(len(table), np.nan))
        prices = compact(filled(table.prices, terms.prices, table.costs.shape))
        if (scale := self.options.probe_cost_scale) is not None:
            prices = scaled(prices, scale)
            table = replace(table, context_prices=scaled(table.context_prices, scale))
        latencies = filled(table.latencies, terms.latencies, table.costs.shape)
        table = replace(table, prices=prices, latencies=latencies, warnings=terms.warnings)
        if terms.has_absent:
            table = with_absent(table, of_blanks=terms.missing == "absent")
        if draft.tally.counts["costs"] < table.costs.size:
            if terms.missing == "drop":
                whole = [~blank.any(axis=1) for _, blank in blanks(table)]
                table = table.take(np.flatnonzero(np.concatenate(whole)))
            elif terms.missing == "unavailable":
                fail_blanks(table)
        if table.context is not None:
            context, spellings = set_apart(table.context, terms.spelt)
            table = replace(table, context=context, spellings=spellings)
        if draft.layout.anonymous and not (self.context and self.context.named):
            table = by_content(table, first_row)
        if table.context is not None:
            table = replace(table, context=table.context.reset_index(drop=True))
        return table


def _without_price(boxes: Sequence[str], prices: Floats) -> list[str]:
    return [boxes[column] for column in np.flatnonzero(np.isnan(prices)).tolist()]


def _over(values: Floats, own: tuple[str, ...], boxes: tuple[str, ...]) -> Floats:
    """Return the columns of ``boxes``, blank for those that are not among the matrix's own."""
    if own == boxes:
        return values
    return np.array(pd.DataFrame(values, columns=own).reindex(columns=boxes), np.float64, order="C")
