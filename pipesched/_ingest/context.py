"""What reading one source needs to know, and where its findings go."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import PassedOver
from pipesched._ingest.names import Names, fold
from pipesched._ingest.schema import Table
from pipesched._settings import Settings
from pipesched._settings.sections import SourceSettings

_LONGEST_VALUE = 160
_ROWS_NAMED = 8


@dataclass
class Context:
    table: Table
    source: SourceSettings
    case: Settings
    start: datetime
    end: datetime  # of the horizon and the look-ahead
    names: Names  # declared by the tables read so far
    rated: Mapping[str, float]  # asset -> its own maximum rate
    label: str  # of the source; safe to show
    findings: list[Finding] = field(default_factory=list)
    passed: dict[str, list[int]] = field(default_factory=dict)  # why -> the rows that are left out for it
    notes: list[tuple[int, str]] = field(default_factory=list)  # titles and comments, with their rows

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.source.timezone or self.case.timezone)

    def setting(self, text: str) -> str:
        return f"{text} under [inputs.{self.table.name}]"

    def renamed(self, name: str) -> str:
        """The case's name for what the source calls `name`."""
        return self._renamed.get(fold(name), name)

    @cached_property
    def _renamed(self) -> dict[str, str]:
        return {fold(theirs): ours for theirs, ours in self.source.names.items()}

    def pass_over(self, reason: str, row: int, note: str = "") -> None:
        """Accounts for a row that is not read. Its `note` may still bear on the rows that are."""
        self.passed.setdefault(reason, []).append(row)
        if note:
            self.notes.append((row, note))

    def close_account(self) -> tuple[PassedOver, ...]:
        """What was passed over in this file or page. The next begins afresh."""
        groups = [(reason, sorted(set(rows))) for reason, rows in self.passed.items()]
        self.passed.clear()
        self.notes.clear()
        return tuple(PassedOver(reason, len(rows), tuple(rows[:_ROWS_NAMED])) for reason, rows in groups)

    def error(
        self, message: str, row: int | None = None, column: str | None = None, value: str | None = None
    ) -> None:
        self._add("error", message, row, column, value)

    def warn(
        self, message: str, row: int | None = None, column: str | None = None, value: str | None = None
    ) -> None:
        self._add("warning", message, row, column, value)

    def _add(
        self,
        severity: Literal["error", "warning"],
        message: str,
        row: int | None,
        column: str | None,
        value: str | None,
    ) -> None:
        if value is not None and len(value) > _LONGEST_VALUE:
            value = value[:_LONGEST_VALUE] + "..."
        self.findings.append(Finding(severity, message, self.table.name, self.label, row, column, value))
