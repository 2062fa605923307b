"""What the search's processes tell each other."""

from dataclasses import dataclass
from itertools import pairwise

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Plan, Step
from pipesched._replay import replay
from pipesched._settings.search import SearchSettings
from pipesched._solver.budget import SAME_COST


@dataclass(frozen=True)
class Job:
    case: Case
    settings: SearchSettings
    start: Plan | None  # on the case's clock
    frozen_until: float
    worker: int
    workers: int
    deadline: float  # by `time.time`; infinite under a work limit


@dataclass(frozen=True)
class Found:
    """A whole plan that has passed its replay."""

    plan: Plan
    cost: float
    finish: float
    changes: int  # stops, starts and changes of rate, over all stations
    short: bool

    @staticmethod
    def of(case: Case, plan: Plan) -> "Found | None":
        result = replay(case, plan, brief=True)
        if not result.valid:
            return None
        return Found(plan, result.cost.total, result.finish, count_changes(plan), result.cost.shortage > 0)

    def beats(self, other: "Found", tie_break: str) -> bool:
        if abs(self.cost - other.cost) > SAME_COST * other.cost + 1e-9:
            return self.cost < other.cost
        sooner = other.finish - self.finish if abs(other.finish - self.finish) > SECOND else 0.0
        steadier = other.changes - self.changes
        return ((sooner, steadier) if tie_break == "finish" else (steadier, sooner)) > (0, 0)


@dataclass(frozen=True)
class Bound:
    cost: float


@dataclass(frozen=True)
class Hint:
    """A worker's best whole plan of the remainder, which the others may go on from."""

    cost: float
    plan: Plan


@dataclass(frozen=True)
class Done:
    exhausted: bool


@dataclass(frozen=True)
class Trouble:
    """A round failed on a fault of ours. The search goes on."""

    traceback: str


Message = Found | Bound | Hint | Trouble | Done


def count_changes(plan: Plan) -> int:
    states: list[dict[tuple[int, str], tuple[str, float]]] = [{}]
    for before, step in pairwise((Step(0.0, 0.0), *plan.steps)):
        if step.start > before.end + SECOND:
            states.append({})
        hours = max(step.end - step.start, 1e-12)
        sides = enumerate((step.injections, step.deliveries))
        states.append(
            {(side, row.station): (row.product, row.volume / hours) for side, rows in sides for row in rows}
        )
    return sum(
        not _alike(old.get(key), new.get(key))
        for old, new in pairwise([*states, {}])
        for key in old.keys() | new.keys()
    )


def _alike(old: tuple[str, float] | None, new: tuple[str, float] | None) -> bool:
    return bool(old and new and old[0] == new[0] and abs(old[1] - new[1]) <= 1e-4 * old[1])
