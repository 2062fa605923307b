"""The exact periods: how long each run lasts and what it sends along each path, and the plan that they make.

A *path* leads from the source that feeds a run's depot to that depot. With t[r] the length of run r and y[r,
d] the volume on its path to depot d, the lengths of a period's runs add up to the period's, each flow is a
sum of paths, and every asset that is on has

    least rate * t[r] <= the sum of the y[r, d] that use it <= greatest rate * t[r]
"""

from dataclasses import dataclass

import numpy as np

from pipesched._domain.plan import Operation, Plan, Shipment, Step
from pipesched._solver.problem import Flags, Floats, Ints
from pipesched._solver.timing.flows import IDLE, FlowColumns
from pipesched._solver.timing.program import LinearProgram, keyed, totals
from pipesched._solver.timing.routing import DELIVER, INJECT, PASS
from pipesched._solver.timing.stock import StockRows

_SAME_RATE = 1e-7


@dataclass(frozen=True)
class RunList:
    """RunColumns in order. In each, every station stays in one phase and every rate is steady."""

    names: Ints
    periods: Ints
    modes: Flags
    flows: Ints  # by run, kind and segment: the flow that it adds to, or -1

    def __len__(self) -> int:
        return len(self.names)


class RunColumns:
    """Adds the lengths and paths to a program, with their rates."""

    def __init__(self, program: LinearProgram, flows: FlowColumns, runs: RunList, least_rates: bool) -> None:
        self.list, self.flows, self._program = runs, flows, program
        grid, problem = flows.grid, flows.routing.problem
        self.length_keys = keyed("run.length", runs.names)
        self.lengths = program.columns(self.length_keys)
        periods, row = np.unique(runs.periods, return_inverse=True)
        rows = program.rows(keyed("run.period", periods), grid.lengths[periods], grid.lengths[periods])
        program.put(rows[row], self.lengths)

        entry = np.where(runs.modes[:, INJECT], runs.flows[:, INJECT], runs.flows[:, PASS])
        passable = (entry >= 0) & runs.modes[:, PASS] & (grid.segment.most[runs.periods] > 0)
        supplier = np.full((len(runs), problem.size), -1)  # of what arrives at each station
        for s, j in enumerate(problem.upper):
            fed_by = np.where(runs.modes[:, INJECT, s], j, supplier[:, j])
            supplier[:, problem.lower[s]] = np.where(passable[:, s], fed_by, -1)
        supplier = supplier[:, problem.lower]
        takes = (supplier >= 0) & runs.modes[:, DELIVER] & (runs.flows[:, DELIVER] >= 0)
        self.run, last_segment = np.nonzero(takes)  # one for each path
        self.depot: Ints = np.array(problem.lower)[last_segment]
        self.source, delivery = supplier[takes], runs.flows[:, DELIVER][takes]
        self.delivered = flows.product[delivery]
        self.paths = program.columns(keyed("run.path", runs.names[self.run], self.depot))

        crosses = problem.leads_to.T[self.depot] & problem.below[:, problem.upper][self.source]
        self.crossing, self.crossed = np.nonzero(crosses)  # a path, and a segment on it
        self.used = np.concatenate([delivery, entry[self.run[self.crossing], self.crossed]])
        self.user = np.concatenate([np.arange(len(self.run)), self.crossing])  # a flow, and a path through it
        self.injected = np.zeros_like(self.delivered)
        injections = flows.kind[self.used] == INJECT
        self.injected[self.user[injections]] = flows.product[self.used[injections]]
        program.define(np.flatnonzero(np.isin(flows.period, periods)), self.used, self.paths[self.user])

        every = np.arange(len(self.run))
        self.uses = {
            DELIVER: (every, last_segment),
            PASS: (self.crossing, self.crossed),
            INJECT: (every, self.source),
        }
        implied = self._limits_from_upstream()
        for kind, limits in ((DELIVER, grid.depot), (PASS, grid.segment), (INJECT, grid.source)):
            most, least = limits.most[runs.periods], limits.least[runs.periods]
            in_use = self.volumes(kind, np.ones(len(self.run))) > 0
            self._limit("rates.most", kind, in_use & (most < implied[kind]), most, 1.0)
            if least_rates:
                on = runs.modes[:, kind] @ problem.starts_at if kind == INJECT else runs.modes[:, kind]
                self._limit("rates.least", kind, on & (least > 0), least, -1.0)

    def volumes(self, kind: int, by_path: Floats) -> Floats:
        """By run: what each segment delivers or carries, or what each station injects."""
        (paths, assets), problem = self.uses[kind], self.flows.routing.problem
        size = problem.size if kind == INJECT else len(problem.pipes)
        return totals(self.run[paths] * size + assets, by_path[paths], len(self.list) * size).reshape(
            -1, size
        )

    def hours(self, values: Floats) -> Floats:
        """When each run starts and, last, when the last ends."""
        marks, periods = self.flows.grid.marks, self.list.periods
        lengths = np.maximum(values[self.lengths], 0.0)
        starts = np.cumsum(lengths) - lengths
        starts = marks[periods] + starts - starts[np.searchsorted(periods, periods)]
        return np.append(np.minimum(starts, marks[periods + 1]), marks[periods[-1] + 1])

    def _limits_from_upstream(self) -> dict[int, Floats | float]:
        """By kind, run and segment. A limit that is no lower needs no row."""
        grid, runs, problem = self.flows.grid, self.list, self.flows.grid.problem
        entering, leaving = np.full((2, len(runs), len(problem.pipes)), np.inf)
        for s, j in enumerate(problem.upper):
            injected = grid.source.most[runs.periods, j]
            entering[:, s] = np.where(runs.modes[:, INJECT, s], injected, leaving[:, problem.feed[j]])
            leaving[:, s] = np.minimum(entering[:, s], grid.segment.most[runs.periods, s])
        return {DELIVER: leaving, PASS: entering, INJECT: np.inf}

    def _limit(self, name: str, kind: int, binds: Flags, rates: Floats, sign: float) -> None:
        program, (paths, assets) = self._program, self.uses[kind]
        run, asset = np.nonzero(binds)
        rows = np.full(binds.shape, -1)
        rows[binds] = program.rows(keyed(name, kind, self.list.names[run], asset), most=0.0)
        program.put(rows[binds], self.lengths[run], -sign * rates[binds])
        row = rows[self.run[paths], assets]
        program.put(row[row >= 0], self.paths[paths[row >= 0]], sign)


def steps_of(runs: RunColumns, values: Floats, until: int) -> list[Step]:
    """The runs before a period."""
    problem = runs.flows.routing.problem
    hours, volumes = runs.hours(values).tolist(), values[runs.paths]

    def operations(paths: Ints, stations: Ints, carried: Ints) -> tuple[Operation, ...]:
        sums = totals(stations[paths], volumes[paths] * problem.unit, problem.size).tolist()
        products = sorted({*zip(stations[paths].tolist(), carried[paths].tolist(), strict=True)})
        return tuple(Operation(problem.stations[j], problem.products[p], sums[j]) for j, p in products)

    steps: list[Step] = []
    moving = np.flatnonzero((volumes > IDLE) & (runs.list.periods[runs.run] < until))
    for paths in np.split(moving, np.flatnonzero(np.diff(runs.run[moving])) + 1) if len(moving) else []:
        start, end = hours[runs.run[paths[0]]], hours[runs.run[paths[0]] + 1]
        if end > start:
            injections = operations(paths, runs.source, runs.injected)
            steps.append(Step(start, end, injections, operations(paths, runs.depot, runs.delivered)))
    return steps


def shipments_of(stock: StockRows, values: Floats) -> tuple[Shipment, ...]:
    grid = stock.stocks.grid
    shipments = [
        Shipment(load.route, grid.problem.products[load.product], volume * grid.problem.unit, load.departs)
        for load, volume in zip(grid.loads, values[stock.loads].tolist(), strict=True)
        if volume > IDLE
    ]
    return tuple(sorted(shipments, key=lambda load: load.departs))


def join_like_steps(plan: Plan) -> Plan:
    """Make one step of neighbours with the same operations at the same rates."""
    steps: list[Step] = []
    for step in plan.steps:
        if steps and _goes_on(steps[-1], step):
            first = steps.pop()
            injections, deliveries = (
                tuple(
                    Operation(a.station, a.product, a.volume + b.volume) for a, b in zip(*both, strict=True)
                )
                for both in ((first.injections, step.injections), (first.deliveries, step.deliveries))
            )
            step = Step(first.start, step.end, injections, deliveries)
        steps.append(step)
    return Plan(plan.start, tuple(steps), plan.shipments)


def _goes_on(first: Step, second: Step) -> bool:
    if second.start - first.end > 1e-7:
        return False
    hours = first.end - first.start, second.end - second.start
    scale = _SAME_RATE * sum(row.volume for row in (*first.injections, *second.injections)) * sum(hours)
    for before, after in ((first.injections, second.injections), (first.deliveries, second.deliveries)):
        if [(row.station, row.product) for row in before] != [(row.station, row.product) for row in after]:
            return False
        if any(
            abs(a.volume * hours[1] - b.volume * hours[0]) > scale for a, b in zip(before, after, strict=True)
        ):
            return False
    return True
