"""Routes and volumes for a network, before any batch has a time.

A cycle is cut into a few *phases*, in each of which every segment has one feeder. A small MILP chooses the
feeders, the phases' lengths, and a multi-commodity flow for each, all as totals over the horizon:

    min   pumping + tolls + a fixed price for each feeder used + a high price for unmet need
    s.t.  what enters an arc of a product = what is taken or passed on + what stays in the pipe
          each account's net draw <= its surplus
          a feeder's volume <= its top rate * the hours of the phases in which it is chosen

Only a reversible pipe keeps product from phase to phase, since what pushed it clear comes back. Each
product that a way carries makes interfaces. That fixed price is spread over the volume of the last answer, a
few times over (dynamic slope scaling), since a binary for each would be slow.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product as every

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pipesched._solver.problem import Floats, Problem
from pipesched._solver.timeline import Timeline

INJECTED = -1  # in place of a feeding arc
UNMET = 200.0  # the price of a unit that an account lacks
EASY = 0.8  # the share of a top rate above which flow is dearer, to leave room for timing
ESCORT = 0.4  # of a product that has but one allowed neighbour: how much of that must go with it
LATE = (0.15, 0.6)  # for supply of the last cycle, and of its last half, which few plans can send in time
SCALINGS = 3
OPTIONS = {"node_limit": 50, "mip_rel_gap": 0.03}

FedArc = tuple[int, int]  # an arc, and the arc that feeds it or INJECTED


@dataclass(frozen=True)
class Phase:
    """Volumes are by product."""

    share: float  # of the time
    fed: dict[FedArc, Floats]
    taken: Floats  # by arc

    def beyond(self, roots: list[FedArc]) -> list[FedArc]:
        """Those ways, and all that they feed, each after its feeder."""
        ways = list(roots)
        for arc, _ in ways:  # grows as it goes
            ways += [way for way in self.fed if way[1] == arc and way not in ways]
        return ways


@dataclass(frozen=True)
class Routes:
    phases: list[Phase]
    cycle: float  # in hours; a pipe that reverses is pushed clear once in each
    unmet: float  # the volume of needs
    effort: float  # of finding them, roughly in seconds


def likely_cycle(problem: Problem) -> float:
    """In hours, from how often the tanks must be filled, and how many batches the size limits call for."""
    needy = [row for row in problem.accounts if row.surplus < 0]
    fills = [
        row.demand.total / max(row.capacity - max(row.floor, row.safety_stock), 1e-6)
        for row in needy
        if row.capacity > row.floor
    ]
    dues = max((len(row.penalties) for row in needy if row.capacity == np.inf), default=0)
    needs = np.bincount(
        [row.product for row in needy], [-row.surplus for row in needy], len(problem.products)
    )
    batches = (needs / np.maximum(problem.max_batch, 1e-6)).max()
    repeats = max(np.percentile([*fills, 0.0], 90), min(dues, problem.horizon / 168), batches, 1.0)
    return float(problem.horizon / min(repeats, max(2.0, problem.horizon / 12)))


def find_routes(
    timeline: Timeline, phases: int, cycle: float, blur: float, random: np.random.Generator
) -> Routes:
    """Prices are blurred by about a share, for variety."""
    return _Program(timeline, phases, cycle, blur, random).solve()


class _Program:
    def __init__(
        self, timeline: Timeline, phases: int, cycle: float, blur: float, random: np.random.Generator
    ) -> None:
        self._timeline, self._problem, self._blur, self._random = timeline, timeline.problem, blur, random
        self._rows: dict[Hashable, int] = defaultdict(lambda: len(self._rows))
        self._ranges: dict[Hashable, tuple[float, float]] = {}  # a row that has none is at most 0
        self._columns: dict[Hashable, tuple[float, float, bool]] = {}
        self._entries: list[tuple[int, int, float]] = []
        self._fixed: dict[int, float] = {}  # by column: a price that is paid whatever its volume
        problem = timeline.problem
        self._cycles = max(1.0, problem.horizon / cycle)
        self._cycle = problem.horizon / self._cycles
        self._ways = [
            (arc, feeder)
            for arc in problem.arcs
            for feeder in problem.feeders(arc) + [INJECTED] * (problem.inlet[arc] in problem.sources)
        ]
        options = defaultdict(set)
        for way in self._ways:
            options[self._choice(way)[0]].add(self._choice(way))
        self._choices = sorted(choice for own in options.values() if len(own) > 1 for choice in own)
        self._phases = phases if self._choices else 1
        forks = [way for way in self._ways if way[1] == INJECTED or self._choice(way) in self._choices]
        self._mixing = forks if self._choices else []  # the ways at which new interfaces are made
        self._add_choices()
        self._add_flows()
        self._add_stock()

    @property
    def effort(self) -> float:
        return 0.01 + 3e-6 * len(self._entries) * len(self._choices) * self._phases

    def _choice(self, way: FedArc) -> tuple[int, int, int]:
        """What is chosen for, and what is chosen. On a tree all the branches of a fork have one feeder."""
        arc, feeder = way
        return (self._problem.inlet[arc] if self._problem.case.is_tree else arc // 2), arc % 2, feeder

    def _add(
        self,
        key: Hashable,
        cost: float,
        terms: dict[Hashable, float],
        most: float = np.inf,
        whole: bool = False,
    ) -> None:
        self._entries += [(self._rows[row], len(self._columns), weight) for row, weight in terms.items()]
        self._columns[key] = cost, most, whole

    def _blurred(self, price: float) -> float:
        return price * self._random.lognormal(0, 3 * self._blur)

    def _add_choices(self) -> None:
        problem, phases = self._problem, range(self._phases)
        self._ranges["time"] = 1.0, 1.0
        contact = float(np.mean(problem.interface_cost[~problem.forbidden]))
        for choice in self._choices:
            price = self._blurred(self._cycles * (3 * contact + 0.5))
            self._add(("used", choice), price, {("once", k, choice): -1.0 for k in phases}, 1.0)
        needs = np.zeros(len(problem.products))
        for account in problem.accounts:
            needs[account.product] += max(0.0, -account.surplus)
        for way, p in every(self._mixing, range(len(problem.products))):
            most = min(
                needs[p] + self._cycles * problem.volume.max(),
                self._timeline.top_rate[way[0]] * problem.horizon,
            )
            price = self._blurred(1.5 * contact * problem.horizon / likely_cycle(problem) / 1.3)
            self._fixed[len(self._columns)] = price
            self._add(("carries", way, p), price / max(most, 1.0), {("carries", way, p): -1.0})
        for k in phases:
            assets = [("pipe", k, link) for link in range(len(problem.segments))]
            assets += [("source", k, station) for station in problem.sources]
            self._add(
                ("share", k),
                0.0,
                {"time": 1.0} | dict.fromkeys(assets, -EASY) | {("rush", row): EASY - 1 for row in assets},
            )
            for row in assets:
                self._add(
                    ("rush", row),
                    0.3 * self._timeline.top_rate.max() * problem.horizon,
                    {row: -1.0, ("rush", row): 1.0},
                )
            for choice in self._choices:
                self._ranges["one", k, choice[0]] = -np.inf, 1.0
                terms: dict[Hashable, float] = {("one", k, choice[0]): 1.0, ("once", k, choice): 1.0}
                terms |= {("open", k, way): -1.0 for way in self._ways if self._choice(way) == choice}
                self._add(("chosen", k, choice), 0.0, terms, 1.0, whole=True)

    def _add_flows(self) -> None:
        timeline, problem, hours = self._timeline, self._problem, self._timeline.lengths
        allowed = ~problem.forbidden & ~np.eye(len(problem.products), dtype=bool)
        escorted = [p for p, row in enumerate(allowed) if row.sum() == 1 and len(row) > 2]
        load = 1 / np.maximum(hours @ np.minimum(timeline.arc.most, timeline.top_rate), 1e-9)
        for way in self._ways:
            arc, feeder = way
            station, toll = problem.inlet[arc], self._blurred(0.04)
            if feeder != INJECTED and problem.segments[arc // 2].reversible and self._random.random() < 0.6:
                toll += 2.0 * (arc % 2)  # only a source can send a reversed pipe just what it needs
            for k, p in every(range(self._phases), range(len(problem.products))):
                terms: dict[Hashable, float] = {("pipe", k, arc // 2): load[arc], ("arc", k, arc, p): 1.0}
                terms |= {("escort", k, way, q): ESCORT * (q == p) - allowed[q, p] for q in escorted}
                terms |= {("open", k, way): load[arc]} if self._choice(way) in self._choices else {}
                terms |= {("carries", way, p): 1.0} if way in self._mixing else {}
                fresh = feeder == INJECTED or not problem.segments[feeder // 2].reversible
                terms |= {("pushed", k, other, p): -1.0 for other in [arc] * fresh + self._beyond(arc)}
                terms |= {("entered", k, arc, p): -1.0} if problem.segments[arc // 2].reversible else {}
                if feeder != INJECTED:
                    self._add(("fed", k, way, p), toll, terms | {("arc", k, feeder, p): -1.0})
                elif problem.gives[station, p]:
                    account = problem.account_of[station, p]
                    terms["source", k, station] = 1 / max(
                        float(hours @ timeline.source.most[:, station]), 1e-9
                    )
                    self._add(
                        ("fed", k, way, p),
                        toll + timeline.price[:, account].mean(),
                        terms | {("stock", account): 1.0, ("turnover", account): 1.0},
                    )
        crowded = {  # depots that cannot take from all their pipes at once
            station: depot.streams
            for station, depot in enumerate(map(problem.case.depots.get, problem.stations))
            if depot and depot.streams < len(problem.arriving[station])
        }
        for k, arc, p in every(range(self._phases), problem.arcs, range(len(problem.products))):
            station = problem.outlet[arc]
            self._ranges["arc", k, arc, p] = 0.0, 0.0
            if problem.accepts[station, p]:
                terms = {("arc", k, arc, p): -1.0, ("stock", problem.account_of[station, p]): -1.0}
                terms |= {("draws", k, arc): load[arc]} if station in crowded else {}
                self._add(("taken", k, arc, p), 0.0, terms)
        for k, (station, streams) in every(range(self._phases), crowded.items()):
            self._ranges["depot", k, station] = -np.inf, streams
            for arc in problem.arriving[station]:
                terms = {("draws", k, arc): -1.0, ("depot", k, station): 1.0}
                self._add(("draws", k, arc), 0.0, terms, 1.0, whole=True)
        for link, segment in enumerate(problem.segments):
            if segment.reversible and self._phases > 1:
                self._add_reversal(link)

    def _beyond(self, arc: int) -> list[int]:
        """The arcs that a reversible one feeds. What it held already cannot be what pushes them clear."""
        problem = self._problem
        onward = [other for other in problem.leaving[problem.outlet[arc]] if other != arc ^ 1]
        return onward if problem.segments[arc // 2].reversible else []

    def _add_reversal(self, link: int) -> None:
        """A pipe that is used both ways is left full of what the other way then gets first."""
        problem, phases = self._problem, range(self._phases)
        held = self._cycles * problem.volume[link]
        price = 2 * self._cycles * problem.segments[link].reversal_cost / problem.coin
        arcs = (2 * link, 2 * link + 1)
        self._ranges["turns", link] = -np.inf, 1.0
        self._add(
            ("turns", link), price, {("turns", link): -1.0} | {("held", arc): held for arc in arcs}, 1.0
        )
        for arc in arcs:
            own = [choice for choice in self._choices if choice[:2] == (link, arc % 2)]
            self._add(
                ("way", arc), 0.0, {("turns", link): 1.0} | {("way", choice): -1.0 for choice in own}, 1.0
            )
            for choice in own:
                self._entries.append(
                    (self._rows["way", choice], list(self._columns).index(("used", choice)), 1.0)
                )
            for p in range(len(problem.products)):
                self._ranges["back", arc, p] = 0.0, 0.0
                for k in phases:
                    left = {
                        ("arc", k, arc, p): -1.0,
                        ("pushed", k, arc, p): 1.0,
                        ("entered", k, arc, p): 1.0,
                        ("held", arc): -1.0,
                        ("back", arc, p): 1.0,
                        ("even", k, arc): 1.0,
                    }
                    self._add(
                        ("left", k, arc, p),
                        0.0,
                        left | {("pushed", k, other, p): 1.0 for other in self._beyond(arc)},
                    )
                    self._add(
                        ("found", k, arc, p),
                        0.0,
                        {("arc", k, arc, p): 1.0, ("back", arc ^ 1, p): -1.0, ("even", k, arc): -1.0},
                    )
                    self._ranges["even", k, arc] = 0.0, 0.0

    def _add_stock(self) -> None:
        for number, account in enumerate(self._problem.accounts):
            room = min(account.capacity - account.level + account.demand.total, account.most_received)
            late = min(account.supply.total * min(0.2, 0.5 / self._cycles), max(account.surplus, 0.0) / 2)
            most = account.surplus - late * len(LATE)
            self._ranges["stock", number] = min(-room, most), most
            for tier, price in enumerate(LATE):
                self._add(("late", number, tier), self._blurred(price), {("stock", number): -1.0}, late)
            passed = self._cycles * (account.capacity - account.floor) / 2 if account.has_tank else 0.0
            self._ranges["turnover", number] = -np.inf, max(account.surplus, 0.0) + passed
            self._add(("unmet", number), UNMET, {("stock", number): -1.0})

    def solve(self) -> Routes:
        row, column, weight = zip(*self._entries, strict=True)
        matrix = sparse.csr_array((weight, (row, column)), shape=(len(self._rows), len(self._columns)))
        least, most = np.array([self._ranges.get(key, (-np.inf, 0.0)) for key in self._rows]).T
        costs, tops, whole = np.array(list(self._columns.values())).T
        rows, fixed = LinearConstraint(matrix, least, most), np.array(list(self._fixed), dtype=int)
        for last in [False] * (SCALINGS if self._fixed else 0) + [True]:
            answer = milp(
                costs, integrality=whole * last, bounds=Bounds(0.0, tops), constraints=rows, options=OPTIONS
            )
            if answer.x is None:
                return Routes(
                    [], self._cycle, self._problem.horizon * self._timeline.top_rate.sum(), self.effort
                )
            spread = np.array(list(self._fixed.values())) / np.maximum(answer.x[fixed], 1.0)
            costs[fixed] = np.where(answer.x[fixed] > 1e-3, spread, costs[fixed] * 1.5)
        values = defaultdict(float, zip(self._columns, np.where(answer.x > 1e-3, answer.x, 0.0), strict=True))
        products = range(len(self._problem.products))
        phases = []
        for k in range(self._phases):
            fed = {way: np.array([values["fed", k, way, p] for p in products]) for way in self._ways}
            taken = [
                [values["taken", k, arc, p] for p in products] for arc in range(len(self._problem.inlet))
            ]
            phases.append(
                Phase(
                    values["share", k], {way: own for way, own in fed.items() if own.any()}, np.array(taken)
                )
            )
        unmet = sum(values["unmet", number] for number in range(len(self._problem.accounts)))
        phases = _without_trickles([phase for phase in phases if phase.share > 0])
        return Routes(phases, self._cycle, unmet, self.effort)


def _without_trickles(phases: list[Phase]) -> list[Phase]:
    """A source that does little in a phase rests instead, if it serves the same pipes in another."""
    for phase in phases:
        for root in [way for way in phase.fed if way[1] == INJECTED]:
            ways = phase.beyond([root])
            others = [other for other in phases if other is not phase and other.fed.keys() >= set(ways)]
            main = max(others, key=lambda other: other.fed[root].sum() / other.share, default=None)
            if main and phase.fed[root].sum() / phase.share < 0.55 * main.fed[root].sum() / main.share:
                for way in ways:
                    main.fed[way] += phase.fed.pop(way)
                    main.taken[way[0]] += phase.taken[way[0]]
    return phases
