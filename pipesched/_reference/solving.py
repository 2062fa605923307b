"""Builds the model, and puts the search's two questions to HiGHS: which batches, and how to pump them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any

from pyomo.environ import ConcreteModel, Objective, Var, value

from pipesched._domain.case import Case
from pipesched._domain.plan import Operation, Plan, Step
from pipesched._model.highs import Model, minimise
from pipesched._reference import equations, segments
from pipesched._reference.equations import add
from pipesched._reference.instance import PV, Instance, NewBatches, cut_horizon

# These rows still hold when all the runs of an interval are added up into one.
TOTALS = (
    equations.add_runs,
    equations.add_flows,
    equations.add_products,
    equations.add_rates,
    equations.add_supply_and_demand,
    segments.add_passages,
    segments.add_product_order,
    segments.add_interfaces,
    segments.add_least_batches,
    segments.add_greatest_batches,
    segments.add_greatest_deliveries,
    equations.add_costs,
)
SEQUENCE = (
    equations.add_injections,
    equations.add_positions,
    equations.add_reach_of_sources,
    equations.add_reach_of_depots,
    segments.add_least_deliveries,
)

GAP = 1e-6  # costs closer than this share are equal

DUST = PV * 1e-8  # the solver's rounding
MOMENT = 1e-8  # hours


def full_model(instance: Instance) -> Model:
    """All variables and constraints, and the cost `z`. The caller sets the objective."""
    model = ConcreteModel("paper")
    for part in (*TOTALS, *SEQUENCE):
        part(model, instance)
    return model


def relaxed_model(instance: Instance) -> Model:
    """One run for each interval stands for any number, so no full model of these batches costs less."""
    model = ConcreteModel("paper, totals only")
    for part in TOTALS:
        part(model, instance)
    for k, e in zip(instance.runs, instance.events, strict=True):
        model.b[k, e].setlb(1)
    return model


@dataclass(frozen=True)
class Effort:
    nodes: int
    seed: int
    seconds_left: Callable[[], float]


@dataclass(frozen=True)
class BatchChoice:
    """New batches with their products, and what the relaxed model says of them."""

    batches: NewBatches
    cost: float
    injections: int  # pairs of a batch and a source


@dataclass(frozen=True)
class PaperPlan:
    plan: Plan
    cost: float  # the model's
    runs: int  # that are not dummies
    choices: Mapping[tuple[str, Any], int]  # its binaries, from which a model with more runs can start


def best_outline(
    case: Case, empty: NewBatches, tried: Iterable[NewBatches], below: float, effort: Effort
) -> tuple[BatchChoice | None, bool]:
    """The cheapest new way to fill the empty batches, and whether the answer is proved."""
    d = Instance(case, len(cut_horizon(case)), empty)
    m = relaxed_model(d)
    free = {(i, p): batch.place for i, batch in enumerate(d.lineup) if not batch.slug for p in d.products}
    for other in tried:
        differences = (
            1 - m.y[key] if other.get(place) == key[1] else m.y[key] for key, place in free.items()
        )
        add(m, "not_tried", [sum(differences) >= 1])
    solver = _Solver(m, d, effort)
    if below < inf:
        add(m, "cheaper", [solver.cost <= below / solver.scale])
    # Of equally cheap outlines, the one with the fewest entries is the easiest to schedule.
    found, proved = solver.minimise(solver.cost + 1e-5 * sum(m.enters.values()))
    if not found:
        return None, proved
    batches = {place: key[1] for key, place in free.items() if m.y[key].value > 0.5}
    injections = sum(sum(m.Q[i, s, k].value for k in d.runs) > 1e-6 for i in d.batches for s in d.sources)
    return BatchChoice(batches, value(m.z), injections), proved


def cheapest_schedule(
    case: Case, outline: BatchChoice, runs: int, start: PaperPlan | None, effort: Effort
) -> tuple[PaperPlan | None, bool]:
    """The best that was found in so many runs, and whether the search was complete. Likewise below."""
    scheduler = _Scheduler(Instance(case, runs, outline.batches), effort, start)
    return scheduler.best(scheduler.solver.cost)


def promised_schedule(
    case: Case, outline: BatchChoice, runs: int, effort: Effort
) -> tuple[PaperPlan | None, bool]:
    """Any schedule at the outline's cost. HiGHS finds one far sooner when nothing dearer is allowed."""
    scheduler = _Scheduler(Instance(case, runs, outline.batches), effort, None)
    scheduler.solver.hold_cost(outline.cost * (1 + GAP))
    return scheduler.best(scheduler.solver.cost, gap=1.0)


def earliest_schedule(
    case: Case, outline: BatchChoice, runs: int, start: PaperPlan, effort: Effort
) -> tuple[PaperPlan | None, bool]:
    """The first to finish of those that cost no more than `start`."""
    scheduler = _Scheduler(Instance(case, runs, outline.batches), effort, start)
    scheduler.solver.hold_cost(start.cost)
    return scheduler.best(scheduler.model.C[runs])


class _Scheduler:
    def __init__(self, instance: Instance, effort: Effort, start: PaperPlan | None) -> None:
        self._instance, self.model = instance, full_model(instance)
        self.solver = _Solver(self.model, instance, effort)
        self._binaries = {
            (variable.name, key): entry
            for variable in self.model.component_objects(Var)
            for key, entry in variable.items()
            if entry.is_binary()
        }
        for key, entry in self._binaries.items():
            if start:  # runs that it lacks are dummies
                entry.set_value(start.choices.get(key, 0 if key[0] == "v" else None), skip_validation=True)

    def best(self, goal: Any, gap: float = GAP) -> tuple[PaperPlan | None, bool]:
        m, d, solver = self.model, self._instance, self.solver
        found, proved = solver.minimise(goal, gap=gap)
        if not found:
            return None, proved
        # Binaries are exact only to a tolerance, through which liquid would leak.
        choices = {
            key: round(entry.value) for key, entry in self._binaries.items() if entry.value is not None
        }
        for key, choice in choices.items():
            self._binaries[key].bounds = (choice, choice)
        if not solver.minimise(solver.cost, limited=False)[0]:
            return None, False
        cost = value(m.z)
        solver.hold_cost(cost)
        solver.minimise(1e3 * len(d.runs) * m.C[d.runs[-1]] + sum(m.C.values()), limited=False)
        used = len({k for (_, _, k), injects in m.v.items() if injects.value > 0.5})
        return PaperPlan(to_plan(m, d), cost, used, choices), proved


class _Solver:
    def __init__(self, model: Model, d: Instance, effort: Effort) -> None:
        self._model, self._effort = model, effort
        per_unit = [price for span in d.intervals for price in span.prices.values()]
        per_unit += [price for row in d.totals.values() for price in (row.penalty, row.quota_penalty)]
        dearest = max(
            [*(price * d.unit for price in per_unit), *(r.cost for r in d.case.interfaces.values())]
        )
        self.scale = dearest / 1e3 or 1.0
        self.cost = model.z / self.scale
        model.goal = Objective(expr=0)

    def hold_cost(self, cost: float) -> None:
        add(self._model, "no_dearer", [self.cost <= cost / self.scale * (1 + 1e-12) + 1e-9])

    def minimise(self, goal: Any, *, gap: float = GAP, limited: bool = True) -> tuple[bool, bool]:
        """Whether a solution was found and loaded, and whether the search was complete."""
        effort = self._effort
        self._model.goal.expr = goal
        # The rest of the time is for the steps that follow, which are only linear programs.
        seconds = 0.9 * effort.seconds_left() if limited else inf
        outcome = minimise(
            self._model, seconds=seconds, nodes=effort.nodes, seed=effort.seed, gap=gap, warm=limited
        )
        return outcome.solved, outcome.proved


@dataclass(frozen=True)
class _Transfer:
    start: float
    end: float
    rate: float


def to_plan(m: Model, d: Instance) -> Plan:
    steps = [step for k in d.runs for step in _steady_steps(m, d, k)]
    return Plan(d.case.start, tuple(steps))


def _steady_steps(m: Model, d: Instance, k: int) -> Iterator[Step]:
    """A run says how much a depot takes from each batch, but not when.

    Here it takes a constant share for as long as the batch arrives, which is possible whatever the others do.
    """
    injections, deliveries = _operations(m, d, k)
    hours = sorted({hour for _, _, flow in injections + deliveries for hour in (flow.start, flow.end)})
    cuts = [hour for hour, following in pairwise([*hours, float("inf")]) if following - hour > MOMENT]

    def during(rows: list[tuple[int, int, _Transfer]], start: float, end: float) -> tuple[Operation, ...]:
        return tuple(
            Operation(d.stations[n], _product(m, d, i), flow.rate * (end - start) * d.unit)
            for n, i, flow in rows
            if flow.start <= (start + end) / 2 < flow.end
        )

    for start, end in pairwise(cuts):
        yield Step(start, end, during(injections, start, end), during(deliveries, start, end))


def _operations(
    m: Model, d: Instance, k: int
) -> tuple[list[tuple[int, int, _Transfer]], list[tuple[int, int, _Transfer]]]:
    """The injections and the deliveries of a run, each with its station and batch."""
    begins = max(0.0, m.C[k].value - sum(m.L[k, e].value for e in d.events))
    injections, deliveries = [], []
    stream: list[_Transfer] = []
    gained = [0.0 for _ in d.batches]  # upstream of the station
    for n, place in enumerate(d.coordinates):
        if n in d.depots:
            onward = []
            for i in d.batches:
                arriving = _upstream(m, i, k - 1, place) + gained[i] - _upstream(m, i, k, place)
                taken = m.D[i, n, k].value
                gained[i] -= taken
                share = 0.0 if taken < DUST else 1.0 if arriving - taken < DUST else taken / arriving
                for flow in _draw(stream, arriving):
                    if share > 0:
                        deliveries.append((n, i, _Transfer(flow.start, flow.end, flow.rate * share)))
                    if share < 1:
                        onward.append(_Transfer(flow.start, flow.end, flow.rate * (1 - share)))
            stream = onward
        for i in d.batches if n in d.sources else ():
            volume, hours = m.Q[i, n, k].value, sum(m.LS[k, n, e].value for e in d.events)
            if volume > DUST and hours > 0:
                gained[i] += volume
                stream = [_Transfer(begins, begins + hours, volume / hours)]
                injections.append((n, i, stream[0]))
    return injections, deliveries


def _draw(stream: list[_Transfer], volume: float) -> Iterator[_Transfer]:
    """Take a volume off the front of a stream."""
    while stream and volume > DUST:
        flow = stream.pop(0)
        whole = flow.rate * (flow.end - flow.start)
        if volume < whole - DUST:
            cut = flow.start + volume / flow.rate
            stream.insert(0, _Transfer(cut, flow.end, flow.rate))
            flow = _Transfer(flow.start, cut, flow.rate)
        volume -= whole
        yield flow


def _upstream(m: Model, i: int, k: int, place: float) -> float:
    front, volume = float(m.F[i, k].value), float(m.W[i, k].value)
    return max(0.0, min(front, place) - (front - volume))


def _product(m: Model, d: Instance, i: int) -> str:
    return max(d.products, key=lambda p: m.y[i, p].value)
