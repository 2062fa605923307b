"""Sorts a grid's cells into the table's columns, and makes sure that no column is passed over unseen.

Demand or supply with a column for each day, month, product or station becomes a row for each cell.
"""

import re
from calendar import monthrange
from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from difflib import get_close_matches
from itertools import islice, pairwise

from pipesched._ingest import limits
from pipesched._ingest.body import TOTAL, data_lines, split_header
from pipesched._ingest.context import Context
from pipesched._ingest.derive import with_derived
from pipesched._ingest.doubts import check_unread
from pipesched._ingest.grid import (
    Broken,
    Cell,
    Formatted,
    Grid,
    GridLine,
    UnreadableError,
    is_blank,
    shown,
    unmerged,
)
from pipesched._ingest.headings import DAY, Heading, assign, is_ignored, key, mapping, without_remark
from pipesched._ingest.names import fold, suggestion
from pipesched._ingest.quantities import parse_number
from pipesched._ingest.schema import TIMES, Column, Kind
from pipesched._ingest.times import Stamp, parse_clock, parse_month, parse_stamp

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "unnamed0"}
_BOOKKEEPING = re.compile("creat|updat|modif|chang|export|load|report|enter|issued|actual|asof|stamp")
_CLOCK_DIGITS = re.compile(r"(\d\d?)(\d\d)(\d\d)?")

Field = list[tuple[Heading, Cell]]

_WHOLE_DAYS = 'end_dates = "inclusive"'
_NOTHING = {"0", "-", "\u2013", "\u2014"}
_NAMED = ("product", "station")
_SERIAL_EPOCH = date(1899, 12, 30)

Columns = dict[str, list[tuple[Heading, Cell]]]


@dataclass
class Fields:
    """For each column that the source has, a cell for each row with the heading that it stood under."""

    rows: list[int]
    columns: dict[str, Field]
    one_day: frozenset[int] = frozenset()  # the rows whose end is a time of day, on the day of their start


def fields_of(grid: Grid, context: Context) -> Fields | None:
    """None where the header is at fault, and then the findings say why."""
    before = len(context.findings)
    row, headings, below = split_header(grid, context)
    chosen = assign(headings, context, row or None)
    sound = len(context.findings) == before
    lines = data_lines(grid, headings, below, context)
    columns = {name: _field(found, lines) for name, found in chosen.items()}
    fields = Fields([number for number, _ in lines], columns)
    used = {
        heading.index
        for found in (*chosen.values(), _share_day(fields, chosen, headings, lines))
        for heading in found
    }
    spare = [h for h in headings if h.index not in used and h.text and not is_ignored(h.text, context)]
    if wide := _unpivot(spare, lines, set(chosen), context):
        picks, new, spare = wide
        kept = {name: [field[at] for at in picks] for name, field in fields.columns.items()}
        fields = Fields([fields.rows[at] for at in picks], kept | new)
    _add_constants(fields, context)
    _drop_needless(fields)
    sound &= _check_required(fields, headings, row or None, context)
    if sound:
        _check_spare(spare, lines, fields, row or None, context)
    return fields if sound else None


def _field(found: tuple[Heading, ...], lines: list[GridLine]) -> Field:
    if len(found) == 1:
        return [(found[0], cells[found[0].index]) for _, cells in lines]
    day, clock = found
    both = Heading(day.index, f"{day.text} and {clock.text}", day.remark or clock.remark)
    return [(both, _joined(cells[day.index], cells[clock.index])) for _, cells in lines]


def _share_day(
    fields: Fields, chosen: dict[str, tuple[Heading, ...]], headings: list[Heading], lines: list[GridLine]
) -> list[Heading]:
    """Under "Date, Start time, End time", gives both times their day. Returns its heading, if that served."""
    days = [heading for heading in headings if key(heading.text) in DAY] or list(chosen.get("start", ())[:1])
    if len(days) != 1:
        return []
    dated = set()
    for name in chosen.keys() & {"start", "end", "due"}:
        for at, (number, cells) in enumerate(lines):
            heading, own = fields.columns[name][at][0], chosen[name][-1]
            shares = (
                chosen[name][0] in (own, days[0]) and own != days[0] and not is_blank(cells[days[0].index])
            )
            if shares and _is_clock(unmerged(cells[own.index])):
                heading = replace(heading, remark=heading.remark or days[0].remark)
                fields.columns[name][at] = heading, _joined(cells[days[0].index], cells[own.index])
                dated.add((name, number))
    fields.one_day = frozenset(number for name, number in dated if name != "start")
    return days if dated else []


def _is_clock(cell: Cell) -> bool:
    if isinstance(cell, str):
        return len(cell) < 16 and bool(
            re.fullmatch(r"\d{3,4}|\d{6}", cell.strip()) or parse_clock(cell) is not None
        )
    if isinstance(cell, datetime):
        return cell.year <= 1904
    return isinstance(cell, time | timedelta) or (
        isinstance(cell, int | float) and (0 <= cell < 1 or 100 <= cell <= 2400)
    )


def _joined(day: Cell, clock: Cell) -> Cell:
    day, clock = unmerged(day), unmerged(clock)
    if is_blank(clock) or isinstance(day, Broken):
        return day
    if isinstance(clock, str) and (stamp := parse_stamp(clock)) and stamp.clock is not None:
        return clock  # the time's column holds the date too
    if isinstance(day, datetime) and day.time() == time():
        day = day.date()
    if isinstance(clock, datetime):
        if clock.year > 1904:
            return clock
        clock = (
            timedelta(days=1) if clock.date() == date(1900, 1, 1) and clock.time() == time() else clock.time()
        )
    if isinstance(clock, float | int) and (0 <= clock < 1):
        clock = timedelta(days=clock)
    if isinstance(clock, timedelta):
        minutes, seconds = divmod(round(clock.total_seconds()), 60)
        clock = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    text = shown(clock).strip()
    if digits := _CLOCK_DIGITS.fullmatch(text):
        text = ":".join(digits.groups("00"))
    if is_blank(day) and not text.strip("0:"):
        return None
    return f"{re.sub('[ T]00:00(:00)?$', '', shown(day).strip())} {text}"


def _add_constants(fields: Fields, context: Context) -> None:
    constants = dict(context.source.values)
    if context.source.asset:
        constants["asset"] = context.source.asset
    for name, value in constants.items():
        heading = Heading(-1, name)
        field = fields.columns.get(name) or [(heading, None)] * len(fields.rows)
        fields.columns[name] = [(heading, value) if is_blank(cell) else (own, cell) for own, cell in field]


def _drop_needless(fields: Fields) -> None:
    """A bare length beside a volume, or a duration beside an end, is not read and cannot be at fault."""
    measures = ("length", "diameter", "outside_diameter", "wall")
    for helper, target in (dict.fromkeys(measures, "volume") | {"duration": "end"}).items():
        if helper in fields.columns and target in fields.columns:
            pairs = zip(fields.columns[helper], fields.columns[target], strict=True)
            fields.columns[helper] = [
                (own, cell if is_blank(given) or (own.remark and target == "volume") else None)
                for (own, cell), (_, given) in pairs
            ]


def _check_required(fields: Fields, headings: list[Heading], row: int | None, context: Context) -> bool:
    have = with_derived(set(fields.columns))
    wanted = [c.name for c in context.table.columns if c.required or c.name in context.source.columns]
    missing = [name for name in wanted if name not in have]
    texts = [heading.text[:40] for heading in headings if heading.text]
    listed = ", ".join(texts[:12]) + (", ..." if len(texts) > 12 else "")
    for name in missing:
        if name in context.source.columns:
            setting = context.setting("columns")
            context.error(
                f"has no heading {context.source.columns[name]!r}, which {setting} names; it has {listed}",
                row,
            )
        else:
            context.error(
                f"has no column {name} (its headings: {listed}); add it, or set {mapping(name, context)}", row
            )
    halves = [
        name
        for name, given in context.source.columns.items()
        if not isinstance(given, str)
        and sum(h.column is not None and h.column.name == name for h in headings) == 1
    ]
    for name in halves:
        context.error(
            f"lacks one of the two headings that {context.setting('columns')} names for {name}", row
        )
    return not missing and not halves


def _check_spare(
    spare: list[Heading], lines: list[GridLine], fields: Fields, row: int | None, context: Context
) -> None:
    """An optional column under a wrong heading would count as blank: no limit, or no due time."""
    absent = [c for c in context.table.stored if c.name not in fields.columns and c.kind is not Kind.TEXT]
    unread = []
    for heading in spare:
        cells = [cells[heading.index] for _, cells in lines if not is_blank(cells[heading.index])]
        check_unread(heading, lines, fields.columns.keys(), context)
        if not cells or key(heading.text) in _REMARKS:
            continue
        if meant := _meant_for(heading, cells, absent, context):
            context.error(
                f"is no column of {context.table.name}, but looks like {meant}; rename it, "
                f"or set {mapping(meant, context)} or list it in ignore_columns there",
                row,
                heading.text,
            )
        else:
            unread.append(heading.text)
    if unread:
        listed = ", ".join(unread[:12])
        context.warn(
            f"has columns that are not read: {listed}; see {context.setting('columns and ignore_columns')}"
        )


def _meant_for(heading: Heading, cells: list[Cell], absent: list[Column], context: Context) -> str | None:
    name = key(heading.text)
    has_digits = any(character.isdigit() for cell in cells[:20] for character in shown(cell))
    by_key = {key(column.name): column.name for column in absent if has_digits or column.kind not in TIMES}
    near = get_close_matches(name, by_key, n=1, cutoff=0.8)
    near = near or [own for own in by_key if sorted(own) == sorted(name) or (len(own) > 5 and own in name)]
    if near and not heading.column:
        return by_key[near[0]]
    times = [column.name for column in absent if column.kind in TIMES and column.name != "measured_at"]
    if times and not _BOOKKEEPING.search(name) and all(_is_date(cell) for cell in cells[:20]):
        essential = (
            [name for name in times if name != "start"] if context.table.name != "supply" else times[-2:-1]
        )
        return essential[0] if essential else None
    if "forbidden" in by_key and re.search("allow|permit|compat|prohib|ban", name):
        return "forbidden"
    if "maxrate" in by_key and re.search("rate|capacity|flow|throughput", name) and "min" not in name:
        return "max_rate" if context.table.name == "maintenance" else None
    return None


def _is_date(cell: Cell) -> bool:
    return isinstance(cell, date) or (
        isinstance(cell, str) and not cell.isdigit() and parse_stamp(cell) is not None
    )


def _unpivot(
    spare: list[Heading], lines: list[GridLine], present: set[str], context: Context
) -> tuple[list[int], Columns, list[Heading]] | None:
    """For each new row the line it comes from; the new columns; and the headings still left over."""
    if context.table.name not in ("demand", "supply") or "volume" in present:
        return None
    across, labels = _labels(spare, present | set(context.source.values), context)
    if not labels:
        return None
    for label, count in Counter(labels.values()).items():
        if count > 1:
            context.warn(f"has {count} columns for {label}; all of them count")
    taken = {heading.index for heading in labels}
    rest = [h for h in spare if h.index not in taken and not TOTAL.fullmatch(without_remark(h.text))]
    strays = [heading for heading in rest if any(_is_amount(cells[heading.index]) for _, cells in lines)]
    for heading in strays:
        hint = suggestion(heading.text, context.names.of(Kind[across.upper()])) if across in _NAMED else ""
        setting = context.setting("ignore_columns")
        context.error(
            f"holds volumes but names no {across} (else list it in {setting}){hint}", column=heading.text
        )
    filled = (
        (at, heading)
        for at, (_, cells) in enumerate(lines)
        for heading in labels
        if not _is_nothing(cells[heading.index])
    )
    picks = list(islice(filled, limits.MAX_ROWS + 1))
    limits.enforce(len(picks), limits.MAX_ROWS, "rows")
    columns: Columns = {"volume": [(heading, lines[at][1][heading.index]) for at, heading in picks]}
    plain = {heading: _bare(heading) for heading in labels}
    named: list[tuple[Heading, Cell]] = [(plain[heading], labels[heading]) for _, heading in picks]
    columns |= dict.fromkeys([across] if across in _NAMED else _time_columns(across, labels, context), named)
    if across == "month":
        end = "due" if "due" in columns else "end"
        columns[end] = [(heading, _last_day(date.fromisoformat(shown(first)))) for heading, first in named]
    for at in sorted(set(range(len(lines))) - {at for at, _ in picks}):
        context.pass_over("no volume", lines[at][0])
    return [at for at, _ in picks], columns, [heading for heading in rest if heading not in strays]


def _labels(spare: list[Heading], present: set[str], context: Context) -> tuple[str, dict[Heading, str]]:
    """What runs across the table, and which one each heading names."""
    for across in _NAMED:
        if across not in present:
            labels = {
                heading: name
                for heading in spare
                for text in (heading.text, without_remark(heading.text))
                if (name := context.names.find(Kind[across.upper()], context.renamed(text)))
            }
            if labels:  # in "diesel (B7)" the brackets may be part of the name
                return across, {
                    _bare(h) if fold(h.text) == fold(name) else h: name for h, name in labels.items()
                }
    if present & {"start", "due", "end"}:
        return "", {}
    days = {heading: _day(without_remark(heading.text), context) for heading in spare}
    dated = {heading: text for heading, text in days.items() if parse_stamp(text)}
    return ("day", dated) if dated else ("month", _months(days, context))


def _months(texts: dict[Heading, str], context: Context) -> dict[Heading, str]:
    """The first day of each month. "Mar-27" is a day of March, unless the next column is "Apr-27"."""
    months = {heading: month for heading, text in texts.items() if (month := parse_month(text))}
    if not all(re.search(r"\d{4}", texts[heading]) for heading in months):
        gaps = [(later - earlier).days for earlier, later in pairwise(sorted(months.values()))]
        is_near = all(abs(month - context.start.date()).days < 1000 for month in months.values())
        if not (gaps and is_near and all(28 <= gap <= 31 for gap in gaps)):
            first = texts[next(iter(months))]
            raise UnreadableError(
                f"has the heading {first!r}, which can be a day or a month; add the year in full"
            )
    return {heading: month.isoformat() for heading, month in months.items()}


def _day(text: str, context: Context) -> str:
    """A heading at midnight is that day, and so is a spreadsheet's serial number near the plan's start."""
    if re.fullmatch("[0-9]{5}", text):
        day = _SERIAL_EPOCH + timedelta(days=int(text))
        return day.isoformat() if abs((day - context.start.date()).days) < 1000 else text
    return re.sub("[ T]00:00(:00)?$", "", text)


def _is_nothing(cell: Cell) -> bool:
    return (
        cell.number == 0 if isinstance(cell, Formatted) else is_blank(cell) or shown(cell).strip() in _NOTHING
    )


def _bare(heading: Heading) -> Heading:
    return Heading(heading.index, heading.text)


def _last_day(month: date) -> date:
    return month.replace(day=monthrange(month.year, month.month)[1])


def _time_columns(across: str, labels: dict[Heading, str], context: Context) -> list[str]:
    """A day's volume is spread over that day. Under a heading with a time of day, it all moves then."""
    is_demand = context.table.name == "demand"
    stamps = [stamp for text in labels.values() if (stamp := parse_stamp(text))]
    if context.source.end_dates == "exclusive":
        raise UnreadableError(f"has a column for each {across}; set {context.setting(_WHOLE_DAYS)}")
    if any(stamp.clock is not None for stamp in stamps):
        return ["due" if is_demand else "start"]
    if across == "day" and _lie_apart(stamps, context):
        context.warn("has columns that are days apart; each is read as that one day, not as a longer period")
    return ["start", "due" if is_demand else "end"]


def _lie_apart(stamps: list[Stamp], context: Context) -> bool:
    """Whether the days may stand for weeks or months, in whichever order they are written."""
    orders = [context.source.date_order] if context.source.date_order else ["dmy", "mdy"]
    readings = [[stamp.days.get("") or stamp.days.get(order) for stamp in stamps] for order in orders]
    gaps = [
        (later - earlier).days
        for days in readings
        if all(days)
        for earlier, later in pairwise(sorted(filter(None, days)))
    ]
    return bool(gaps) and min(gaps) > (1 if len(stamps) > 2 else 6)


def _is_amount(cell: Cell) -> bool:
    return isinstance(cell, int | float | Broken | Formatted) or (
        isinstance(cell, str) and parse_number(cell) is not None
    )
