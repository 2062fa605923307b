"""Errors that a user can act on. The command line prints them without a traceback."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


class PipeschedError(Exception):
    """The message names the place and the cause."""


@dataclass(frozen=True)
class Finding:
    """Something wrong or doubtful in the input. Errors stop a run; warnings go into the report."""

    severity: Literal["error", "warning"]
    message: str
    table: str | None = None
    file: str | None = None
    row: int | None = None  # as the user's editor numbers it
    column: str | None = None
    value: str | None = None

    def __str__(self) -> str:
        place = [
            self.file or self.table,
            None if self.row is None else f"row {self.row}",
            self.column and f"column {self.column}",
            None if self.value is None else f"value {self.value!r}",
        ]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.message}" if where else self.message


class PassingFinding(Finding):
    """A source could not be had just now. Nothing need be wrong with its data."""


class InputError(PipeschedError):
    """The input was refused. `findings` holds everything that was found, warnings too."""

    def __init__(self, findings: Iterable[Finding]) -> None:
        self.findings = tuple(findings)
        super().__init__(self.findings)

    @property
    def temporary(self) -> bool:
        """Whether a later try may read what this one could not."""
        return any(isinstance(finding, PassingFinding) for finding in self.findings)

    def __str__(self) -> str:
        return "\n".join(f"{finding.severity}: {finding}" for finding in self.findings)


@dataclass(frozen=True)
class Cause:
    """Why a run failed, as the planners are told: a reason, or the findings from which the mail tells one."""

    reason: str = ""
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, error: Exception) -> "Cause":
        if isinstance(error, InputError):
            return cls(findings=error.findings)
        if isinstance(error, PipeschedError):
            return cls(str(error))
        # A stranger's message may hold a secret, so only the log gets it.
        return cls(f"The run met an unexpected {type(error).__name__}. Its log in Airflow says more.")
