"""A scenario that asks for the squares of numbers, and made-up models that know some."""

import re

from helm.benchmark.adaptation.common_adapter_specs import get_generation_adapter_spec
from helm.benchmark.metrics.common_metric_specs import get_exact_match_metric_specs
from helm.benchmark.run_spec import RunSpec, run_spec_function
from helm.benchmark.scenarios import scenario as helm
from helm.clients.client import Client
from helm.common.request import GeneratedOutput, RequestResult, Token


class Squares(helm.Scenario):
    name, description, tags = "squares", "Square a number.", ()

    def get_instances(self, output_path):
        return [
            helm.Instance(
                helm.Input(f"Square {n}."),
                [helm.Reference(helm.Output(str(n * n)), [helm.CORRECT_TAG])],
                helm.TEST_SPLIT,
            )
            for n in (4, 5, 6)
        ]


class Made(Client):
    def make_request(self, request):
        n = int(re.search(r"\d", request.prompt)[0])
        is_low = request.model == "made/low"
        text = str(n * n if (n <= 5 if is_low else n >= 5) else 0)
        said = GeneratedOutput(text, -n / 8, [Token(text, -n / 8)])
        return RequestResult(True, [], [said], False, request_time=0.5 if is_low else 2.0)


@run_spec_function("squares")
def squares():
    return RunSpec(
        name="squares",
        scenario_spec=helm.ScenarioSpec("source.squares.Squares"),
        adapter_spec=get_generation_adapter_spec(input_noun="Task", output_noun="Answer"),
        metric_specs=get_exact_match_metric_specs(),
        groups=["squares"],
    )
