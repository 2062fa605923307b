"""What a replay says of a plan, in brief. Public."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from pipesched._domain.case import Case
from pipesched._domain.plan import Cost


@dataclass(frozen=True, kw_only=True)
class RunOut:
    """An unbroken time in which a station's customers wait for a product, whether or not it is due."""

    station: str
    product: str
    start: datetime
    end: datetime | None  # None if it lasts to the plan's end
    most_owed: float


@dataclass(frozen=True, kw_only=True)
class Verdict:
    faults: tuple[str, ...]  # each broken rule, with its time and place
    cost: Cost
    lower_bound: float | None  # as the plan states it
    finish: datetime  # when the last step ends, in the site's time zone
    short: Mapping[tuple[str, str], float]  # (station, product) -> the largest backlog at a due time
    run_outs: tuple[RunOut, ...] = ()  # earliest first
    turned_away: Mapping[tuple[str, str], float] = field(default_factory=dict)  # supply that found no room

    @property
    def valid(self) -> bool:
        return not self.faults


def shortage_is_money(case: Case) -> bool:
    """The default penalty is a weight that puts demand first. Nobody pays it."""
    quotas = (row for row in case.quotas.values() if row.min_volume)
    return all(row.penalty is not None for row in case.demand) and all(
        row.penalty is not None for row in quotas
    )


def money_in(case: Case, cost: Cost) -> float:
    """What people are shown as a plan's cost: its total, less a shortage cost that is not all money."""
    return cost.total if shortage_is_money(case) else cost.total - cost.shortage
