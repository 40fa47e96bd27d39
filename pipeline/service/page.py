"""The status page of the service. A process of its own makes it, so that no search waits."""

import asyncio
import math
import sys
from itertools import accumulate
from time import monotonic

from starlette.responses import HTMLResponse, PlainTextResponse, Response

from ...datasets.tools.live_lines import log_files
from ...policies.common.errors import InputError
from .status import status_of

_MOST_BYTES = 256 << 20  # Of the log's newest files.
_QUICK = 5.0  # Seconds. A slower page is made only so often as to take a fifth of the time.


class StatusPage:
    """Makes the page on request, for one request at a time."""

    def __init__(self, log: str | None, store: str) -> None:
        self._log, self._store, self._lock = log, store, asyncio.Lock()
        self._page, self._stale = b"", -math.inf

    async def reply(self) -> Response:
        """Return the page. Requests that came while one was being made share the next."""
        if self._log is None:
            return PlainTextResponse("The status is read from the log. Serve with --log DIR.", 404)
        asked = monotonic()
        async with self._lock:
            if asked >= self._stale:
                began, command = monotonic(), [sys.executable, "-P", "-m", __name__]
                child = await asyncio.create_subprocess_exec(
                    *command, self._log, self._store, stdout=asyncio.subprocess.PIPE
                )
                output, _ = await child.communicate()
                if child.returncode:
                    return PlainTextResponse(b"The status could not be made. " + output, 500)
                took = monotonic() - began
                self._page, self._stale = output, began + 5 * took * (took > _QUICK)
        return HTMLResponse(self._page, headers={"Cache-Control": "no-store"})


def _page(log: str, store: str) -> str:
    files = sorted(log_files(log), key=lambda file: -file.stat().st_mtime)
    sizes = accumulate((file.stat().st_size for file in files), initial=0)
    newest = [file for file, before in zip(files, sizes, strict=False) if before < _MOST_BYTES]
    found = status_of(newest[::-1], store)
    if len(newest) < len(files):
        found.warnings.append("This is the newest part of the log. `probewise status` reads all.")
    return found.page()


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(_page(*sys.argv[1:]).encode())
    except InputError as error:
        print(ascii(str(error))[1:-1])
        raise SystemExit(2) from error
