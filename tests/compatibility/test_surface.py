"""A program written against the first release keeps working: the surface may only grow,
but for the options in DROPPED.

surface.json was recorded under that release, and is never rewritten.
"""

import json
import pickle

import pandas as pd
import pytest
from sklearn.base import clone

import probewise
from tests.compatibility import surface, uses

RELEASED = json.loads(surface.RECORD.read_text())
# Reading options that had no effect on the result, by function and command.
DROPPED = {
    "select": ["context"],
    "schedule": ["context"],
    "lower_bound": ["context"],
    "samples": ["context"],
    "broadcast": """layout scenario_column box_column cost_column probe_cost_column latency_column
        time_column group_column chance_column success_column success_value ignore_boxes
        failure_values missing repeats maximize probe_cost probe_costs probe_cost_scale context
        context_columns no_context""".split(),  # noqa: SIM905
}


@pytest.fixture(scope="module", autouse=True)
def workplace(tmp_path_factory):
    with uses.workplace(tmp_path_factory.mktemp("surface")):
        yield


def hidden_keywords():
    """Return, by function, the default of each keyword that the release took through ``**``."""
    found = {}
    for group in RELEASED["hidden"]:
        for function in group["of"]:
            own = RELEASED["signatures"][function]
            for name, default in group["keywords"].items():
                if name not in [*own["positional"], *own["keyword"], *DROPPED.get(function, ())]:
                    found.setdefault(function, {})[name] = () if default == [] else default
    return found


@pytest.fixture(scope="module")
def objects():
    """Every call is given every hidden keyword, so one that is no longer taken fails here."""
    return uses.results(hidden_keywords())


def lost(released, today):
    """Return what each entry of the record has that today's lacks."""
    missing = {name: sorted({*had} - {*today.get(name, ())}) for name, had in released.items()}
    return {name: each for name, each in missing.items() if each}


def test_every_name_is_there_and_errors_are_caught_as_before():
    assert {*RELEASED["names"]} <= {*probewise.__all__} & {*dir(probewise)}
    today = {name: surface.bases(getattr(probewise, name)) for name in RELEASED["names"]}
    assert lost(RELEASED["names"], today) == {}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_parameter_keeps_its_place_and_default(objects, name):
    released, today = (
        RELEASED["signatures"][name],
        surface.parameters(surface.callables(objects)[name]),
    )
    assert [*today["positional"]][: len(released["positional"])] == [*released["positional"]]
    before, now = (each["positional"] | each["keyword"] for each in (released, today))
    for keyword, default in hidden_keywords().get(name, {}).items():
        if keyword in now or not today["open"]:
            before[keyword] = repr(default)
    assert [keyword for keyword in before if keyword not in now] == []
    required = {keyword for keyword, default in before.items() if default == surface.REQUIRED}
    assert {keyword for keyword in now if now[keyword] == surface.REQUIRED} <= required
    optional = before.keys() - required
    assert {key: now[key] for key in optional} == {key: before[key] for key in optional}


@pytest.mark.parametrize("name", sorted(DROPPED.keys() & probewise.__all__))
def test_a_dropped_option_is_refused_by_name(name):
    for keyword in DROPPED[name]:
        with pytest.raises(probewise.InputError, match=f"'{keyword}' is not an option of {name}"):
            getattr(probewise, name)(uses.LOG, **{keyword: None})


def test_every_attribute_and_method_is_there(objects):
    today = {name: surface.members(value) for name, value in objects.items()}
    assert lost(RELEASED["members"], today) == {}


def test_what_could_be_pickled_copied_or_compared_still_can(objects):
    today = {name: surface.abilities(value) for name, value in objects.items()}
    assert lost(RELEASED["abilities"], today) == {}


def test_every_command_argument_and_flag_is_there():
    today, faults = surface.flags(), []
    for flag, traits, commands in RELEASED["flags"]:
        for command in commands.split():
            now = today.get(command, {}).get(flag)
            if flag.removeprefix("--") in DROPPED.get(command, ()):
                assert now is None
            elif now is None or not _takes_as_much(now, traits):
                faults.append(f"{command} {flag}: was {traits}, is {now}")
    known = {(command, flag) for flag, _, names in RELEASED["flags"] for command in names.split()}
    faults += [
        f"{command} {flag} is new, and required"
        for command, flags in today.items()
        for flag, traits in flags.items()
        if (command, "--help") in known and (command, flag) not in known and "required" in traits
    ]
    assert faults == []


def _takes_as_much(now, before):
    """A flag may gain choices, become optional or repeatable, or gain an environment variable."""
    if "choices" in now and not {*before.get("choices", [None])} <= {*now["choices"]}:
        return False
    if "required" in before:
        now = {name: value for name, value in now.items() if name != "default"}
    same = "type", "default", "values", "alone", *before.keys() & {"repeats", "environment"}
    return ("required" in before or "required" not in now) and all(
        now.get(name) == before.get(name) for name in same
    )


def test_every_key_is_printed_returned_and_tracked(objects):
    today = surface.printed_keys() | surface.returned_keys(objects)
    assert lost(RELEASED["keys"], today) == {}


def test_a_pickled_plan_acts_the_same(objects):
    policy, selection = objects["Policy"], objects["select"]
    copies = pickle.loads(pickle.dumps([policy, selection]))
    totals = [[search.total for _, search in uses.searches(each)] for each in (policy, copies[0])]
    assert totals[0] == totals[1]
    assert copies[1].to_dict() == selection.to_dict()


@pytest.mark.parametrize(("name", "deadline"), [("MapfScheduler", [9]), ("FifoScheduler", [])])
def test_a_scheduler_carries_on_after_pickling(name, deadline):
    scheduler = getattr(probewise, name)()
    for page in "a", "a", "a", "b", "b", "c":
        scheduler.request(page, 0, *deadline)
    assert scheduler.next_pages() == ["a"]
    restored = pickle.loads(pickle.dumps(scheduler))
    assert [restored.next_pages() for _ in range(3)] == [["b"], ["c"], []]


def test_the_estimator_can_be_cloned_and_pickled(objects):
    model = objects["PolicyLearner"]
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    assert not hasattr(twin, "policy_")
    assert twin.fit(uses.LOG).policy_ == model.policy_
    restored = pickle.loads(pickle.dumps(model))
    pd.testing.assert_series_equal(restored.predict(uses.LATER), model.predict(uses.LATER))
    twin.set_params(learner="probe-all", options={"ignore_boxes": ["elm"]})
    assert clone(twin).fit(uses.LOG).policy_.boxes == uses.BOXES[:3]
