"""A case's tables as they were read, typed but not yet validated."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from pipesched._domain.errors import Finding

Value = str | float | int | bool | datetime | None

OUTSIDE_HORIZON = "outside the horizon"  # why a calendar's event is passed over


@dataclass(frozen=True)
class Row:
    """Canonical column names, the case's volume unit, times in UTC, and None for a blank."""

    values: Mapping[str, Value]
    file: str  # a label that is safe to show: never a secret
    number: int  # as the user's editor numbers it


@dataclass(frozen=True)
class PassedOver:
    """The rows of a source that were left out for one reason."""

    reason: str
    count: int
    rows: tuple[int, ...]  # the first few

    def __str__(self) -> str:
        listed = ", ".join(map(str, self.rows)) + (", ..." if self.count > len(self.rows) else "")
        return f"{self.reason} ({'row' if self.count == 1 else 'rows'} {listed})"


@dataclass(frozen=True)
class Origin:
    """One source of one table."""

    table: str
    file: str
    rows: int
    sha256: str
    modified: datetime | None = None
    passed_over: tuple[PassedOver, ...] = ()

    @property
    def rows_passed_over(self) -> int:
        return sum(group.count for group in self.passed_over)


@dataclass(frozen=True)
class Snapshot:
    start: datetime  # the case's own, or the time of the pull where it names none
    pulled_at: datetime
    tables: Mapping[str, tuple[Row, ...]]
    origins: tuple[Origin, ...] = ()
    findings: tuple[Finding, ...] = ()  # from reading; validation adds its own
