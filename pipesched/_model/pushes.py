"""A first plan in whole lots that meets all demand, for the MILP to start from.

Where pipes reverse and many contacts are forbidden, a MILP seldom finds any. This is a best-first width
search (Lipovetzky and Geffner, AAAI 2017): of the states that are equally far from meeting demand, those
that show something new come first. It knows the pipes, the stocks and what may touch what, and no clock.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from heapq import heappop, heappush
from math import ceil
from random import Random
from time import monotonic
from typing import NamedTuple

from pipesched._domain.case import Case
from pipesched._model.formulation import Way, all_ways
from pipesched._model.rules.stock import accounts, accrued, wanted

MOST_STATES = 1_000_000  # about 300 MB


class Move(NamedTuple):
    way: Way
    enters: str
    leaves: str


Push = tuple[Move, ...]  # one lot from a source, through one way after another, to a depot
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
        for stock, product, needed, (from_stations, from_cells) in self._goals:
            if (short := needed - held[stock]) > 0:
                away = [
                    from_stations[at]
                    for at, n in self._holders[product]
                    if held[n] and n != stock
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
            pushes.append(tuple(Move(way, names[enters], names[leaves]) for way, enters, leaves in moves))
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
