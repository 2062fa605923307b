"""The MILP in whole lots, for a small case whose volumes are all multiples of one, and its first plan.

Time runs in ticks, and in each a segment stands or moves one lot. No order of batches is assumed, so this
model also chooses routes, transfers through tanks, and when to reverse.

Where pipes reverse and many contacts are forbidden, a MILP seldom finds any plan. The first comes from a
best-first width search (Lipovetzky and Geffner, AAAI 2017): of the states that are equally far from meeting
demand, those that show something new come first. It knows pipes, stocks and contacts, and no clock.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from heapq import heappop, heappush
from itertools import pairwise
from math import ceil, gcd, inf, lcm
from random import Random
from time import monotonic
from typing import NamedTuple

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Operation, Pass, Plan, Step, unrouted
from pipesched._model.formulation import Formulation, StepGrid, Way, all_ways, marks_of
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
from pipesched._model.rules.stock import accounts, accrued, wanted
from pipesched._replay import replay

MOST_STATES = 1_000_000  # about 300 MB

MOST_CELLS = 40
MOST_TICKS = 40  # in which the model plans flow


class Hop(NamedTuple):
    way: Way
    enters: str
    leaves: str


Push = tuple[Hop, ...]  # one lot from a source, through one way after another, to a depot
State = tuple[tuple[bytes, ...], bytes]  # each segment's lots, and the lots in each stock


def first_pushes(
    case: Case, lot: float, fills: Mapping[str, Sequence[str]], deadline: float, random: Random
) -> list[Push] | None:
    """None if no plan turns up in time."""
    board = _Board(case, lot, fills)
    came: dict[State, State | None] = {board.start: None}
    seen: dict[tuple[int, int], set[object]] = defaultdict(set)
    queues: tuple[list[tuple[int, int, float, State]], ...] = (
        [],
        [],
    )  # by novelty first, and by distance alone
    heappush(queues[0], (0, 0, 0.0, board.start))
    done: set[State] = set()
    while any(queues) and monotonic() < deadline and len(came) < MOST_STATES:
        for state in (heappop(queue)[-1] for queue in queues if queue):
            if state in done:
                continue
            done.add(state)
            if not board.distance(state)[0]:
                return board.pushes_to(state, came)
            for _, after in board.successors(state):
                if after not in came:
                    came[after] = state
                    lacking, distance = board.distance(after)
                    known, facts = seen[lacking, distance], board.facts(after)
                    if not known.issuperset(facts):
                        known.update(facts)
                        heappush(queues[0], (0, distance, random.random(), after))
                    heappush(queues[1], (1, distance, random.random(), after))
    return None


class _Board:
    """Products, segments and stocks by number."""

    def __init__(self, case: Case, lot: float, fills: Mapping[str, Sequence[str]]) -> None:
        self._case, self._products, self._segments = case, list(case.products), list(fills)
        self._ways, books = all_ways(case), accounts(case)
        self._stock = {(at, self._products.index(p)): n for n, (at, p) in enumerate(books)}
        self._allowed = [
            [a == b or not case.interface(a, b).forbidden for b in case.products] for a in case.products
        ]
        held, self._room, self._goals = [], [], []
        for n, (pair, account) in enumerate(books.items()):
            tank = account.tank
            offered, ordered = (
                float(accrued(rows, [case.horizon])[0]) for rows in (account.offered, account.ordered)
            )
            usable, room = (
                tank.level - tank.minimum + offered,
                tank.capacity - tank.minimum if pair in case.tanks else offered,
            )
            held.append(int(min(200, max(0.0, usable / lot + 1e-9))))
            takes = pair in wanted(case) and pair[0] in case.depots
            self._room.append(int(min(255, (room + ordered) / lot + 1e-9)) if takes else 0)
            if needed := ceil(ordered / lot - 1e-9):
                self._goals.append(
                    (n, self._products.index(pair[1]), needed, self._pushes_to(pair[0], fills))
                )
        self.start: State = (
            tuple(bytes(map(self._products.index, fill)) for fill in fills.values()),
            bytes(held),
        )
        self._gives = [
            (way, [(p, n) for (at, p), n in self._stock.items() if at == way.inlet])
            for way in self._ways
            if way.inlet in case.sources
        ]
        self._side = {
            way: (self._segments.index(way.segment), way.inlet == case.segments[way.segment].inlet)
            for way in self._ways
        }
        # Through a station that can store and send again, passing on is the same as two pushes.
        stores = {
            at
            for at in case.sources
            if at in case.depots and all((at, p) in case.tanks for p in case.products)
        }
        self._onward = {
            way: [] if way.outlet in stores else [other for other in self._ways if other.inlet == way.outlet]
            for way in self._ways
        }
        self._holders = [
            [(at, n) for (at, p), n in self._stock.items() if p == product]
            for product in range(len(self._products))
        ]

    def successors(self, state: State) -> Iterator[tuple[tuple[tuple[Way, int, int], ...], State]]:
        pipes, held = state
        for way, stocks in self._gives:
            for product, source in stocks:
                if held[source]:
                    for moves, after, depot in self._pushed(pipes, way, product, ()):
                        if held[depot] < self._room[depot]:
                            changed = bytearray(held)
                            changed[source] -= 1
                            changed[depot] += 1
                            yield moves, (after, bytes(changed))

    def _pushed(
        self, pipes: tuple[bytes, ...], way: Way, product: int, moves: tuple[tuple[Way, int, int], ...]
    ) -> Iterator[tuple[tuple[tuple[Way, int, int], ...], tuple[bytes, ...], int]]:
        n, forward = self._side[way]
        pipe = pipes[n]
        if self._allowed[pipe[0] if forward else pipe[-1]][product]:
            out, moved = (
                (pipe[-1], bytes([product]) + pipe[:-1])
                if forward
                else (pipe[0], pipe[1:] + bytes([product]))
            )
            pipes, moves = (*pipes[:n], moved, *pipes[n + 1 :]), (*moves, (way, product, out))
            if (depot := self._stock.get((way.outlet, out))) is not None:
                yield moves, pipes, depot
            for onward in self._onward[way]:
                if all(onward.segment != move[0].segment for move in moves):
                    yield from self._pushed(pipes, onward, out, moves)

    def distance(self, state: State) -> tuple[int, int]:
        """The lots that depots lack, and the pushes that the nearest such lots are away."""
        (pipes, held), lacking, pushes = state, 0, 0
        for account, product, needed, (from_stations, from_cells) in self._goals:
            if (short := needed - held[account]) > 0:
                away = [
                    from_stations[at]
                    for at, n in self._holders[product]
                    if held[n] and n != account
                    for _ in range(min(short, held[n]))
                ]
                away += [
                    from_cells[n][cell]
                    for n, pipe in enumerate(pipes)
                    if product in pipe
                    for cell, there in enumerate(pipe)
                    if there == product
                ]
                lacking, pushes = lacking + short, pushes + sum(sorted(away)[:short])
        return lacking, pushes

    def facts(self, state: State) -> list[object]:
        return [*enumerate(state[0]), *(n for n, lots in enumerate(state[1]) if lots)]

    def pushes_to(self, state: State, came: Mapping[State, State | None]) -> list[Push]:
        pushes, names = [], self._products
        while before := came[state]:
            moves = next(moves for moves, after in self.successors(before) if after == state)
            pushes.append(tuple(Hop(way, names[enters], names[leaves]) for way, enters, leaves in moves))
            state = before
        return pushes[::-1]

    def _pushes_to(
        self, depot: str, fills: Mapping[str, Sequence[str]]
    ) -> tuple[dict[str, int], list[list[int]]]:
        """How many pushes bring a lot to a depot from each station, and from each cell of each segment."""
        far = 10 * sum(map(len, fills.values()))
        stations = defaultdict(lambda: far, {depot: 0})
        for _ in self._ways:
            for way in self._ways:
                stations[way.inlet] = min(
                    stations[way.inlet], stations[way.outlet] + len(fills[way.segment]) + 1
                )
        cells = []
        for name, fill in fills.items():
            segment = self._case.segments[name]
            back = stations[segment.inlet] if segment.reversible else far
            cells.append(
                [min(stations[segment.outlet] + len(fill) - n, back + n + 1) for n in range(len(fill))]
            )
        return stations, cells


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
        self.f = f = Formulation(case, StepGrid.fixed([*hours, *later]), all_ways(case))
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
