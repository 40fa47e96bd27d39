"""``probewise explain``."""

import click

from ....policies.search.explanation import explain
from ....policies.search.policy import load_policy
from ...common.printing import json_option, print_json


@click.command("explain")
@click.argument("policy_file", metavar="POLICY")
@click.option("--all", "whole", is_flag=True, help="List every step, however many.")
@json_option
def command(policy_file: str, whole: bool, as_json: bool) -> None:
    """Print POLICY in plain words."""
    policy = load_policy(policy_file)
    text = explain(policy, None) if whole else explain(policy)
    if as_json:
        print_json(
            {
                "text": text,
                "order": policy.order,
                "learner": policy.learner,
                "stopping": policy.stopping,
            }
        )
    else:
        click.echo(text)
