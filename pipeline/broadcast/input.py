"""Read requests and their profits, and turn times into slots."""

import re
import warnings
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...datasets.logs.scenarios import Bools, Ints
from ...datasets.options import Data, ReadOptions
from ...datasets.side_tables.reading import Column, Records, read_table
from ...learners.broadcast.requests import Decay, Requests, Steps, spread
from ...policies.common.errors import DataWarning, InputError, warn
from ..common.planners import amounts, refuse_cells
from .options import Broadcasting

LAST_SLOT = 4 * 10**18  # Twice this still fits 64 bits, as relaxed windows need.
_EXACT_FLOATS = 2**53  # Larger slots are read again, digit for digit.
_DIGITS = re.compile(r"(?i)\+?\d+\.?\d*(e\+?\d+)?")
MICROSECONDS = 10**6
_SECONDS = {"ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "": 1}


@dataclass(frozen=True)
class Clock:
    """Slot 0 begins at ``origin`` and each lasts ``length``, both in microseconds."""

    origin: int
    length: int
    dated: bool

    @classmethod
    def of(cls, records: Records, arrival: str, slot: str | float | timedelta) -> "Clock":
        """Begin on a round time, so that logs of different days share their slot boundaries."""
        text = str(slot.total_seconds() if isinstance(slot, timedelta) else slot)
        match = re.fullmatch(r"\s*(\d+\.?\d*(?:e-\d+)?|\.\d+)\s*([a-z]*)\s*", text.lower())
        length = float(match[1]) * _SECONDS.get(match[2], 0) * MICROSECONDS if match else 0
        if not 1 <= length < LAST_SLOT:
            raise InputError(
                f"--slot must be a length in ms, s, min, h or d, such as 10s, not {text!r}."
            )
        first = round(float(np.clip(records[arrival].min() * MICROSECONDS, -LAST_SLOT, LAST_SLOT)))
        return cls(first - first % round(length), round(length), arrival in records.dated)

    def times(self, slots: Ints) -> "pd.Index[Any]":
        """Return when these slots begin: as UTC timestamps, or else in the table's own seconds."""
        ticks = self.origin + slots * self.length
        if self.dated:
            return pd.to_datetime(ticks, unit="us", utc=True)
        return pd.Index(ticks / MICROSECONDS)


@dataclass(frozen=True, eq=False)
class _Table:
    """A table whose cells can be refused by place, and whose times can be read as slots."""

    source: Data
    options: ReadOptions
    records: Records

    def refuse(self, wrong: Bools, name: str, fault: str) -> None:
        refuse_cells(self.records, name, wrong, fault)

    def slots(self, name: str, clock: Clock | None) -> Ints:
        """Return a column as slots. Whatever is beyond LAST_SLOT becomes LAST_SLOT + 1."""
        times = self.records[name]
        if clock is not None:
            ticks = np.clip(np.rint(times * MICROSECONDS), -LAST_SLOT, LAST_SLOT).astype(np.int64)
            counted = (ticks - clock.origin) // clock.length
            return np.where(ticks == LAST_SLOT, LAST_SLOT + 1, counted)
        if name in self.records.dated:
            raise InputError(
                f"{self.records.source}: the column {name!r} holds dates. Give the length of a "
                "slot, such as --slot 10s."
            )
        fault = "a slot is a whole number, from 0. For seconds, add --slot, as in --slot 10s."
        self.refuse((times < 0) | (times != np.floor(times)), name, fault)
        slots: Ints = np.minimum(times, LAST_SLOT).astype(np.int64) + (times > LAST_SLOT)
        if (rounded := (times >= _EXACT_FLOATS) & (times <= LAST_SLOT)).any():
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                texts = read_table(self.source, [Column(name, "text", False)], self.options)[name]
            is_plain = np.array([bool(_DIGITS.fullmatch(text or "")) for text in texts])
            self.refuse(rounded & ~is_plain, name, "write so large a slot in plain digits.")
            slots[rounded] = [int(Decimal(text)) for text in texts[rounded]]
        return slots


def read_requests(
    source: Data, options: ReadOptions, job: Broadcasting
) -> tuple[Requests, Clock | None, str]:
    """Return the requests, their clock and their table's name. Equal rows are different clients."""
    page, arrival, deadline = job.page_column, job.arrival_column, job.deadline_column
    weight, deadlines = options.weight_column or "weight", job.method != "fifo"
    columns = [
        Column(page, "text"),
        Column(arrival, "time"),
        Column(weight, "number", required=options.weight_column is not None),
        *([Column(deadline, "time")] if deadlines else []),
        *([Column("request", "text", False, ("id",))] if job.profits is not None else []),
    ]
    table = _Table(source, options, read_table(source, columns, options))
    records = table.records
    table.refuse(~np.isfinite(records[arrival]), arrival, "a request needs an arrival. Fill it in.")
    clock = None if job.slot is None else Clock.of(records, arrival, job.slot)
    first = table.slots(arrival, clock)
    fault = "this time is too far off. Count from a later start, or in a longer unit."
    table.refuse((first >= LAST_SLOT - len(first)) | (first < 0), arrival, fault)
    never = np.full(len(first), LAST_SLOT + 1)
    last = _deadlines(table, arrival, deadline, first, clock) if deadlines else never
    endless = last > LAST_SLOT
    # By then even a server that shares no send has had time for everyone.
    horizon = min(max(first.max(), last[~endless].max(initial=0)) + len(first), LAST_SLOT)
    codes, names = pd.factorize(records[page], sort=True)
    weights = amounts(records, weight) if weight in records else np.ones(len(first))
    requests = Requests(tuple(names), codes, first, np.where(endless, horizon, last), weights)
    if (job.completeness or job.trade_off) and not weights.any():
        raise InputError(f"{records.source}: every weight is 0, so there is no share to reach.")
    if job.profits is not None:
        requests = replace(requests, table=_read_profits(job.profits, table, requests, clock))
    if job.decay is not None:
        if endless.any() and job.decay != "inverse" and job.half_life is None:
            raise InputError(
                f"{records.source}: --decay {job.decay} is measured against the deadline, and some "
                "requests have none. Use --decay exponential with --half-life, or --decay inverse."
            )
        requests = replace(requests, decay=Decay(job.decay, job.half_life))
    return requests, clock, records.source


def _deadlines(table: _Table, arrival: str, name: str, first: Ints, clock: Clock | None) -> Ints:
    records = table.records
    fault = "a request needs a deadline. Fill it in; among plain numbers, inf means none."
    table.refuse(np.isnan(records[name]), name, fault)
    if (arrival in records.dated) != (name in records.dated) and np.isfinite(records[name]).any():
        raise InputError(
            f"{records.source}: of {arrival!r} and {name!r}, one holds dates and the other "
            "numbers. Write both in the same way."
        )
    fault = (
        "the deadline is before the arrival. A deadline is the last time at which a send is of "
        "use, not the length of the wait. Correct it, or remove the row."
    )
    table.refuse(records[name] < records[arrival], name, fault)
    last = table.slots(name, clock)
    table.refuse(last < first, name, fault)  # Slots too large for a float to tell apart.
    return last


def _read_profits(source: Data, log: _Table, requests: Requests, clock: Clock | None) -> Steps:
    """Read profits by request and slot, or one curve by wait. Both multiply the weight."""
    columns = [
        Column("profit", "number"),
        Column("request", "text", False, ("id",)),
        Column("slot", "time", False),
        Column("wait", "number", False, ("delay", "latency")),
    ]
    table = _Table(source, log.options, read_table(source, columns, log.options))
    if "request" in table.records and "slot" in table.records:
        steps = _by_request(table, log, requests, clock)
    elif "wait" in table.records and "request" not in table.records:
        steps = _by_wait(table, requests)
    else:
        raise InputError(
            f"{table.records.source}: profits need the columns request, slot and profit, or else "
            "wait and profit for one curve that all requests share."
        )
    return replace(steps, height=steps.height * requests.weight[steps.request])


def _by_request(table: _Table, log: _Table, requests: Requests, clock: Clock | None) -> Steps:
    if "request" not in log.records:
        raise InputError(
            f"{log.records.source} has no column 'request'. Add one, with the names that "
            f"{table.records.source} uses."
        )
    names, asked = pd.Index(log.records["request"]), pd.Index(table.records["request"])
    log.refuse(names.duplicated() | names.isna(), "request", "give each request its own name.")
    row = names.get_indexer(asked)
    fault = f"{log.records.source} has no such request. Correct the name, or remove the row."
    table.refuse(row < 0, "request", fault)
    table.refuse(~np.isfinite(table.records["slot"]), "slot", "a profit needs a slot. Fill it in.")
    if clock is not None and clock.dated != ("slot" in table.records.dated):
        raise InputError(f"{table.records.source}: write each slot as a time, as arrivals are.")
    slot, profit = table.slots("slot", clock), amounts(table.records, "profit")
    repeated = pd.MultiIndex.from_arrays([row, slot]).duplicated()
    table.refuse(repeated, "slot", "this request has a profit in this slot already. Keep one.")
    fault = "this is after the request's deadline. Move the deadline, or remove the row."
    table.refuse((slot > requests.deadline[row]) & (profit > 0), "slot", fault)

    plain = np.setdiff1d(np.arange(len(requests)), row)
    if len(plain):
        warn(
            f"{table.records.source} has no row for {len(plain):,} of {len(requests):,} requests. "
            "Each of those earns its weight anywhere in its window."
        )
    owner, start = np.append(row, plain), np.append(slot, requests.arrival[plain])
    end, height = np.append(slot, requests.deadline[plain]), np.append(profit, np.ones(len(plain)))
    order = np.lexsort((start, owner))
    return Steps(owner[order], start[order], end[order], height[order])


def _by_wait(table: _Table, requests: Requests) -> Steps:
    """Each row holds from its wait until the next row's, and the last until the deadline."""
    wait, profit = table.slots("wait", None), amounts(table.records, "profit")
    table.refuse(pd.Index(wait).duplicated(), "wait", "this wait has a profit already. Keep one.")
    order = np.argsort(wait)
    wait, until = wait[order], np.append(wait[order][1:] - 1, LAST_SLOT)
    count = np.searchsorted(wait, requests.deadline - requests.arrival, side="right")
    owner, step = spread(np.zeros_like(count), count)
    end = np.minimum(requests.arrival[owner] + until[step], requests.deadline[owner])
    return Steps(owner, requests.arrival[owner] + wait[step], end, profit[order][step])
