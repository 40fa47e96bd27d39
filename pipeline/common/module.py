"""A plan as one Python module."""

import json
from importlib import import_module
from importlib.metadata import version

from ...policies.common.files import to_json
from ...policies.common.saved import Saved
from ...policies.search.live import Live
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
{code}

# This {kind}.
{name} = {cls}.from_data(json.loads({name}_JSON))
{end}
'''


def standalone_source(plan: Saved) -> str:
    """Return a module that offers the plan's verbs, on the standard library alone."""
    end = "\n".join(f"{verb} = {plan._format[0].upper()}.{verb}" for verb in plan._verbs)
    if isinstance(plan, Policy):
        return module_source(plan, Live, plan._usage, f"{end}\nLive._own_policy = POLICY")
    return module_source(plan, type(plan), plan._usage, end)


def module_source(plan: Saved, root: type, summary: str, end: str) -> str:
    """Return a module that holds the class ``root`` and the plan, and closes with ``end``."""
    entries, kind, name = plan.to_data(), plan._format[0], plan._format[0].upper()
    if "training" in entries:  # The fingerprint of the training data has no part in a search.
        entries["training"] = {k: v for k, v in entries["training"].items() if k != "fingerprint"}
    data = ",\n".join(f"  {json.dumps(k)}: {to_json(v, None)}" for k, v in entries.items())
    reserved = "IN_WORDS", name, f"{name}_JSON", *plan._verbs
    public = root.__name__, *import_module("probewise").__all__
    return _TEMPLATE.format(
        summary=summary,
        kind=kind,
        name=name,
        cls=type(plan).__name__,
        version=version("probewise"),
        words="\n".join(f"    {line!a}," for line in plan.explain().split("\n")),
        # JSON is ASCII, so once its apostrophes are escaped no name can end the string.
        data=data.replace("'", "\\u0027"),
        code=bundle(root.__module__, public, reserved),
        end=end,
    )
