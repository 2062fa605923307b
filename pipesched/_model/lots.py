"""The MILP in whole lots, for a small case whose volumes are all multiples of one.

Time runs in ticks, and in each a segment stands or moves one lot. No order of batches is assumed, so this
model also chooses routes, transfers through tanks, and when to reverse.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import gcd, inf, lcm
from random import Random
from time import monotonic

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Operation, Pass, Plan, Step, unrouted
from pipesched._model.formulation import Formulation, Grid, all_ways, marks_of
from pipesched._model.pushes import Push, first_pushes
from pipesched._model.rules import (
    interfaces,
    operations,
    pressure,
    rates,
    reversal,
    shipments,
    stations,
    stock,
)
from pipesched._model.rules.full_pipes import Cells
from pipesched._replay import replay

MOST_CELLS = 40
MOST_TICKS = 40  # in which the model plans flow


@dataclass(frozen=True)
class Lots:
    volume: float
    tick: float  # hours
    fills: dict[str, list[str]]  # each lot's product, from each segment's `from` end

    @classmethod
    def of(cls, case: Case) -> "Lots | None":
        """None unless the line holds few lots, and any whole number of them is a batch."""
        volumes = [slug.volume for slugs in case.linefill.values() for slug in slugs]
        volumes += [row.volume for row in case.demand] + [row.min_batch for row in case.products.values()]
        shares = [Fraction(volume).limit_denominator(1000) for volume in volumes]
        unit = lcm(*(share.denominator for share in shares))
        lot = gcd(*(int(share * unit) for share in shares)) / unit
        sized = any(p.min_batch > lot or p.max_batch < inf or p.lot_size for p in case.products.values())
        sized |= any(depot.min_delivery > lot or depot.max_delivery < inf for depot in case.depots.values())
        if sized or case.firm_batches or case.network.volume > MOST_CELLS * lot:
            return None
        ends = [row.max_rate for row in case.sources.values()] + [
            row.max_rate for row in case.depots.values()
        ]
        rate = min(
            (rate for rate in (*ends, *(rates.top_rate(case, way) for way in all_ways(case))) if rate),
            default=0,
        )
        fills = {
            name: [slug.product for slug in slugs for _ in range(round(slug.volume / lot))]
            for name, slugs in case.linefill.items()
        }
        return cls(lot, lot / rate, fills) if rate and lot / rate <= case.horizon else None


class LotModel:
    def __init__(self, case: Case, lots: Lots, ticks: int) -> None:
        """Flow is planned for so many ticks, and the line then stands."""
        hours = [lots.tick * n for n in range(ticks + 1)]
        later = [mark for mark in marks_of(case, case.horizon) if mark > hours[-1] + SECOND]
        self.f = f = Formulation(case, Grid.fixed([*hours, *later]), all_ways(case))
        f.steps = range(ticks)
        self._cells = Cells(f, lots.volume, lots.fills)
        stations.add(f)
        rates.add(f)
        interfaces.add_between_lots(f, self._cells)
        operations.add(f)
        reversal.add(f)
        pressure.add(f)
        shipments.add(f)
        stock.add(f, stock.accounts(case))

    def start_from(self, pushes: Sequence[Sequence[Push]]) -> None:
        for (way, r), flags in self._cells.enters.items():
            moves = [move for push in (pushes[r] if r < len(pushes) else ()) for move in push]
            entering = next((move.enters for move in moves if move.way == way), None)
            self.f.flowing(way, r).value = int(entering is not None)
            for product, flag in flags.items():
                flag.value = int(product == entering)

    def plan(self) -> Plan:
        return pressure.with_pumps(self.f.case, self.f.plan())


def lot_plans(case: Case, lots: Lots, deadline: float, random: Random) -> Iterator[Plan]:
    """What a search for pushes finds, and then what the MILP makes of that, or finds alone."""
    ticks, start = int((case.horizon + SECOND) / lots.tick), list[list[Push]]()
    seconds = (deadline - monotonic()) * (0.9 if ticks > MOST_TICKS else 0.2)
    if pushes := first_pushes(case, lots.volume, lots.fills, monotonic() + seconds, random):
        plan = _plan_of(case, lots, side_by_side := _side_by_side(pushes))
        if replay(case, plan, brief=True).valid:
            start = side_by_side
            ticks = ticks if ticks <= MOST_TICKS else len(start)
            yield plan
    if monotonic() < deadline and len(start) <= MOST_TICKS:
        model = LotModel(case, lots, min(ticks, MOST_TICKS))
        if start:
            model.start_from(start)
        if model.f.solve(deadline - monotonic(), seed=random.getrandbits(30)).solved:
            yield model.plan()


def _side_by_side(pushes: Sequence[Push]) -> list[list[Push]]:
    """Each push as early as those before it allow, which is once they have left its stations alone."""
    ticks: list[list[Push]] = []
    free: dict[str, int] = {}
    for push in pushes:
        stations = {station for move in push for station in move.way[1:]}
        tick = max(free.get(station, 0) for station in stations)
        free |= dict.fromkeys(stations, tick + 1)
        ticks += [[] for _ in range(tick + 1 - len(ticks))]
        ticks[tick].append(push)
    return ticks


def _plan_of(case: Case, lots: Lots, ticks: Sequence[Sequence[Push]]) -> Plan:
    steps, lot = [], lots.volume
    for n, pushes in enumerate(ticks):
        injections = [Operation(p[0].way.inlet, p[0].enters, lot, segment=p[0].way.segment) for p in pushes]
        deliveries = [
            Operation(p[-1].way.outlet, p[-1].leaves, lot, segment=p[-1].way.segment) for p in pushes
        ]
        passes = [
            Pass(b.way.inlet, a.way.segment, b.way.segment, lot) for p in pushes for a, b in pairwise(p)
        ]
        steps.append(
            Step(n * lots.tick, (n + 1) * lots.tick, tuple(injections), tuple(deliveries), tuple(passes))
        )
    return pressure.with_pumps(case, unrouted(case, Plan(case.start, tuple(steps))))
