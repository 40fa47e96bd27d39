"""Which column of a log plays which role."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import pyarrow as pa
import pyarrow.compute as pc

from ...policies.common.errors import InputError
from ...policies.common.options import flag
from ...policies.search.recording import CONTEXT_PREFIX
from ..cells.names import read_names
from ..cells.roles import (
    BY_CELL,
    BY_SCENARIO,
    EXPLORATION,
    ONLY_STORED,
    OTHER_WORDS_FOR_COST,
    USUAL,
    resembled,
)
from ..declared import (
    ANSWER_CODE,
    PRESOLVED_PREFIX,
    REPLY,
    SPELLING_PREFIX,
    STEP_PRICE_PREFIX,
    USAGE_PREFIX,
    WHOLE,
    ContextStep,
    Hidden,
)
from ..formats.limits import check_cells, check_width
from ..formats.numerals import BLANK_WORDS, holds_durations, is_number, looks_numeric
from ..formats.sheet import UNNAMED, Sheet, decoded, header_key, is_date, is_text, listed, shown
from ..options import IF_LOGGED, ReadOptions
from .verdicts import find_hidden, verdict_columns

ID_WORD = re.compile(r"(?i)id|idx|index|row|run|instance|scenarios?[\s_-]?\w*|.+[\s_-]id")
_NAMING = re.compile(
    r"(?i)hash|md5|(benchmark|instance|problem|file)([\s_-]?name)?|prompt|question"
)
LONG_ADVICE = (
    "If the log has a row for each probe, name its columns with --scenario-column, --box-column "
    "and --cost-column."
)


@dataclass(frozen=True)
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
        timed: The costs are running times.
        hidden: If it is set, ``roles`` also has the answer and the signals, as in ``find_hidden``.
        texts: The names in ``context`` that are free text.
        steps: The steps of the context, if the log itself has their prices, with those headers.
    """

    roles: Mapping[str, str]
    boxes: tuple[str, ...] = ()
    context: Mapping[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    anonymous: bool = False
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    doubtful: tuple[str, ...] = ()
    misspelt: Mapping[str, str] = field(default_factory=dict)
    timed: bool = False
    hidden: Hidden | None = None
    texts: tuple[str, ...] = ()
    steps: Mapping[ContextStep, str] = field(default_factory=dict)

    @property
    def is_wide(self) -> bool:
        """Whether there is a column for each box."""
        return bool(self.boxes)


def find_layout(sheet: Sheet, options: ReadOptions) -> Layout:
    """Give each column its role, or say which one is missing."""
    named = _named_roles(sheet, options)
    context, steps = _own_context(sheet, options), _own_steps(sheet, options)
    unwanted = [n for n in options.ignore_columns if not sheet.metadata.stored or sheet.find(n)]
    ignored = {sheet.require(name, "Correct --ignore-column.") for name in unwanted}
    # A column that the user called the cost or the box, say, is not also the time or the group.
    taken = {header for role, header in named.items() if role in ("box", "success", *BY_CELL)}
    taken |= set(filter(None, map(sheet.find, options.seen_columns())))
    usual = {
        role: header
        for role in USUAL
        if role not in named and (header := sheet.find(role)) is not None
        if header not in ignored and not (header in taken and role in BY_SCENARIO)
    }
    usual |= {role: role for role in ONLY_STORED if sheet.metadata.stored and role in sheet.headers}
    roles = usual | named
    # A stored log that has prices was ingested with the flag already.
    timed = options.cells == "runtimes" and not (sheet.metadata.stored and "probe_cost" in roles)
    is_long = options.layout == "long" or (
        options.layout is None and bool({"box", "cost", "success"} & roles.keys())
    )
    if is_long:
        layout = _long(sheet, roles, {*named, "cost"} if timed else named, options)
    else:
        find_hidden(sheet, {}, options)  # Before answers are taken for boxes.
        others = {*ignored, *context.values(), *steps.values(), *sheet.sources}
        layout = _wide(sheet, roles, named, others, options)
    hidden, seen = find_hidden(sheet, layout.roles, options)
    usage = {} if layout.is_wide else _usage(sheet, "explored" in roles, options)
    roles, notes = {**layout.roles, **seen, **usage}, list(layout.notes)
    _check_all_files_have(sheet, roles)
    used = {*roles.values(), *layout.boxes, *context.values(), *sheet.sources}
    used |= {ANSWER_CODE, REPLY} if sheet.metadata.stored else set()
    used |= {SPELLING_PREFIX + name for name in context if sheet.metadata.stored}
    used |= {*steps.values(), *(PRESOLVED_PREFIX + step.name for step in steps)}
    unused = tuple(header for header in sheet.headers if header not in used)
    doubtful = tuple(header for header in unused if header not in ignored)
    misspelt = _misspelt((*doubtful, *layout.boxes), layout)
    notes += [
        f"The column {shown(header)} was not used. Did you mean {role!r}? If so, rename it, or "
        f"give {flag(role)}-column {header!r}."
        for header, role in misspelt.items()
        if header in doubtful
    ]
    prefixed = [header for header in doubtful if header.startswith(CONTEXT_PREFIX)]
    if prefixed and "explored" in roles and not options.replaces_context:
        notes.append(f"Did not use {listed(prefixed)}. For context, give --context-column.")
    if hidden and hidden.graded and hidden.error_cost and not sheet.metadata.stored:
        notes.append("The costs count as they are: --error-cost hides them, but does not scale.")
    if timed and (priced := roles.get("probe_cost")) not in (None, named.get("cost")):
        if "cost" not in named:
            raise InputError(
                f"{sheet.label} has prices already. Leave out --cells runtimes, or give "
                f"--ignore-column {priced!r}."
            )
        notes.append("The running times take the place of the log's own prices.")
    free = set(map(header_key, (*options.text_columns, *sheet.metadata.declared.text_columns)))
    texts = tuple(name for name in context if header_key(name) in free)
    layout = replace(layout, roles=roles, hidden=hidden, timed=timed, notes=tuple(notes))
    layout = replace(layout, unused=unused, doubtful=doubtful, misspelt=misspelt)
    return replace(layout, context=context, texts=texts, steps=steps)


def _usage(sheet: Sheet, is_records: bool, options: ReadOptions) -> dict[str, str]:
    """Return the headers of the units that a tariff may price, by their roles."""
    is_ours = sheet.metadata.stored or is_records
    found = {h: h for h in sheet.headers if is_ours and h.startswith(USAGE_PREFIX)}
    for name in () if sheet.metadata.stored else options.usage_columns:
        if USAGE_PREFIX + name not in found:
            found[USAGE_PREFIX + name] = sheet.require(name, "Correct --usage-column.")
    return found


def _check_all_files_have(sheet: Sheet, roles: Mapping[str, str]) -> None:
    for role, header in roles.items():
        if role == "time" and "explored" in roles:
            continue  # The records of earlier releases have none.
        if header in sheet.lacking and role in ("scenario", "box", "cost", "success", *BY_SCENARIO):
            raise InputError(
                f"{sheet.lacking[header]} has no column {shown(header)}, unlike other files of "
                f"{sheet.label}. Add it, or move the file away."
            )


def _misspelt(headers: Iterable[str], layout: Layout) -> dict[str, str]:
    possible = ("probe_cost", *BY_SCENARIO) if layout.is_wide else (*BY_CELL[1:], *BY_SCENARIO)
    open_roles = [role for role in possible if role not in (*layout.roles, "cut_at")]
    initials = {role[0] for role in open_roles}
    likely = (header for header in headers if header[:1].lower() in initials)
    return {header: role for header in likely if (role := resembled(header, open_roles))}


def _named_roles(sheet: Sheet, options: ReadOptions) -> dict[str, str]:
    names = options.named_columns()
    if sheet.metadata.stored and not all(map(sheet.find, names.values())):
        return {}  # The flags are for the file that was ingested, and have done their work.
    return {
        role: sheet.require(name, f"Correct {flag(role)}-column.") for role, name in names.items()
    }


def _own_context(sheet: Sheet, options: ReadOptions) -> dict[str, str]:
    stored = {}
    # Records without cut_at had no context, so such a column there is the user's own.
    is_ours = sheet.metadata.stored or {"chance", "cut_at", *EXPLORATION}.issubset(sheet.headers)
    if is_ours and not options.replaces_context:
        ignored = (
            () if sheet.metadata.stored else (*options.ignore_columns, *options.context_columns)
        )
        prefixed = [h for h in sheet.headers if h.startswith(CONTEXT_PREFIX) and h not in ignored]
        stored = {header.removeprefix(CONTEXT_PREFIX): header for header in prefixed}
    asked = {name: sheet.find(name) for name in (*options.context_columns, *options.text_columns)}
    return stored | {name: header for name, header in asked.items() if header is not None}


def _own_steps(sheet: Sheet, options: ReadOptions) -> dict[ContextStep, str]:
    stored = sheet.metadata.declared.context_steps
    if stored and not options.replaces_context:
        remedy = "Ingest the original log again."
        return {step: sheet.require(STEP_PRICE_PREFIX + step.name, remedy) for step in stored}
    if not options.context_cost_is_logged:
        return {}
    if options.context_cost == IF_LOGGED and not sheet.find("context_cost"):
        return {}
    remedy = "--context-cost logged needs it, or an ASlib folder. Or give a number or a table."
    return {WHOLE: sheet.require("context_cost", remedy)}


def _long(
    sheet: Sheet, roles: dict[str, str], named: Collection[str], options: ReadOptions
) -> Layout:
    notes = []
    is_partial = sheet.metadata.stored or "chance" in roles or options.missing == "unobserved"
    if "cut_at" in roles and not (is_partial and may_hold_numbers(sheet, roles["cut_at"])):
        del roles["cut_at"]
    if options.successes and "success" not in roles and not sheet.metadata.stored:
        raise InputError("--success-value needs --success-column, the column that holds it.")
    is_unlabelled = options.reference_box is not None and not sheet.metadata.stored
    if is_unlabelled or ("success" in roles and "cost" not in named):
        roles.pop("cost", None)
    elif "cost" not in roles and (header := sheet.find(*OTHER_WORDS_FOR_COST)):
        roles["cost"] = header
        notes.append(f"There is no column 'cost', so {shown(header)} was read in its place.")
    required = {"box": ", or give --layout wide if each column is a box", "scenario": ""}
    if "cost" in named or not ("success" in roles or is_unlabelled):
        required["cost"] = ", or the verdicts with --success-column"
        required["cost"] += ". If any answer will do, add a cost of 0" * ("latency" in roles)
    for role in (role for role in required if role not in roles):
        raise sheet.absent(role, f"Name the right one with --{role}-column{required[role]}.")
    if not {"chance", *EXPLORATION} <= roles.keys():
        roles = {role: header for role, header in roles.items() if role not in EXPLORATION}
    return Layout(roles, notes=tuple(notes))


def _wide(
    sheet: Sheet,
    roles: Mapping[str, str],
    named: Mapping[str, str],
    not_boxes: set[str],
    options: ReadOptions,
) -> Layout:
    allowed = ("scenario", "probe_cost", *BY_SCENARIO)
    if misplaced := [role for role in named if role not in allowed]:
        raise InputError(
            f"{sheet.label} has a column for each box, so --{misplaced[0]}-column does not apply. "
            f"{LONG_ADVICE}"
        )
    roles = {role: header for role, header in roles.items() if role in allowed}
    taken = {*not_boxes, *roles.values()}
    boxes = [header for header in sheet.headers if header not in taken]
    levels = [header for header in boxes if header in sheet.levels]
    if levels and "scenario" not in roles:
        raise InputError(
            f"{sheet.label} has an index of several levels, {listed(sheet.levels)}. Give "
            "--scenario-column for each level that is part of a scenario's name."
        )
    if options.successes and options.cells == "runtimes":
        raise InputError(
            f"{sheet.label} has a column for each box, whose cells are either verdicts or running "
            "times. Give --success-value or --cells runtimes, not both."
        )
    notes, ids = [], set(filter(ID_WORD.fullmatch, boxes))
    judged = verdict_columns(sheet, boxes, options) if options.successes else []
    others = [header for header in boxes if header not in judged] if judged else boxes
    if "scenario" not in roles and (header := _scenario_header(sheet, others, ids, options)):
        roles["scenario"] = header
        if header != sheet.index and not header.startswith(UNNAMED):
            notes.append(
                f"There is no column 'scenario', so {shown(header)} names the scenarios. If it "
                "holds dates, --time-column makes the test use the latest ones."
            )
    indexes = {roles.get("scenario"), sheet.index, *levels, f"{UNNAMED}0"}
    boxes = [header for header in boxes if header not in indexes]
    if nameless := [header for header in boxes if header.startswith(UNNAMED)]:
        raise InputError(
            f"{sheet.label}: the column at position {nameless[0].removeprefix(UNNAMED)}, counting "
            f"from 0, has no name. Name it, or give --ignore-column {nameless[0]!r}."
        )
    if judged:
        remarks = [header for header in boxes if header not in judged]
    else:
        remarks = _remarks(sheet, boxes, options) if "scenario" in roles else []
    boxes = [header for header in boxes if header not in remarks]
    if remarks:
        what = "without verdicts" if judged else "of words"
        notes.append(f"Left out {listed(remarks)}: a column {what} is not a box.")
    if not boxes:
        raise InputError(
            f"{sheet.label} has no column of costs, only {listed(sheet.headers)}. Give it the "
            "columns scenario, box and cost, or one column for each box. Check --delimiter."
        )
    check_width(sheet.label, len(boxes), spare=0)
    check_cells(sheet.label, len(boxes) * len(sheet))
    anonymous = "scenario" not in roles or (sheet.numbered and roles["scenario"] == sheet.index)
    return Layout(roles, tuple(sorted(boxes)), {}, (), anonymous, tuple(notes), tuple(remarks))


def _scenario_header(
    sheet: Sheet, candidates: list[str], ids: set[str], options: ReadOptions
) -> str | None:
    """Find the scenario names of a wide log that has no column called so."""
    if options.layout is None:
        for header in candidates:
            suspect = header in ids or resembled(header, ["scenario"])
            if suspect and header != sheet.index and not _holds_no_number(sheet, header):
                raise sheet.absent(
                    "scenario",
                    f"If {shown(header)} names the scenarios, give --scenario-column {header!r}; "
                    f"if it is a box, give --layout wide. {LONG_ADVICE}",
                )
    for index in (sheet.index, f"{UNNAMED}0"):
        if index in candidates and not sheet.numbered:
            return index
    others = [header for header in candidates if header not in sheet.floats]
    texts = [header for header in others if _holds_no_number(sheet, header)]
    timed = [header for header in others if holds_durations(sheet, header)]
    if len(texts) > 1 or len(timed) > 1:  # Alone among plain numbers, 1h and 2h are names.
        texts = [header for header in texts if header not in timed]
    for header in texts if len(texts) == 1 else filter(_NAMING.fullmatch, texts):
        if len(read_names(sheet, header, False).labels) == len(sheet):
            return header
    return sheet.index if sheet.index in candidates else None


def _remarks(sheet: Sheet, candidates: list[str], options: ReadOptions) -> list[str]:
    """Find the columns that have only words, beside at least two boxes that have numbers."""
    declared = {word.lower() for word in (*options.failure_values, *options.blank_values)}

    def is_remark(header: str) -> bool:
        cells = decoded(sheet.column(header))
        if _NAMING.fullmatch(header) and is_text(cells.type):  # A hash has digits, but no number.
            return _holds_no_number(sheet, header)
        if not is_text(cells.type) or pc.any(pc.match_substring_regex(cells[:100], r"\d")).as_py():
            return False
        words = [word.strip().lower() for word in cells.drop_null().unique().to_pylist()]
        words = [word for word in words if word not in BLANK_WORDS]
        is_cost = (looks_numeric(w) or w in declared or re.match(r"\W*\d", w) for w in words)
        return bool(words) and not any(is_cost)

    remarks = [header for header in candidates if header not in sheet.floats and is_remark(header)]
    return remarks if len(sheet) > 2 and len(candidates) - len(remarks) >= 2 else []


def _holds_no_number(sheet: Sheet, header: str) -> bool:
    cells = decoded(sheet.column(header)[:1000])
    if is_text(cells.type):
        return not any(looks_numeric(cell or "") for cell in cells.to_pylist())
    return is_date(cells.type)


def may_hold_numbers(sheet: Sheet, header: str) -> bool:
    """Whether a column that is mostly blank has numbers, if anything, and no dates or words."""
    cells = decoded(sheet.column(header))
    if not is_text(cells.type):
        return pa.types.is_duration(cells.type) or not (
            pa.types.is_temporal(cells.type) or cells.type == pa.bool_()
        )
    words = [word.strip().lower() for word in cells.unique().drop_null()[:1000].to_pylist()]
    return any(map(is_number, words)) or BLANK_WORDS.issuperset(words)
