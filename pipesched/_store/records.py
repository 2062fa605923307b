"""What the store keeps of a run."""

from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal
from uuid import uuid4

from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.plan import Plan
from pipesched._domain.snapshot import Origin
from pipesched._forecast import Miss
from pipesched._replan.records import Changes, Comparison, Drift, Edition, Incident, PlanLedger
from pipesched._settings import Settings
from pipesched._solver.solution import SearchSummary

RunKind = Literal["nightly", "manual", "incident", "edit"]
Status = Literal["waiting", "in force", "replaced", "withdrawn"]


@dataclass(frozen=True)
class Run:
    """One call for a plan of one line. A retry keeps the id, and an id gives at most one plan."""

    id: str
    folder: Path
    settings: Settings
    kind: RunKind
    now: datetime
    release: str  # of pipesched
    start: datetime | None = None  # for a case that names none; by default `now`
    at: datetime | None = None  # after an incident: the old plan is kept until then
    given: Plan | None = None  # with `at`, the old plan; without, where the search starts
    incidents: tuple[Incident, ...] = ()  # new ones; they enter the store with the plan
    given_file: str | None = None  # where `given`, or an edit, was read, as the user named it

    @classmethod
    def begin(
        cls,
        folder: Path,
        settings: Settings,
        *,
        kind: RunKind = "manual",
        id: str | None = None,
        now: datetime | None = None,
        **asked: Any,
    ) -> "Run":
        now = now or datetime.now(UTC).replace(microsecond=0)
        id = id or f"{now.astimezone(UTC):%Y%m%dT%H%M%S}-{kind}-{uuid4().hex[:8]}"
        return cls(id, folder.absolute(), settings, kind, now, version("pipesched"), **asked)

    @property
    def line(self) -> str:
        return self.settings.name


@dataclass(frozen=True)
class Result:
    """What solving gives. `case` is the case as it was solved: state carried, incidents applied."""

    case: Case
    plan: Plan
    summary: SearchSummary
    ledger: PlanLedger = PlanLedger()  # noqa: RUF009 (frozen)
    changes: Changes | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None
    findings: tuple[Finding, ...] = ()
    misses: tuple[Miss, ...] = ()  # of the earlier plans' forecasts, by the gauges that this one took in
    allocation: Allocation | None = None  # to which the case's demand was cut
    edit: tuple[str, ...] = ()

    @property
    def edition(self) -> Edition:
        return Edition(self.case, self.plan, self.ledger)


@dataclass(frozen=True)
class Basis:
    """What a plan was made from. A plan whose basis is no longer the store's must not come into force."""

    parent: int | None = None  # the version in force
    incident_revision: int = 0


@dataclass(frozen=True)
class Record:
    """A plan and how it was made. Without a store it has no version."""

    run: Run
    result: Result
    origins: tuple[Origin, ...] = ()
    findings: tuple[Finding, ...] = ()  # about the inputs
    basis: Basis = Basis()
    version: int | None = None

    @property
    def parent(self) -> int | None:
        return self.basis.parent


@dataclass(frozen=True)
class PlanEntry:
    """One line of the history. `shortage` is the part of `cost` that shortage makes."""

    version: int
    parent: int | None
    run: str
    kind: RunKind
    status: Status
    made_at: datetime
    start: datetime
    end: datetime
    cost: float
    shortage: float


@dataclass(frozen=True)
class Standing:
    """A line's plans and incidents at one instant."""

    basis: Basis = Basis()
    editions: tuple[Edition, ...] = ()  # the plan in force, then its parent, and so on
    incidents: tuple[Incident, ...] = ()
