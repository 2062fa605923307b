"""Parses a calendar with icalendar, and refuses what the library would pass over or guess."""

import re
import warnings
from collections.abc import Iterator
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import icalendar

from pipesched._ingest import limits
from pipesched._ingest.context import Context
from pipesched._ingest.grid import UnreadableError

LINE, WRITTEN_DURATION = "X-PIPESCHED-LINE", "X-PIPESCHED-DURATION"
_TIMES = ("DTSTART", "DTEND", "RECURRENCE-ID", "EXDATE", "RDATE")
_ESSENTIAL = (*_TIMES, "RRULE", "DURATION", "STATUS", "SUMMARY", "LOCATION")

Event = Any  # an icalendar.Event, whose properties have no static types


def parse_events(text: str, context: Context) -> list[tuple[Event, str | None]]:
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
                context.pass_over("cancelled", line_of(event))
                continue
            try:
                _check(event)
                events.append((event, zone))
            except UnreadableError as error:
                context.error(str(error), line_of(event), value=text_of(event, "SUMMARY") or None)
    return events


def line_of(event: Event) -> int:
    return int(text_of(event, LINE).split()[0])


def text_of(event: Event, name: str) -> str:
    return " ".join(str(value) for value in each(event, name)).strip()


def each(event: Event, name: str) -> list[Any]:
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


def _check(event: Event) -> None:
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
