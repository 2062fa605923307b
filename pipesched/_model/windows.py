"""Plans with the Pyomo model alone: whole where the case is small, else window by window.

Each window is planned to its end, and only its first part is kept. The rest is a look-ahead, which the
next window plans again from the state that the replay gives.
"""

from collections.abc import Mapping
from itertools import count
from math import ceil, inf
from random import Random
from time import monotonic

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Plan
from pipesched._model.batch_model import BatchModel
from pipesched._model.formulation import marks_of
from pipesched._model.lots import Lots, lot_plans
from pipesched._model.outline import Boundary, Outline, in_order
from pipesched._model.starts import Starts, Timetable
from pipesched._replay import case_from, replay, state_at

STEPS = 110  # in a window
KEPT = 0.45  # of a window
DRAWS = (3, 30, 100, 100)  # of timetables for one start; few keep the starts varied
SMALL = 24  # steps, up to which every tail is free to move anywhere


def plan_by_windows(case: Case, seconds: float, seed: int = 0) -> Plan:
    """The best valid plan that the model finds in the time, which at worst does nothing."""
    deadline, random, plans = monotonic() + 0.95 * seconds, Random(seed), [Plan(case.start)]
    if lots := Lots.of(case):
        turns = any(segment.reversible for segment in case.segments.values())  # which only lots can choose
        plans += lot_plans(case, lots, monotonic() + (0.9 if turns else 0.6) * seconds, random)
    plans.append(rolled(case, deadline, random))
    return min(plans, key=lambda plan: rank(case, plan))


def rank(case: Case, plan: Plan) -> tuple[float, float]:
    """The firm batches that a plan misses, and its cost. Any valid plan ranks before one that is not."""
    result = replay(case, plan, brief=True)
    return (len(result.unheld), result.cost.total) if result.valid else (inf, inf)


def rolled(case: Case, deadline: float, random: Random) -> Plan:
    """A valid plan. It stops early if time runs out."""
    plan, hour, rest = Plan(case.start), 0.0, case
    begun: Mapping[str, Timetable] = {}
    span = _span(case, deadline, random)
    while rest.horizon > SECOND and monotonic() < deadline:
        marks = marks_of(rest, rest.horizon)
        whole = rest.horizon <= 1.15 * span
        end, kept = (marks[-1], marks[-1]) if whole else (_near(marks, span), _near(marks, KEPT * span))
        windows = 1 + max(0, ceil((rest.horizon - 1.15 * span) / (KEPT * span)))
        model = _best(rest, end, begun, monotonic() + (deadline - monotonic()) / windows, random)
        part, kept = _runnable(rest, model.plan() if model else Plan(rest.start), kept)
        if rank(case, longer := plan.then(part.shifted(hour)))[1] < inf:
            plan = longer
        begun = _timetables(model, kept) if model else {}
        hour += kept
        rest = case_from(case, state_at(case, plan, hour))
    return plan


def _near(marks: list[float], hour: float) -> float:
    nearest = min(marks, key=lambda mark: abs(mark - hour))
    return nearest if abs(nearest - hour) < hour / 4 else hour


def _span(case: Case, deadline: float, random: Random) -> float:
    """The hours that fit into a window."""
    starts = Starts(case, case.horizon, (deadline - monotonic()) / 10)
    steps = len(starts.outline(random, {}, draws=10).grid.steps)
    return case.horizon * STEPS / max(steps, STEPS)


def _best(
    case: Case, end: float, begun: Mapping[str, Timetable], deadline: float, random: Random
) -> BatchModel | None:
    """Descend from one start after another, and then let the tails of the best move freely."""
    seconds = deadline - monotonic()
    starts, best = Starts(case, end, seconds / 10), None
    penalties = [*map(case.penalty, case.demand), *(tank.target_penalty for tank in case.tanks.values())]
    strain = 50 * max([1.0, *penalties])
    for tries in count():
        outline = starts.outline(
            random, begun if tries % 3 == 0 else {}, draws=random.choice(DRAWS) if tries else DRAWS[-1]
        )
        small = len(outline.grid.steps) <= SMALL
        stop = deadline - seconds * (0.5 if small else 0.1)
        model = _descended(case, outline, strain, stop, random, best.cost if best else inf)
        if model and (not best or model.cost < best.cost):
            best = model
        if monotonic() > stop or (small and tries > 20):
            break
    if not best:
        return None
    outline = best.reordered().with_use({})
    small = len(outline.grid.steps) <= SMALL
    free = BatchModel(
        case, _with_spare_steps(outline) if small else outline, reach=2 * SMALL if small else 1, strain=strain
    )
    free.guess_use(best.used())
    solved = free.solve(deadline - monotonic(), random.getrandbits(30))
    return free if solved and _worth(free) <= _worth(best) else best


def _worth(model: BatchModel) -> tuple[float, float]:
    """By the replay where the window is the whole case, since the descent does not price operations."""
    case = model.f.case
    return (*rank(case, model.plan()), model.cost)[
        -3 if model.f.grid.hours[-1] >= case.horizon - SECOND else -1 :
    ]  # type: ignore[return-value]


def _descended(
    case: Case, outline: Outline, strain: float, deadline: float, random: Random, rival: float
) -> BatchModel | None:
    """Solve with the order of the tails fixed, swap those that pass at one instant, and solve again."""
    best, history = None, list[float]()
    while (left := deadline - monotonic()) > 0 or not history:
        model = BatchModel(case, outline, strain=strain, priced=False)
        if model.solve(max(left / 4, 0.5), gap=1e-3) and (not best or model.cost <= best.cost * (1 + 1e-7)):
            best = model
        if not best:
            return None
        history.append(best.cost)
        gain = history[-4] - best.cost if len(history) > 3 else inf
        if gain <= 1e-4 * best.cost or best.cost - 3 * gain > rival:
            break
        outline = best.reordered(random).with_use(best.used())
    return best


def _with_spare_steps(outline: Outline) -> Outline:
    hours = outline.grid.hours
    boundaries = [*outline.order, *(Boundary(hours[mark - 1]) for mark in outline.grid.marks[1:])]
    keys = [
        *((0.0, n) for n in range(len(outline.order))),
        *((0.0, mark - 0.5) for mark in outline.grid.marks[1:]),
    ]
    return Outline(outline.lanes, in_order(boundaries, keys))


def _runnable(case: Case, plan: Plan, kept: float) -> tuple[Plan, float]:
    """A plan's first hours, cut before the step of their first fault, and how long they last."""
    part = plan.until(kept)
    while faults := replay(case, part, brief=True).faults:
        hour = min([faults[0].hour, *(step.start for step in part.steps[-1:])])
        step = faults[0].step
        shorter = part.until(hour if step is None else min(hour, part.steps[step].start))
        part = shorter if shorter != part else Plan(case.start)
        kept = min(kept, max(hour, kept / 4))
    return part, kept


def _timetables(model: BatchModel, since: float) -> dict[str, Timetable]:
    """What each head of the line injects in the look-ahead."""
    outline, used, tables = model.reordered(), model.used(), dict[str, Timetable]()
    for way, lane in outline.lanes.items():
        if not any(berth.origin for berth in lane):
            ends = [
                (lane[tail.place].product, boundary.hour - since)
                for boundary in outline.order[: len(outline.grid.steps)]
                for tail in boundary.tails
                if tail[:2] == (way, "in") and boundary.hour > since and used.get((way, tail.place), True)
            ]
            tables[way.inlet] = max(tables.get(way.inlet, []), ends, key=len)
    return tables
