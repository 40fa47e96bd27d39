"""Printing results as Markdown, a row at a time, so that a long run shows what it has."""

from collections.abc import Iterable


def heading(title: str, columns: Iterable[str]) -> None:
    """Begin a table."""
    names = list(columns)
    print(f"\n{title}\n")
    row(*names)
    print("|---" * len(names) + "|", flush=True)


def row(*cells: object) -> None:
    """Add a row to the table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def targets(limits: Iterable[tuple[str, float, float]]) -> bool:
    """Print each (measure, figure, the most that it may be). Return whether all are met."""
    heading("Targets", ["Measure", "Figure", "At most", "Met"])
    met = []
    for measure, figure, most in limits:
        met.append(figure <= most)
        row(measure, f"{figure:.3f}", f"{most:g}", "yes" if met[-1] else "NO")
    return all(met)
