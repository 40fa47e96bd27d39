"""The surface of the installed probewise, as plain data that can be compared with a record."""

import copy
import inspect
import json
import pickle
import runpy
from collections.abc import Mapping
from pathlib import Path

import click
import pandas as pd

import probewise
from tests.compatibility import uses

RECORD = Path(__file__).with_name("surface.json")
REQUIRED = "(required)"
_USERS_NAMES = (*uses.BOXES, "eu", "us", "asia")


def parameters(function):
    """Return the defaults of the parameters that go by position, in order, and of the others."""
    found = {"positional": {}, "keyword": {}, "open": False}
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.VAR_KEYWORD:
            found["open"] = True
        elif each.kind is not each.VAR_POSITIONAL:
            kind = "keyword" if each.kind is each.KEYWORD_ONLY else "positional"
            name += "/" if each.kind is each.POSITIONAL_ONLY else ""
            found[kind][name] = REQUIRED if each.default is each.empty else repr(each.default)
    return found


def callables(objects):
    """Return every public function, class and method, by name."""
    found = {name: getattr(probewise, name) for name in probewise.__all__}
    # Errors take what Exception takes, and a Search comes only from Policy.start.
    found = {n: f for n, f in found.items() if n not in ("InputError", "DataWarning", "Search")}
    for owner, value in objects.items():
        for name in members(value):
            if inspect.ismethod(method := getattr(value, name)):
                found[f"{owner}.{name}()"] = method
    return found


def members(value):
    """Name the public attributes, properties and methods, without those of other libraries."""
    foreign = [base for base in type(value).__mro__ if not base.__module__.startswith("probewise")]
    return [
        name
        for name in dir(value)
        if not name.startswith("_") and not any(hasattr(base, name) for base in foreign)
    ]


def abilities(value):
    """Say what Python's own protocols can do with a value."""
    trials = {
        "pickle": lambda: type(pickle.loads(pickle.dumps(value))) is type(value),
        "deepcopy": lambda: type(copy.deepcopy(value)) is type(value),
        "equal after pickle": lambda: (pickle.loads(pickle.dumps(value)) == value) is True,
        "hash by value": lambda: hash(copy.deepcopy(value)) == hash(value),
        "fspath": lambda: bool(Path(value)),
        "dataclass": lambda: hasattr(value, "__dataclass_fields__"),
    }
    able = []
    for name, trial in trials.items():
        try:
            able += [name] if trial() else []
        except (TypeError, AttributeError, pickle.PicklingError):
            continue
    return able


def flags():
    """Describe each command's arguments by position, and its flags by every spelling."""
    main = uses.main_command()
    root = click.Context(main, **main.context_settings)
    commands = {"probewise": main} | {
        n: main.get_command(root, n) for n in main.list_commands(root)
    }
    found = {}
    for name, command in commands.items():
        own = command.get_params(click.Context(command, root))
        arguments = [each for each in own if isinstance(each, click.Argument)]
        found[name] = {f"argument {n}": _described(each) for n, each in enumerate(arguments, 1)}
        for each in own:
            if isinstance(each, click.Option):
                found[name] |= dict.fromkeys(each.opts, _described(each))
                found[name] |= dict.fromkeys(
                    each.secondary_opts, _described(each) | {"alone": False}
                )
    return found


def _described(parameter):
    info = parameter.to_info_dict()
    kind = {"Int": "int", "Flo": "float", "Boo": "switch"}.get(info["type"]["param_type"][:3])
    traits = {
        "type": kind,
        "choices": info["type"].get("choices"),
        "default": None if info["default"] is False else info["default"],
        "required": info["required"] or None,
        "values": None if info["nargs"] == 1 else info["nargs"],
        "repeats": info["multiple"] or None,
        "environment": info["envvar"],
        "alone": info.get("flag_value"),  # What the flag means without a value.
    }
    known = {name: value for name, value in traits.items() if value not in (None, ())}
    return json.loads(json.dumps(known, default=str))


def keys(value, path=""):
    """Return the path of every key. A list is [], and a name from the data is *."""
    if isinstance(value, pd.DataFrame):
        return {str(name) for name in (*value.index.names, *value.columns) if name is not None}
    if isinstance(value, list | tuple):
        return {key for each in value for key in keys(each, f"{path}[]")}
    if not isinstance(value, Mapping):
        return set()
    paths = {name: f"{path}.{'*' if name in _USERS_NAMES else name}".lstrip(".") for name in value}
    return {*paths.values(), *(key for name in value for key in keys(value[name], paths[name]))}


def printed_keys():
    """Run every command, and return the keys that it prints and the names it gives MLflow."""
    store, found, seen = Path("mlruns").absolute(), {}, set()
    tracking = {"MLFLOW_TRACKING_URI": store.as_uri(), "MLFLOW_ALLOW_FILE_STORE": "true"}
    log = pd.concat([pd.read_csv(uses.LOG), pd.read_csv(uses.LATER).eval("cost = cost + 50")])
    log.assign(time=log["scenario"].str[1:]).to_csv("drifted.csv", index=False)
    for name, line in uses.COMMANDS.items():
        found[f"{name} --json"] = keys(uses.command(line, **tracking))
        for run in {folder.parent for folder in store.glob("*/*/metrics")} - seen:
            seen.add(run)
            logged = (file.relative_to(run) for file in run.glob("*/*") if file.is_file())
            found[f"{name} in MLflow"] = {f.as_posix() for f in logged if "mlflow." not in f.name}
    for name in "stages", "partial":
        found[f"{name}/metrics.json"] = keys(
            json.loads(Path(f"new/{name}/metrics.json").read_text())
        )
    return found


def returned_keys(objects):
    """Return the keys and columns of what the Python interface returns."""
    probewise.export(objects["Policy"], "python", "made/exported.py")
    module = runpy.run_path("made/exported.py")
    wanted = "start", "run", "run_async", "POLICY", "IN_WORDS", "InputError", "Probe"
    values = {
        "exported module": dict.fromkeys(name for name in wanted if name in module),
        "Policy.training": probewise.load_policy("new/stages/policy.json").training,
        "Search.records()": objects["Search"].records(),
        "PolicyLearner.get_params()": objects["PolicyLearner"].get_params(),
        "fit": objects["fit"],
        "learn_order": objects["learn_order"],
        "run.metrics": objects["run"].metrics,
    }
    for owner, value in objects.items():
        for method in {"to_dict", "to_data", "to_frame"}.intersection(members(value)):
            values[f"{owner}.{method}()"] = getattr(value, method)()
    # A plan and a fingerprint are read only by probewise, and the saved samples hold their form.
    inner = "plan.", "fingerprint.", "training.fingerprint."
    return {
        name: {key for key in keys(value) if not key.startswith(inner)}
        for name, value in values.items()
    }


def bases(value):
    """Name the built-in classes by which an error or a warning can be caught."""
    lineage = value.__mro__ if isinstance(value, type) else ()
    return [base.__name__ for base in lineage[:-1] if base.__module__ == "builtins"]
