"""The bodies of the service's requests and replies. /openapi.json is made from them."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from ...policies.search.observations import MAX_MAGNITUDE

Name = Annotated[str, Field(min_length=1, max_length=1000)]
Amount = Annotated[float, Field(ge=0, lt=MAX_MAGNITUDE)]
Context = dict[str, str | bool | int | float | None]


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)


class Start(_Body):
    """Begins a search."""

    context: Context | Literal["ask"] | None = None
    """What is known before the first probe. With "ask", a reply says when some is needed."""
    available: Annotated[list[Name], Field(max_length=10_000)] | None = None
    """The boxes on offer, if not all."""
    scenario: Name | int | None = None
    """The search's name in the log and for labels. By default its id."""
    seed: Annotated[int, Field(ge=0, lt=2**64)] | None = None
    """Fixes the draws of a randomised policy."""


class Report(_Body):
    """Tells how a probe ended. With no box, it tells only the time, or the context asked for."""

    box: Name | None = None
    cost: float | bool | Literal["inf", "-inf"] | None = None
    """What the probe showed; null if it failed or was cut off. A cascade gives only that null."""
    answer: JsonValue = None
    signal: float | dict[str, float | None] | None = None
    probe_cost: Amount | None = None
    """The price paid, if it is known."""
    elapsed: Amount | None = None
    """The time since the search began. By default, in seconds on the server's clock."""
    context: Context | None = None


class Label(_Body):
    """The truth about a cascade's search: one of answer, correct and cost."""

    scenario: Name | int
    answer: JsonValue = None
    correct: bool | Literal[0, 1] | dict[str, bool | Literal[0, 1]] | None = None
    cost: float | dict[str, float] | None = None


class Probe(BaseModel):
    """A box to probe. Unless limit is null, cut the probe off so long after its start."""

    box: str
    limit: float | None


class Ask(BaseModel):
    """Columns of the context to report. Unless limit is null, give up on them at that price."""

    columns: list[str]
    limit: float | None


class Search(_Body):
    """A search as it stands."""

    id: str
    done: bool
    """If true, the search is logged. Cancel any probe that is still under way."""
    probes: list[Probe]
    """The probes to start now. Each is named once."""
    wake: float | None
    """The elapsed time at which to post again though no probe has ended; null for never."""
    choice: str | None
    total: float | None
    """Null while there is neither a choice nor a cost of giving up."""
    choices: list[str] | None = None
    """Only if the policy chooses several boxes."""
    settled: bool = False
    """Only while further probes just explore: the choice may be acted on now."""
    ask: Ask | None = None
    """Only if the context is "ask", and some is needed now."""


class Problem(BaseModel):
    """Why a request was refused, and the field or header at fault."""

    detail: str
    field: str | None
