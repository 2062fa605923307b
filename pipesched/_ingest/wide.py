"""Demand or supply with a column for each day, month, product or station, turned into a row for each cell."""

import re
from calendar import monthrange
from collections import Counter
from datetime import date, timedelta
from itertools import islice, pairwise

from pipesched._ingest import limits
from pipesched._ingest.cells.dates import Stamp, parse_month, parse_stamp
from pipesched._ingest.cells.names import fold, suggestion
from pipesched._ingest.cells.numbers import parse_number
from pipesched._ingest.context import Context
from pipesched._ingest.grid import Broken, Cell, Formatted, Line, UnreadableError, is_blank, shown
from pipesched._ingest.headings import Heading, without_remark
from pipesched._ingest.schema import Kind
from pipesched._ingest.totals import TOTAL

_WHOLE_DAYS = 'end_dates = "inclusive"'
_NOTHING = {"0", "-", "\u2013", "\u2014"}
_NAMED = ("product", "station")
_SERIAL_EPOCH = date(1899, 12, 30)

Columns = dict[str, list[tuple[Heading, Cell]]]


def unpivot(
    spare: list[Heading], lines: list[Line], present: set[str], context: Context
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
