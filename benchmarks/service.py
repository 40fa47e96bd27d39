"""``serve`` against a FastAPI endpoint that echoes, and ``status`` against ``json.loads``.

    python -m benchmarks.service                  # speed and memory
    python -m benchmarks.service ../shared/data   # also whether any search differs from Python's

Both servers run as processes under the same uvicorn, and take turns under the same client.
"""

import asyncio
import json
import math
import random
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import psutil

import probewise
from benchmarks.commands import measure
from benchmarks.markdown import heading, row, targets
from benchmarks.tasks import Task, load_tasks, task_parser

Post = Callable[[str, object], Awaitable[Any]]
Job = Callable[[Post, int], Awaitable[None]]

_CONNECTIONS, _ROUNDS = 8, 5
_SERVE = "from probewise.pipeline.cli import main; main()"
_ECHO = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.post("/echo")
async def echo(body: dict):
    return body
uvicorn.run(app, port=int(sys.argv[-1]), log_level="warning")
"""


@contextmanager
def server(*program: object) -> Iterator[tuple[psutil.Process, int]]:
    """Run Python code that takes --port, and yield its process and port once it listens."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-c", *map(str, program), "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        try:
            process = psutil.Process(child.pid)
            while child.poll() is None and not any(
                each.status == psutil.CONN_LISTEN for each in process.net_connections()
            ):
                time.sleep(0.1)
            yield process, port
        finally:
            child.kill()


async def load(port: int, job: Job, count: int, connections: int = _CONNECTIONS) -> int:
    """Do so many jobs over a few connections, and return the number of requests."""
    numbers, requests = iter(range(count)), 0

    async def client() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)

        async def post(path: str, body: object) -> Any:
            nonlocal requests
            requests, text = requests + 1, json.dumps(body)
            writer.write(
                f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
                f"Content-Length: {len(text)}\r\n\r\n{text}".encode()
            )
            head = await reader.readuntil(b"\r\n\r\n")
            reply = await reader.readexactly(int(head.split(b"content-length:")[1].split()[0]))
            assert head.startswith(b"HTTP/1.1 200"), reply
            return json.loads(reply)

        for number in numbers:
            await job(post, number)
        writer.close()

    await asyncio.gather(*(client() for _ in range(connections)))
    return requests


async def echoing(post: Post, number: int) -> None:
    """Send about as much as a search does."""
    for _ in range(3):
        await post("/echo", {"box": "box 1", "cost": random.random()})


async def searching(post: Post, number: int, abandoned: float = 0.0) -> None:
    """Make a search, or leave it after its first reply."""
    search = await post("/searches", {"context": {"region": "eu", "size": number}})
    while not search["done"] and number % 100 >= 100 * abandoned:
        told = {"box": search["probes"][0]["box"], "cost": 10 * random.random()}
        search = await post(f"/searches/{search['id']}", told)


def throughput(policy: Path, log: Path, searches: int) -> tuple[float, float]:
    """Return serve's share of the echo's requests: a second, and a second of the server's CPU."""
    with server(_ECHO) as echo, server(_SERVE, "serve", policy, "--log", log) as serve:
        sums = [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
        for _ in range(_ROUNDS):
            for own, (process, port), job in zip(
                sums, (echo, serve), (echoing, searching), strict=True
            ):
                began, used = time.perf_counter(), sum(process.cpu_times()[:2])
                own[0] += asyncio.run(load(port, job, searches // _ROUNDS))
                own[1] += time.perf_counter() - began
                own[2] += sum(process.cpu_times()[:2]) - used
    heading("Requests", ["Server", "A second", "A second of its CPU"])
    for name, (requests, wall, cpu) in zip(("echo", "serve"), sums, strict=True):
        row(name, f"{requests / wall:,.0f}", f"{requests / cpu:,.0f}")
    wall, cpu = (sums[1][0] / sums[1][n] / (sums[0][0] / sums[0][n]) for n in (1, 2))
    return wall, cpu


def memory(policy: Path, log: Path, searches: int) -> float:
    """Return the server's resident MiB after searches of which a tenth were abandoned."""
    with server(_SERVE, "serve", policy, "--log", log) as (process, port):
        asyncio.run(load(port, partial(searching, abandoned=0.1), searches))
        return float(process.memory_info().rss / 2**20)


def status(policy: Path, log: Path, searches: int) -> tuple[float, float]:
    """Return the time of the whole command over that of json.loads: on the clock, and in CPU."""
    with probewise.Live(policy, log) as live:
        for number in range(searches):
            live.run(lambda _: 10 * random.random(), {"region": "eu"}, time=1.7e9 + 2.5 * number)
    wall = cpu = 0.0
    for file in log.glob("*.jsonl"):
        lines = file.read_text().splitlines()
        began, used = time.perf_counter(), time.process_time()
        for line in lines:
            json.loads(line)
        wall, cpu = wall + time.perf_counter() - began, cpu + time.process_time() - used
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, _ = measure("status", log, "--store", policy, "--out", log / "page.html")
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    assert f"{searches:,} searches" in (log / "page.html").read_text(encoding="utf-8")
    heading(f"{searches:,} searches", ["Reader", "Seconds", "CPU seconds"])
    row("json.loads", f"{wall:.2f}", f"{cpu:.2f}")
    row("status", f"{seconds:.2f}", f"{used:.2f}")
    return seconds / wall, used / cpu


def differing(task: Task, fold: int, file: Path) -> int:
    """Count the held-out searches of the default policy that go otherwise through serve."""
    train, test = task.split(fold)
    train.learn().save(file)
    live, table, found = probewise.Live(file), test.table, []
    known = test.context
    contexts: Any = {} if known is None else known.set_index("scenario").to_dict("index")
    cells = {
        (name, box): (cost, price)
        for name, box, cost, price in test.log[["scenario", "box", "cost", "probe_cost"]].to_numpy()
    }
    names = test.log.scenario.unique()

    async def compare(post: Post, number: int) -> None:
        def shown(box: str, limit: float | None) -> tuple[float | None, float]:
            cost, price = cells[names[number], box]
            if limit is not None and price > limit:
                return None, limit
            return cost if math.isfinite(cost) else None, price

        context, made = contexts.get(names[number]), []
        expected = live.run(lambda probe: shown(probe.box, probe.limit), context, seed=number)
        search = await post("/searches", {"context": context, "seed": number})
        while not search["done"]:
            made.append(probewise.Probe(**search["probes"][0]))
            cost, price = shown(made[-1].box, made[-1].limit)
            told = {"box": made[-1].box, "cost": cost, "probe_cost": price}
            search = await post(f"/searches/{search['id']}", told)
        ends = search["choice"], search["total"]
        found.append((made, ends) != (expected.probes, (expected.choice, expected.total)))

    with server(_SERVE, "serve", file) as (_, port):
        asyncio.run(load(port, compare, len(table), connections=1))
    row(task.name, fold, live.policy.learner, len(found), sum(found))
    return sum(found)


def main() -> None:
    """Measure, and exit with 1 if a target is missed."""
    parser = task_parser(__doc__, needs_data=False)
    parser.add_argument("--scale", type=float, default=1.0, help="of the numbers of searches")
    parser.add_argument("--only", choices=["throughput", "memory", "status", "tasks"])
    parser.set_defaults(folds=[0])
    given, limits = parser.parse_args(), list[tuple[str, float, float]]()
    random.seed(0)
    with tempfile.TemporaryDirectory() as scratch:
        policy, log = Path(scratch, "policy.json"), Path(scratch, "log")
        first = [{f"box {n}": 10 * random.random() for n in range(8)} for _ in range(500)]
        probewise.learn(first, probe_cost=1, give_up_cost=20, learner="weitzman").save(policy)
        if given.only in (None, "throughput"):
            wall, cpu = throughput(policy, log / "a", round(10_000 * given.scale))
            limits += [("The echo's requests a second ÷ serve's", 1 / wall, 1 / 0.6)]
            limits += [("The same, by the servers' CPU time", 1 / cpu, 1 / 0.6)]
        if given.only in (None, "memory"):
            limits += [("MiB of serve", memory(policy, log / "b", round(1e5 * given.scale)), 120)]
        if given.only in (None, "status"):
            wall, cpu = status(policy, log / "c", round(1e6 * given.scale))
            limits += [("status ÷ json.loads", wall, 2), ("The same, by CPU time", cpu, 2)]
        if given.only in (None, "tasks") and given.folder:
            heading("Python and serve", ["Task", "Fold", "Learner", "Searches", "Differ"])
            tasks = load_tasks(given.folder, given.tasks)
            count = sum(differing(task, fold, policy) for task in tasks for fold in given.folds)
            limits += [("Searches that differ", count, 0)]
    sys.exit(not targets(limits))


if __name__ == "__main__":
    main()
