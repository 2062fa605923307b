"""Plans with the Pyomo model alone, whole or window by window, and plans one window of any plan again.

Each window is planned to its end, and only its first part is kept. The rest is a look-ahead, which the
next window plans again from the state that the replay gives.
"""

import gc
from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf
from random import Random
from time import monotonic

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.plan import Plan
from pipesched._model.batch_model import BatchModel
from pipesched._model.formulation import StepGrid, marks_of
from pipesched._model.lots import Lots, lot_plans
from pipesched._model.outline import Outline
from pipesched._model.starts import Starts
from pipesched._model.tracing import shipment_hours, traced
from pipesched._replay import case_from, replay, state_at

STEPS, MOST_STEPS = 110, 400  # in a window, and in a case that is planned whole
DESCENT = 18.0  # seconds for one, in a window
KEPT = 0.45  # of a window
TRUSTED = 0.7  # of a window; what it pumps after that serves no demand that it knows of
DRAWS = (3, 30, 100, 100)  # of timetables for one start; few keep the starts varied
PASSES = 4  # through the horizon, if time is left
MOST_STARTS = 20  # in a window
SMALL = 24  # steps, up to which every tail is free to move anywhere

SETTING_UP = 12  # takes about as long as so many replays of the whole plan
REACH = 2  # steps that a tail may move


def plan_by_windows(case: Case, seconds: float, seed: int = 0) -> Iterator[Plan]:
    """Valid plans as the model finds them in the time, each better than the last and than doing nothing."""
    best = rank(case, Plan(case.start))
    for plan in _attempts(case, seconds, Random(seed)):
        if (own := rank(case, plan)) < best:
            best = own
            yield plan


def _attempts(case: Case, seconds: float, random: Random) -> Iterator[Plan]:
    deadline = monotonic() + 0.95 * seconds
    if lots := Lots.of(case):
        turns = any(segment.reversible for segment in case.segments.values())  # which only lots can choose
        yield from lot_plans(case, lots, monotonic() + (0.9 if turns else 0.6) * seconds, random)
    for _ in range(PASSES):
        began = monotonic()
        yield from rolled(case, deadline, random)
        if deadline - monotonic() < (monotonic() - began) / 2:
            break


def rank(case: Case, plan: Plan) -> tuple[float, float]:
    """The firm batches that a plan misses, and its cost. Any valid plan ranks before one that is not."""
    result = replay(case, plan, brief=True)
    return (len(result.unheld), result.cost.total) if result.valid else (inf, inf)


def rolled(case: Case, deadline: float, random: Random) -> Iterator[Plan]:
    """The plan so far, whenever the window at its end has a better answer. It stops if time runs out."""
    plan, hour, rest = Plan(case.start), 0.0, case
    ahead, seen = plan, 0.0  # the last window's look-ahead, and its length
    span = _span(case, deadline, random) if monotonic() < deadline else 0.0
    while rest.horizon > SECOND and monotonic() < deadline:
        marks = marks_of(rest, rest.horizon)
        whole = rest.horizon <= 1.15 * span
        end, kept = (marks[-1], marks[-1]) if whole else (_near(marks, span), _near(marks, KEPT * span))
        windows = 1 + max(0, ceil((rest.horizon - 1.15 * span) / (KEPT * span)))
        until = monotonic() + (deadline - monotonic()) / windows
        found = ahead
        for model in _improving(rest, end, _continued(rest, ahead, seen, end, until, random), until, random):
            found = model.plan()
            yield plan.then(found.shifted(hour))
        part, kept = _runnable(rest, found, kept)
        if rank(case, longer := plan.then(part.shifted(hour)))[1] < inf:
            yield (plan := longer)
        hour += kept
        rest = case_from(case, state_at(case, plan, hour))
        ahead, seen = _runnable(
            rest, replace(found.since(kept).shifted(-kept), start=rest.start), max(0.0, TRUSTED * end - kept)
        )


def _continued(
    case: Case, ahead: Plan, seen: float, end: float, deadline: float, random: Random
) -> Outline | None:
    """The outline of the last look-ahead and a quick plan for the hours after it."""
    if not ahead.steps or not SECOND < seen < end - SECOND:
        return None
    rest, seconds = case_from(case, state_at(case, ahead, seen)), (deadline - monotonic()) / 5
    start = Starts(rest, end - seen, seconds / 2).outline(random, DRAWS[-1])
    model = _descended(rest, start, monotonic() + seconds, random)
    outline = model and traced(case, ahead.then(model.plan().shifted(seen)), end, pinned=False)
    if not outline or outline.grid.hours[-1] < end - SECOND:
        return None
    return outline.with_use({(way, n): True for way, lane in outline.lanes.items() for n in range(len(lane))})


def _improving(
    case: Case, end: float, first: Outline | None, deadline: float, random: Random
) -> Iterator[BatchModel]:
    """Descend from one start after another, and then let the tails of the best move freely."""
    seconds = deadline - monotonic()
    starts, best = Starts(case, end, seconds / 10), None
    for tries in range(MOST_STARTS):
        outline = (
            first
            if first and not tries
            else starts.outline(random, random.choice(DRAWS) if tries else DRAWS[-1])
        )
        small = len(outline.grid.steps) <= SMALL
        stop = deadline - seconds * (0.6 if small else 0.15)
        model = _descended(case, outline, stop, random, best.cost if best and not best.is_strained else inf)
        if model and _beats(model, best):
            yield (best := model)
        if monotonic() > stop:
            break
    if small and monotonic() < deadline:
        model = BatchModel(case, starts.open_outline(random), reach=2 * SMALL)
        left = (deadline - monotonic()) * (0.7 if best else 1)
        if model.solve(left, random.getrandbits(30)) and _beats(model, best):
            yield (best := model)
    if best and monotonic() < deadline:
        reach = 2 * SMALL if small else 3 if best.is_strained else 1
        model = BatchModel(case, best.reordered().with_use({}), reach=reach)
        model.guess_use(best.used())
        if model.solve(deadline - monotonic(), random.getrandbits(30)) and _beats(model, best):
            yield model


def _beats(model: BatchModel, best: BatchModel | None) -> bool:
    return not best or _worth(model) <= _worth(best)


def _strain(case: Case) -> float:
    """A start may not fit the tanks. Passing a limit is then possible, but even a trace of it is dear."""
    penalties = [*map(case.penalty, case.demand), *(tank.target_penalty for tank in case.tanks.values())]
    interface = max((row.cost for row in case.interfaces.values()), default=0.0)
    return max(50 * max([1.0, *penalties]), interface / (10 * case.tolerance))


def _near(marks: list[float], hour: float) -> float:
    nearest = min(marks, key=lambda mark: abs(mark - hour))
    return nearest if abs(nearest - hour) < hour / 4 else hour


def _span(case: Case, deadline: float, random: Random) -> float:
    """The hours that fit into a window.

    Windows are short-sighted, so a longer case is taken whole if it is nearly a linear program and the time
    allows a descent, whose work grows about as the square of the steps.
    """
    seconds = deadline - monotonic()
    outline = Starts(case, case.horizon, seconds / 10).outline(random, draws=10)
    steps = len(outline.grid.steps)
    is_plain = all(berth.used or berth.slug for lane in outline.lanes.values() for berth in lane)
    if is_plain and steps <= MOST_STEPS and seconds >= (steps / STEPS) ** 2 * DESCENT:
        return case.horizon
    return case.horizon * STEPS / max(steps, STEPS)


def _worth(model: BatchModel) -> tuple[float, ...]:
    """By the replay where the window is the whole case, since a descent does not price operations."""
    case = model.f.case
    if model.f.grid.hours[-1] >= case.horizon - SECOND:
        return *rank(case, model.plan()), model.cost
    return model.is_strained, model.cost


def _descended(
    case: Case, outline: Outline, deadline: float, random: Random, rival: float = inf
) -> BatchModel | None:
    """Solve with the order of the tails fixed, swap those that pass at one instant, and solve again."""
    best, history = None, list[float]()
    while (left := deadline - monotonic()) > 0 or not history:
        if len(outline.grid.steps) > 1.5 * STEPS:
            gc.collect()  # a Pyomo model is a cycle, and large ones pile up
        model = BatchModel(case, outline, strain=_strain(case), priced=False)
        if model.solve(max(left / (4 if best else 1.5), 0.5), gap=1e-3) and (
            not best or model.cost <= best.cost * (1 + 1e-7)
        ):
            best = model
        if not best:
            return None
        history.append(best.cost)
        gain = history[-4] - best.cost if len(history) > 3 else inf
        if gain <= 1e-4 * best.cost or best.cost - 3 * gain > rival:
            break
        outline = best.reordered(random).with_use(best.used())
    return best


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


def improve_window(case: Case, plan: Plan, start: float, end: float, seconds: float) -> Plan | None:
    """A valid plan that is better and differs only between two hours, or None if none is found in time.

    The window's own batches are the outline. It must end with the same linefill, and the stock rows run on
    to the horizon with the later flows as constants, so whatever follows can still be run.
    The window ends early where a segment that has flowed in it reverses.
    """
    began, plan = monotonic(), plan.on_clock(case.start)
    start, end = instant(max(0.0, start)), instant(min(end, case.horizon))
    if end - start < SECOND or (before := rank(case, plan))[1] == inf:
        return None
    replaying = monotonic() - began
    deadline = began + seconds - replaying  # the answer must be replayed too
    if SETTING_UP * replaying > seconds:
        return None
    rest = case_from(case, state_at(case, plan, start)) if start else case
    later = replace(plan.since(start).shifted(-start), start=rest.start)
    outline = traced(rest, later, end - start, pinned=True)
    if (length := outline.grid.hours[-1]) < SECOND or monotonic() > deadline:
        return None
    kept = later.since(length) if length < rest.horizon - SECOND else Plan(rest.start)
    model = BatchModel(rest, outline, reach=REACH, rest=(_going_on(rest, outline.grid, kept), kept))
    model.guess_use({(way, n): True for way, lane in outline.lanes.items() for n in range(len(lane))})
    if monotonic() > deadline or not model.solve(0.8 * (deadline - monotonic())):
        return None
    changed = plan.until(start).then(model.plan().then(kept).shifted(start))
    after = rank(case, changed)
    return changed if after < (before[0], before[1] - 1e-7 * abs(before[1]) - 1e-9) else None


def _going_on(case: Case, grid: StepGrid, kept: Plan) -> StepGrid:
    hours = [*marks_of(case, case.horizon), *(hour for step in kept.steps for hour in (step.start, step.end))]
    hours += shipment_hours(case, kept)
    later = sorted(
        {instant(hour) for hour in hours if grid.hours[-1] < instant(hour) <= instant(case.horizon)}
    )
    return StepGrid(
        [*grid.hours, *later], [*grid.marks, *range(len(grid.hours), len(grid.hours) + len(later))]
    )
