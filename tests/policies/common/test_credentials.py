"""No password or token reaches a file or a message, and no category reaches a policy."""

import shutil
import time
import warnings
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import pytest

import probewise
from probewise import DataWarning, InputError, Live
from probewise.policies.common.credentials import HINTS, masked
from tests.pipeline.integrations.programs import posix, table

pytestmark = [
    pytest.mark.usefixtures("cli"),
    pytest.mark.filterwarnings("ignore::probewise.DataWarning"),
]

URL = "https://ann:CANARY@example.invalid/f?token=CANARY"


def leaks():
    return [f.name for f in Path().rglob("*") if f.is_file() and b"CANARY" in f.read_bytes()]


@pytest.mark.parametrize(
    "text",
    [
        URL,
        "https://CANARY@example.invalid/repo",
        "postgresql://ann:CA/NA@CANARY@example.invalid:5432/db",
        "https://example.invalid/f?page=2&X-Amz-Signature=CANARY&size=3",
        "host=db password='CANARY' user=ann",
        '{"api_key": "CANARY"}',
        "Authorization: Bearer CANARY.123",
        "Authorization: Token CANARY.123",
        "X-Api-Key: CANARY123",
        "fetch --token CANARY123 file",
        "https://example.invalid/f?user=ann&pass=CANARY",
        "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.CANARY",
        "AIzaCANARY0123456789abcdefgh",
        "use sk-CANARY0123456789abcdefgh here",
    ],
)
def test_a_masked_text_has_no_secret_and_stays_distinct(text):
    assert "CANARY" not in masked(text) + str(InputError(text)) + str(DataWarning(text))
    assert pc.match_substring_regex(text, HINTS).as_py()
    assert masked(masked(text)) == masked(text) != masked(text.replace("CANARY", "CANARI"))


@pytest.mark.parametrize(
    "text",
    ["https://example.invalid:8080/@scope/lib@2?page=2", "ann@example.invalid", "max_tokens=5"],
)
def test_other_text_is_left_alone(text):
    assert masked(text) == masked(text, "tokens") == text


@pytest.mark.parametrize("piece", ["-", "?a", "://a:", "sk-", "token", "-eyJ"])
def test_a_long_text_takes_little_time(piece):
    began = time.process_time()
    masked(piece * 20_000)
    assert time.process_time() - began < 1


def test_live_logs_no_secret_and_its_labels_still_find_their_searches():
    log = [{"scenario": n, "box": "a", "right": n > 1, "answer": "x"} for n in range(9)]
    terms = {"success_column": "right", "answer_column": "answer", "error_cost": 9}
    policy = probewise.learn(log, probe_cost=1, learner="best-single", **terms)
    with Live(policy, "log") as live:
        for n in range(4):
            context = {"url": URL, "api_key": "CANARY", "more": {"password": "CANARY"}}
            search = live.run(lambda _: probewise.Outcome(URL), context, f"{URL}{n}")
        for n in range(4):
            live.label(f"{URL}{n}", URL if n else f"{URL}!")
    assert (search.answer, leaks()) == (URL, [])
    assert "CANARY" not in str(search.records(URL))
    assert probewise.evaluate(policy, "log").success == 0.75


@pytest.mark.parametrize("column", ["user", "api_key"])
def test_a_policy_knows_a_category_by_its_hash_though_the_log_masked_it(column):
    users = {"a": f"{URL}1", "b": f"{URL}2", "c": "ann@example.invalid"}
    probewise.collect(
        lambda box, n: (box == "abc"[n % 3], 1),
        users,
        range(60),
        context=lambda n: {column: users["abc"[n % 3]]},
    )
    policy = probewise.learn("log", learner="context")
    policy.save("out/policy.json")
    probewise.export(policy, "python", "out/policy.py")
    assert leaks() == []
    assert not any("example.invalid" in file.read_text() for file in Path("out").iterdir())
    for box, user in users.items():
        assert probewise.load("out/policy.json").start({column: user}).next_probe().box == box


@posix
def test_collect_and_exec_keep_no_secret_and_collect_resumes(cli):
    table(a="false {} -u ann:CANARY")
    collect = "collect", "boxes.csv", "--cutoff=30", f"{URL}1", f"{URL}2"
    said = cli(*collect).output
    table(a="false {} -u ann:CANARY2")
    said += (again := cli(*collect, f"{URL}0").output)
    assert "ran 1 job, and kept 2" in again and "The command of 'a' was" in again
    probewise.learn([{"a": 0}] * 2, probe_cost=1, learner="probe-all").save("p.json")
    said += cli(
        "exec", "p.json", "boxes.csv", URL, "--log=log", f"--context=u={URL}", code=125
    ).output
    said += cli("exec", "p.json", "boxes.csv", "one", URL, code=2).output
    for command in "false 'CANARY", "MY_VALUE=CANARY false", "false x{}":
        table(a=command)
        said += cli("exec", "p.json", "boxes.csv", URL, code=2).output
    assert "CANARY" not in said and leaks() == []


@pytest.mark.parametrize("form", ["frame", "files"])
def test_a_users_own_table_passes_no_secret_on(form):
    rows = [
        {"scenario": f"{URL}{n}", "group": f"{URL}{n // 2}", "a": n % 2 * 9, "b": 9 - n % 2 * 9}
        for n in range(60)
    ]
    log = pd.DataFrame(rows)
    context = log[["scenario"]].assign(api_key=["CANARY", "CANARY2"] * 30, text=f"Fetch {URL}")
    if form == "files":
        Path("given").mkdir()
        log.to_csv(log := "given/log.csv", index=False)
        context.to_parquet(context := "given/context.parquet")
    options = {"context": context, "text_columns": ["text"], "probe_cost": 1}
    policy = probewise.run(log, "out", learner="context", **options).policy
    probewise.evaluate(policy, log, out="out/searches.csv", **options)
    shutil.rmtree("given", ignore_errors=True)
    stored = pd.read_parquet("out/scenarios.parquet")
    assert "CANARY" not in stored.to_csv() and leaks() == []
    assert (stored["scenario"].nunique(), stored["group"].nunique()) == (60, 30)
    assert [policy.start({"api_key": key}).next_probe().box for key in ("CANARY", "CANARY2")] == [
        *"ab"
    ]


def test_a_box_is_not_named_by_its_password():
    with pytest.raises(InputError, match="plain name") as caught:
        probewise.collect(lambda *_: 0, ["a", URL], [1])
    assert "CANARY" not in str(caught.value) and leaks() == []
    with warnings.catch_warnings(action="error"):
        assert probewise.collect(lambda *_: 0, ["ssh://git@example.invalid"], [1]).ran == 1
