"""Signs that a source means something other than what the rules of reading make of it."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta
from pathlib import PurePath

from pipesched._domain.snapshot import Value
from pipesched._ingest import quantities
from pipesched._ingest.context import Context
from pipesched._ingest.grid import Grid, GridLine, is_blank, shown
from pipesched._ingest.headings import Heading, key
from pipesched._ingest.schema import TIMES, Column, Kind
from pipesched._ingest.times import is_plain_remark, is_site_zone, is_zone, zone_setting, zones_in
from pipesched._ingest.wording import calling_off, is_live, stated_rate

_AMOUNTS = (Kind.VOLUME, Kind.RATE, Kind.DAILY)
_UNKNOWN_UNIT = re.compile(
    r"(?i)\b(?:(?:volumes?|quantit\w+|figures|values|amounts|rates|levels) (?:are |shown |given )*in "
    r"|(?:(?<!\w )units?|uom) ?[:=] ?)(?!the\b|this\b)([^\W\d]+)"
)
_PER_DAY = re.compile(r"(?i)\bper day\b|\bdaily (?:rates?|flows?|capacit|limits?|throughput)|/ ?d(?:ay)?\b")
_NOT_WHOLE = re.compile(r"(?i)\bper hour\b|\baverages?\b|cumulat|running total|\b[ym]td\b")
_PERIODS = {"daily|per day": 1.0, "weekly|per week": 7.0, "monthly|per month": 30.0}  # in days
_CLOCK_RULE = re.compile(
    r"(?i)\b(?:times (?:are |shown |given )*(?:in|at|local to)|time ?zone ?[:=]) ?([^;.]+)"
)
_PARTIAL = re.compile(
    r"(?i)\b(?:top|first|last) [\d,.]+ (?:rows|records|results|lines|entries)|truncat|\bfilter(?:ed|s?:)"
)
_PAGE = re.compile(r"(?i)\bpage (\d{1,4}) ?(?:of|/) ?(\d{1,4})\b")
_IN_FORCE = re.compile("(?:is)?(?:active|valid|enabled|approved|confirmed|included?)")
_STAMPED = re.compile(r"(?i)\d:\d\d(?::\d\d)? ?(?:[ap]m )?\(?(?:[a-z]{1,4}\b(?:[-+][\d:]+)?|[\w ]+ time)")
_CALLED_OFF = "may call the row off, but the row was read and counts"
_LONGEST_NOTE = 1000


def check_notes(
    headings: Sequence[tuple[Column, Heading]], grid: Grid, context: Context, *, took_site_clock: bool
) -> None:
    """Titles, comments and a sheet's or a file's name are not read, so they must agree with what is."""
    names = [grid.sheet or ""] + ([PurePath(context.source.path).stem] if context.source.path else [])
    for row, note in (*context.notes, *((None, name) for name in names if name)):
        text = _without_names(note[:_LONGEST_NOTE], context)
        if fault := _unit_fault(text, headings, context) or (took_site_clock and _zone_fault(text, context)):
            context.error(fault, row, value=note)
        elif (unit := _UNKNOWN_UNIT.search(text)) and _is_unsettled(unit[1], text, headings, context):
            message = f"may name a unit that is not known; volumes are read in {context.case.volume_unit}"
            context.warn(f"{message}, unless you set {context.setting('volume_unit')}", row, value=note)
        elif word := calling_off(text):
            context.warn(f"says {word!r}, but the rows of the table were read", row, value=note)
        elif took_site_clock and _names_unknown_clock(text, context):
            message = f"may name a time zone that is not known; times are read in {context.zone}"
            context.warn(f"{message}, unless you set {context.setting('timezone')}", row, value=note)
    _check_whole_table(context)
    _check_cell_comments(headings, grid, context, took_site_clock=took_site_clock)


def _names_unknown_clock(text: str, context: Context) -> bool:
    rule = None if context.source.timezone or zones_in(text) else _CLOCK_RULE.search(text)
    return rule is not None and not is_plain_remark(re.sub(r"(?i)\b(?:the|format|hours?)\b", "", rule[1]))


def check_whole_volumes(
    headings: Sequence[tuple[Column, Heading]], rows: Sequence[tuple[int, dict[str, Value]]], context: Context
) -> None:
    """A row of demand or supply is all that moves in its time, not a day's worth of it or a sum so far."""
    own = {heading.text for column, heading in headings if column.kind is Kind.VOLUME}
    if context.table.name not in ("demand", "supply") or context.source.volume_unit or len(own) != 1:
        return

    def outlasts(days: float) -> bool:
        times = ((values["start"], values.get("due") or values.get("end")) for _, values in rows)
        return any(
            isinstance(start, datetime) and isinstance(end, datetime) and end - start > timedelta(days * 1.1)
            for start, end in times
        )

    for row, text in (*context.notes, (None, own.pop())):
        periods = [days for words, days in _PERIODS.items() if re.search(words, text, re.I)]
        if _NOT_WHOLE.search(text) or (periods and outlasts(max(periods))):
            message = "may not speak of whole volumes, but each row is read as one; if it is one, set"
            context.warn(f"{message} {context.setting('volume_unit')}", row, value=text)


def _check_whole_table(context: Context) -> None:
    pages = [(row, note, found) for row, note in context.notes if (found := _PAGE.search(note))]
    seen = {found[1] for *_, found in pages}
    doubts = [(row, note) for row, note, found in pages if int(found[2]) > len(seen)][:1]
    for row, note in (*doubts, *(note for note in context.notes if _PARTIAL.search(note[1]))):
        context.warn("says that this may be only a part of the table", row, value=note)


def _check_cell_comments(
    headings: Sequence[tuple[Column, Heading]], grid: Grid, context: Context, *, took_site_clock: bool
) -> None:
    """They only warn, since one may as well tell what a cell used to hold."""
    for row, comment in grid.comments:
        text = _without_names(comment[:_LONGEST_NOTE], context)
        is_other_zone = took_site_clock and _zone_fault(text, context)
        if calling_off(text) or _unit_fault(text, headings, context) or is_other_zone:
            context.warn("has a comment that may change its meaning, and is not heeded", row, value=comment)


def _without_names(text: str, context: Context) -> str:
    """A station may be called Barrel Creek."""
    for name in context.names.of(Kind.ASSET, Kind.PRODUCT):
        if name.casefold() in text.casefold() and not quantities.is_measure(name) and not is_zone(name):
            text = re.sub(rf"(?i)(?<!\w){re.escape(name)}(?!\w)", ";", text)
    return text


def _unit_fault(text: str, headings: Sequence[tuple[Column, Heading]], context: Context) -> str:
    amounts = [(column, heading) for column, heading in headings if column.kind in _AMOUNTS]
    if not amounts:
        return ""
    source, named = context.source, quantities.measures_in(text)
    rates = [heading for column, heading in amounts if column.kind is Kind.RATE]
    periods = {quantities.period_of(unit) for unit in named} | ({24.0} if _PER_DAY.search(text) else set())
    if (
        periods - {None, 1.0}
        and not source.rate_per
        and not all(quantities.period_of(h.remark) for h in rates)
    ):
        return f"speaks of rates that are not per hour; set {context.setting('rate_per')}"
    if source.volume_unit:
        return ""
    setting = context.setting("volume_unit")
    if scale := quantities.scale_in(text):
        return f"speaks of {scale}, but the numbers are read as they stand; set {setting}"
    if _all_have_units(headings):
        return ""
    is_by_day = len({heading.index for _, heading in amounts}) > 1 and any(
        c.kind in TIMES for c, _ in headings
    )
    for unit in named:
        if not quantities.is_case_unit(unit, context):
            return f"speaks of {unit}, but the case is in {context.case.volume_unit}; set {setting}"
        is_flow = quantities.is_rate(unit) and not rates and context.table.name in ("demand", "supply")
        if is_flow and not (is_by_day and quantities.period_of(unit) == 24):
            return f"speaks of {unit}, but each row is read as a whole volume; if it is one, set {setting}"
    return ""


def _all_have_units(headings: Sequence[tuple[Column, Heading]]) -> bool:
    amounts = [heading for column, heading in headings if column.kind in _AMOUNTS]
    return any(column.name == "unit" for column, _ in headings) or all(
        quantities.is_measure(h.remark) for h in amounts
    )


def _is_unsettled(word: str, text: str, headings: Sequence[tuple[Column, Heading]], context: Context) -> bool:
    is_known = quantities.is_unit(word, context) or quantities.measures_in(text) or context.source.volume_unit
    return not is_known and not _all_have_units(headings)


def _zone_fault(text: str, context: Context) -> str:
    """ "Printed 06:00 UTC" tells the zone of that one time only."""
    zones = [] if context.source.timezone else zones_in(_STAMPED.sub(";", text))
    other = next((zone for zone in zones if not is_site_zone(zone, context)), None)
    return (
        f"speaks of {other}, but times are read in {context.zone}; set {zone_setting(other, context)}"
        if other
        else ""
    )


def check_unread(
    heading: Heading, lines: Sequence[GridLine], read: Collection[str], context: Context
) -> None:
    """A column that is not read may still hold the rows' status, unit or time zone."""
    first: dict[str, int] = {}
    for number, cells in lines:
        if not is_blank(cell := cells[heading.index]):
            first.setdefault(shown(cell).strip()[:_LONGEST_NOTE], number)
    is_status = key(heading.text).endswith(("status", "stat"))
    for text, number in first.items():
        word = calling_off(text) or (
            text.casefold() in ("yes", "y", "x", "true", "1") and calling_off(heading.text)
        )
        is_off = text.casefold() in ("no", "n", "false", "0") and _IN_FORCE.fullmatch(key(heading.text))
        if word or is_off or (is_status and not is_live(text, context)):
            context.warn(_CALLED_OFF, number, heading.text, text)
    kinds = {column.kind for column in context.table.columns if column.name in read}
    if other := _other_measure(first, kinds, context):
        advice = f"put it in the headings, or list the column in {context.setting('ignore_columns')}"
        context.error(
            f"is a unit or a time zone that is not read; {advice}",
            first[other],
            heading.text,
            other,
        )


def _other_measure(texts: Collection[str], kinds: set[Kind], context: Context) -> str | None:
    """The first unit or zone that differs from how the source is read, in a column of nothing else."""
    source = context.source
    if kinds.intersection(_AMOUNTS) and not source.volume_unit and all(map(quantities.is_measure, texts)):
        usual = (None, 24.0 if source.rate_per == "day" else 1.0)
        return next(
            (
                t
                for t in texts
                if not quantities.is_case_unit(t, context) or quantities.period_of(t) not in usual
            ),
            None,
        )
    if kinds & TIMES and not source.timezone and all(zones_in(text) and is_zone(text) for text in texts):
        return next((text for text in texts if not is_site_zone(text, context)), None)
    return None


def check_time_headings(
    headings: Sequence[tuple[Column, Heading]], context: Context, *, took_site_clock: bool
) -> None:
    """Warns of a remark that is not understood, and of a zone that only some of the headings name."""
    if context.source.timezone or not took_site_clock:
        return
    for heading in dict.fromkeys(heading for column, heading in headings if column.kind in TIMES):
        remark = heading.remark
        if is_zone(remark) and not is_site_zone(remark, context):
            message = f"names a time zone, but the other times are read in {context.zone}"
            context.warn(f"{message}; set {zone_setting(remark, context)}", None, heading.text)
        elif not is_zone(remark) and not is_plain_remark(remark):
            message = f"says {remark!r}, which is not understood; its times are read in {context.zone}"
            context.warn(f"{message}, unless you set {context.setting('timezone')}", None, heading.text)


def check_descriptions(rows: Sequence[tuple[int, dict[str, Value]]], grid: Grid, context: Context) -> None:
    """In a table, an outage's description changes nothing, whatever it says."""
    for number, values in rows if context.table.name in ("maintenance", "events") else ():
        text = str(values["description"] or "")
        if calling_off(text):
            context.warn(_CALLED_OFF, number, value=text)
        is_stop = context.table.name == "maintenance" and values["max_rate"] is None
        if is_stop and not grid.holds_prose and stated_rate(text, str(values["asset"]), context):
            context.warn("speaks of a rate, but max_rate is blank, so it is a full stop", number, value=text)


def warn_of_shared_days(rows: Sequence[tuple[int, dict[str, Value]]], context: Context) -> None:
    """A spreadsheet drops 00:00 from its times. Each row then ends on the day on which the next begins."""
    column = "due" if context.table.name == "demand" else "end"
    starts = {(_subject(values), values.get("start")) for _, values in rows}
    for number, values in rows:
        start, end = values.get("start"), values.get(column)
        if isinstance(start, datetime) and isinstance(end, datetime):
            last_day = end.astimezone(context.zone) - timedelta(days=1)
            if last_day > start and (_subject(values), last_day) in starts:
                setting = context.setting('end_dates = "exclusive"')
                message = (
                    "is a date alone, which means the end of that day, so it overlaps the row that starts "
                    f"on that day; if the start of the day is meant, set {setting}"
                )
                context.warn(message, number, column, f"{last_day:%Y-%m-%d}")
                return


def _subject(values: dict[str, Value]) -> tuple[Value, ...]:
    return tuple(values.get(name) for name in ("station", "product", "asset"))
