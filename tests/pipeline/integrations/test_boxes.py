import re
from pathlib import Path

import pytest

from probewise import InputError
from probewise.pipeline.integrations.boxes import _any_rows, _plain_rows, read_commands
from tests.pipeline.integrations.programs import posix, script, table

pytestmark = [posix, pytest.mark.usefixtures("cli")]


def command(text):
    return read_commands(table(a=text))["a"]


@pytest.mark.parametrize("given", ["a b", "it's", '"', "$(date)", "a\nb", "{}", "*", "\\1", "-5"])
def test_an_input_stays_one_argument(given):
    words = command("cat 'x y' {} --file={} {0}").on(given)
    assert words == ["cat", "x y", given, f"--file={given}", "{0}"]


def test_a_file_whose_name_begins_with_a_dash_is_no_option():
    Path("-n").touch()
    assert command("cat {} --file={}").on("-n") == ["cat", "./-n", "--file=-n"]


@pytest.mark.parametrize(
    "text",
    [
        "sh -c 'cat {}'",
        "env A=1 /bin/sh -ec \"cat '{}'\"",
        "sh -ce {}",
        "env any-program 'say({})'",
        "cat --file={}",
    ],
)
def test_a_script_gets_only_inputs_that_it_cannot_take_for_code(text):
    command(text).check(["in/put-1.é"])
    for given in "a b", "$(date)", "a'b", "a\n", "--run=x":
        with pytest.raises(InputError, match="as code"):
            command(text).check(["plain", given])


def test_an_input_cannot_end_the_substitution_that_it_stands_in():
    command("sed s,a,{},").check(["in/put", "-5"])
    with pytest.raises(InputError, match="as code"):
        command("sed s/a/{}/g").check(["x/wfile"])


@pytest.mark.parametrize("text", ["sh -c 'cat \"$1\"' sh {}", "wc -c {}"])
def test_an_argument_may_hold_anything(text):
    command(text).check(["$(date)"])
    assert not list(command(text).doubts())


@pytest.mark.parametrize(
    ("program", "start", "mode", "remedy"),
    [
        ("./other", "#!/bin/sh\n", 0o755, "no such program"),
        ("./solve", "#!/bin/sh\n", 0o644, "chmod +x"),
        ("solve", "#!/bin/sh\n", 0o755, "Write ./solve"),
        ("./solve", "exit 0\n", 0o755, "#!/bin/sh"),
        ("./solve", "#!/bin/sh\r\n", 0o755, "'/bin/sh\\r', which is missing"),
        ("./solve", "#!/usr/bin/env no-such-language\n", 0o755, "'no-such-language'"),
    ],
)
def test_a_command_that_cannot_start_is_refused_with_the_remedy(program, start, mode, remedy):
    script("solve", start, mode)
    with pytest.raises(InputError, match=f"boxes.csv, box 'a'.*{re.escape(remedy)}"):
        command(program + " {}").check(["x"])


def test_likely_slips_are_named():
    assert "never sees the input" in next(command("cat").doubts())
    assert "'|' is a plain argument" in next(command("cat {} | wc").doubts())


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("box,command\n007,cat  {}\n\nNA, true \n", True),
        ('box, command\r\na,"cut -d, -f""1"" {}"\r\nb,grep "x y" {}; a|b\r\n', True),
        ("box,command\na,\"sh -c 'one\ntwo'\"\n", False),
        ("Command;Box\ncat {};a\n", False),
        ("\ufeffbox,command\né,cat {}\n", False),
        ('{"box": "a", "command": "cat {}"}\n', False),
    ],
)
def test_the_short_cut_reads_as_the_reader_of_tables_or_not_at_all(text, plain):
    Path("boxes").write_bytes(text.encode())
    rows = _any_rows("boxes")
    assert rows and _plain_rows("boxes") == (rows if plain else [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("box,command\na,cat\na,wc\n", "two rows"),
        ("box,command\na,cat 'x\n", "open quote"),
        ("box,command\na,\n", "line 2"),
        ("box,command\na,cat\nb,cut -d, {}\n", "quote any cell"),
        ("box,line\na,cat\n", "'command'"),
        ("box,command\n", "no rows"),
    ],
)
def test_a_bad_table_is_refused(text, words):
    Path("boxes.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_commands("boxes.csv")
