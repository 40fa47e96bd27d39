"""Which column of a log plays which role."""

from dataclasses import dataclass, field

from ...policies.common.errors import InputError
from ...policies.common.options import flag
from ...policies.search.recording import CONTEXT_PREFIX
from .. import declared
from ..cells.numbers import may_hold_numbers
from ..cells.roles import (
    BY_CELL,
    BY_SCENARIO,
    EXPLORATION,
    ONLY_STORED,
    USUAL,
    WORDS_FOR_COST,
    resembled,
)
from ..declared import USAGE_PREFIX, ContextStep, Hidden
from ..formats.limits import check_cells, check_width
from ..formats.sheet import ROW_NAMES, UNNAMED, Sheet, keys_of, listed, shown
from ..options import ReadOptions
from .hidden import find_hidden
from .verdicts import verdict_columns
from .wide import LONG_ADVICE, columns_of_words, scenario_header


@dataclass
class Layout:
    """How a sheet is understood.

    Attributes:
        roles: The header for each role, such as "cost", that a column plays.
        boxes: The headers of the boxes, sorted, if the log is wide.
        context: The header for each context feature that the log itself holds.
        unused: The other headers.
        anonymous: The scenarios have no names, or only row numbers.
        remarks: The columns of a wide log that were left out for holding only words.
        doubtful: The unused headers that the user did not ask to ignore.
        misspelt: For such a header or a box, the open role that it is named like.
        ours: It is a stored log or one of searches, so that its meaning is known.
        timed: The costs are running times.
        hidden: If it is set, ``roles`` also has the answer and the signals, as in ``find_hidden``.
        texts: The ``header_key`` of each name in the context that is free text.
        steps: The steps of the context, if the log itself has their prices, with those headers.
    """

    roles: dict[str, str]
    boxes: tuple[str, ...] = ()
    context: dict[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    anonymous: bool = False
    notes: list[str] = field(default_factory=list)
    remarks: tuple[str, ...] = ()
    doubtful: tuple[str, ...] = ()
    misspelt: dict[str, str] = field(default_factory=dict)
    ours: bool = False
    timed: bool = False
    hidden: Hidden | None = None
    texts: frozenset[str] = frozenset()
    steps: dict[ContextStep, str] = field(default_factory=dict)

    @property
    def is_wide(self) -> bool:
        """Whether there is a column for each box."""
        return bool(self.boxes)


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """Give each column its role, or say which one is missing."""
    stored, named = sheet.metadata.stored, _named_roles(sheet, options)
    unwanted = [name for name in options.ignore_columns if not stored or sheet.find(name)]
    ignored = {sheet.require(name, "Correct --ignore-column.") for name in unwanted}
    roles = _usual_roles(sheet, named, ignored, options) | named
    layout = Layout(roles, context=_own_context(sheet, options), steps=_own_steps(sheet, options))
    layout.texts = keys_of([*options.text_columns, *sheet.metadata.declared.text_columns])
    # A stored log that has prices was ingested with the flag already.
    layout.timed = options.cells == "runtimes" and not (stored and "probe_cost" in roles)
    seems_long = not roles.keys().isdisjoint(["box", "cost", "success"])
    if options.layout == "long" or (options.layout is None and seems_long):
        _complete_long(layout, sheet, options, "cost" in named or layout.timed)
    else:
        layout.hidden, _ = find_hidden(sheet, {}, options)
        _complete_wide(layout, sheet, options, named, ignored)
    _find_unused(layout, sheet, options, ignored)
    if layout.hidden and layout.hidden.graded and layout.hidden.error_cost and not stored:
        layout.notes.append(
            "The costs count as they are: --error-cost hides them, but does not scale."
        )
    if layout.timed and (priced := roles.get("probe_cost")) not in (None, named.get("cost")):
        if "cost" not in named:
            raise InputError(
                f"{sheet.label} has prices already. Leave out --cells runtimes, or give "
                f"--ignore-column {priced!r}."
            )
        layout.notes.append("The running times take the place of the log's own prices.")
    _check_all_files_have(layout, sheet)
    return layout


def _check_all_files_have(layout: Layout, sheet: Sheet) -> None:
    needed = ["scenario", "box", "cost", "success", "weight", "group"]
    if "explored" not in layout.roles:  # The records of earlier releases have no time.
        needed.append("time")
    for role, header in layout.roles.items():
        if role in needed and header in sheet.lacking:
            raise InputError(
                f"{sheet.lacking[header]} has no column {shown(header)}, unlike other files of "
                f"{sheet.label}. Add it, or move the file away."
            )


def _named_roles(sheet: Sheet, options: ReadOptions) -> dict[str, str]:
    names = options.named_columns()
    if sheet.metadata.stored and not all(map(sheet.find, names.values())):
        return {}  # The flags are for the file that was ingested, and have done their work.
    return {
        role: sheet.require(name, f"Correct {flag(role)}-column.") for role, name in names.items()
    }


def _usual_roles(
    sheet: Sheet, named: dict[str, str], ignored: set[str], options: ReadOptions
) -> dict[str, str]:
    """Return the columns that bear the name of a role which the user left open."""
    # A column that the user called the cost or the box, say, is not also the time or the group.
    taken = {header for role, header in named.items() if role in ("box", "success", *BY_CELL)}
    taken |= set(filter(None, map(sheet.find, options.seen_columns())))
    roles = {}
    for role in (*USUAL, *ONLY_STORED) if sheet.metadata.stored else USUAL:
        header = None if role in named else sheet.find(role)
        if header and header not in ignored and not (header in taken and role in BY_SCENARIO):
            roles[role] = header
    return roles


def _own_context(sheet: Sheet, options: ReadOptions) -> dict[str, str]:
    context, stored = {}, sheet.metadata.stored
    # Records without cut_at had no context, so such a column there is the user's own.
    has_context = stored or {"chance", "cut_at", *EXPLORATION}.issubset(sheet.cells)
    if has_context and not options.replaces_context:
        ignored = () if stored else (*options.ignore_columns, *options.context_columns)
        prefixed = [h for h in sheet.cells if h.startswith(CONTEXT_PREFIX) and h not in ignored]
        context = {header.removeprefix(CONTEXT_PREFIX): header for header in prefixed}
    asked = {name: sheet.find(name) for name in (*options.context_columns, *options.text_columns)}
    return context | {name: header for name, header in asked.items() if header is not None}


def _own_steps(sheet: Sheet, options: ReadOptions) -> dict[ContextStep, str]:
    stored = sheet.metadata.declared.context_steps
    if stored and not options.replaces_context:
        remedy = "Ingest the original log again."
        return {s: sheet.require(declared.STEP_PRICE_PREFIX + s.name, remedy) for s in stored}
    if not options.context_cost_is_logged:
        return {}
    remedy = "--context-cost logged needs it, or an ASlib folder. Or give a number or a table."
    return {declared.WHOLE: sheet.require("context_cost", remedy)}


def _complete_long(layout: Layout, sheet: Sheet, options: ReadOptions, needs_cost: bool) -> None:
    """Settle the roles of a long log. Unless it ``needs_cost``, verdicts may take its place."""
    roles, stored = layout.roles, sheet.metadata.stored
    is_partial = stored or "chance" in roles or options.missing == "unobserved"
    if "cut_at" in roles and not (is_partial and may_hold_numbers(sheet, roles["cut_at"])):
        del roles["cut_at"]
    if not {"chance", *EXPLORATION} <= roles.keys():
        for role in EXPLORATION:
            roles.pop(role, None)
    if options.successes and "success" not in roles and not stored:
        raise InputError("--success-value needs --success-column, the column that holds it.")
    required = {"box": ", or give --layout wide if each column is a box", "scenario": ""}
    has_verdicts = "success" in roles or (options.reference_box is not None and not stored)
    if has_verdicts and not needs_cost:
        roles.pop("cost", None)
    elif "cost" not in roles and (header := sheet.find(*WORDS_FOR_COST)):
        roles["cost"] = header
        layout.notes.append(f"There is no column 'cost', so {shown(header)} was read in its place.")
    else:
        required["cost"] = ", or the verdicts with --success-column"
        if "latency" in roles:
            required["cost"] += ". If any answer will do, add a cost of 0"
    for role, other_way in required.items():
        if role not in roles:
            raise sheet.absent(role, f"Name the right one with --{role}-column{other_way}.")
    layout.ours = stored or "explored" in roles
    layout.hidden, seen = find_hidden(sheet, roles, options)
    roles |= seen | {h: h for h in sheet.cells if layout.ours and h.startswith(USAGE_PREFIX)}
    for name in () if stored else options.usage_columns:
        if USAGE_PREFIX + name not in roles:
            roles[USAGE_PREFIX + name] = sheet.require(name, "Correct --usage-column.")


def _complete_wide(
    layout: Layout, sheet: Sheet, options: ReadOptions, named: dict[str, str], ignored: set[str]
) -> None:
    """Find the boxes of a wide log, and the names of its scenarios."""
    roles = layout.roles
    for role in [role for role in roles if role not in ("scenario", "probe_cost", *BY_SCENARIO)]:
        if role in named:
            raise InputError(
                f"{sheet.label} has a column for each box, so --{role}-column does not apply. "
                f"{LONG_ADVICE}"
            )
        del roles[role]
    taken = ignored | _used(layout, sheet)
    boxes = [header for header in sheet.cells if header not in taken]
    if "scenario" not in roles and not taken.issuperset(sheet.levels):
        raise InputError(
            f"{sheet.label} has an index of several levels, {listed(sheet.levels)}. Give "
            "--scenario-column for each level that is part of a scenario's name."
        )
    if options.successes and options.cells == "runtimes":
        raise InputError(
            f"{sheet.label} has a column for each box, whose cells are either verdicts or running "
            "times. Give --success-value or --cells runtimes, not both."
        )
    judged = verdict_columns(sheet, boxes, options) if options.successes else []
    others = [header for header in boxes if header not in judged]
    if "scenario" not in roles and (header := scenario_header(sheet, others, options)):
        roles["scenario"] = header
        if header != sheet.index and not header.startswith(UNNAMED):
            layout.notes.append(
                f"There is no column 'scenario', so {shown(header)} names the scenarios. If it "
                "holds dates, --time-column makes the test use the latest ones."
            )
    indexes = {roles.get("scenario"), sheet.index, *sheet.levels, ROW_NAMES}
    boxes = [header for header in boxes if header not in indexes]
    if nameless := [header for header in boxes if header.startswith(UNNAMED)]:
        raise InputError(
            f"{sheet.label}: the column at position {nameless[0].removeprefix(UNNAMED)}, counting "
            f"from 0, has no name. Name it, or give --ignore-column {nameless[0]!r}."
        )
    if judged:
        layout.remarks = tuple(header for header in boxes if header not in judged)
    elif "scenario" in roles:
        layout.remarks = tuple(columns_of_words(sheet, boxes, options))
    if layout.remarks:
        what = "without verdicts" if judged else "of words"
        layout.notes.append(f"Left out {listed(layout.remarks)}: a column {what} is not a box.")
    layout.boxes = tuple(sorted(set(boxes).difference(layout.remarks)))
    if not layout.boxes:
        raise InputError(
            f"{sheet.label} has no column of costs, only {listed(sheet.headers)}. Give it the "
            "columns scenario, box and cost, or one column for each box. Check --delimiter."
        )
    check_width(sheet.label, len(layout.boxes), spare=0)
    check_cells(sheet.label, len(layout.boxes) * len(sheet))
    layout.anonymous = "scenario" not in roles or (
        sheet.numbered and roles["scenario"] == sheet.index
    )


def _used(layout: Layout, sheet: Sheet) -> set[str]:
    used = {*layout.roles.values(), *layout.boxes, *layout.context.values(), *sheet.sources}
    used |= {*layout.steps.values(), *(declared.PRESOLVED_PREFIX + s.name for s in layout.steps)}
    if sheet.metadata.stored:
        used |= {declared.ANSWER_CODE, declared.REPLY}
        used |= {declared.SPELLING_PREFIX + name for name in layout.context}
    return used


def _find_unused(layout: Layout, sheet: Sheet, options: ReadOptions, ignored: set[str]) -> None:
    """List the columns that have no role, and point to those that were probably meant to."""
    used = _used(layout, sheet)
    layout.unused = tuple(header for header in sheet.cells if header not in used)
    layout.doubtful = tuple(header for header in layout.unused if header not in ignored)
    possible = ["probe_cost"] if layout.is_wide else ["probe_cost", "latency", "chance"]
    open_roles = [role for role in (*possible, *BY_SCENARIO) if role not in layout.roles]
    initials = {role[0] for role in open_roles}
    for header in (*layout.doubtful, *layout.boxes):
        if header[:1].lower() in initials and (role := resembled(header, open_roles)):
            layout.misspelt[header] = role
            if header in layout.doubtful:
                layout.notes.append(
                    f"The column {shown(header)} was not used. Did you mean {role!r}? If so, "
                    f"rename it, or give {flag(role)}-column {header!r}."
                )
    prefixed = [header for header in layout.doubtful if header.startswith(CONTEXT_PREFIX)]
    if prefixed and "explored" in layout.roles and not options.replaces_context:
        layout.notes.append(f"Did not use {listed(prefixed)}. For context, give --context-column.")
