"""Who may use the service: no web page and, beyond this machine, only who has the token."""

import base64
import hmac
import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from .searches import Refused


def is_loopback(host: str | None) -> bool:
    """Whether a name or an address can only mean this machine."""
    with suppress(ValueError):
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


def refusal(error: Refused) -> Response:
    """Return the reply to a request that is refused."""
    # Basic makes a browser ask for the token, for the status page.
    headers = {"WWW-Authenticate": 'Basic realm="probewise"'} if error.status == 401 else None
    detail = str(error).encode(errors="replace").decode()
    return JSONResponse({"detail": detail, "field": error.field}, error.status, headers)


class Guard:
    """ASGI middleware that looks at a request's headers before anything else does."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token and token.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        fault = self._fault(scope) if scope["type"] == "http" else None
        await (self._app if fault is None else refusal(fault))(scope, receive, send)

    def _fault(self, scope: Scope) -> Refused | None:
        headers: dict[bytes, bytes] = dict(scope["headers"])
        if b"origin" in headers:  # A browser sends it with every POST.
            return Refused("Origin", "A web page may not use this service.", 403)
        if not self._token:  # A page whose own name is made to mean 127.0.0.1 could read replies.
            if not is_loopback(_host_in(headers.get(b"host", b""))):
                return Refused("Host", "Use 127.0.0.1 or localhost, or serve with a token.", 403)
        elif scope["path"] != "/healthz" and not hmac.compare_digest(
            _token_in(headers.get(b"authorization", b"")), self._token
        ):
            return Refused("Authorization", "Give the token, after the word Bearer.", 401)
        kind = headers.get(b"content-type", b"").partition(b";")[0].strip().lower()
        has_body = headers.get(b"content-length", b"0") != b"0" or b"transfer-encoding" in headers
        if has_body and kind != b"application/json":  # Any page may post a form, or plain text.
            return Refused("Content-Type", "A body must be application/json.", 415)
        return None


def _host_in(header: bytes) -> str | None:
    with suppress(ValueError):
        return urlsplit(f"//{header.decode()}").hostname
    return None


def _token_in(header: bytes) -> bytes:
    scheme, _, given = header.partition(b" ")
    with suppress(ValueError):
        if scheme.lower() == b"basic":
            return base64.b64decode(given).partition(b":")[2]
    return given.strip() if scheme.lower() == b"bearer" else b""
