"""What the rules of the MILP are written against: a grid of steps, the ways that flow can take, and rows.

Time is cut into steps. Moment `2i` is the instant at boundary i, and moment `2r + 1` is step r itself.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import Any as AnyIndex
from pyomo.environ import ConcreteModel, ConstraintList, Integers, Objective, Var, quicksum, value

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Pair
from pipesched._domain.plan import Operation, Pass, Plan, Shipment, Step, unrouted
from pipesched._model.highs import Termination, minimise

Term = Any  # a number, a variable or a linear expression


class Way(NamedTuple):
    """A segment in one direction."""

    segment: str
    inlet: str
    outlet: str


class Cargo(NamedTuple):
    """What a way carries: a product, and where the model follows batches, its place in that segment."""

    product: str
    place: int = -1


def all_ways(case: Case) -> list[Way]:
    forward = [Way(row.name, row.inlet, row.outlet) for row in case.network.segments]
    return forward + [Way(row.name, row.outlet, row.inlet) for row in case.network.segments if row.reversible]


def marks_of(case: Case, end: float) -> list[float]:
    """The hours at which a limit, a price, a supply or a demand changes. No step may span one."""
    supply = (*case.supply, *case.carried.arrivals, *case.carried.settling)
    hours = {hour for row in supply for hour in (row.start, row.end)} | set(case.event_hours())
    hours |= {hour for row in case.demand for hour in (row.start, row.due)}
    hours |= {hour for row in case.firm_batches for hour in (row.earliest, row.latest)}
    hours |= {
        case.segments[name].reversal_hours - rest
        for name, rest in case.carried.rested.items()
        if name in case.segments
    }
    days = range(ceil(end / 24) + 1)
    if any(tank.safety_stock and tank.safety_penalty for tank in case.tanks.values()):
        hours |= {24.0 * day for day in days}
    for route in case.routes.values():
        leaving = [max(0.0, 24.0 * day - case.carried.hours_into_day) for day in days]
        hours |= {hour + lead for hour in leaving for lead in (0.0, route.lead_hours)}
    return sorted({0.0, instant(end), *(instant(hour) for hour in hours if 0 < hour < end)})


@dataclass(frozen=True)
class StepGrid:
    """The boundaries of the steps. Marks stay where they are; the hours of the others are first guesses."""

    hours: Sequence[float]
    marks: Sequence[int]  # in order, with the first boundary and the last

    @classmethod
    def fixed(cls, hours: Iterable[float]) -> "StepGrid":
        ordered = sorted({instant(hour) for hour in hours})
        return cls(ordered, range(len(ordered)))

    @property
    def steps(self) -> range:
        return range(len(self.hours) - 1)

    @property
    def is_fixed(self) -> bool:
        return len(self.marks) == len(self.hours)

    @cached_property
    def periods(self) -> list[tuple[float, float]]:
        """For each step, the marks on either side of it."""
        return [(self.hours[a], self.hours[b]) for a, b in pairwise(self.marks) for _ in range(a, b)]

    def longest(self, step: int) -> float:
        start, end = self.periods[step]
        return end - start

    def step_at(self, hour: float) -> int:
        return min(bisect_right(self.hours, hour), len(self.hours) - 1) - 1


class Formulation:
    """A Pyomo model being built. Each rule adds variables, costs, and rows that bear the rule's name.

    An `exact` one is of plans, whose steps are steady. Any other holds rates only on average, and is
    satisfied by every valid plan. With a `strain` price, a tank or a rate may pass its limit at that price.
    """

    def __init__(
        self, case: Case, grid: StepGrid, ways: Sequence[Way], *, exact: bool = True, strain: float = 0.0
    ) -> None:
        self.case, self.grid, self.ways, self.exact, self.strain = case, grid, ways, exact, strain
        self.model, self.steps = ConcreteModel(), grid.steps  # the steps in which flow is planned
        self.enters: dict[tuple[Way, int], dict[Cargo, Term]] = defaultdict(dict)
        self.leaves: dict[tuple[Way, int], dict[Cargo, Term]] = defaultdict(dict)
        self.injected: dict[tuple[Way, int], dict[Cargo, Term]] = defaultdict(dict)
        self.delivered: dict[tuple[Way, int], dict[Cargo, Term]] = defaultdict(dict)
        self.passed: dict[tuple[Way, int], dict[Way, list[Term]]] = defaultdict(dict)  # into a way, by feed
        self.received: dict[Pair, dict[int, list[Term]]] = defaultdict(lambda: defaultdict(list))  # by moment
        self.given: dict[Pair, dict[int, list[Term]]] = defaultdict(lambda: defaultdict(list))
        self.shipped: list[tuple[str, str, float, Term]] = []  # route, product, hour and volume
        self.lost: dict[Pair, Term] = {}  # the cost of each stock's shortage and missed target
        self.strained: list[Term] = []
        self._costs: list[Term] = []
        self._parts: dict[str, Any] = {}
        self._flowing: dict[tuple[Way, int], Term] = {}
        self._impossible = False
        self.length: list[Term] = []
        for first, last in pairwise(grid.marks):
            hours = grid.hours[last] - grid.hours[first]
            own = [self.variable("length", r) for r in range(first, last)] if last > first + 1 else [hours]
            self.require("steady_steps", total(own) == hours)
            self.length += own

    @property
    def trace(self) -> float:
        """The least volume that surely counts."""
        return 20 * self.case.tolerance

    def variable(self, name: str, *index: object, least: float = 0.0, most: float = inf) -> Term:
        if name not in self._parts:
            self._parts[name] = Var(AnyIndex, dense=False)
            self.model.add_component(name, self._parts[name])
        variable = self._parts[name][index]
        variable.lower, variable.upper = None if least == -inf else least, None if most == inf else most
        return variable

    def variables(self, name: str) -> dict[tuple[Any, ...], Term]:
        return dict(self._parts[name].items()) if name in self._parts else {}

    def whole(self, name: str, *index: object, most: float = 1.0, guess: float | None = None) -> Term:
        """A whole number, by default a flag."""
        variable = self.variable(name, *index, most=most)
        variable.domain, variable.value = Integers, guess
        return variable

    def require(self, rule: str, relation: Any) -> None:
        if isinstance(relation, bool | np.bool_):
            self._impossible |= not relation
            return
        if rule not in self._parts:
            self._parts[rule] = ConstraintList()
            self.model.add_component(rule, self._parts[rule])
        self._parts[rule].add(relation)

    def charge(self, cost: Term) -> None:
        self._costs.append(cost)

    def excess(self, name: str, *index: object) -> Term:
        """The volume by which a limit is passed, which is none unless strain has a price."""
        if not self.strain:
            return 0.0
        self.strained.append(self.variable(name, *index))
        return self.strained[-1]

    def flow(self, way: Way, step: int) -> Term:
        return total(self.enters[way, step].values())

    def most_flow(self, way: Way, step: int) -> float:
        """A volume that a way cannot exceed in a step."""
        segment = self.case.segments[way.segment]
        fastest = min(max(segment.max_rate, segment.reverse_max_rate or 0.0), self.fastest)
        return fastest * self.grid.longest(step) + (segment.volume if self.strain else 0.0)

    @cached_property
    def fastest(self) -> float:
        return sum(source.max_rate for source in self.case.sources.values())

    def flowing(self, way: Way, step: int) -> Term:
        """A flag that is set while a way carries anything."""
        if (way, step) not in self._flowing:
            flag = self._flowing[way, step] = self.whole("flowing", *way, step)
            self.require("rates", self.flow(way, step) <= self.most_flow(way, step) * flag)
        return self._flowing[way, step]

    def set_flowing(self, way: Way, step: int, flag: Term) -> None:
        self._flowing[way, step] = flag

    def solve(
        self, seconds: float, *, seed: int = 0, gap: float = 1e-6, nodes: int | None = None
    ) -> Termination:
        if self._impossible:
            return Termination(False, True, 0.0)
        self.model.cost = Objective(expr=total(self._costs) + self.strain * total(self.strained))
        slack = 1e-8 if self.exact else 1e-6  # what leaks past a flag must be well under the tolerance
        return minimise(self.model, seconds=seconds, seed=seed, gap=gap, nodes=nodes, warm=True, slack=slack)

    def solved_hours(self) -> list[float]:
        hours, marks = [0.0], set(self.grid.marks)
        for r in self.grid.steps:
            reached = min(hours[-1] + max(0.0, solved(self.length[r])), self.grid.periods[r][1])
            hours.append(self.grid.hours[r + 1] if r + 1 in marks else reached)
        return hours

    def plan(self) -> Plan:
        """The solution of an exact model."""
        dust, hours, steps = self.case.tolerance * 1e-3, self.solved_hours(), []
        for r in self.steps:
            injections, deliveries, passes = [], [], []
            for way in self.ways:
                injections += _operations(way.inlet, way, self.injected[way, r], dust)
                deliveries += _operations(way.outlet, way, self.delivered[way, r], dust)
                for feed, terms in self.passed[way, r].items():
                    if (volume := sum(map(solved, terms))) > dust:
                        passes.append(Pass(way.inlet, feed.segment, way.segment, volume))
            if injections:
                steps.append(
                    Step(hours[r], hours[r + 1], tuple(injections), tuple(deliveries), tuple(passes))
                )
        loads = (
            Shipment(route, product, solved(volume), hour) for route, product, hour, volume in self.shipped
        )
        shipments = tuple(load for load in loads if load.volume > dust)
        return unrouted(self.case, Plan(self.case.start, tuple(steps), shipments))


def total(terms: Iterable[Term]) -> Term:
    listed = list(terms)
    return listed[0] if len(listed) == 1 else quicksum(listed)


def solved(term: Term) -> float:
    """A term's value in the solution. A variable that stands in no row is 0."""
    return float(value(term, exception=False) or 0.0)


def _operations(station: str, way: Way, loads: dict[Cargo, Term], dust: float) -> list[Operation]:
    volume, product = max(((solved(term), load.product) for load, term in loads.items()), default=(0.0, ""))
    return [Operation(station, product, volume, segment=way.segment)] if volume > dust else []
