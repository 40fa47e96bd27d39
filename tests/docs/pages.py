"""Reading the examples of a page, and running them as a reader would."""

import contextlib
import io
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
INSTALLS = ("make ", "pip install ")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """Return the language and the text of each fenced block."""
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def examples(page, language):
    return [text for kind, text in blocks(page) if kind == language]


def assert_quoted(quote, printed):
    """Each line of the quote was printed, in order. A terminal may wrap and pad it otherwise."""
    rest = " ".join(printed.split())
    for line in filter(None, (" ".join(line.split()) for line in quote.splitlines())):
        assert line in rest, f"{line!r} is not in:\n{printed}"
        rest = rest.partition(line)[2]


def _shell(lines):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["bash", "-euo", "pipefail", "-c", "\n".join(lines)]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(page, apart=()):
    """Run a page from top to bottom in the working folder, and return what each example printed.

    A ``text`` block is held to the output of the example before it. The caller tests the
    blocks in the languages ``apart``.
    """
    names, printed, last = {}, [], None
    for language, text in blocks(page):
        if language in apart:
            continue
        if language == "text":
            if last is not None:
                assert_quoted(text, last)
            continue
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(text, page, "exec"), names)
            last = output.getvalue()
        else:
            assert language == "sh", f"{page} has a {language} block, which would go untested."
            lines = [line for line in text.splitlines() if not line.startswith(INSTALLS)]
            last = _shell(lines) if lines else None
        printed.append(last)
    return printed
