"""A plan as one Python module."""

import json
import re
from importlib import import_module
from importlib.metadata import version
from typing import Any

from ...policies.common.files import to_json
from ...policies.common.saved import Saved
from ...policies.search.live import Live
from ...policies.search.plans.base import KINDS, Plan
from ...policies.search.plans.rankings import Ranking
from ...policies.search.plans.rules import StoppingRule
from ...policies.search.policy import Policy
from .bundling import bundle

_TEMPLATE = '''\
"""{summary}

The {kind} comes first, as data. To change it, export it again. The code after it is that of
probewise {version} (MIT licence), less its comments, from the modules that the headings name.
"""

IN_WORDS = [
{words}
]

{name}_JSON = r\'\'\'{{
{data}
}}\'\'\'

import json
{stand_in}{code}

def _import_kind(kind): pass  # Every kind is in this file.

# This {kind}.
{name} = {cls}.from_data(json.loads({name}_JSON))
{end}
'''


_STAND_IN = """
def _left_out(what, *_, **__):
    raise InputError(f"this module lacks the code for {what.__name__}: export it with --any-policy")

"""
# By a field of a policy: the code that serves only policies which have it.
_OPTIONAL = {
    "hidden": ("Hidden", "hide_costs"),
    "timing": ("Timing", "Dispatcher", "_on_threads", "_on_tasks"),
    "matroid": ("Basis", "BasisChooser"),
}


def standalone_source(plan: Saved, any_policy: bool = False) -> str:
    """Return a module that offers the plan's verbs, on the standard library alone.

    With ``any_policy`` it can also run policies of other kinds, such as a store's next champion.
    """
    end = "\n".join(f"{verb} = {plan._format[0].upper()}.{verb}" for verb in plan._verbs)
    if isinstance(plan, Policy):
        return module_source(
            plan, Live, plan._usage, f"{end}\nLive._own_policy = POLICY", any_policy
        )
    return module_source(plan, type(plan), plan._usage, end)


def module_source(plan: Saved, root: type, summary: str, end: str, any_policy: bool = False) -> str:
    """Return a module that holds the class ``root`` and the plan, and closes with ``end``."""
    entries, kind, name = plan.to_data(), plan._format[0], plan._format[0].upper()
    if "training" in entries:  # The fingerprint of the training data has no part in a search.
        entries["training"] = {k: v for k, v in entries["training"].items() if k != "fingerprint"}
    data = ",\n".join(f"  {json.dumps(k)}: {to_json(v, None)}" for k, v in entries.items())
    reserved = "IN_WORDS", name, f"{name}_JSON", *plan._verbs
    public = root.__name__, *import_module("probewise").__all__
    modules, without = [root.__module__], set[str]()
    if isinstance(plan, Policy):
        modules += (import_module(f"..{home}", Plan.__module__).__name__ for home in KINDS.values())
        without = set() if any_policy else _unused(plan, data)
    return _TEMPLATE.format(
        summary=summary,
        kind=kind,
        name=name,
        cls=type(plan).__name__,
        version=version("probewise"),
        words="\n".join(f"    {line!a}," for line in plan.explain().split("\n")),
        # JSON is ASCII, so once its apostrophes are escaped no name can end the string.
        data=data.replace("'", "\\u0027"),
        code=bundle(tuple(modules), public, reserved, frozenset(without)),
        stand_in=_STAND_IN if without else "",
        end=end,
    )


def _unused(policy: Policy, data: str) -> set[str]:
    """Name the classes and functions that no search of a policy calls, given its JSON."""
    used = set(re.findall(r'"kind": "([^"]*)"', data))
    classes: list[Any] = [
        c for base in (Plan, StoppingRule, Ranking) for c in base.__subclasses__()
    ]
    unused = {each.__name__ for each in classes if hasattr(each, "kind") and each.kind not in used}
    return unused.union(*(names for key, names in _OPTIONAL.items() if not getattr(policy, key)))
