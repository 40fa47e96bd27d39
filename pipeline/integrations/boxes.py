"""The table of boxes and their commands, and how an input enters a command."""

import csv
import os
import re
import shlex
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...policies.common.errors import InputError
from ...policies.search.recording import check_box_names

# Patterns stay text, so that exec compiles only those that it needs.
_INTERPRETER = r"(ba|da|a|k|z|c|tc|fi)?sh|python[\d.]*"
_PLAIN = r"(?!-\D)[\w@%+=:,./-]+"  # One word that is no option, in any script.
_SUBSTITUTION = r"(?:^|[\s;{])[sy]([@%+=:,./-])(?=.*\1.*\1)"  # As in s/a/b/ of sed.
_OPERATOR = r"\|\|?|&&?|;|\d?[<>].*"
_SCRIPT = """sh -c 'solve "$1" | check' sh {}"""


class Command:
    """A command line, as typed and in words. It may hold a token, so only its place is shown."""

    def __init__(self, place: str, text: str) -> None:
        self._place, self.text = place, text
        try:
            self.words = shlex.split(text)
        except ValueError as error:
            raise InputError(
                f"{place}: the command has an open quote or a last backslash. Correct it."
            ) from error
        if not self.words or "\0" in text:
            raise InputError(f"{place} has no command. Give a program and its arguments.")

    def on(self, given: str) -> list[str]:
        """Return the words with the input in the place of each ``{}``."""
        # A file called -r would be taken for an option, and ./-r is the same file.
        alone = f"./{given}" if given.startswith("-") and os.path.lexists(given) else given
        return [alone if word == "{}" else word.replace("{}", given) for word in self.words]

    def check(self, inputs: Iterable[str]) -> None:
        """Refuse a command that cannot be started, or that would run an input as code."""
        programs, scripts = set(), list(self._scripts())
        ends = {mark for script in scripts for mark in re.findall(_SUBSTITUTION, script)}
        for given in inputs:
            programs.add(self.words[0].replace("{}", given))
            if scripts and (not re.fullmatch(_PLAIN, given) or ends.intersection(given)):
                raise InputError(
                    f"{self}: {{}} stands inside a script or a longer argument, where the input "
                    f"{given!r} could be read as code. Give {{}} an argument of its own, as in "
                    f"--file {{}} or: {_SCRIPT}"
                )
        for program in sorted(programs):
            if obstacle := _obstacle(program):
                shown = re.sub("=.*", "=...", program)  # The value of a variable may be a token.
                raise InputError(f"{self}: {shown!r} cannot be started. {obstacle}")

    def doubts(self) -> Iterator[str]:
        """Say what is allowed, but seldom meant."""
        if "{}" not in self.text:
            yield f"{self}: the command has no {{}}, so it never sees the input."
        for word in self.text.split():
            if re.fullmatch(_OPERATOR, word) and not any(quote in self.text for quote in "'\""):
                yield f"{self}: {word!r} is a plain argument, as no shell runs. Try: {_SCRIPT}"

    def _scripts(self) -> Iterator[str]:
        """Yield the arguments in which the input may be code.

        Any program may run a longer argument, so no list of programs could tell which do.
        """
        for place, word in enumerate(self.words):
            if "{}" in word and (word != "{}" or _takes_script(self.words[:place])):
                yield word

    def __str__(self) -> str:
        return self._place


def _takes_script(words: list[str]) -> bool:
    """Whether the word after these is a script, as it is after sh -c."""
    flag = words[-1] if words else ""
    is_flag = flag.startswith("-") and flag[1:].isalpha() and "c" in flag
    return is_flag and any(re.fullmatch(_INTERPRETER, Path(word).name) for word in words)


def read_commands(source: str) -> dict[str, Command]:
    """Read a table with the columns box and command."""
    commands: dict[str, Command] = {}
    for box, text in _plain_rows(source) or _any_rows(source):
        place = f"{source}, box {box!r}"
        if box in commands:
            raise InputError(f"{place} has two rows. Keep one, or rename one.")
        commands[box] = Command(place, text)
    check_box_names(commands)
    return commands


def _plain_rows(source: str) -> list[tuple[str, str]]:
    """Return the rows of a CSV that leaves nothing to interpret, and otherwise none.

    Importing the reader of tables takes several times as long as all the rest of ``exec``.
    """
    try:
        text = Path(source).read_text("ascii") if Path(source).is_file() else ""
        header, *rest = csv.reader(text.splitlines(), skipinitialspace=True, strict=True)
        rows = [(box.strip(), command.strip()) for box, command in filter(None, rest)]
    except (OSError, ValueError, csv.Error):
        return []
    # One line a row, since a quoted line break would be lost above.
    simple = len(rest) == len(text.splitlines()) - 1 and text.replace("\n", "").isprintable()
    return rows if simple and header == ["box", "command"] and all(map(all, rows)) else []


def _any_rows(source: str) -> list[tuple[str, str]]:
    from ...datasets.side_tables.reading import Column, read_table

    table = read_table(source, [Column("box", "text"), Column("command", "text")])
    return list(zip(table["box"], table["command"], strict=True))


def _obstacle(program: str) -> str | None:
    """Return why the system would not start a program, with the remedy."""
    path = shutil.which(program)
    if path is None:
        if not os.path.isfile(program):  # noqa: PTH113 (Path's raises for an impossible name.)
            if "=" in program:
                return "No shell runs. To set a variable, put env before it."
            return "There is no such program. Install it, or give its path."
        if not os.access(program, os.X_OK):
            return "It is not executable. Run chmod +x on it."
        return f"It is not on the PATH. Write ./{program}"
    try:
        with Path(path).open("rb") as file:
            start = file.read(256)
    except OSError:  # A program need not be readable.
        return None
    if not start.startswith(b"#!"):
        return None if b"\0" in start else "Give it a first line such as #!/bin/sh"
    line = os.fsdecode(start[2:].partition(b"\n")[0])
    first, *rest = re.split(r"[ \t]+", line.strip(" \t"))
    by_env = Path(first).name == "env" and len(rest) == 1 and not rest[0].startswith("-")
    for needed in [first, *rest] if by_env else [first]:
        if shutil.which(needed) is None:
            return (
                f"Its first line names {needed!r}, which is missing. Install it, or correct that."
            )
    return None
