"""The two questions that the search puts to HiGHS: which batches to try, and how to pump them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from pyomo.environ import Objective, Var, value

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._model.highs import Model, minimise
from pipesched._reference.batches import NewBatches
from pipesched._reference.build import full_model, relaxed_model
from pipesched._reference.instance import Instance
from pipesched._reference.intervals import cut_horizon
from pipesched._reference.rows import add
from pipesched._reference.steps import to_plan

GAP = 1e-6  # costs closer than this share are equal


@dataclass(frozen=True)
class Effort:
    nodes: int
    seed: int
    seconds_left: Callable[[], float]


@dataclass(frozen=True)
class Outline:
    """New batches with their products, and what the relaxed model says of them."""

    batches: NewBatches
    cost: float
    injections: int  # pairs of a batch and a source


@dataclass(frozen=True)
class Schedule:
    plan: Plan
    cost: float  # the model's
    runs: int  # that are not dummies
    choices: Mapping[tuple[str, Any], int]  # its binaries, from which a model with more runs can start


def best_outline(
    case: Case, empty: NewBatches, tried: Iterable[NewBatches], below: float, effort: Effort
) -> tuple[Outline | None, bool]:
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
    return Outline(batches, value(m.z), injections), proved


def cheapest_schedule(
    case: Case, outline: Outline, runs: int, start: Schedule | None, effort: Effort
) -> tuple[Schedule | None, bool]:
    """The best that was found in so many runs, and whether the search was complete. Likewise below."""
    scheduler = _Scheduler(Instance(case, runs, outline.batches), effort, start)
    return scheduler.best(scheduler.solver.cost)


def promised_schedule(
    case: Case, outline: Outline, runs: int, effort: Effort
) -> tuple[Schedule | None, bool]:
    """Any schedule at the outline's cost. HiGHS finds one far sooner when nothing dearer is allowed."""
    scheduler = _Scheduler(Instance(case, runs, outline.batches), effort, None)
    scheduler.solver.hold_cost(outline.cost * (1 + GAP))
    return scheduler.best(scheduler.solver.cost, gap=1.0)


def earliest_schedule(
    case: Case, outline: Outline, runs: int, start: Schedule, effort: Effort
) -> tuple[Schedule | None, bool]:
    """The first to finish of those that cost no more than `start`."""
    scheduler = _Scheduler(Instance(case, runs, outline.batches), effort, start)
    scheduler.solver.hold_cost(start.cost)
    return scheduler.best(scheduler.model.C[runs])


class _Scheduler:
    def __init__(self, instance: Instance, effort: Effort, start: Schedule | None) -> None:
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

    def best(self, goal: Any, gap: float = GAP) -> tuple[Schedule | None, bool]:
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
        return Schedule(to_plan(m, d), cost, used, choices), proved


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
