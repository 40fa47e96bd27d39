"""Limits on sizes and magnitudes, far above real use. They are checked before memory is taken."""

import math
import numbers

from ...policies.common.errors import InputError

MAX_BOXES = 10_000
MAX_CELLS = 500_000_000  # In memory at once: 4 GB for the costs alone.
MAX_EXPANSION = 250  # Real logs shrink 5 to 50 times, and filler 1,000 times or more.
MAX_EXPANDED_BYTES = 4 << 30
MAX_WORKBOOK_CELLS = 20_000_000
MAX_XML_DEPTH = 200  # Real reports nest about ten deep.
MAX_MAGNITUDE = 1e100  # Intervals take squares and cubes, and floats end near 1e308.
MIN_PRICE = 1e-303  # Unless it is 0. Learners measure in fractions of a price, and divide by them.
TOO_SMALL = f"is too small to compute with: the limit is {MIN_PRICE:g}. Write 0, or rescale."
TOO_LARGE = f"is too large to compute with: the limit is {MAX_MAGNITUDE:g} either way."

_ALWAYS_ALLOWED_BYTES = 64 << 20
_ALWAYS_ALLOWED_BOXES = 1_000
_ALWAYS_ALLOWED_CELLS = 20_000_000
_ALWAYS_ALLOWED_MEMORY = 1 << 30
_LEAST_FILLED_SHARE = 0.005
_SAMPLE_IT = "Learn from a sample of it; ingest and evaluate stream Parquet of any length."


def check_magnitude(value: float, what: str, remedy: str = "Use a larger unit.") -> None:
    """Refuse a number whose cube could not be held."""
    if abs(value) > MAX_MAGNITUDE:
        raise InputError(f"{what}, {value:g}, {TOO_LARGE} {remedy}")


def check_price(price: float, what: str) -> None:
    """Refuse a price that is too large or too small to compute with."""
    check_magnitude(price, what, "Use a larger unit, or leave a box out with --ignore-box.")
    if 0 < price < MIN_PRICE:
        raise InputError(f"{what}, {price:g}, {TOO_SMALL}")


def check_give_up_cost(cost: float) -> None:
    """Refuse a give-up cost that was meant as "never"."""
    remedy = "Leave it out, and no search gives up while a box is left to try."
    check_magnitude(cost, "--give-up-cost (give_up_cost=)", remedy)


def check_width(label: str, columns: int, spare: int = 1000) -> None:
    """Refuse too many columns. Up to ``spare`` of them may have another role than a box."""
    if columns - spare > MAX_BOXES:
        raise InputError(
            f"{label} has {columns:,} columns, and the limit is {MAX_BOXES:,} boxes. The table "
            "may be transposed: give a row to each scenario and a column to each box."
        )


def check_boxes(label: str, boxes: int, column: str, rows: int | None = None) -> None:
    """Refuse too many names in the column of boxes."""
    if boxes > MAX_BOXES or _ALWAYS_ALLOWED_BOXES < boxes == rows:
        fault = "none occurs twice" if boxes == rows else f"the limit is {MAX_BOXES:,} boxes"
        raise InputError(
            f"{label}, column {column!r} has {boxes:,} different names, and {fault}. It looks like "
            "an ID column. Give --box-column the column that names the options."
        )


def check_cells(label: str, cells: int) -> None:
    """Refuse a table that is too large to hold at once."""
    if cells > MAX_CELLS:
        raise InputError(
            f"{label} has {cells:,} cells, and the limit is {MAX_CELLS:,} in memory at once. "
            f"{_SAMPLE_IT}"
        )


def check_memory(label: str, size: int) -> None:
    """Refuse a file that takes more bytes to read than this machine has."""
    if size > _ALWAYS_ALLOWED_MEMORY:
        import psutil

        if size > (total := psutil.virtual_memory().total):
            raise InputError(
                f"{label} would take about {size / 2**30:.0f} GiB to read at once, and this "
                f"machine has {total / 2**30:.0f}. {_SAMPLE_IT}"
            )


def check_grid(label: str, scenarios: int, boxes: int, rows: int) -> None:
    """Refuse a long log whose rows would fill next to nothing of a huge grid."""
    cells = scenarios * boxes
    if cells > _ALWAYS_ALLOWED_CELLS and rows < _LEAST_FILLED_SHARE * cells:
        raise InputError(
            f"{label}: {rows:,} rows would spread over {scenarios:,} scenarios × {boxes:,} boxes, "
            f"and the limit is {1 / _LEAST_FILLED_SHARE:.0f} cells a row. An ID column may be "
            "mapped as the box or the scenario. Check --box-column and --scenario-column."
        )
    check_cells(label, cells)


def check_expansion(label: str, packed: int, expanded: int) -> None:
    """Refuse a compressed file that grows beyond reason."""
    if expanded > min(MAX_EXPANDED_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed)):
        raise InputError(
            f"{label} expands past the limit of {MAX_EXPANSION} times its size or "
            f"{MAX_EXPANDED_BYTES >> 30} GiB, so it is likely damaged or not a log. If it is one, "
            "unpack it or save it as Parquet."
        )


def checked_price(price: object, what: str) -> float:
    """Return a price that a user gave as a number, or refuse it."""
    if not isinstance(price, numbers.Real) or not 0 <= float(price) < math.inf:
        raise InputError(f"{what} must be a finite number and not negative, got {price!r}.")
    check_price(float(price), what)
    return float(price) + 0.0
