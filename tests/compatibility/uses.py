"""What a program written against the first release does, by public names and commands alone.

The same calls made the record, under that release, and are repeated by the tests. All paths are
relative to a folder that holds a copy of samples/.
"""

import json
import shlex
import shutil
import warnings
from contextlib import chdir, contextmanager
from importlib.metadata import entry_points
from pathlib import Path

import pandas as pd
from click.testing import CliRunner

import probewise

SAMPLES = Path(__file__).with_name("samples")
BOXES = ("ash", "birch", "cedar", "elm")
LOG, LATER, CONTEXT = "inputs/log.csv", "inputs/later.csv", "inputs/context.csv"
QUICK = "--learner weitzman --give-up-cost 30"

# In the order in which they are run: some read what others wrote.
COMMANDS = {
    "inspect": f"inspect {LOG} --context {CONTEXT}",
    "inspect times and groups": "inspect logs/every-column.parquet",
    "inspect drift": "inspect drifted.csv",
    "samples of a log": f"samples {LOG}",
    "samples": "samples --boxes 4 --scenarios 100 --probe-cost 1",
    "ingest": f"ingest {LOG} --out new/log.parquet",
    "fit": "fit new/log.parquet --out new/stages --give-up-cost 30",
    "learn": "learn new/stages",
    "train": "train new/stages",
    "report": "report new/stages",
    "run": f"run logs/explored.jsonl --out new/partial {QUICK} --no-tracking",
    "demo": "demo --out new/demo --learner best-single --max-scenarios 50 --no-tracking",
    "explain": "explain policies/threshold.json",
    "evaluate": f"evaluate policies/tree.json {LATER} --against policies/fitted.json "
    f"--context {CONTEXT} --by region",
    "evaluate a partial log": "evaluate policies/tree.json logs/explored.jsonl "
    "--against policies/fitted.json",
    "export": f"export policies/tree.json --format order --out new/order.txt --data {LATER}",
    "retrain": f"retrain {LOG} --store new/store --learner probe-all --give-up-cost 30",
    "retrain another": f"retrain {LOG} --store new/other {QUICK} --no-tracking",
    "retrain again": f"retrain drifted.csv --store new/other {QUICK} --no-tracking",
    "history": "history --store store",
    "rollback": "rollback --store store --no-tracking",
    "select": "select inputs/values.csv --objective min --budget 2 --probe-cost 1 "
    "--frontier new/frontier.svg",
    "select by a paper": "select inputs/distributions.csv --objective min --budget 2 "
    "--probe-cost 1 --method paper --no-tracking",
    "select with a plan": "select inputs/values.csv --plan selections/min.json",
    "schedule": f"schedule {LOG}",
    "schedule with a limit": "schedule inputs/sources.csv --max-price 0.5 --time-cost 5 "
    "--plot new/plot.svg --no-tracking",
    "broadcast": "broadcast inputs/requests.csv --speed 2 --slot 1s",
    "broadcast at two speeds": "broadcast inputs/requests.csv --speed 2 --method two-speed "
    "--no-tracking",
    "broadcast for latency": "broadcast inputs/requests.csv --completeness 0.8 "
    "--trade-off new/trade-off.svg --no-tracking",
}
# What writes each table that other programs read.
TABLES = {
    "broadcast": "broadcast inputs/requests.csv --method fifo --slot 1s --no-tracking",
    "searches": f"evaluate policies/slices.json {LATER}",
}


def main_command():
    """Return the command that the package installs."""
    (script,) = entry_points(group="console_scripts", name="probewise")
    return script.load()


def command(line, **environment):
    """Run a command with --json, and return what it prints."""
    arguments = [*shlex.split(line), "--json"]
    environment = {"MLFLOW_TRACKING_URI": None, "MLFLOW_EXPERIMENT_NAME": None} | environment
    result = CliRunner().invoke(main_command(), arguments, env=environment, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}: {result.output}"
    return json.loads(result.stdout)


@contextmanager
def workplace(folder, samples=SAMPLES):
    """Work on a copy of the samples, without the reader's warnings."""
    shutil.copytree(samples, folder, dirs_exist_ok=True)
    with chdir(folder), warnings.catch_warnings(action="ignore", category=probewise.DataWarning):
        yield


def results(keywords):
    """Call every public function and class. ``keywords`` has further ones for some, by name."""

    def call(name, *arguments, **own):
        return getattr(probewise, name)(*arguments, **keywords.get(name, {}) | own)

    quick = {"learner": "weitzman", "stopping": "threshold", "give_up_cost": 30}
    policy = call("learn", LOG, **quick)
    search = policy.run(lambda probe: 1.0)
    evaluation = call("evaluate", policy, LATER, against="policies/tree.json")
    selection = call("select", "inputs/values.csv", "min", 2, probe_cost=1, frontier=True)
    paper = {"probe_cost": 1, "method": "paper"}
    return {
        "Policy": policy,
        "Search": search,
        "Probe": search.probes[0],
        "UniformMatroid": call("UniformMatroid", 2),
        "PartitionMatroid": call("PartitionMatroid", {"ash": "x", "birch": "y"}),
        "GraphicMatroid": call("GraphicMatroid", {"ash": ("x", "y")}),
        "PolicyLearner": call("PolicyLearner", **quick).fit(LOG),
        "evaluate": evaluation,
        "evaluate.saving": evaluation.saving,
        "lower_bound": call("lower_bound", LOG, give_up_cost=30),
        "ingest": call("ingest", LOG, "made/log.parquet"),
        "fit": call("fit", LOG, "made/stages", give_up_cost=30),
        "learn_order": call("learn_order", "made/stages", learner="weitzman"),
        "run": call("run", LOG, "made/run", **quick),
        "export": call("export", policy, "order", "made/order.txt", data=LATER),
        "retrain": call("retrain", LOG, "made/store", **quick),
        "select": selection,
        "select.held_out": selection.held_out,
        "select.frontier": selection.frontier[0],
        "select.guarantee": call("select", "inputs/distributions.csv", "min", 2, **paper).guarantee,
        "select.evaluate": selection.evaluate(
            "inputs/values.csv", **keywords.get("select.evaluate()", {})
        ),
        "Schedule": call("schedule", "inputs/sources.csv"),
        "NoAnswerError": call("NoAnswerError", {"ash": TimeoutError()}),
        "broadcast": call("broadcast", "inputs/requests.csv"),
        "MapfScheduler": call("MapfScheduler"),
        "FifoScheduler": call("FifoScheduler"),
    }


def searches(policy, count=12, explore=0.0):
    """Search live in the later scenarios, with the log's price as the running time."""
    context = pd.read_csv(CONTEXT, index_col="scenario")
    for seed, (name, rows) in enumerate(list(pd.read_csv(LATER).groupby("scenario"))[:count]):
        cells = {
            row.box: (policy_sign(policy) * row.cost, row.probe_cost) for row in rows.itertuples()
        }

        def probe_with(probe, cells=cells):
            cost, price = cells[probe.box]
            return (cost, price) if probe.limit is None or price <= probe.limit else None

        yield name, policy.run(probe_with, context.loc[name].to_dict(), seed, explore)


def policy_sign(policy):
    """The sample that maximises was learned on the negated costs."""
    return -1 if policy.maximize else 1
