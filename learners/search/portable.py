"""Portable policies: those that need only probes and switches, and so export as a graph."""

from dataclasses import replace

from ...datasets.logs.scenarios import ScenarioTable
from .method import Candidate, Method
from .settings import Settings


def portable_table(table: ScenarioTable, settings: Settings) -> ScenarioTable:
    """Leave out the context that a graph cannot read: free text, and all that has a price."""
    if not settings.portable or table.context is None:
        return table
    unread = table.context.columns if table.context_steps else list(table.text_columns)
    kept = table.context.drop(columns=unread)
    plain = replace(table, text_columns=(), context_steps=(), context_prices=None, presolved=None)
    return replace(plain, context=kept if len(kept.columns) else None)


def portable_candidates(asked: Method, found: list[Candidate]) -> list[Candidate]:
    """Keep the candidates that stop by thresholds."""
    return [each for each in found if each.stopping == "threshold"]


def portable_facts(table: ScenarioTable, settings: Settings) -> dict[str, object]:
    """Return what a graph needs to know beyond the plan."""
    return {"portable": True} if settings.portable else {}
