"""Tanks, supply, demand and quotas as the totals SL, SU, DL and DU. There is no stock over time."""

from dataclasses import dataclass

from pipesched._domain.case import Case
from pipesched._domain.parts import Demand, Pair, Quota, Supply, Tank

INSTANT = 1e-9  # hours


@dataclass(frozen=True)
class Totals:
    """Of one product at one station, in the case's volume unit."""

    least_shipped: float  # SL
    most_shipped: float  # SU
    least_delivered: float  # DL: demand less the stock on hand, so negative where stock is to spare
    most_delivered: float  # DU
    penalty: float  # cb
    quota_penalty: float


def orders_of(case: Case, pair: Pair) -> list[Demand]:
    """The rows that are lifted inside the horizon."""
    return [
        row
        for row in case.demand
        if (row.station, row.product) == pair and share_inside(row.start, row.due, case.horizon)
    ]


def arrives_later(row: Supply, horizon: float) -> bool:
    return row.volume > 0 and row.end > INSTANT and share_inside(row.start, row.end, horizon) > 0


def share_inside(start: float, end: float, horizon: float) -> float:
    if end - start < INSTANT:
        return float(-INSTANT < start < horizon + INSTANT)
    return max(0.0, min(end, horizon) - max(start, 0.0)) / (end - start)


def totals_of(case: Case, pair: Pair) -> Totals:
    tank, quota = case.tanks.get(pair) or Tank(*pair, 0.0), case.quotas.get(pair) or Quota(*pair)
    supply = sum(
        row.volume * share_inside(row.start, row.end, case.horizon)
        for row in case.supply
        if (row.station, row.product) == pair
    )
    level = max(tank.level, min(tank.level + supply, tank.capacity))
    on_hand = max(0.0, level - tank.minimum)
    demand = case.backlog.get(pair, 0.0) + sum(
        row.volume * share_inside(row.start, row.due, case.horizon) for row in orders_of(case, pair)
    )
    room = tank.capacity - level if pair in case.tanks else demand - case.received.get(pair, 0.0)
    return Totals(
        least_shipped=quota.min_volume,
        most_shipped=min(on_hand, quota.max_volume),
        least_delivered=demand - on_hand,
        most_delivered=max(0.0, room),
        penalty=_closing_penalty(case, pair) if demand else 0.0,
        quota_penalty=case.penalty(quota) if quota.min_volume else 0.0,
    )


def _closing_penalty(case: Case, pair: Pair) -> float:
    history = [row for row in case.demand if (row.station, row.product) == pair and row.due <= 0]
    dues = [(min(row.due, case.horizon), case.penalty(row)) for row in orders_of(case, pair) or history]
    return max(dues)[1] if dues else case.default_penalty
