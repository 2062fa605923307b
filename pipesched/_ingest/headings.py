"""Finds the header row, and matches its headings to a table's columns."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

from pipesched._ingest.context import Context
from pipesched._ingest.grid import Cell, Merged, shown
from pipesched._ingest.names import fold, tidy
from pipesched._ingest.quantities import is_rate, is_unit, measures_in, period_of, scale_in
from pipesched._ingest.schema import NAMES, NUMBERS, TABLES, TIMES, Column, Kind
from pipesched._ingest.times import is_plain_remark, is_zone, zones_in

HEADER_DEPTH = 50  # filled rows in which the header is looked for

_REMARK = re.compile(r"[(\[]([^)\]]*)[)\]]")
_SYNONYMS = {"maximum": "max", "minimum": "min", "maximal": "max", "minimal": "min"}
_LEADING = {
    "planned",
    "scheduled",
    "sched",
    "basic",
    "forecast",
    "outage",
    "order",
    "tank",
    "current",
    "opening",
}
_TIME_WORDS = {"date", "time", "datetime", "timestamp", "at", "on", "and", "per", "utc", "local"}
DAY = ("date", "day")  # headings of a day that several times of day may share
_MAPPED, _OWN_NAME, _ALIAS = 3, 2, 1
_LONGEST = 200


@dataclass(frozen=True)
class Heading:
    index: int
    text: str
    remark: str = ""  # a unit or a time zone, as in "Volume (bbl)" or "start_utc"
    column: Column | None = None
    rank: int = 0
    stem: str = ""  # "start" for both "Start date" and "Start time"
    is_clock: bool = False  # may hold the time of day alone


def header_score(cells: Sequence[Cell], context: Context) -> int:
    """How much a row looks like the table's header."""
    ranks: dict[str, int] = {}
    for heading in read_headings(cells, context):
        if heading.column:
            ranks[heading.column.name] = max(heading.rank, ranks.get(heading.column.name, 0))
    return sum(ranks.values())


def read_headings(cells: Sequence[Cell], context: Context) -> list[Heading]:
    return [_heading(index, tidy(shown(cell)), context) for index, cell in enumerate(cells)]


def assign(headings: Sequence[Heading], context: Context, row: int | None) -> dict[str, tuple[Heading, ...]]:
    """Each column's heading, or its two of a date and a time."""
    chosen: dict[str, tuple[Heading, ...]] = {}
    for column in context.table.columns:
        rivals = [heading for heading in headings if heading.column is column]
        best = max((heading.rank for heading in rivals), default=0)
        rivals = sorted((heading for heading in rivals if heading.rank == best), key=_clock_last)
        is_pair = len(rivals) == 2 and _are_day_and_clock(*rivals)
        if len(rivals) > 1 and not is_pair:
            listed = " and ".join(repr(heading.text) for heading in rivals)
            context.error(
                f"{listed} could each be {column.name}; remove one, or set {mapping(column.name, context)}",
                row,
            )
        if rivals:
            chosen[column.name] = tuple(rivals) if is_pair else (rivals[0],)
    dated = [name for name, found in chosen.items() if found[0].column and found[0].column.kind in TIMES]
    clocks = [heading for heading in headings if not heading.column and key(heading.text) == "time"]
    if len(dated) == len(clocks) == len(chosen[dated[0]] if dated else ()) == 1:
        chosen[dated[0]] += (clocks[0],)
    return chosen


def _clock_last(heading: Heading) -> tuple[bool, bool]:
    return heading.is_clock, heading.stem not in DAY


def _are_day_and_clock(day: Heading, clock: Heading) -> bool:
    if day.stem in DAY and clock.stem in ("from", "to", "until", "end"):
        return True
    return not day.is_clock and clock.is_clock and day.stem in (clock.stem, *DAY)


def mapping(column: str, context: Context) -> str:
    return context.setting(f'columns = {{ {column} = "HEADING" }}')


def key(text: str) -> str:
    return "".join(_words(_REMARK.sub("", text)))


def without_remark(text: str) -> str:
    return _REMARK.sub("", text).strip()


def is_ignored(text: str, context: Context) -> bool:
    return any(fold(text) == fold(ignored) for ignored in context.source.ignore_columns)


def spread_labels(upper: Sequence[Cell], lower: Sequence[Cell]) -> list[Cell]:
    """One header from two rows: "Start" merged above "Date" and "Time", or a heading merged down."""
    above = [*upper, *[None] * len(lower)]
    return [
        cell if isinstance(cell, Merged) or not shown(top).strip() else f"{shown(top)} {shown(cell)}".strip()
        for top, cell in zip(above, [*lower, *[None] * (len(upper) - len(lower))], strict=False)
    ]


def _heading(index: int, text: str, context: Context) -> Heading:
    heading = Heading(index, text, " ".join(_REMARK.findall(text[:_LONGEST])).strip())
    if not text or len(text) > _LONGEST or is_ignored(text, context):
        return heading
    for name, given in context.source.columns.items():
        for position, wanted in enumerate((given,) if isinstance(given, str) else given):
            if fold(wanted) in (fold(text), fold(without_remark(text))) and (
                column := context.table.column(name)
            ):
                remark = _remark_of_mapped(heading, column, context)
                return Heading(index, text, remark, column, _MAPPED, name, is_clock=position == 1)
    return next(_matches(heading, context), None) or _rate_limit(heading, context) or heading


def _remark_of_mapped(heading: Heading, column: Column, context: Context) -> str:
    """The user's own heading may name its unit or its zone anywhere, with or without brackets."""
    words = " ".join(_words(without_remark(heading.text)))
    if column.kind in TIMES:
        zones = zones_in(without_remark(heading.text)) or zones_in(words.upper())
        return zones[0] if zones and is_plain_remark(heading.remark) else heading.remark
    if column.kind not in NUMBERS or column.kind is Kind.INTEGER:
        return ""
    named = _trailing_unit(heading.text, context)
    named = named or next(iter(measures_in(without_remark(heading.text), is_heading=True)), "")
    if named and not period_of(named) and column.kind is Kind.RATE and "daily" in words:
        named += "/d"
    if column.kind is Kind.PRICE and named and f"per {named.lower()}" in words:
        named = f"/{named}"
    scale = scale_in(without_remark(heading.text))
    return " ".join(filter(None, (scale, heading.remark or named)))


def _rate_limit(heading: Heading, context: Context) -> Heading | None:
    """ "Max BPH" says by its unit that it is a rate."""
    first, *rest = _words(without_remark(heading.text)) or [""]
    unit = _unit_in(rest, context) if rest else heading.remark
    column = context.table.column(f"{first}_rate")
    if column and column.name not in context.source.columns and is_rate(unit):
        return replace(heading, remark=unit, column=column, rank=_ALIAS)
    return None


def _matches(heading: Heading, context: Context) -> Iterator[Heading]:
    words = _words(_REMARK.sub("", heading.text))
    index = _index(context.table.name)
    prefixed = bool(words) and words[0] in (*_LEADING, context.table.name)
    for first in range(1 + prefixed):
        for last in range(len(words), first, -1):
            stem = "".join(words[first:last])
            if stem not in index or index[stem][0].name in context.source.columns:
                continue
            column, rank = index[stem]
            found = replace(heading, column=column, rank=_ALIAS if first else rank, stem=stem)
            if qualified := _qualified(found, column, words[last:], context):
                yield qualified


def _qualified(heading: Heading, column: Column, rest: list[str], context: Context) -> Heading | None:
    """The heading, if the words after the column's name leave it that column."""
    if not rest:  # a physical quantity is never taken without its unit
        return heading if not column.unit or heading.remark or heading.stem == key(column.name) else None
    if column.kind in TIMES and _TIME_WORDS.issuperset(rest):
        remark = "UTC" if "utc" in rest else heading.remark
        return replace(heading, remark=remark, is_clock="time" in rest and "date" not in rest)
    if column.kind in TIMES and not heading.remark:
        zone = " ".join(word for word in rest if word not in _TIME_WORDS).upper()
        if is_zone(zone) and zones_in(f"{zone} time"):
            return replace(heading, remark=zone, is_clock="time" in rest and "date" not in rest)
    if column.kind in NAMES and rest in (["name"], ["id"], ["code"]):
        return replace(heading, rank=_ALIAS)
    if column.kind in NUMBERS and not heading.remark and (unit := _unit_in(rest, context)):
        return replace(heading, remark=unit)
    return None


def _unit_in(words: list[str], context: Context) -> str:
    words = words[1:] if words[0] == "in" and len(words) > 1 else words
    return next((unit for unit in (" ".join(words), "/".join(words)) if is_unit(unit, context)), "")


def _trailing_unit(text: str, context: Context) -> str:
    words = _words(without_remark(text))
    units = (_unit_in(words[first:], context) for first in range(len(words)))
    unit = next((unit for unit in units if len(unit) > 1), "")
    return "" if unit == "min" else unit


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text)).replace("/", " per ")
    return [_SYNONYMS.get(word, word) for word in re.findall(r"[^\W_]+|%", spaced.casefold())]


@cache
def _index(table: str) -> dict[str, tuple[Column, int]]:
    columns = TABLES[table].columns
    aliases = {key(alias): (column, _ALIAS) for column in columns for alias in column.aliases}
    return aliases | {key(column.name): (column, _OWN_NAME) for column in columns}
