"""An iCalendar as maintenance rows: each event's occurrences in the horizon, its asset and its rate.

It refuses what icalendar would pass over or guess, and bounds the work of each rule before it is expanded.
"""

import re
import warnings
from calendar import isleap
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from math import prod
from typing import Any
from zoneinfo import ZoneInfo

import icalendar
import recurring_ical_events
from dateutil.rrule import rrulestr

from pipesched._domain.snapshot import OUTSIDE_HORIZON
from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.grid import Cell, Grid, UnreadableError
from pipesched._ingest.names import fold, suggestion
from pipesched._ingest.schema import Kind
from pipesched._ingest.wording import calling_off, counts, hint_of_rate, is_void_title, stated_rate

LINE, WRITTEN_DURATION = "X-PIPESCHED-LINE", "X-PIPESCHED-DURATION"
_TIMES = ("DTSTART", "DTEND", "RECURRENCE-ID", "EXDATE", "RDATE")
_ESSENTIAL = (*_TIMES, "RRULE", "DURATION", "STATUS", "SUMMARY", "LOCATION")

VEvent = Any  # an icalendar.Event, whose properties have no static types

_MARGIN = timedelta(days=2)  # the library compares dates and local times loosely; the exact cut is ours
_LAST_YEAR = 9000
_HOURS = {"HOURLY": 1, "DAILY": 24, "WEEKLY": 24, "MONTHLY": 24, "YEARLY": 24}  # between candidates, at least
_FILTERS = {"BYMONTHDAY", "BYYEARDAY", "BYWEEKNO", "BYSETPOS", "BYMONTH", "BYHOUR", "BYDAY"}
_duration: Callable[[str], timedelta] = icalendar.vDuration.from_ical


def _parse_events(text: str, context: Context) -> list[tuple[VEvent, str | None]]:
    """Each sound event, with the time zone that its calendar gives to times without one."""
    if not re.search(r"(?im)^END:VCALENDAR\s*\Z", text[-2000:]):
        raise UnreadableError("does not end with END:VCALENDAR: the calendar is cut short")
    limits.enforce(text.upper().count("BEGIN:VEVENT"), limits.MAX_OCCURRENCES, "events")
    icalendar.timezone.tzp.use("zoneinfo")  # forgets the zones that other calendars defined
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            calendars: list[Any] = icalendar.Calendar.from_ical(
                "\r\n".join(_marked(text)).encode(), multiple=True
            )
    except Exception as error:  # icalendar lets through whatever a bad value raises
        raise UnreadableError(f"is not a valid calendar: {str(error)[:200]}") from None
    events = []
    for calendar in calendars:
        if calendar.walk("VTODO") or calendar.walk("VFREEBUSY"):
            context.warn("holds tasks or free/busy times, which are not read; only events are outages")
        zone = _calendar_zone(calendar)
        for event in calendar.walk("VEVENT"):
            if str(calendar.get("METHOD", "")).upper() == "CANCEL":
                context.pass_over("cancelled", _line_of(event))
                continue
            try:
                _check(event)
                events.append((event, zone))
            except UnreadableError as error:
                context.error(str(error), _line_of(event), value=text_of(event, "SUMMARY") or None)
    return events


def _line_of(event: VEvent) -> int:
    return int(text_of(event, LINE).split()[0])


def text_of(event: VEvent, name: str) -> str:
    return " ".join(str(value) for value in each(event, name)).strip()


def each(event: VEvent, name: str) -> list[Any]:
    value = event.get(name, [])
    return value if isinstance(value, list) else [value]


def _marked(text: str) -> Iterator[str]:
    """Unfolded lines, with what parsing loses: each event's line, and whether a duration is P1D or PT24H."""
    number = 1
    for folded in re.split(r"\n(?![ \t])", text):
        line = re.sub(r"\n[ \t]", "", folded).strip()
        name, _, value = line.partition(":")
        name = name.upper().partition(";")[0]
        if name == "RRULE":  # Exchange writes BYDAY=MO, TU
            line = f"RRULE:{value.replace(' ', '').upper().rstrip(';')}"
        if line and (value or name not in ("RRULE", "EXDATE", "RDATE")):
            yield line
        if line.upper() == "BEGIN:VEVENT":
            yield f"{LINE}:{number}"
        elif name == "DURATION":
            yield f"{WRITTEN_DURATION}:{value}"
        number += folded.count("\n") + 1


def _calendar_zone(calendar: Any) -> str | None:
    name = text_of(calendar, "X-WR-TIMEZONE")
    if not name:
        return None
    zone = icalendar.timezone.tzp.timezone(name)
    return zone.key if isinstance(zone, ZoneInfo) else name


def _check(event: VEvent) -> None:
    for name, problem in event.errors:
        if name is None or name.upper() in _ESSENTIAL:
            raise UnreadableError(f"has a {name or 'line'} that cannot be read: {problem[:200]}")
    for name in ("DTSTART", "DTEND", "DURATION", "RECURRENCE-ID"):
        if len(each(event, name)) > 1:
            raise UnreadableError(f"has {name} twice")
    if "DTSTART" not in event:
        raise UnreadableError("has no DTSTART")
    if "EXRULE" in event:
        raise UnreadableError("has an EXRULE, which is obsolete; list the exceptions with EXDATE")
    for name in _TIMES:
        for written in each(event, name):
            for value in getattr(written, "dts", [written]):
                moment = value.dt[0] if isinstance(value.dt, tuple) and name == "RDATE" else value.dt
                if not isinstance(moment, date):
                    raise UnreadableError(f"has a {name} that is not a date")
                zone = written.params.get("TZID")
                if zone and isinstance(moment, datetime) and moment.tzinfo is None:
                    raise UnreadableError(f"uses the time zone {zone!r}, which nothing defines")


@dataclass(frozen=True)
class Outage:
    line: int
    start: datetime
    end: datetime | None
    uid: str
    title: str
    location: str
    description: str
    categories: tuple[str, ...]
    status: str


def occurrences(events: list[tuple[VEvent, str | None]], context: Context) -> list[Outage]:
    zones = {id(event): zone for event, zone in events}
    outages: list[Outage] = []
    work = 0.0
    for series in _series([event for event, _ in events], context):
        place = _line_of(series[0]), None, text_of(series[0], "SUMMARY") or None
        try:
            rules = [(rule, event["DTSTART"].dt) for event in series for rule in each(event, "RRULE")]
            work += sum(_steps(rule, start, context.end.date()) for rule, start in rules)
            if work <= limits.MAX_RECURRENCE_STEPS:
                outages += _expand(series, zones[id(series[0])], context)
        except UnreadableError as error:
            context.error(str(error), *place)
        except (ValueError, TypeError, OverflowError, AttributeError, IndexError) as error:
            context.error(f"cannot be expanded: {str(error)[:200]}", *place)
        limits.enforce(work, limits.MAX_RECURRENCE_STEPS, "recurrences up to the end of the horizon")
        limits.enforce(len(outages), limits.MAX_OCCURRENCES, "occurrences in the horizon")
    seen = {outage.line for outage in outages}.union(*context.passed.values())
    for event, _ in events:
        if _line_of(event) not in seen:
            is_cancelled = text_of(event, "STATUS").upper() == "CANCELLED"
            context.pass_over("cancelled" if is_cancelled else OUTSIDE_HORIZON, _line_of(event))
    return sorted(outages, key=lambda outage: (outage.line, outage.start))


def _series(events: list[VEvent], context: Context) -> Iterator[list[VEvent]]:
    """Each event with its changed occurrences. The library would keep one of two events that share a UID."""
    by_uid: dict[str, list[VEvent]] = defaultdict(list)
    for event in events:
        by_uid[text_of(event, "UID") or f"line {_line_of(event)}"].append(event)
    for group in by_uid.values():
        changes = [event for event in group if "RECURRENCE-ID" in event]
        masters = _current([event for event in group if "RECURRENCE-ID" not in event], context)
        masters.sort(key=lambda event: "RRULE" not in event)
        for master in masters[1:]:
            context.warn(
                f"has the UID of the event at row {_line_of(masters[0])}; both are read", _line_of(master)
            )
        series = {id(master): [master] for master in masters}
        for change in changes if masters else ():
            if (master := _changed_by(change, masters)) is None:
                context.error(
                    "changes one of several series with its UID; give each its own", _line_of(change)
                )
                continue
            for name in ("SUMMARY", "LOCATION", "DESCRIPTION", "CATEGORIES", "STATUS"):
                if name not in change and name in master:  # Outlook leaves out what did not change
                    change[name] = master[name]
            series[id(master)].append(change)
        yield from series.values() if masters else [changes]


def _changed_by(change: VEvent, masters: list[VEvent]) -> VEvent | None:
    """`masters` lists the recurring events first."""
    if len(masters) == 1 or ("RRULE" in masters[0] and "RRULE" not in masters[1]):
        return masters[0]
    alike = [master for master in masters if _place(master) == _place(change)]
    return alike[0] if len(alike) == 1 else None


def _place(event: VEvent) -> str:
    return text_of(event, "LOCATION") or text_of(event, "SUMMARY")


def _current(masters: list[VEvent], context: Context) -> list[VEvent]:
    """A higher SEQUENCE replaces an event only where start and place show that it is the same one."""

    def identity(event: VEvent) -> tuple[date, str]:
        return event["DTSTART"].dt, _place(event)

    def sequence(event: VEvent) -> int:
        return number if isinstance(number := event.get("SEQUENCE", 0), int) else 0

    latest: dict[tuple[date, str], int] = {}
    for event in masters:
        latest[identity(event)] = max(sequence(event), latest.get(identity(event), sequence(event)))
    for event in masters:
        if sequence(event) < latest[identity(event)]:
            context.pass_over("replaced by a later version", _line_of(event))
    return [event for event in masters if sequence(event) == latest[identity(event)]]


def _expand(series: list[VEvent], zone_name: str | None, context: Context) -> Iterator[Outage]:
    calendar = icalendar.Calendar()
    floating = _floating_zone(zone_name, series, context)
    if zone_name and floating.key == zone_name:
        calendar["X-WR-TIMEZONE"] = zone_name
    for event in series:
        _check_order(event, floating, context)
        if "DTEND" in event:  # it wins where an event has both
            event.pop(WRITTEN_DURATION, None)
        calendar.add_component(event)
    if len(series) == 1 and not any(name in series[0] for name in ("RRULE", "RDATE", "EXDATE")):
        found = series
    else:
        found = recurring_ical_events.of(calendar).between(context.start - _MARGIN, context.end + _MARGIN)
    dates = [value.dt for listed in each(series[0], "RDATE") for value in listed.dts]
    periods = [value[0] for value in dates if isinstance(value, tuple)]
    for event in found:
        if event["DTSTART"].dt in periods:  # it has a length of its own
            event.pop(WRITTEN_DURATION, None)
        start, end = _span(event, floating, context)
        in_horizon = start < context.end and (end is None or end > context.start or start >= context.start)
        status = text_of(event, "STATUS").upper()
        if in_horizon and status == "CANCELLED":
            context.pass_over("cancelled", _line_of(event))
        elif in_horizon:
            categories = tuple(str(name) for listed in each(event, "CATEGORIES") for name in listed.cats)
            texts = [text_of(event, name) for name in ("UID", "SUMMARY", "LOCATION", "DESCRIPTION")]
            yield Outage(
                _line_of(event), start, end, texts[0], texts[1], texts[2], texts[3], categories, status
            )


def _floating_zone(name: str | None, series: list[VEvent], context: Context) -> ZoneInfo:
    if not name or context.source.timezone:
        return context.zone
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if any(isinstance(start := event["DTSTART"].dt, datetime) and not start.tzinfo for event in series):
            raise UnreadableError(f"is in the time zone {name!r}, which nothing defines") from None
        return context.zone


def _check_order(event: VEvent, floating: tzinfo, context: Context) -> None:
    """The library would swap a start and an end that are the wrong way round."""
    start, end = _span(event, floating, context)
    if end is not None and end < start:
        raise UnreadableError("ends before it starts")


def _span(event: VEvent, floating: tzinfo, context: Context) -> tuple[datetime, datetime | None]:
    """All-day events are days at the site. A duration's days follow the clock, and its hours do not."""

    def local(moment: date) -> datetime:
        if not isinstance(moment, datetime):
            return datetime.combine(moment, time(), context.zone)
        return moment if moment.tzinfo else moment.replace(tzinfo=floating)

    written = event["DTSTART"].dt
    start = local(written)
    whole_day = timedelta(days=not isinstance(written, datetime))
    if duration := text_of(event, WRITTEN_DURATION):
        days = re.sub("T.*", "", duration.upper())
        nominal = _duration(days) if days[-1] in "DW" else timedelta()
        exact = _duration(duration.upper()) - nominal
        return start.astimezone(UTC), (start + nominal).astimezone(UTC) + exact
    end = local(event["DTEND"].dt) if "DTEND" in event else start
    if end.year >= _LAST_YEAR:
        return start.astimezone(UTC), None
    return start.astimezone(UTC), (start + whole_day if end == start else end).astimezone(UTC)


def _steps(rule: Any, start: date, end: date) -> float:
    """At most how many candidates lie between the series' start and `end`."""
    frequency = str(rule.get("FREQ", [""])[0])
    if frequency not in _HOURS:
        raise UnreadableError(f"repeats with FREQ={frequency}; the limit is hourly")
    interval = rule.get("INTERVAL", [1])[0]
    if interval < 1:
        raise UnreadableError("repeats with an INTERVAL below 1")
    start = start.date() if isinstance(start, datetime) else start
    until = rule.get("UNTIL", [end])[0]
    end = min(end, until.date() if isinstance(until, datetime) else until)
    parts = ("BYMINUTE", "BYSECOND", *(() if frequency == "HOURLY" else ("BYHOUR",)))
    per_period = prod(len(rule.get(part, [0])) for part in parts)
    if per_period > _HOURS[frequency]:
        raise UnreadableError("repeats more often than the limit, which is hourly")
    filtered = bool(_FILTERS.intersection(rule))
    if filtered and not _ever_occurs(rule, start, frequency):
        raise UnreadableError("repeats by a rule that no day fits")
    spacing = _HOURS[frequency] * (7 if frequency == "WEEKLY" and not filtered else 1) * interval
    candidates = (max((end - start).days, 0) + 1) * 24 / spacing
    count = rule.get("COUNT", [-1])[0]
    return float(per_period * (min(candidates, count) if count > 0 and not filtered else candidates))


def _ever_occurs(rule: Any, start: date, frequency: str) -> bool:
    """A rule for 30 February is searched to the year 9999. So try it from a like day shortly before then."""
    if frequency == "HOURLY" and "BYSETPOS" in rule:
        return False
    if (
        frequency in ("DAILY", "WEEKLY")
        and set(rule) & _FILTERS == {"BYDAY"}
        and rule.get("INTERVAL", [1])[0] % 7
    ):
        return True
    years = (year for year in range(9970, 9900, -1) if isleap(year) == isleap(start.year))
    day = next(like for year in years if (like := start.replace(year=year)).weekday() == start.weekday())
    left_out = ("UNTIL", "COUNT", "BYMINUTE", "BYSECOND", *(("BYHOUR",) if frequency == "HOURLY" else ()))
    parts = [part for part in rule.to_ical().decode().split(";") if not part.startswith(left_out)]
    return next(iter(rrulestr(";".join(parts), dtstart=datetime.combine(day, time()))), None) is not None


def read_calendar(text: str, context: Context) -> Grid:
    if context.table.name != "maintenance":
        raise UnreadableError("is a calendar, which only the maintenance table can be")
    limits.enforce(len(text), limits.MAX_CALENDAR_BYTES, "bytes for a calendar")
    grid = Grid([(0, ["asset", "start", "end", "max_rate", "id", "description"])], typed_by_program=True)
    grid.holds_prose = True
    for outage in occurrences(_parse_events(text, context), context):
        if not _is_left_out(outage, context):
            for asset in _assets_of(outage, context):
                rate = _rate_of(outage, asset, context)
                cells: list[Cell] = [asset, outage.start, outage.end, rate, outage.uid, outage.title]
                grid.lines.append((outage.line, cells))
    return grid


def _is_left_out(outage: Outage, context: Context) -> bool:
    if any(fold(text) in fold(outage.title) for text in context.source.ignore_events):
        context.pass_over("in ignore_events", outage.line)
        return True
    if is_void_title(outage.title):  # Outlook keeps a cancelled meeting under such a title
        context.warn(
            "is left out, since its title says that it is cancelled", outage.line, value=outage.title
        )
        context.pass_over("cancelled", outage.line)
        return True
    for text in (*outage.description.split("\n"), *outage.categories):  # the title is checked as a cell
        if calling_off(text):
            context.warn("may call the event off, but it was read and counts", outage.line, value=text)
    return outage.status != "TENTATIVE" and not counts(outage.status, outage.line, "STATUS", context)


def _assets_of(outage: Outage, context: Context) -> list[str]:
    """By the first of these that names any: an "asset:" line, the location, the title, the categories."""
    stated = re.findall(r"(?im)^\s*asset\s*[:=]\s*(.+)$", outage.description)
    for text in (*stated, outage.location, outage.title, ",".join(outage.categories)):
        if whole := _asset(text, context):
            return [whole]
        listed = [_asset(part, context) for part in re.split(r"[,;&+]| and ", text) if part.strip()]
        if listed and all(listed):
            return list(dict.fromkeys(filter(None, listed)))
        found = _mentioned(text, context)
        if len(found) == 1:
            return found
        if found:
            message = (
                f"names {' and '.join(found)}; put the one that is out, or a list of them, in its location"
            )
            context.error(message, outage.line, value=text)
            return []
        if text in stated:
            return [text]  # validation refuses it, with the nearest name
    return _default(outage, context)


def _rate_of(outage: Outage, asset: str, context: Context) -> str | None:
    """The rate as a cell. None is a full stop, which is also the safe reading of doubtful words."""
    text = f"{outage.title}\n{outage.description}"
    rate = stated_rate(text, asset, context)
    if rate is None and (hint := hint_of_rate(text)):
        advice = 'if the asset may run, add a line such as "max_rate: 600" or "max_rate: 50%"'
        context.warn(
            f"states no plain rate for the outage, so it is a full stop; {advice}", outage.line, value=hint
        )
    return rate


def _asset(text: str, context: Context) -> str | None:
    return context.names.find(Kind.ASSET, context.renamed(text.strip()))


def _mentioned(text: str, context: Context) -> list[str]:
    """Whole names in a text, the longest first, so that the segment T1-T2 is not two stations."""
    names = {name: name for name in context.names.of(Kind.ASSET)}
    names |= {theirs: ours for theirs, ours in context.source.names.items() if ours in names}
    rest, found = (
        re.sub(r" ?[\u2010-\u2015] ?", lambda dash: dash[0].replace(dash[0].strip(), "-"), text[:2000]),
        [],
    )
    for name in sorted(names, key=len, reverse=True):
        if fold(name).partition("-")[0] not in rest.casefold():
            continue
        body = re.escape(name).replace(r"\-", " ?- ?")
        flags = re.ASCII if len(name) < 3 and name.isalpha() else re.ASCII | re.I  # "a" is not the station A
        rest, count = re.subn(rf"(?<![\w-]){body}(?![\w%]|-\w| ?%)", "\0", rest, flags=flags)
        found += [names[name]] if count and names[name] not in found else []
    return found


def _default(outage: Outage, context: Context) -> list[str]:
    known = context.names.of(Kind.ASSET)
    hint = suggestion(outage.location, known) if outage.location else ""
    if context.source.asset:
        if "did you mean" in hint:
            message = f"is no asset, so the event goes to {context.source.asset}{hint}"
            context.warn(message, outage.line, "LOCATION", outage.location)
        return [context.source.asset]
    context.error(
        "names no asset: put a segment or a station in the event's location or title, "
        f"or set {context.setting('asset or ignore_events')}{hint}",
        outage.line,
        value=" at ".join(filter(None, (outage.title, outage.location))) or None,
    )
    return []
