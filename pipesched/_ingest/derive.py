"""Values that follow from others: a pipe's volume, an outage's end, the hours of a weekly tariff."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from operator import itemgetter

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Row, Value
from pipesched._ingest.context import Context
from pipesched._ingest.grid import UnreadableError
from pipesched._ingest.names import fold
from pipesched._ingest.quantities import from_cubic_metres
from pipesched._ingest.schema import Table

_MAX_DURATION_HOURS = 1e6
_ADDING_UP = ("demand", "supply", "tariffs", "shipper_history")
_LABELS = ("id", "description")  # one outage from two systems has two of each
_WATER_KG_M3 = 999.016  # at 60 degrees Fahrenheit, to which API gravity refers
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_SETS = {"daily": "mon-sun", "weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_SPAN = re.compile(r"(\d\d?)(?::([0-5]\d))?-(\d\d?)(?::([0-5]\d))?")


def with_derived(columns: set[str]) -> set[str]:
    """These columns, and the required ones that follow from them."""
    measured = columns & {"length", "length_km"} and columns & {"diameter", "diameter_mm", "outside_diameter"}
    weekly = columns & {"days", "hours"}
    return columns | ({"volume"} if measured else set()) | ({"start", "end"} if weekly else set())


def completed(values: dict[str, Value], number: int, context: Context) -> list[Row]:
    """The row with its stored columns only; for a weekly pattern, one row for each time that it holds."""
    rows = [values]
    try:
        _bore(values, number, context)
        _pipe(values, context)
        _density(values)
        _end(values)
        _cut(values)
        if values.get("days") or values.get("hours") or _is_unbounded_price(values):
            rows = list(_weekly(values, context))
    except UnreadableError as error:
        context.error(str(error), number)
    stored = [column.name for column in context.table.stored]
    return [Row({name: row[name] for name in stored}, context.label, number) for row in rows]


def one_spelling(segments: Sequence[Row]) -> list[Row]:
    """Takes T1 and t1 for one station, unless the line's shape shows that they are two."""
    ends = [(row.values["from"], row.values["to"]) for row in segments]
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for name in (*(outlet for _, outlet in ends), *(inlet for inlet, _ in ends)):
        if isinstance(name, str):
            spellings[fold(name)][name] += 1
    fed = Counter(fold(str(outlet)) for outlet in {outlet for _, outlet in ends})
    apart = {name for name, count in fed.items() if count > 1}
    apart |= {fold(str(inlet)) for inlet, outlet in ends if fold(str(inlet)) == fold(str(outlet))}

    def usual(name: Value) -> Value:
        if not isinstance(name, str) or fold(name) in apart:
            return name
        return spellings[fold(name)].most_common(1)[0][0]

    return [
        replace(row, values={**row.values, **{end: usual(row.values[end]) for end in ("from", "to")}})
        for row in segments
    ]


def without_repeats(table: Table, rows: Sequence[Row], findings: list[Finding]) -> list[Row]:
    """A row that repeats another is named. Orders may repeat, so only keyed rows are dropped."""
    first: dict[tuple[Value, ...], Row] = {}
    kept = []
    compared = itemgetter(*(column.name for column in table.stored if column.name not in _LABELS))
    for row in rows:
        twin = first.setdefault(compared(row.values), row)
        if twin is not row and all(row.values[c.name] is not None for c in table.columns if c.required):
            place = f"row {twin.number}" + ("" if twin.file == row.file else f" of {twin.file}")
            outcome = "both count" if table.name in _ADDING_UP else "it counts once"
            findings.append(
                Finding("warning", f"is a duplicate of {place}; {outcome}", table.name, row.file, row.number)
            )
        if twin is row or not table.key:
            kept.append(row)
    return kept


def fitted_linefill(
    linefill: Sequence[Row], segments: Sequence[Row], tolerance: float, findings: list[Finding]
) -> list[Row]:
    """Scales away a meter's error. A larger misfit is left for validation to refuse."""
    by_segment: dict[Value, list[Row]] = defaultdict(list)
    for row in linefill:
        by_segment[row.values["segment"]].append(row)
    scales: dict[Value, float] = {}
    for segment in segments:
        name, volume = segment.values["segment"], segment.values["volume"]
        rows = by_segment[name]
        volumes = [value for row in rows if isinstance(value := row.values["volume"], float)]
        if not isinstance(volume, float) or len(volumes) < len(rows) or (held := math.fsum(volumes)) <= 0:
            continue
        if 1e-12 * volume < abs(held - volume) <= max(tolerance, 1e-6) * volume:
            scales[name] = volume / held
            if not _is_rounding(volumes, volume):
                message = (
                    f"{name} holds {held:,.10g}, which is {abs(held / volume - 1):.2%} off its volume "
                    f"of {volume:,.10g}; its linefill was scaled to fit"
                )
                findings.append(Finding("warning", message, "linefill", rows[0].file, rows[0].number))
    return [_scaled(row, scales.get(row.values["segment"])) for row in linefill]


def _is_rounding(volumes: Sequence[float], segment: float) -> bool:
    """Whether the misfit is too small to print, or no more than whole barrels leave."""
    misfit = abs(math.fsum(volumes) - segment)
    lost = sum(0.5 for volume in (*volumes, segment) if volume.is_integer())
    return misfit < 5e-5 * segment or misfit <= min(lost, 1e-3 * segment)


def _scaled(row: Row, scale: float | None) -> Row:
    volume = row.values["volume"]
    if scale is None or not isinstance(volume, float):
        return row
    return replace(row, values={**row.values, "volume": float(f"{volume * scale:.15g}")})


def _bore(values: dict[str, Value], number: int, context: Context) -> None:
    outside, wall = values.get("outside_diameter"), values.get("wall")
    if values.get("diameter") is not None or values.get("diameter_mm") is not None:
        if wall is not None and outside is None:
            message = "has a wall, but its diameter is read as the inner one; else head it outside_diameter"
            context.warn(message, number)
    elif isinstance(outside, float) and isinstance(wall, float):
        if not 0 < 2 * wall < outside:
            raise UnreadableError("the wall must be above zero, and less than half the outside diameter")
        values["diameter"] = outside - 2 * wall
    elif outside is not None and values["volume"] is None:
        raise UnreadableError("has an outside diameter, which gives no volume without the wall's thickness")


def _pipe(values: dict[str, Value], context: Context) -> None:
    for given_in_metres, column, scale in (("length", "length_km", 1e-3), ("diameter", "diameter_mm", 1e3)):
        if isinstance(metres := values.get(given_in_metres), float) and values[column] is None:
            values[column] = float(f"{metres * scale:.12g}")
    length, diameter, given = values.get("length_km"), values.get("diameter_mm"), values.get("volume")
    if not (isinstance(length, float) and isinstance(diameter, float)) or given is not None:
        return
    if min(length, diameter) <= 0:
        raise UnreadableError("length and diameter must be above zero")
    values["volume"] = float(f"{math.pi / 4 * diameter**2 * length / 1000 * from_cubic_metres(context):.12g}")


def _density(values: dict[str, Value]) -> None:
    if isinstance(gravity := values.get("api_gravity"), float) and values["density_kg_m3"] is None:
        if not 0 <= gravity <= 200:
            raise UnreadableError("API gravity must be between 0 and 200")
        values["density_kg_m3"] = round(141.5 / (gravity + 131.5) * _WATER_KG_M3, 6)


def _is_unbounded_price(values: dict[str, Value]) -> bool:
    """A price with no days, no hours and no dates holds throughout."""
    return "days" in values and values["start"] is None and values["end"] is None


def _weekly(values: dict[str, Value], context: Context) -> Iterator[dict[str, Value]]:
    """By the site's clock, between the row's own `start` and `end` if it has them."""
    days, (since, until) = _weekdays(str(values["days"] or "daily")), _span(str(values["hours"] or "0-24"))
    first = max(moment for moment in (context.start, values["start"]) if isinstance(moment, datetime))
    last = min(moment for moment in (context.end, values["end"]) if isinstance(moment, datetime))
    for offset in range(-1, (last - first).days + 3):
        day = first.astimezone(context.zone).date() + timedelta(days=offset)
        start, end = (
            (datetime.combine(day, time(), context.zone) + part).astimezone(UTC) for part in (since, until)
        )
        if day.weekday() in days and max(start, first) < min(end, last):
            yield values | {"start": max(start, first), "end": min(end, last)}


def _weekdays(text: str) -> set[int]:
    def numbered(word: str) -> int:
        for number, name in enumerate(_WEEK):
            if len(word) >= 2 and name.startswith(word):
                return number
        raise UnreadableError(f"days is {text!r}; write them like Mon-Fri, or Sat Sun")

    days = set()
    for part in re.split(r"[ ,;/]+", fold(text)):
        first, _, last = _DAY_SETS.get(part, part).partition("-")
        start = numbered(first)
        days |= {(start + more) % 7 for more in range((numbered(last or first) - start) % 7 + 1)}
    return days


def _span(text: str) -> tuple[timedelta, timedelta]:
    """From midnight. A span that does not end after it starts runs into the next day."""
    if not (found := _SPAN.fullmatch(fold(text))) or max(int(found[1]), int(found[3])) > 24:
        raise UnreadableError(f"hours is {text!r}; write them like 07:00-22:00")
    since, until = (timedelta(hours=int(found[at]), minutes=int(found[at + 1] or 0)) for at in (1, 3))
    return since, until if until > since else until + timedelta(days=1)


def _cut(values: dict[str, Value]) -> None:
    """A mixed volume alone is cut in the middle."""
    if isinstance(cut := values.get("cut"), str):
        values["cut"] = re.sub(r"[\s_-]*cut$", "", cut.strip().casefold()) or cut
    elif values.get("mixed_volume"):
        values["cut"] = "mid"


def _end(values: dict[str, Value]) -> None:
    start, duration = values.get("start"), values.get("duration")
    if isinstance(start, datetime) and isinstance(duration, float) and values["end"] is None:
        if not 0 <= duration <= _MAX_DURATION_HOURS:
            raise UnreadableError(f"duration must be between 0 and {_MAX_DURATION_HOURS:,.0f} hours")
        values["end"] = start + timedelta(hours=duration)
