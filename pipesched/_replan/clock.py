"""Moves a case's rows from one start to another, and words an instant for a message."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Supply


def earlier_supply(rows: Iterable[Supply], hours: float) -> tuple[Supply, ...]:
    return tuple(replace(row, start=_less(row.start, hours), end=_less(row.end, hours)) for row in rows)


def share_inside(row: Demand, horizon: float) -> float:
    if row.due == row.start:
        return float(0 <= row.due <= horizon)
    return max(0.0, min(row.due, horizon) - max(row.start, 0.0)) / (row.due - row.start)


def site_time(moment: datetime, timezone: str) -> str:
    return f"{moment.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


def hour_text(case: Case, hour: float) -> str:
    return site_time(case.time_at(hour), case.timezone)


def _less(hour: float, hours: float) -> float:
    # Rounding error must not carry a row that falls on the new start to either side of it.
    return instant(hour - hours)
