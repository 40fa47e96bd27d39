"""A policy as one Python module."""

import json
from dataclasses import replace
from importlib.metadata import version

from ....policies.common.files import to_json
from ....policies.search.explanation import explain
from ....policies.search.policy import Policy
from .bundling import bundle

_STANDALONE = """\
A search policy. It needs Python 3.11 or later, and nothing else.

    search = start(context=None, seed=None)
    while (probe := search.next_probe()) is not None:
        search.observe(cost_of(probe.box))  # None if the probe failed.
    print(search.choice, search.total)

``run(function)`` and ``await run_async(function)`` make that loop around ``function(probe)``."""

_STANDALONE_END = """\
start = POLICY.start
run = POLICY.run
run_async = POLICY.run_async"""

_TEMPLATE = '''\
"""{summary}

The policy comes first, as data. The code after it is that of probewise {version} (MIT licence).
To change the policy, export it again.
"""

{imports}

IN_WORDS = [
{words}
]

POLICY_JSON = r\'\'\'{{
{data}
}}\'\'\'


{code}


# --- This policy.

POLICY = Policy.from_data(json.loads(POLICY_JSON))
{end}
'''
_OWN_NAMES = ("IN_WORDS", "POLICY_JSON", "POLICY", "start", "run", "run_async")


def standalone_source(policy: Policy) -> str:
    """Return a module with ``start``, ``run`` and ``run_async``, on the standard library alone."""
    return module_source(policy, Policy, _STANDALONE, _STANDALONE_END)


def module_source(policy: Policy, root: type, summary: str, end: str) -> str:
    """Return a module that holds the class ``root`` and the policy, and closes with ``end``."""
    # The fingerprint is about the training data, and has no part in a search.
    training = {key: value for key, value in policy.training.items() if key != "fingerprint"}
    entries = replace(policy, training=training).to_data().items()
    data = ",\n".join(f"  {json.dumps(key)}: {to_json(value, None)}" for key, value in entries)
    found = bundle(root.__module__, [root.__name__], reserved=_OWN_NAMES, imports=["json"])
    return _TEMPLATE.format(
        summary=summary,
        version=version("probewise"),
        imports=found.imports,
        words="\n".join(f"    {line!a}," for line in explain(policy).split("\n")),
        # JSON is ASCII, so once its apostrophes are escaped no name can end the string.
        data=data.replace("'", "\\u0027"),
        code=found.code,
        end=end,
    )
