"""Hedged requests beside a fixed and a moving hedge, and how often a latency target holds.

    python -m benchmarks.hedges DATA_FOLDER [--parts mirrors http latency]

Each learns from the first half of a log and plays the second in order, seeing only what it probed,
with a deadline of 2 s and 1.1 requests a search. The fixed hedge is the best pair of the first
half, with the second request at the first's 90th percentile (Dean and Barroso 2013). The moving
hedge takes the two least moving averages, and steers its delay to hedge one search in ten.
"""

import argparse
import asyncio
import math
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from itertools import permutations
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import probewise
from benchmarks.clock import searched
from benchmarks.markdown import heading, row, targets
from probewise.datasets.logs.scenarios import Floats

DEADLINE, LOAD = 2.0, 1.1
OPTIONS: dict[str, Any] = {"parallel": 3, "time_cost": 1, "max_price": LOAD, "deadline": DEADLINE}
Limits = Iterator[tuple[str, float, float]]


class FixedHedge:
    """Names two boxes and a delay. ``times`` has the deadline for a failure."""

    def __init__(self, times: Floats) -> None:
        delays = np.quantile(times, 2 - LOAD, axis=0)

        def wait(pair: tuple[int, ...]) -> float:
            return float(np.minimum(times[:, pair[0]], delays[pair[0]] + times[:, pair[1]]).mean())

        first, second = min(permutations(range(times.shape[1]), 2), key=wait)
        self._plan = first, second, float(delays[first])

    def plan(self) -> tuple[int, int, float]:
        return self._plan

    def note(self, ran: dict[int, tuple[float, bool]]) -> None:
        """Hear how long each request ran, and whether it answered."""


class MovingHedge(FixedHedge):
    """The same by moving averages, which fade towards the means of training."""

    def __init__(self, times: Floats) -> None:
        self._means, self._averages = times.mean(axis=0), times.mean(axis=0)
        self._delay = float(np.quantile(times[:, self._means.argmin()], 2 - LOAD))

    def plan(self) -> tuple[int, int, float]:
        first, second = np.argsort(self._averages)[:2].tolist()
        return first, second, self._delay

    def note(self, ran: dict[int, tuple[float, bool]]) -> None:
        self._averages += 0.02 * (self._means - self._averages)
        for box, (took, answered) in ran.items():
            seen = took if answered else max(took, self._averages[box])
            self._averages[box] += 0.7 * (seen - self._averages[box])
        self._delay *= math.exp(0.3 * (len(ran) - LOAD))


def hedged(peer: FixedHedge, times: Floats) -> tuple[float, int]:
    """Return the wait and the requests of one search."""
    first, second, delay = peer.plan()
    wait = min(times[first], delay + times[second], DEADLINE)
    ran = {first: (wait, wait == times[first])}
    if wait > delay:
        ran[second] = wait - delay, wait < min(times[first], DEADLINE)
    peer.note(ran)
    return wait, len(ran)


def log_of(times: Floats) -> pd.DataFrame:
    """Return a long log of latencies, in which one at the deadline is a failure."""
    rows, boxes = np.indices(times.shape).reshape(2, -1)
    cells = {"latency": times.ravel(), "cost": np.where(times.ravel() < DEADLINE, 0, np.inf)}
    return pd.DataFrame({"scenario": rows, "time": rows, "box": boxes, "probe_cost": 1, **cells})


def mirrors(folder: Path) -> Limits:
    """Real round trips, on a simulated clock."""
    names = ["Fixed hedge", "Moving hedge", "probewise"]
    heading("Mean wait and p99 in ms, and requests a search", ["Client", *names])
    ratios, loads, broken = [], [], 0
    for path in sorted((folder / "mirrors").glob("*.parquet")):
        log = pd.read_parquet(path)
        log["latency"] = log["latency"].where(log["cost"] == 0, DEADLINE)
        times = log.pivot(index="time", columns="box", values="latency").to_numpy()
        past, rest = np.array_split(times, 2)
        peers = FixedHedge(past), MovingHedge(past)
        found = [[hedged(peer, each) for each in rest] for peer in peers]
        policy = probewise.learn(log_of(past), memory=True, **OPTIONS)
        memory, ours = policy.memory(), []
        for each in rest.tolist():
            cells = {str(b): (0 if t < DEADLINE else math.inf, t) for b, t in enumerate(each)}
            wait, most = searched(search := policy.start(memory=memory), cells)
            ours.append((wait, len(search.probes)))
            broken += most > OPTIONS["parallel"] or wait > DEADLINE * (1 + 1e-9)
        row(path.stem, *map(_figures, (*found, ours)))
        ratios.append(np.mean(ours, axis=0)[0] / min(np.mean(each, axis=0)[0] for each in found))
        loads.append(np.mean(ours, axis=0)[1])
    yield "Mean wait ÷ the better hedge's, geometric mean", geometric_mean(ratios), 0.85
    yield "The same, for any one client", max(ratios), 1.1
    yield "Requests a search", max(loads), 1.13
    yield "Searches that break a limit", broken, 0


def _figures(searches: Sequence[tuple[float, int]]) -> str:
    waits, requests = np.array(searches).T
    return (
        f"{1000 * waits.mean():.1f}, {1000 * np.quantile(waits, 0.99):.0f}, {requests.mean():.3f}"
    )


def spells(count: int, seed: int) -> Floats:
    """Return the delays of four mirrors. Each has hiccups, slow spells and outages."""
    rng, states = np.random.default_rng(seed), np.zeros((count, 4), int)
    for turn, draws in enumerate(rng.random((count - 1, 4)), start=1):
        begins = np.select([draws < 0.01, draws < 0.014], [1, 2], 0)
        states[turn] = np.where(states[turn - 1] == 0, begins, states[turn - 1] * (draws > 0.06))
    times = rng.lognormal(0, 0.3, states.shape) * [0.010, 0.012, 0.015, 0.020]
    times *= np.where((states == 1) | (rng.random(states.shape) < 0.02), 10, 1)
    return np.where(states == 2, DEADLINE, times)


async def _over_http(delays: Floats) -> list[list[tuple[float, int]]]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if not (request := await reader.read(1024)):  # It was cancelled before it was sent.
            return writer.close()
        turn = int(request.split()[1][1:])
        delay = delays[turn, ports.index(writer.get_extra_info("sockname")[1])]
        try:  # A client that hangs up ends the wait.
            await asyncio.wait_for(reader.read(), delay + (delay == DEADLINE))
        except TimeoutError:
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
        return writer.close()

    async def get(turn: int, box: int) -> float:
        reader, writer = await asyncio.open_connection("127.0.0.1", ports[box])
        try:
            writer.write(f"GET /{turn} HTTP/1.1\r\nHost: mirror\r\n\r\n".encode())
            return 0.0 if b" 200 " in await reader.readline() else math.inf
        finally:
            writer.close()

    async def timed(turn: int, box: int) -> float:
        began = time.monotonic()
        await asyncio.wait([task := asyncio.create_task(get(turn, box))], timeout=DEADLINE)
        return DEADLINE if task.cancel() else time.monotonic() - began

    async def by_peer(peer: FixedHedge, turn: int) -> tuple[float, int]:
        (first, second, delay), began = peer.plan(), time.monotonic()
        tasks = {first: (asyncio.create_task(get(turn, first)), began)}
        if not (await asyncio.wait([tasks[first][0]], timeout=min(delay, DEADLINE)))[0]:
            tasks[second] = asyncio.create_task(get(turn, second)), time.monotonic()
            left, both = began + DEADLINE - time.monotonic(), [task for task, _ in tasks.values()]
            await asyncio.wait(both, timeout=left, return_when=asyncio.FIRST_COMPLETED)
        now = time.monotonic()
        peer.note({box: (now - at, not task.cancel()) for box, (task, at) in tasks.items()})
        return now - began, len(tasks)

    async def by_policy(turn: int) -> tuple[float, int]:
        began = time.monotonic()
        search = await policy.run_async(lambda probe: get(turn, int(probe.box)), memory=memory)
        return time.monotonic() - began, len(search.probes)

    servers = [await asyncio.start_server(answer, "127.0.0.1", 0) for _ in delays.T]
    ports, half, measured = [s.sockets[0].getsockname()[1] for s in servers], len(delays) // 2, []
    for turns in np.array_split(np.arange(half), 20):  # A few at a time, to outwait the outages.
        tasks = []
        for turn in turns.tolist():
            tasks += [asyncio.create_task(timed(turn, box)) for box in range(len(ports))]
            await asyncio.sleep(0.003)
        measured += await asyncio.gather(*tasks)
    past = np.reshape(measured, (half, -1))
    policy, rest = probewise.learn(log_of(past), memory=True, **OPTIONS), range(half, len(delays))
    memory, peers = policy.memory(), (FixedHedge(past), MovingHedge(past))
    found = [[await by_peer(peer, turn) for turn in rest] for peer in peers]
    found.append([await by_policy(turn) for turn in rest])
    for server in servers:
        server.close()
    return found


def http(_: Path) -> Limits:
    """Four servers on this machine, by the real clock. Run it on an idle machine."""
    *peers, ours = asyncio.run(_over_http(spells(2000, seed=1)))
    heading("Over HTTP: mean, p99 and requests", ["Fixed hedge", "Moving hedge", "probewise"])
    row(*map(_figures, (*peers, ours)))
    tails = [float(np.quantile([wait for wait, _ in each], 0.99)) for each in (*peers, ours)]
    yield "p99 over HTTP ÷ the better hedge's", tails[2] / min(tails[:2]), 0.9
    yield "Requests a search over HTTP", float(np.mean([count for _, count in ours])), 1.13


def answers(count: int, seed: int) -> pd.DataFrame:
    """Return a log of three models, of which the better are dearer and slower."""
    rng, frames = np.random.default_rng(seed), []
    hardness = rng.normal(size=count)
    for name, skill, price, time_taken in ("s", 0.5, 1, 0.3), ("m", 1.2, 4, 0.5), ("l", 2, 12, 0.8):
        margin = skill - hardness + rng.normal(size=count)
        cells = {"correct": margin > 0, "sure": margin + rng.normal(size=count), "box": name}
        latencies = time_taken * rng.lognormal(0.1 * hardness, 0.4)
        frames.append(pd.DataFrame({**cells, "probe_cost": price, "latency": latencies}))
    return pd.concat(frames).rename_axis("scenario").reset_index()


def latency(_: Path, runs: int = 100) -> Limits:
    """A cascade with a target on its p95, which it would miss by far without."""
    reading: dict[str, Any] = {
        "success_column": "correct",
        "signal_columns": ["sure"],
        "error_cost": 100,
    }
    fresh, shares = answers(20_000, seed=runs), []
    for seed in range(runs):
        log = answers(1000, seed)
        policy = probewise.learn(log, max_latency=1.2, learner="calibrated-chain", **reading)
        shares.append(probewise.evaluate(policy, fresh).late or 0.0)
    heading("Searches beyond max_latency", ["Median", "Greatest"])
    row(f"{np.median(shares):.1%}", f"{max(shares):.1%}")
    yield "Runs in 100 that miss max_latency", 100 * float(np.mean(np.array(shares) > 0.05)), 13


PARTS = {"mirrors": mirrors, "http": http, "latency": latency}


def main(arguments: Sequence[str] | None = None) -> bool:
    """Print the tables, and return whether the targets are met."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="the data")
    parser.add_argument("--parts", nargs="+", default=[*PARTS], choices=PARTS)
    given = parser.parse_args(arguments)
    warnings.simplefilter("ignore", probewise.DataWarning)
    return targets([limit for part in given.parts for limit in PARTS[part](given.folder)])


if __name__ == "__main__":
    sys.exit(not main())
