"""``probewise serve``: ``Live`` over HTTP. Neither this nor what it imports loads numpy."""

import json
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NoReturn

import click
import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, PlainTextResponse
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.exposition import choose_encoder

from ...policies.common.errors import InputError
from ...policies.common.files import local_path
from ...policies.common.options import POSITIVE, Check, option
from ...policies.search.live import Live
from . import bodies
from .guard import Guard, is_loopback, refusal
from .options import InService
from .page import StatusPage
from .searches import OpenSearches, Refused
from .telemetry import Telemetry

MOST_BODY = 1 << 20  # Bytes.
_KEEP_ALIVE = 120  # Seconds. Clients close sooner, so none posts to a connection as it closes.


@dataclass(frozen=True, kw_only=True)
class Serving(InService):
    """How to serve."""

    host: str = option("127.0.0.1", "Where to listen. Any but this machine needs a token.")
    port: int = option(
        8000, "With 0, any that is free.", Check(range(2**16).__contains__, "from 0 to 65535")
    )
    token: str | None = option(
        None,
        "What clients must send as a bearer token. Better set PROBEWISE_TOKEN, which ps hides.",
        shell={"envvar": "PROBEWISE_TOKEN"},
    )
    expire: float = option(
        3600.0, "Drop a search after so long without a request.", POSITIVE, metavar="SECONDS"
    )
    max_memory: float = option(
        40.0, "If open searches hold more, drop the longest silent.", POSITIVE, metavar="MIB"
    )


def serve(store: str, serving: Serving) -> NoReturn:
    """Run searches for programs in any language, over HTTP.

    STORE is a retraining store, whose champion is followed, or a policy file. The service's own
    address shows its status, and /openapi.json describes the requests.
    """
    if not serving.token and not is_loopback(serving.host):
        raise InputError(
            f"--host {serving.host} lets other machines in, so it needs a token. Set "
            "PROBEWISE_TOKEN to a long random text."
        )
    app = application(store, serving)
    is_v6 = ":" in serving.host
    try:
        listener = socket.create_server(
            (serving.host, serving.port), family=socket.AF_INET6 if is_v6 else socket.AF_INET
        )
    except OSError as error:
        raise OSError(f"{error.strerror}. Give another --port or --host.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Connections inherit it.
    host = f"[{serving.host}]" if is_v6 else serving.host
    click.echo(f"Serving on http://{host}:{listener.getsockname()[1]}")
    config = uvicorn.Config(
        app, log_level="warning", timeout_keep_alive=_KEEP_ALIVE, ws="none", proxy_headers=False
    )
    with suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])
    raise SystemExit(0)


def application(store: str, serving: Serving) -> FastAPI:
    """Return the service. Its handlers are async, so that they run one at a time."""
    ProcessCollector(registry=(registry := CollectorRegistry()))
    exploring = serving.explore, serving.explore_budget
    live = Live(store, serving.log, *exploring, serving.memory, Telemetry(registry))
    if serving.log is not None:  # Better to fail now than to lose every search's line.
        local_path(serving.log, "a log").mkdir(parents=True, exist_ok=True)
    searches = OpenSearches(live, serving.max_memory * 2**20, serving.expire, registry)
    page = StatusPage(serving.log, store)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        with live:
            yield

    app = FastAPI(
        title="probewise",
        version=version("probewise"),
        docs_url=None,  # These pages would load scripts from the network.
        redoc_url=None,
        lifespan=lifespan,
        max_body_size=MOST_BODY,
        responses={"4XX": {"model": bodies.Problem, "description": "Refused"}},
        exception_handlers={Refused: _refused, RequestValidationError: _refused},
        generate_unique_id_function=lambda route: route.name,
        # It exports only if the environment names an endpoint.
        telemetry={"auto_configure": True, "operation_spans": False, "logs": False},
    )
    app.add_middleware(Guard, token=serving.token)

    @app.post("/searches", response_model=bodies.Search)
    async def start(request: Request, body: bodies.Start | None = None) -> Response:
        return _reply(searches.start(body or bodies.Start(), len(await request.body())))

    @app.post("/searches/{id}", response_model=bodies.Search)
    async def report(request: Request, id: str, body: bodies.Report | None = None) -> Response:
        return _reply(searches.report(id, body or bodies.Report(), len(await request.body())))

    @app.post("/labels")
    async def label(body: bodies.Label) -> Response:
        return _label(live, body)

    @app.get("/", response_class=HTMLResponse)
    async def status() -> Response:
        return await page.reply()

    @app.get("/metrics", response_class=PlainTextResponse)
    async def metrics(request: Request) -> Response:
        searches.sweep()
        encode, kind = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), media_type=kind)

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    return app


def _reply(content: dict[str, Any]) -> Response:
    return Response(json.dumps(content), media_type="application/json")


def _label(live: Live, body: bodies.Label) -> Response:
    try:
        is_logged = live.label(
            str(body.scenario), body.answer, correct=body.correct, cost=body.cost
        )
    except InputError as error:
        raise Refused(min(body.model_fields_set - {"scenario"}, default="answer"), error) from error
    if not is_logged:
        raise Refused(None, "The log cannot be written. Send the label again later.", 503)
    return _reply({"scenario": body.scenario})


async def _refused(_: Request, error: Exception) -> Response:
    """Name the field, and leave out its value, which FastAPI's own reply would repeat."""
    if isinstance(error, RequestValidationError):
        fault = max(error.errors(), key=lambda each: len(each["loc"]))
        field = next((part for part in fault["loc"][1:2] if isinstance(part, str)), "body")
        error = Refused(field, f"{fault['msg']}. /openapi.json describes each field.")
    assert isinstance(error, Refused)
    return refusal(error)
