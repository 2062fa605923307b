"""What replanning hands to the store and the report. Times are absolute unless named hours."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import Finding
from pipesched._domain.parts import Supply
from pipesched._domain.plan import Cost, Plan
from pipesched._solver.solution import Solution

IncidentKind = Literal["outage", "lost_supply", "sudden_order"]
ChangeKind = Literal["new", "moved", "resized", "dropped"]
StudyKind = Literal["window", "stress"]


@dataclass(frozen=True)
class Incident:
    """Something that the tables do not know. Closing it sets its `end`; to its `start`, to cancel it.

    outage: `asset` runs at `max_rate` at most from `start` to `end`.
    lost_supply: what was to arrive at `asset` from `start` to `end` does not; `product` narrows it to
    one product, and `volume` to the first so much.
    sudden_order: `volume` of `product`, ordered at `start`, is lifted at `asset` at `end`.
    """

    kind: IncidentKind
    asset: str
    start: datetime
    end: datetime | None = None  # None is until further notice
    max_rate: float = 0.0
    product: str | None = None
    volume: float | None = None
    penalty: float | None = None  # of a sudden order; None takes the highest of that depot's orders
    reason: str = ""
    id: str = ""  # given by the store


@dataclass(frozen=True)
class BatchRun:
    """All that one station injects into, or takes from, one batch."""

    start: datetime
    end: datetime
    volume: float


@dataclass(frozen=True)
class BatchChange:
    batch: str
    product: str
    station: str
    kinds: tuple[ChangeKind, ...]  # a batch can be both moved and resized
    before: BatchRun | None
    after: BatchRun | None
    differs_from: datetime | None = None  # up to then, the two runs are much the same
    begun: bool = False  # before the time that both plans cover, so that the runs are only what is left


@dataclass(frozen=True)
class News:
    """Something that the inputs say and the last plan's did not."""

    kind: Literal["outage", "outage lifted", "orders", "supply", "gauge"]
    place: str
    product: str  # none for an outage
    volume: float  # how much more by `start`; of an outage, its greatest rate
    start: datetime
    end: datetime | None = None


@dataclass(frozen=True)
class Changes:
    """Two plans side by side. Costs and shortages are of the time that both cover, `start` to `end`.

    A volume short is each depot's largest backlog of each product at a due time, summed.
    """

    start: datetime
    end: datetime
    batches: tuple[BatchChange, ...]  # earliest first
    unchanged: int  # batches
    cost_before: Cost
    cost_after: Cost
    short_before: float
    short_after: float
    first_change: datetime | None  # of any injection, delivery or shipment; None if there is none
    deliveries: tuple[BatchChange, ...] = ()  # what each depot takes of each batch
    shipments: tuple[BatchChange, ...] = ()  # what each route, as `station`, takes of a product on a day
    news: tuple[News, ...] = ()
    pumped_before: float = 0.0
    pumped_after: float = 0.0

    def covers_part_of(self, case: Case) -> bool:
        """Whether the old plan ends before the new one, so that nothing charged at the end is compared."""
        return case.hour_of(self.end) < case.horizon - SECOND


@dataclass(frozen=True)
class Outcome:
    finish: float | None  # hours from the case's start; may lie past the horizon; None is never
    short: float  # as in `Changes`
    cost: Cost  # of what is done inside the horizon
    pumped: float = 0.0  # in the same time


@dataclass(frozen=True)
class Comparison:
    """A replan beside the old way: stop for the outage, then resume the old plan."""

    resumed: Outcome
    replanned: Outcome
    fault: str | None = None  # why resuming breaks a rule; its figures are then of the part before that


@dataclass(frozen=True)
class TankDrift:
    station: str
    product: str
    measured_at: datetime
    planned: float
    measured: float


@dataclass(frozen=True)
class LineDrift:
    segment: str
    measured_at: datetime
    planned: tuple[tuple[str, float], ...]  # (product, volume), inlet first
    measured: tuple[tuple[str, float], ...]
    misplaced: float  # the volume of pipe that holds another product than planned


@dataclass(frozen=True)
class Drift:
    """How far new measurements lie from the plan in force at the time they were taken."""

    tanks: tuple[TankDrift, ...] = ()
    segments: tuple[LineDrift, ...] = ()


@dataclass(frozen=True)
class Reading:
    """A figure about the line's state, as a table gave it."""

    table: Literal["linefill", "tanks", "supply", "meters"]
    place: str  # a segment or a station
    contents: tuple[tuple[str, float], ...]  # (product, volume); a segment's inlet first
    measured_at: datetime | None = None


@dataclass(frozen=True)
class PlanLedger:
    """What the next plan must know beside this one's case and steps. Hours are the case's."""

    readings: tuple[Reading, ...] = ()  # to tell a new measurement from one already used
    in_stock: tuple[Supply, ...] = ()  # the part of the case's supply that is there from the beginning
    under_way: tuple[Supply, ...] = ()  # the part that earlier plans shipped
    incidents: tuple[Incident, ...] = ()  # as they stood when the plan was made
    batches_named: int = 0  # so that no id is given twice
    outlook: Plan | None = None  # the steps foreseen past the horizon
    without_incidents: Case | None = None  # None where no incident changed the case


@dataclass(frozen=True)
class Edition:
    """A stored plan, with the case exactly as it was solved: state carried, incidents applied."""

    case: Case
    plan: Plan
    ledger: PlanLedger = PlanLedger()


@dataclass(frozen=True)
class Request:
    """All that the next plan is made from."""

    case: Case  # as the tables give it
    now: datetime
    fixed_start: bool = True  # whether the case names its own start
    readings: tuple[Reading, ...] = ()
    editions: tuple[Edition, ...] = ()  # the plan in force, then its parent, and so on
    incidents: tuple[Incident, ...] = ()  # ended ones too
    at: datetime | None = None  # after an incident: the old plan is kept until then
    given: Plan | None = None  # replanned in place of the plan in force, over the same horizon


@dataclass(frozen=True)
class Revision:
    """A new plan and how it came from the one before. Store `case` and `ledger` with the plan."""

    case: Case
    solution: Solution
    ledger: PlanLedger
    changes: Changes | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None
    findings: tuple[Finding, ...] = ()  # warnings for the report
    edit: tuple[str, ...] = ()  # of a planner's edit: what it fixes and costs, and whom it leaves short


@dataclass(frozen=True)
class Scenario:
    """One outage to plan around, independent of every other."""

    name: str  # unique in its study, and safe as a file name
    asset: str
    start: datetime
    end: datetime
    known_from: datetime  # the base plan is kept until then
    max_rate: float = 0.0


@dataclass(frozen=True)
class DryTank:
    station: str
    product: str
    since: datetime  # when demand first goes unmet
    short: float  # the largest backlog at a due time


@dataclass(frozen=True)
class ScenarioResult:
    scenario: Scenario
    plan: Plan
    outcome: Outcome
    dry: tuple[DryTank, ...]  # earliest first


@dataclass(frozen=True)
class Study:
    kind: StudyKind
    case: Case
    hours: float
    base: Outcome
    results: tuple[ScenarioResult, ...]  # stress: worst first; window: best first
    failed: tuple[Scenario, ...] = ()  # gave no result
    base_dry: tuple[DryTank, ...] = ()  # short even without an outage
