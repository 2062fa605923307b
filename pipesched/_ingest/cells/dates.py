"""Takes a written date and time apart. Which reading holds, and on which clock, is settled in `times`."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache

from pipesched._ingest.cells.names import tidy

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar février febrero fevereiro febbraio februari",
    "march märz mrz mars marzo março maart",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august août agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dezembro dicembre",
)
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?:mo|di|mi|do|fr|sa|so)\.?,? ", re.I)
_CLOCK = re.compile(
    r"(?:[ T_]|, ?| at )(?P<hour>\d{1,2})"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\b\.?|uhr|hrs|h\b)? ?(?P<zone>[-+a-z].*)?$",
    re.I,
)
_DOTTED_CLOCK = re.compile(r"(?<=\d) (\d{1,2})\.(\d\d)(?:\.(\d\d))?$")
_MILITARY_CLOCK = re.compile(r"(?<=\d),? ([0-2]\d)([0-5]\d)(?= ?[a-z]*$)", re.I)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T ]?(\d\d):?(\d\d):?(\d\d)?(Z|[-+][\d:]+)?)?")
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_PLAIN = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d)?(?:Z|[-+](?:0\d|1[0-4]):[0-5]\d)?", re.ASCII)
_FIELDS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day stand
_LONGEST = 80


@dataclass(frozen=True)
class Stamp:
    days: dict[str, date]  # date order -> the day; the key is "" where the spelling leaves no doubt
    clock: timedelta | None  # since midnight; None for a date alone
    zone: str = ""
    dotted: bool = False


@lru_cache(maxsize=65536)
def parse_stamp(text: str) -> Stamp | None:
    if len(text) > _LONGEST:
        return None
    text = _standard(text)
    return _stamp(text) or _stamp(_MILITARY_CLOCK.sub(r" \1:\2", text))


def parse_clock(text: str) -> timedelta | None:
    """A time of day that stands alone."""
    stamp = parse_stamp(f"2000-01-01 {text.strip()}")
    return stamp.clock if stamp and not re.search(r"\d[-/]\d+[-/]\d", text) else None


def parse_month(text: str) -> date | None:
    """The first day of the month in "Mar-27", "March 2027" or "2027-03"."""
    if numeric := re.fullmatch(r"(\d{4})[-/.M](\d\d?)|(\d\d?)[-/.](\d{4})", text):
        return _day(numeric[1] or numeric[4], numeric[2] or numeric[3], "1")
    return _day_in_words(f"1 {text}") if re.fullmatch(r"[^\W\d_]+\W*\d+", text) else None


def _stamp(text: str) -> Stamp | None:
    clock, zone = None, ""
    if match := _CLOCK.search(text):
        text, zone, clock = text[: match.start()].rstrip(" ,"), match["zone"] or "", _clock(match)
        if clock is None:
            return None
    if numeric := _NUMERIC.fullmatch(text):
        parts = (numeric[1], numeric[3], numeric[4])
        if len(parts[0]) == 4:
            days = {"": _day(*parts)}
        else:
            days = {order: _day(*(parts[at] for at in fields)) for order, fields in _FIELDS.items()}
    else:
        days = {"": _day_in_words(text)}
    valid = {order: day for order, day in days.items() if day}
    return Stamp(valid, clock, zone, "." in text) if valid else None


def plain_time(text: str) -> datetime | None:
    """The usual spelling, read the quick way. None sends any other to `parse_stamp`."""
    try:
        return datetime.fromisoformat(text) if _PLAIN.fullmatch(text) else None
    except ValueError:
        return None


def _standard(text: str) -> str:
    text = " ".join(tidy(unicodedata.normalize("NFKC", text)).split())
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        return f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone or ''}" if hour else "")
    text = re.sub(r"(\d+)[年년] ?(\d+)[月월] ?(\d+)[日일] ?", r"\1-\2-\3 ", text).strip()
    return _DOTTED_CLOCK.sub(lambda clock: f" {clock[1]}:{clock[2]}:{clock[3] or '00'}", text)


def _clock(match: re.Match[str]) -> timedelta | None:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    return clock if minute < 60 and second < 60 and clock <= timedelta(days=1) else None


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return date(int(year) + (2000 if len(year) == 2 else 0), int(month), int(day))
    except ValueError:
        return None


def _day_in_words(text: str) -> date | None:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b", "", text.casefold())
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or len(numbers) != 2:
        return None
    months = [
        month
        for month, names in enumerate(_MONTH_NAMES, 1)
        if any(n.startswith(words[0]) for n in names.split())
    ]
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _day(year, str(months[0]), day) if len(months) == 1 else None
