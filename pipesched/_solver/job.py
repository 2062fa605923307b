"""What the search's processes are given, and what they tell each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf, isclose

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Depot, Source
from pipesched._domain.plan import Plan
from pipesched._replay import case_from, replay, state_at
from pipesched._settings.sections import SearchSettings
from pipesched._solver.budget import SAME_COST
from pipesched._solver.steering import Promise


@dataclass(frozen=True)
class Job:
    case: Case
    settings: SearchSettings
    start: Plan | None  # on the case's clock
    frozen_until: float
    worker: int
    workers: int
    deadline: float  # by `time.time`; infinite under a work limit
    promise: Promise | None = None


def is_linear(case: Case) -> bool:
    """Whether the timing program sees every rule and cost of a case."""
    ends: list[Source | Depot] = [*case.sources.values(), *case.depots.values()]
    return case.is_tree and not (
        any(end.change_cost or end.min_run_hours or end.min_rest_hours for end in ends)
        or any(depot.min_opening for depot in case.depots.values())
        or any(segment.restart_cost for segment in case.segments.values())
        or any(
            tank.settling_hours or (tank.safety_stock and tank.safety_penalty) for tank in case.tanks.values()
        )
        or any(product.lot_size for product in case.products.values())
        or any(row.penalty for row in case.supply)
        or case.pumps
        or case.mixes
        or case.firm_batches
        or case.firm_deliveries
    )


def is_annealed(case: Case, settings: SearchSettings) -> bool:
    """Or else the search over batch sequences needs no help."""
    return settings.formulation == "auto" and (settings.aim == "steady" or not is_linear(case))


@dataclass(frozen=True)
class Found:
    """A whole plan that has passed its replay."""

    plan: Plan
    cost: float
    score: float  # the cost with steering
    finish: float
    changes: int
    short: float  # the cost of shortage
    unheld: int

    def beats(self, other: "Found", tie_break: str) -> bool:
        if self.unheld != other.unheld:
            return self.unheld < other.unheld
        if not isclose(self.score, other.score, rel_tol=SAME_COST, abs_tol=1e-9):  # a score may be infinite
            return self.score < other.score
        sooner = other.finish - self.finish if abs(other.finish - self.finish) > SECOND else 0.0
        steadier = other.changes - self.changes
        return ((sooner, steadier) if tie_break == "finish" else (steadier, sooner)) > (0, 0)


@dataclass(frozen=True)
class Tally:
    """What one worker has seen so far."""

    cheapest: float = inf
    rejected: int = 0  # plans that it held to be valid, and the replay did not
    gains: Mapping[str, float] = field(default_factory=dict)  # by kind of move, since its first plan


@dataclass(frozen=True)
class Compiling:
    """The clock stands still while the annealing is compiled, which happens once after an install."""

    done: bool


@dataclass(frozen=True)
class Bound:
    cost: float


@dataclass(frozen=True)
class Hint:
    """A worker's best whole plan of the remainder, which the others may go on from."""

    cost: float
    plan: Plan


@dataclass(frozen=True)
class Planned:
    """A worker has a plan for the whole horizon, so the search need not run on for want of one."""


@dataclass(frozen=True)
class Done:
    exhausted: bool


@dataclass(frozen=True)
class Trouble:
    """A round failed on a fault of ours. The search goes on."""

    traceback: str


Message = Found | Tally | Compiling | Bound | Hint | Planned | Trouble | Done


class Remainder:
    """What is left of a case after its frozen hours, on a clock that starts as they end."""

    def __init__(self, whole: Case, start: Plan | None, frozen_until: float) -> None:
        self.hour = hour = min(max(frozen_until, 0.0), whole.horizon) if start or frozen_until else 0.0
        self._frozen = start.until(hour) if start else Plan(whole.start)
        self.case, self.spent = whole, 0.0
        if hour:
            self.case = case_from(whole, state_at(whole, self._frozen, hour))
        if 0 < hour < whole.horizon:
            idle = Plan(self.case.start)
            self.spent = (
                replay(whole, self._frozen, brief=True).cost.total
                - replay(self.case, idle, brief=True).cost.total
            )
        self.start = start and self.part_of(start)

    def part_of(self, whole: Plan) -> Plan:
        return whole.since(self.hour).shifted(-self.hour)

    def joined(self, rest: Plan) -> Plan:
        """The frozen hours, and then a plan of the remainder."""
        return self._frozen.then(rest.shifted(self.hour))
