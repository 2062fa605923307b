"""Turns cells into instants: takes a written date and time apart, and settles its order and its clock."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from pipesched._ingest.context import Context
from pipesched._ingest.grid import Cell, Grid, UnreadableError, shown
from pipesched._ingest.names import Names, tidy
from pipesched._ingest.schema import Column, Kind, Table
from pipesched._settings import Settings
from pipesched._settings.sections import DateOrder, SourceSettings
from pipesched._settings.zones import likely_zone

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

FAR_FUTURE = datetime(9000, 1, 1, tzinfo=UTC)  # stands for any later time, which arithmetic would overflow
_NO_DATE = re.compile(r"(?:0|0{8}|0000-00-00|00[./]00[./]0000)(?:[ T][0:]+)?")
_OPEN_END = {"until further notice", "ufn", "open", "open-ended", "ongoing", "indefinite", "tbd", "tba"}
_OFFSET = re.compile(r"(?:UTC|GMT|Z)? ?(?:([-+])(\d{1,2})(?::?([0-5]\d))?)?", re.I)
_FIXED_ZONES = {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9}
_SERIAL = re.compile(r"\d{5}(?:[.,]\d+)?")
_UNIX = re.compile(r"\d{10}(?:\d{3})?")
_ZONE_ID = r"(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|Canada|Etc|US)/[A-Z][\w/+-]+"
_EXACT_ZONE = re.compile(rf"{_ZONE_ID}|\b(?i:utc|gmt|zulu)\b(?: ?[-+]\d\d?(?::?\d\d)?)?")
_BEFORE_TIME = re.compile(r"(?i)\b((?:\w+ ){1,3})time\b")
_AFTER_TIMES = re.compile(
    r"(?i)\b(?:time ?zone|tz|times|dates)\b(?: (?:are|is|shown|given|in)\b)*+[ :=(]*+(\w+(?: \w+){,2})"
)
_PLAIN_REMARK = re.compile(
    r"(?i)(?:\b(?:[dmytjhs]++|local|site|plant|ortszeit|lt|date|day|time|and|iso|8601|24 ?h(?:rs?)?|am|pm|"
    r"planned|scheduled|expected|estimated|est(?=\.)|actual|latest|required|optional)\b|\W)*+"
)
_MOST_YEARS_AGO = 50  # databases write 1900 or 1970 for no date, which would make an order history
_PLAUSIBLE = timedelta(days=1000)  # from the plan's start, where a spelling could mean other years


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


def _plain_time(text: str) -> datetime | None:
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


class TimeReader:
    def __init__(
        self, cells: Iterable[Cell], context: Context, epoch: datetime, remarks: Iterable[str] = ()
    ) -> None:
        """`cells` are all the times of one source, since any of them may show its date order.

        So may the `remarks` of their headings, as in "Due (dd/mm/yyyy)".
        """
        self._context, self._epoch = context, epoch
        self._stated = {order for remark in remarks if (order := _stated_order(remark))}
        self.took_whole_days = False
        self.took_site_clock = False  # for a time that names no zone
        self._first_year = max(1900, context.start.year - _MOST_YEARS_AGO)
        texts = {shown(cell).strip() for cell in cells if isinstance(cell, str | float | int)}
        texts = {text for text in texts if not _plain_time(text)}
        self._serials_have_times = any(_SERIAL.fullmatch(text) and _fraction(text) for text in texts)
        stamps = [stamp for text in texts if (stamp := parse_stamp(text)) and "" not in stamp.days]
        self._orders = self._possible_orders(stamps)
        self.is_american = bool(stamps) and self._orders == {"mdy"}

    def read(self, cell: Cell, column: Column, zone: str = "") -> datetime | None:
        """`zone` is what the heading names. None means that the cell stands for no time."""
        moment = _plain_time(cell) if isinstance(cell, str) else cell
        if isinstance(moment, datetime) and not zone and self._first_year <= moment.year < FAR_FUTURE.year:
            self.took_site_clock |= not moment.tzinfo
            return moment.astimezone(UTC) if moment.tzinfo else _only_instant(moment, self._context.zone)
        outage_end = column.kind is Kind.END and self._context.table.column("asset") is not None
        text = shown(cell).strip()
        if _NO_DATE.fullmatch(text) or (outage_end and text.casefold() in _OPEN_END):
            return None
        day, clock, own_zone = self._parts(cell, text, column)
        if day >= FAR_FUTURE.date():
            return None if outage_end else FAR_FUTURE
        if day.year < 1900:
            raise UnreadableError("lies before the year 1900")
        if day.year < self._first_year and (column.kind is Kind.END or self._context.table.name == "demand"):
            raise UnreadableError(f"lies in the year {day.year}; if that stands for no date, leave it blank")
        if clock is None:
            whole_day = column.kind is Kind.END and self._context.source.end_dates != "exclusive"
            self.took_whole_days |= whole_day
            midnight = datetime.combine(day + timedelta(days=whole_day), time())
            return midnight.replace(tzinfo=self._zone(zone, midnight, of_heading=True)).astimezone(UTC)
        local = datetime.combine(day, time()) + clock
        if isinstance(own_zone, tzinfo):
            return local.replace(tzinfo=own_zone, fold=getattr(cell, "fold", 0)).astimezone(UTC)
        return _only_instant(local, self._zone(own_zone or zone, local, of_heading=not own_zone))

    def _parts(self, cell: Cell, text: str, column: Column) -> tuple[date, timedelta | None, str | tzinfo]:
        if isinstance(cell, datetime):
            return *_split(cell), cell.tzinfo or ""
        if isinstance(cell, date):
            return cell, None, ""
        if stamp := parse_stamp(text):
            return self._day(stamp), stamp.clock, stamp.zone
        if _SERIAL.fullmatch(text):
            return *self._serial(text, column), ""
        if _UNIX.fullmatch(text):
            return *self._unix(text), UTC
        what = "a month, not" if parse_month(text) else "not"
        raise UnreadableError(f"is {what} a date and time such as 2027-03-04 06:00")

    def _possible_orders(self, stamps: list[Stamp]) -> set[str]:
        if self._context.source.date_order:
            return {self._context.source.date_order}
        orders = {"dmy", "mdy", "ymd"}.intersection(*(stamp.days for stamp in stamps))
        if len(orders & self._stated) == 1:
            return orders & self._stated
        if "dmy" in orders and all(stamp.dotted for stamp in stamps):
            return {"dmy"}  # wherever dates are written with dots, the day comes first
        today = self._context.start.date()
        if "ymd" in orders and any(abs(stamp.days["ymd"] - today) > _PLAUSIBLE for stamp in stamps):
            return orders - {"ymd"} or orders
        return orders

    def _day(self, stamp: Stamp) -> date:
        if "" in stamp.days:
            return stamp.days[""]
        days = {order: day for order, day in stamp.days.items() if order in self._orders}
        if len(set(days.values())) == 1:
            return next(iter(days.values()))
        if days:
            choices = " or ".join(f'"{order}" ({day.day} {day:%B %Y})' for order, day in days.items())
            raise UnreadableError(
                f"is an ambiguous date; set {self._context.setting('date_order')} to {choices}"
            )
        setting = self._context.setting("date_order")
        if self._context.source.date_order:
            raise UnreadableError(f"does not fit {setting}")
        raise UnreadableError(
            f"is among dates with the day first and dates with the month first; set {setting}"
        )

    def _serial(self, text: str, column: Column) -> tuple[date, timedelta | None]:
        moment = self._epoch + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
        if abs(moment.date() - self._context.start.date()) > _PLAUSIBLE:
            raise UnreadableError("is a number, not a date; format the cell as a date")
        if column.kind is not Kind.END or self._serials_have_times:
            return _split(moment)
        if not self._context.source.end_dates:
            raise UnreadableError(
                "is a spreadsheet's serial number, which can be the start or the end of that day; "
                f"format the cell as a date, or set {self._context.setting('end_dates')}"
            )
        return moment.date(), None

    def _unix(self, text: str) -> tuple[date, timedelta]:
        moment = datetime.fromtimestamp(int(text) / (1000 if len(text) > 10 else 1), UTC)
        if abs(moment - self._context.start) > _PLAUSIBLE:
            raise UnreadableError("is a number, not a date and time such as 2027-03-04 06:00")
        if self._context.zone.key != "UTC":  # programs write local times this way too
            setting = self._context.setting('timezone = "UTC"')
            raise UnreadableError(f"is a Unix time; if it counts from midnight UTC, set {setting}")
        return _split(moment)

    def _zone(self, name: str, local: datetime, *, of_heading: bool) -> tzinfo:
        site = self._context.zone
        if not name:
            self.took_site_clock = True
            return site
        if offset := _fixed_offset(name):
            return offset
        seasons = [local.replace(month=month, day=1, tzinfo=site) for month in (1, 7)]
        for moment in (local.replace(tzinfo=site), *seasons):
            if moment.tzname() == name.upper():
                # A heading says CET all year round; a cell that says it means it.
                return site if of_heading else timezone(moment.utcoffset() or timedelta())
        if name.upper() in _FIXED_ZONES and not of_heading:
            return timezone(timedelta(hours=_FIXED_ZONES[name.upper()]))
        try:
            if "/" in name:
                return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            pass
        if likely_zone(name) == "UTC":
            return UTC
        is_all_year = of_heading or not re.fullmatch("[A-Z]{3,4}", name.upper())  # unlike CST, or CDT
        if (is_all_year and is_site_zone(name, self._context)) or (
            of_heading and self._context.source.timezone
        ):
            return site
        raise UnreadableError(
            f"is in {name!r}, which names no one time zone; "
            f"write a UTC offset, or set {zone_setting(name, self._context)}"
        )


def is_zone(text: str) -> bool:
    """Whether a remark in a heading is meant as a time zone, unlike "local" or "dd/mm/yyyy"."""
    if not text or _OFFSET.fullmatch(text) or likely_zone(text):
        return bool(text)
    shape = r"[A-Z]{1,4}T|[A-Z][a-z]{3,}/[A-Z][\w/-]+|.*\b(?i:time|zone|utc|gmt)\b.*"
    return not is_plain_remark(text) and bool(re.fullmatch(shape, text))


def is_plain_remark(text: str) -> bool:
    """Whether what a heading says of its times leaves them as they are."""
    return bool(_PLAIN_REMARK.fullmatch(text))


def zones_in(text: str) -> list[str]:
    """The time zones that a text names. A word such as "Central" needs "time" beside it."""
    found: list[str] = _EXACT_ZONE.findall(text)
    text = _EXACT_ZONE.sub(";", text).replace("_", " ")
    phrases = [
        [" ".join(words[at:]) for at in range(3)] for words in map(str.split, _BEFORE_TIME.findall(text))
    ]
    phrases += [
        [" ".join(words[:at]) for at in (3, 2, 1)] for words in map(str.split, _AFTER_TIMES.findall(text))
    ]
    phrases += [[word] for word in re.findall(r"\b(?:[A-Z]{2,3}T|MES?Z|[CEP]T)\b", text)]  # MT may be tonnes
    return found + [name for options in phrases if (name := next(filter(likely_zone, options), None))]


def is_site_zone(name: str, context: Context) -> bool:
    """Whether the clocks of the zone that `name` stands for show the source's time, all year."""
    seasons = [context.start + timedelta(days=days) for days in (0, 91, 182, 273)]
    site = [moment.astimezone(context.zone) for moment in seasons]
    if name.upper() not in ("UTC", "GMT") and name.upper() in {moment.tzname() for moment in site}:
        return True
    zone = _fixed_offset(name) or ((meant := likely_zone(name)) and ZoneInfo(meant))
    return bool(zone) and all(
        moment.astimezone(zone or UTC).utcoffset() == moment.utcoffset() for moment in site
    )


def zone_setting(name: str, context: Context) -> str:
    meant = likely_zone(name)
    return context.setting(f'timezone = "{meant}"' if meant else "timezone")


def _fixed_offset(name: str) -> tzinfo | None:
    if not (offset := _OFFSET.fullmatch(name)) or int(offset[2] or 0) > 14:
        return None
    shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
    return timezone(-shift if offset[1] == "-" else shift)


def _stated_order(remark: str) -> str:
    letters = re.match(r"[dmy]+\W?[dmy]+\W?[dmy]+", remark.lower().translate(str.maketrans("tj", "dy")))
    return "".join(dict.fromkeys(filter(str.isalpha, letters[0]))) if letters else ""


def _only_instant(local: datetime, zone: tzinfo) -> datetime:
    first = local.replace(tzinfo=zone, fold=0).astimezone(UTC)
    second = local.replace(tzinfo=zone, fold=1).astimezone(UTC)
    if first < second:
        raise UnreadableError(f"occurs twice in {zone}, because of the clock change; add its UTC offset")
    if first > second:
        raise UnreadableError(
            f"does not exist in {zone}, because of the clock change; correct it or add a UTC offset"
        )
    return first


def _split(moment: datetime) -> tuple[date, timedelta]:
    return moment.date(), moment.replace(tzinfo=None) - datetime.combine(moment.date(), time())


def _fraction(serial: str) -> float:
    return float(serial.replace(",", ".")) % 1


def read_instant(
    text: str, timezone: str, *, near: datetime, date_order: DateOrder | None = None
) -> datetime:
    """A time that someone typed, in any spelling that a table may have. A date alone is its first moment.

    Raises UnreadableError with the cause.
    """
    source, case = SourceSettings(date_order=date_order), Settings(timezone=timezone, horizon_hours=1)
    table = Table("", (Column("time", Kind.START),))
    context = Context(table, source, case, near, near, Names(), {}, "")
    with suppress(ValueError):  # ISO 8601 has more forms than exports use
        text = datetime.fromisoformat(text.strip()).isoformat()
    try:
        is_written = parse_stamp(text) or _plain_time(text)  # nobody types a spreadsheet's serial number
        reader = TimeReader([text], context, Grid([]).epoch)
        moment = reader.read(text, table.columns[0]) if is_written else None
    except UnreadableError as error:  # whose advice is about a table's settings
        cause = str(error).partition("; ")[0]
        raise UnreadableError(f"{cause}. Write the year first, and if need be its UTC offset") from None
    if moment is None or moment >= FAR_FUTURE:
        raise UnreadableError("is not a time such as 2027-01-08 04:00")
    return moment
