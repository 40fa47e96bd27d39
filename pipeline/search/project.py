"""``probewise init``: the stages as a DVC pipeline, in a project of the user's own."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import yaml

from ...datasets import demo
from ...datasets.options import ReadOptions
from ...learners.search.settings import Settings
from ...policies.common.description import Printout, Verbatim
from ...policies.common.errors import InputError
from ...policies.common.files import write_text
from ...policies.common.options import Option, flag
from ...policies.common.signatures import options_of
from ...policies.common.urls import url_of, without_credentials
from ..common.flags import flags_given
from .report.units import Reporting
from .stages.learning import FIT_SETTINGS, TRAIN_SETTINGS

_LOG = Option("The log; by default, a copy of the demo's.", flags=["--data"], metavar="LOG")
_SHOWN = ("seed", "learner", "stopping", "maximize")  # In params.yaml even at their defaults.
# The stage that reads an option: by its name, or else by its group.
_STAGES = dict.fromkeys(FIT_SETTINGS, "fit") | dict.fromkeys(TRAIN_SETTINGS, "train")
_STAGES |= {"reading": "ingest", "settings": "learn", "reporting": "report"}
_HEADING = """\
# The settings of dvc.yaml. Each key under a stage is a flag of that stage's command:
# `probewise fit --help` lists them. A switch is true or false, and a flag that may be
# repeated takes a list.
"""


def init(
    folder: str,
    *,
    log: Annotated[str | None, _LOG] = None,
    settings: Settings,
    reading: ReadOptions,
    reporting: Annotated[Reporting, "unit", "volume"],
) -> Printout:
    """Write dvc.yaml and params.yaml into FOLDER, so that `dvc repro` runs the stages there.

    Each flag that you give goes into params.yaml, under the stage that reads it.
    """
    # The groups have checked the flags. The stages get them as they were typed.
    root, given, files = Path(folder), flags_given(), dict[str, str]()
    if log is None:
        log, files[demo.FILE.name] = str(root / demo.FILE.name), demo.FILE.read_text("utf-8")
        given.setdefault("give_up_cost", demo.GIVE_UP_COST)
        given |= {} if reading.changed() else {"probe_cost": demo.PROBE_COST}
    if set(data := _seen_from(root, log)) & set('"$`'):  # DVC hands the name to a shell as it is.
        raise InputError(f"A shell would read the quote or the $ in {log}. Give it a plain name.")
    pipeline = yaml.safe_load((Path(__file__).parent / "stages" / "dvc.yaml").read_text("utf-8"))
    params: dict[str, Any] = {"data": data} | {stage: {} for stage in pipeline["stages"]}
    params["report"]["no-tracking"] = False
    for name, (keyword, spec, _, group, _) in options_of(init).items():
        if name == "log" or name not in (*given, *_SHOWN):
            continue
        stage, value = _STAGES.get(name, _STAGES[group]), given.get(name, keyword.default)
        key = (spec.flags or [flag(name)])[0][2:]
        if spec.role == "input" and (url_of(value) or Path(str(value)).exists()):
            value = _seen_from(root, str(value))
            pipeline["stages"][stage]["deps"].append(f"${{{stage}.{key}}}")
        if value is False and keyword.default is None:  # DVC leaves out a switch that is false.
            key, value = f"no-{key}", True
        params[stage][key] = value
    files["params.yaml"] = _HEADING + yaml.safe_dump(params, sort_keys=False)
    files["dvc.yaml"] = yaml.safe_dump(pipeline, sort_keys=False)
    if taken := [name for name in files if (root / name).exists()]:
        raise InputError(f"{root / taken[0]} is there already. Move it, or give another folder.")
    for name, text in files.items():
        write_text(root / name, text)
    steps = "git init && dvc init && dvc config parsing.list append", "dvc repro"
    blocks = [f"Wrote {', '.join(files)} in {root}. Next, leaving out what the project has:"]
    blocks += [Verbatim(f"  {step}") for step in (f"cd {shlex.quote(folder)}", *steps)]
    return Printout({"files": [str(root / name) for name in files]}, blocks)


def _seen_from(root: Path, given: str) -> str:
    return without_credentials(given) if url_of(given) else os.path.relpath(given, root)
