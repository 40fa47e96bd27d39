"""Ask made-up models for the squares of numbers, in a folder of logs for each case."""

import re

import anyio
from inspect_ai import Task, eval
from inspect_ai.dataset import MemoryDataset, Sample
from inspect_ai.log import ProvenanceData, invalidate_samples, read_eval_log, write_eval_log
from inspect_ai.model import ChatMessageUser, ModelAPI, ModelOutput, ModelUsage, modelapi
from inspect_ai.scorer import choice, includes, match, model_graded_qa
from inspect_ai.solver import multiple_choice

KNOWS = {"low": (4, 5), "high": (6, 7), "all": (4, 5, 6, 7)}


@modelapi("made")
class Made(ModelAPI):
    async def generate(self, input, tools, tool_choice, config):
        prompt = input[-1].text
        n = int(re.search(r"Square (\d)", prompt)[1])
        await anyio.sleep(1 if self.model_name == "judge" else 0.25)
        if self.model_name == "judge":
            said = "No idea." if n == 7 else f"GRADE: {'I' if ' or so' in prompt else 'C'}"
        elif listed := re.search(rf"(\w)\) {n * n if n in KNOWS[self.model_name] else 0}", prompt):
            said = f"ANSWER: {listed[1]}"
        else:
            said = str(n * n) if n in KNOWS[self.model_name] else f"{n * n}0 or so"
        output = ModelOutput.from_content(self.model_name, said)
        output.usage = ModelUsage(input_tokens=3, output_tokens=1, total_tokens=4)
        return output


def squares(seed=None, choices=False):
    data = MemoryDataset(
        [
            Sample(
                [ChatMessageUser(content=f"Square {n}.")],
                choices=[str(n * n), "0", "-1", "-2"] if choices else None,
                target="A" if choices else str(n * n),
            )
            for n in KNOWS["all"]
        ]
    )
    if seed is not None:
        (data.shuffle_choices if choices else data.shuffle)(seed)
    return data


def run(case, model, data, limits=None, **task):
    task = Task(data, name="squares", **{"scorer": match()} | task)
    return eval(task, model=f"made/{model}", log_dir=case, display="none", **limits or {})[0]


run("shuffled", "low", squares(1))
run("shuffled", "high", squares(5))
for seed, model in enumerate(["low", "all"]):
    run("choices", model, squares(seed, True), solver=multiple_choice(), scorer=choice())
run("headline", "low", squares(), scorer=[includes(), match()], headline_metric="match")
run("queued", "all", squares(), {"max_connections": 1, "max_samples": 4})
run("judged", "low", squares(), scorer=model_graded_qa(model="made/judge"))
place = run("invalidated", "low", squares()).location
log = read_eval_log(place)
why = ProvenanceData(author="tests", reason="The answer was in the prompt.")
write_eval_log(invalidate_samples(log, [log.samples[0].uuid], why), place)
