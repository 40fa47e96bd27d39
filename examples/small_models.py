"""A cascade of two small language models on this machine: collect, learn, serve.

    pip install '.[examples]'
    python examples/small_models.py [--questions 300] [--out small-models]

The first run downloads 1.3 GB from Hugging Face, and later ones need no network: set
HF_HUB_OFFLINE=1. A program writes the questions, so it knows their answers. A price is the billions
of operations that a reply takes.
"""

import argparse
import random
from functools import cache
from pathlib import Path
from typing import Any

import probewise

MODELS = "google/flan-t5-small", "google/flan-t5-base"
ERROR_COST = 150.0  # A wrong answer is as bad as about five replies of the larger model.
NAMES = ["Ana", "Ben", "Chen", "Dara", "Emil", "Fatima", "Goran", "Hana"]
THINGS = ["key", "ball", "book", "lamp", "coin", "apple", "ring", "map"]
PLACES = ["kitchen", "garden", "garage", "office", "attic", "cellar", "hall", "shed"]


def question(number: int) -> dict[str, str]:
    """Return a short story, with a question that takes one step or two, and its answer."""
    draw = random.Random(number)
    count = draw.randint(1, 4)
    names, things, places = (draw.sample(words, count) for words in (NAMES, THINGS, PLACES))
    facts = [f"{name} is in the {place}." for name, place in zip(names, places, strict=True)]
    facts += [f"{name} has the {thing}." for name, thing in zip(names, things, strict=True)]
    draw.shuffle(facts)
    asked = draw.choice([names[0], f"the {things[0]}"])
    return {"text": f"{' '.join(facts)} In which room is {asked}?", "answer": places[0]}


@cache
def loaded(model: str) -> tuple[Any, Any]:
    """Return a model and its tokenizer."""
    from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

    return AutoModelForSeq2SeqLM.from_pretrained(model), AutoTokenizer.from_pretrained(model)


def ask(model: str, text: str) -> probewise.Outcome:
    """Return a model's last word, its log-probability for the reply, and the price."""
    network, tokenizer = loaded(model)
    prompt = tokenizer(text, return_tensors="pt")
    found = network.generate(
        **prompt, max_new_tokens=6, output_scores=True, return_dict_in_generate=True
    )
    scores = network.compute_transition_scores(found.sequences, found.scores, normalize_logits=True)
    words = tokenizer.decode(found.sequences[0], skip_special_tokens=True).lower().split()
    tokens = prompt.input_ids.numel() + scores.numel()
    price = 2 * network.num_parameters() * tokens / 1e9
    return probewise.Outcome(words[-1].strip(".") if words else None, float(scores.sum()), price)


def serve(live: Any, text: str) -> Any:
    """Run the cascade on one question."""
    return live.run(lambda probe: ask(probe.box, text), {"text": text})


def main(questions: int, out: Path) -> None:
    """Make a first log, learn from it, and serve a few new questions."""
    log = probewise.collect(
        lambda model, each: ask(model, each["text"]),
        MODELS,
        {f"q{number}": question(number) for number in range(questions)},
        out / "log",
        grade=lambda answer, each: bool(answer == each["answer"]),
        context=lambda each: {"text": each["text"]},
    )
    result = probewise.run(log, out / "results", error_cost=ERROR_COST, text_columns=["text"])
    print(result.explain(), "", sep="\n")
    with probewise.Live(result.policy, log=out / "served") as live:
        for number in range(questions, questions + 5):
            text, truth = question(number).values()
            search = serve(live, text)
            live.label(search.scenario, truth)  # In service, this comes later, if at all.
            print(f"{text}\n    {search.answer}, by {search.choice}: {search.chance:.0%} sure")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="A cascade of two small language models.")
    parser.add_argument("--questions", type=int, default=300)
    parser.add_argument("--out", type=Path, default=Path("small-models"))
    main(**vars(parser.parse_args()))
