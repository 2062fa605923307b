"""All that a report shows, and all that a mail about a failed run says."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version as installed_version
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.plan import Plan
from pipesched._domain.snapshot import Origin
from pipesched._replan.records import Changes, Comparison, Drift, Incident
from pipesched._replay.result import Fault, Replay
from pipesched._settings.sections import ReplanSettings, ReportSettings, SearchSettings
from pipesched._solver.solution import SearchSummary


@dataclass(frozen=True, eq=False)
class Publication:
    """A plan with its replay. `case` is the case as it was solved, with incidents applied."""

    case: Case
    plan: Plan
    replay: Replay
    made_at: datetime
    acts_from: datetime | None = None  # after an incident: what was pumped before then could not be changed
    version: int | None = None  # in the store
    parent: int | None = None
    summary: SearchSummary | None = None
    findings: tuple[Finding, ...] = ()
    alerts: tuple[Finding, ...] = ()  # those of them that planning found; they open the mail and the report
    edit: tuple[str, ...] = ()  # after an edit: what is now firm, what that costs and whom it leaves short
    is_prorated: bool = False  # the case's demand is less than shippers nominated
    origins: tuple[Origin, ...] = ()
    incidents: tuple[Incident, ...] = ()  # those that bind this plan
    changes: Changes | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None
    search: SearchSettings | None = None
    replan: ReplanSettings | None = None
    report: ReportSettings = field(default_factory=ReportSettings)
    folder: Path | None = None  # the case's, where a site keeps its own templates
    cite: Callable[[Fault], str] = str  # words a fault, with its row if the plan is a workbook's
    software: str = field(default_factory=lambda: installed_version("pipesched"))  # that made the plan

    @property
    def now(self) -> float:
        """The hour from which orders are listed: the clock's, whenever an incident may fall.

        A plan that was over when it was made is a look back, from its incident or else its start.
        """
        hour = self.case.hour_of(self.made_at)
        return max(0.0, hour) if hour < self.case.horizon else self.open_from

    @property
    def open_from(self) -> float:
        """The hour from which this plan could have been another."""
        hour = self.case.hour_of(self.acts_from) if self.acts_from else 0.0
        return min(max(hour, 0.0), self.case.horizon)


@dataclass(frozen=True)
class Failure:
    """A run that gave no plan. It needs no case, since the case may be what is wrong."""

    line: str  # the case's name, or its folder's
    at: datetime
    reason: str = ""  # one sentence; by default it is told from the findings
    findings: tuple[Finding, ...] = ()
    in_force: Publication | None = None  # the mail names it, and repeats its next orders
    store_was_read: bool = True  # if not, a plan may be in force though none is named
    nightly: bool = True  # False for a run that a person started
    timezone: str = "UTC"
    report: ReportSettings = field(default_factory=ReportSettings)
    folder: Path | None = None
