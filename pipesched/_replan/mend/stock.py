"""Keeps each tank within its limits, and prices what is owed at each due time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Pair, Tank
from pipesched._domain.plan import Shipment
from pipesched._replan.clock import share_inside
from pipesched._replan.mend.model import Run
from pipesched._replan.mend.prices import IN_RESERVE, Prices
from pipesched._replan.mend.program import FREE, Price, Program, Terms, times


@dataclass
class _Mark:
    """What happens to one stock at a fixed hour, and at what rates it goes on until the next."""

    offered: float = 0.0
    ordered: float = 0.0
    offered_rate: float = 0.0
    ordered_rate: float = 0.0
    shipped: Terms = field(default_factory=list)  # what arrives, less what leaves
    penalty: float = 0.0


def keep_stock(
    program: Program,
    case: Case,
    hours: Sequence[float],
    runs: Sequence[Sequence[Run]],
    loads: Sequence[tuple[Shipment, Terms]],
    prices: Prices,
) -> None:
    """`runs` lie between neighbouring `hours`."""
    pairs = {
        (row.station, row.product)
        for window in runs
        for run in window
        for row, _ in (*run.injections, *run.deliveries)
    }
    marks = _marks(case, hours, loads)
    dearest = max((case.penalty(row) for row in case.demand), default=0.0) or 1.0
    for pair in sorted(pairs | {pair for pair, own in marks.items() if any(mark.shipped for mark in own)}):
        stock = _Stock(program, case, pair)
        usual_rate = _usual_rate(hours, marks[pair]) if pair in case.tanks else 0.0
        for hour, mark, window in zip(hours, marks[pair], [*runs, ()], strict=True):
            stock.reserve = usual_rate * prices.reserve_at(hour)
            stock.at(mark, prices.of_shortage(hour, mark.penalty / dearest))
            stock.through(window, mark)
        if pair not in case.tanks:
            program.between(0.0, stock.received, _allowed(case, pair))


class _Stock:
    def __init__(self, program: Program, case: Case, pair: Pair) -> None:
        tank, owed = case.tanks.get(pair) or Tank(*pair, level=0.0), case.backlog.get(pair, 0.0)
        self.received: Terms = []
        self.reserve = 0.0  # worth keeping from either limit
        self._program, self._pair = program, pair
        self._limits = min(tank.minimum, tank.level), max(tank.capacity, tank.level)
        self._level, self._owed = program.variable(tank.level, tank.level), program.variable(owed, owed)
        self._one = program.variable(1.0, 1.0)

    def at(self, mark: _Mark, price: Price) -> None:
        self.received += [term for term in mark.shipped if term[1] > 0]
        if mark.offered or mark.ordered or mark.shipped or any(price):
            self._move(mark.shipped, times(mark.offered, self._one), times(mark.ordered, self._one), price)

    def through(self, runs: Sequence[Run], mark: _Mark) -> None:
        """The stock is looked at wherever the line starts or stops moving it."""
        moves = [self._moved_in(run) for run in runs]
        since = runs[0].start if runs else []
        for run, moved, moved_next in zip(runs, moves, [*moves[1:], []], strict=False):
            if moved or moved_next or run is runs[-1]:
                hours = [*run.end, *times(-1, since)]
                self._move(moved, times(mark.offered_rate, hours), times(mark.ordered_rate, hours))
                since = run.end

    def _moved_in(self, run: Run) -> Terms:
        given, taken = (
            [term for row, terms in rows if (row.station, row.product) == self._pair for term in terms]
            for rows in (run.injections, run.deliveries)
        )
        self.received += taken
        return [*taken, *times(-1, given)]

    def _move(self, moved: Terms, offered: Terms, ordered: Terms, price: Price = FREE) -> None:
        program = self._program
        level, owed = program.variable(*self._limits), program.variable(cost=price)
        if self.reserve:
            heel, capacity = self._limits
            program.between(heel + self.reserve, [*level, *program.variable(cost=IN_RESERVE)])
            program.between(self.reserve - capacity, [*times(-1, level), *program.variable(cost=IN_RESERVE)])
        lifted = [*self._owed, *ordered, *times(-1, owed)]
        accepted = [*level, *times(-1, [*self._level, *moved]), *lifted]
        program.between(0.0, lifted)
        if any(factor for _, factor in offered):
            program.between(0.0, accepted)
            program.between(-inf, [*accepted, *times(-1, offered)], 0.0)
        else:
            program.equal(accepted, 0.0)
        self._level, self._owed = level, owed


def _marks(
    case: Case, hours: Sequence[float], loads: Sequence[tuple[Shipment, Terms]]
) -> dict[Pair, list[_Mark]]:
    marks: dict[Pair, list[_Mark]] = defaultdict(lambda: [_Mark() for _ in hours])

    def at(pair: Pair, hour: float) -> _Mark:
        index = bisect_left(hours, hour - SECOND)
        return marks[pair][index] if hour >= 0 and index < len(hours) else _Mark()

    def during(pair: Pair, start: float, end: float) -> list[_Mark]:
        return marks[pair][bisect_left(hours, start - SECOND) : bisect_left(hours, end - SECOND)]

    for offer in case.supply:
        pair = offer.station, offer.product
        at(pair, offer.start).offered += offer.volume * (offer.start == offer.end)
        for mark in during(pair, offer.start, offer.end):
            mark.offered_rate += offer.volume / (offer.end - offer.start)
    for row in case.demand:
        pair, due = (row.station, row.product), at((row.station, row.product), row.due)
        due.ordered += row.volume * (row.start == row.due)
        due.penalty = max(due.penalty, case.penalty(row))
        for mark in during(pair, row.start, row.due):
            mark.ordered_rate += row.volume / (row.due - row.start)
    for load, volume in loads:
        route = case.routes[load.route]
        at((route.origin, load.product), load.departs).shipped += times(-1, volume)
        at((route.destination, load.product), load.departs + route.lead_hours).shipped += volume
    return marks


def _usual_rate(hours: Sequence[float], marks: Sequence[_Mark]) -> float:
    """What is ordered in an hour, on average. Orders that are handed back at once do not count."""
    lengths = [*(end - start for start, end in pairwise(hours)), 0.0]
    ordered = sum(
        mark.ordered_rate * length + mark.ordered - mark.offered
        for mark, length in zip(marks, lengths, strict=True)
    )
    return max(0.0, ordered / hours[-1])


def _allowed(case: Case, pair: Pair) -> float:
    """What a depot with no tank may receive."""
    ordered = sum(
        row.volume * share_inside(row, case.horizon)
        for row in case.demand
        if (row.station, row.product) == pair
    )
    return max(0.0, case.backlog.get(pair, 0.0) + ordered - case.received.get(pair, 0.0))
