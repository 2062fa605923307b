"""Carries on with an old plan as a control room would: around outages, with the interfaces, while it can."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Carried, Depot, Segment, Source
from pipesched._domain.plan import Plan, Step, routed
from pipesched._replay import replay, state_at
from pipesched._replay.result import Contact, Fault

Asset = Source | Depot | Segment

_FURTHEST_HOURS = 6.0  # from its planned time; an interface beyond that is taken for another


def name_of(asset: Asset) -> str:
    return asset.name if isinstance(asset, Segment) else asset.station


def loads(case: Case, step: Step) -> dict[Asset, float]:
    """The volume through each asset that works in the step."""
    step = routed(case, Plan(case.start, (step,))).steps[0]
    volumes: dict[Asset, float] = defaultdict(float)
    fed = [(row.segment or "", row.volume) for row in step.injections]
    for name, volume in fed + [(row.destination, row.volume) for row in step.passes]:
        if name in case.segments:
            volumes[case.segments[name]] += volume
    for ends, rows in ((case.sources, step.injections), (case.depots, step.deliveries)):
        for row in (row for row in rows if row.station in ends):
            volumes[ends[row.station]] += row.volume
    return {asset: volume for asset, volume in volumes.items() if volume > case.tolerance}


@dataclass(frozen=True)
class Resumed:
    plan: Plan  # may run past the horizon
    finish: float | None  # None where some step can never run


def resume(case: Case, plan: Plan, since: float = -inf) -> Resumed:
    """From `since`, each step waits while an asset it needs is shut, and slows while one is throttled.

    No step starts early, so idle time absorbs the delay. Steps that were due before the case's start
    are late, and begin there. Shipments keep their times.
    """
    changes = sorted({hour for event in case.events for hour in (event.start, event.end)} | {inf})
    steps = list(plan.until(since).steps)
    for step in plan.since(since).steps:
        free = steps[-1].end if steps else 0.0
        clock = step.start if step.start > free - SECOND else free
        pieces, whole = _pieces(case, step, clock, changes)
        steps += pieces
        if not whole:
            return Resumed(Plan(plan.start, tuple(steps), plan.shipments), None)
    return Resumed(Plan(plan.start, tuple(steps), plan.shipments), steps[-1].end if steps else 0.0)


def hurried(case: Case, plan: Plan, since: float) -> Plan:
    """From `since`, the same steps with no pause between them, each as fast as the line is built for."""
    steps, clock = list(plan.until(since).steps), since
    for step in plan.since(since).steps:
        hours = max((volume / asset.max_rate for asset, volume in loads(case, step).items()), default=0.0)
        hours = hours or step.end - step.start
        steps.append(replace(step, start=clock, end=clock + hours))
        clock += hours
    return Plan(plan.start, tuple(steps), plan.shipments)


def _pieces(case: Case, step: Step, clock: float, changes: list[float]) -> tuple[list[Step], bool]:
    """The step's pieces from `clock` on, and whether they are all of it."""
    volumes, hours = loads(case, step), step.end - step.start
    if hours <= 0 or _pace(case, volumes, hours, clock, clock + hours) == 1:
        return [step if clock == step.start else replace(step, start=clock, end=clock + hours)], True
    pieces, done = [], step.start
    for change in (hour for hour in changes if hour > clock):
        if change - clock <= 2 * SECOND:
            continue
        if pace := _pace(case, volumes, hours, clock, change):
            reached = min(step.end, done + (change - clock) * pace)
            end = clock + (reached - done) / pace
            pieces.append(replace(step.part(done, reached), start=clock, end=end))
            if reached == step.end:
                return pieces, True
            done = reached
        clock = change
    return pieces, False


def _pace(case: Case, volumes: Mapping[Asset, float], hours: float, start: float, end: float) -> float:
    """The greatest share of its planned speed at which a step can run throughout a span, or 0."""
    fastest, slowest = 1.0, 0.0
    for asset, volume in volumes.items():
        least, most = case.rate_limits(asset, start, end)
        if volume > most * (hours + SECOND) + case.tolerance:
            fastest = min(fastest, most * hours / volume)
        slowest = max(slowest, (least * (hours - 2 * SECOND) - case.tolerance) / volume)
    return fastest if fastest >= slowest else 0.0


@dataclass(frozen=True)
class Runnable:
    plan: Plan  # passes the replay
    until: float  # the horizon, where all of it does
    fault: Fault | None = None


def inside_horizon(case: Case, plan: Plan) -> Plan:
    """What is done from the case's start to its end. A shipment must arrive by then too."""

    def arrives(route: str, departs: float) -> float:
        return departs + (case.routes[route].lead_hours if route in case.routes else 0.0)

    end = case.horizon + SECOND
    steps = plan.steps
    if steps and (steps[0].start < 0 or steps[-1].end > end):
        steps = plan.since(0.0).until(case.horizon).steps
    shipments = (row for row in plan.shipments if row.departs >= 0 and arrives(row.route, row.departs) <= end)
    return replace(Plan(plan.start, steps), shipments=tuple(shipments))


def runnable(case: Case, plan: Plan, also_cut_at: Iterable[float] = ()) -> Runnable:
    """The longest start of the plan that passes the replay, to the nearest step, event or hour."""
    plan = inside_horizon(case, plan)
    faults = replay(case, plan, brief=True).faults
    if not faults:
        return Runnable(plan, case.horizon)
    fault = min(faults, key=lambda fault: fault.hour)
    cuts = sorted(
        {
            *range(int(case.horizon) + 1),
            *case.event_hours(),
            *(hour for step in plan.steps for hour in (step.start, step.end) if hour > 0),
            *(load.departs for load in plan.shipments),
            *(hour for hour in also_cut_at if 0 < hour < case.horizon),
        }
    )
    first_bad = bisect_left(
        cuts, True, lo=1, key=lambda hour: not replay(case, plan.until(hour), brief=True).valid
    )
    until = float(cuts[first_bad - 1])
    return Runnable(plan.until(until), until, fault)


def aligned(expected: Case, found: Case, plan: Plan, until: float) -> Plan:
    """Up to an hour, each step that was to end as an interface reached a station ends when it does.

    The next step gives or takes the difference, so later times stand. The result may still break a rule.
    """
    near, end = plan.until(until + _FURTHEST_HOURS), until + 2 * _FURTHEST_HOURS
    line, rest = _pipes_only(found, end), Plan(found.start, plan.steps)
    planned = _arrivals(_pipes_only(expected, end), near)
    if planned == _arrivals(line, near):
        return plan
    done: list[Step] = []
    for hour, arrival in _turns(near, planned):
        steps = rest.until(hour).steps
        if not steps or (last := steps[-1]).end - last.start < SECOND:
            continue
        longer = Plan(rest.start, (*steps[:-1], last.part(last.start, hour + _FURTHEST_HOURS)))
        alike = (row.hour for row in _arrivals(line, longer) if _what(row) == _what(arrival))
        real = min(alike, key=lambda each: abs(each - hour), default=hour)
        real = real if SECOND < abs(real - hour) < _FURTHEST_HOURS else hour
        head, rest = longer.until(real), rest.since(max(real, hour))
        if real < hour and rest.steps and (first := rest.steps[0]).start < hour + SECOND:
            rest = replace(rest, steps=(first.part(real, first.end), *rest.steps[1:]))
        done += steps if real == hour else head.steps
        state = state_at(line, head, real)
        line = replace(line, linefill=state.linefill, carried=Carried(turned=state.carried.turned))
    return Plan(plan.start, (*done, *rest.steps), plan.shipments)


def _pipes_only(case: Case, horizon: float) -> Case:
    carried = Carried(turned=case.carried.turned)
    return replace(case, horizon=horizon, demand=(), supply=(), tanks={}, interfaces={}, carried=carried)


def _arrivals(case: Case, plan: Plan) -> tuple[Contact, ...]:
    return replay(case, Plan(case.start, plan.steps), brief=True).arrivals


def _what(arrival: Contact) -> tuple[str, str, str]:
    return arrival.segment, arrival.ahead, arrival.behind


def _turns(plan: Plan, arrivals: tuple[Contact, ...]) -> Iterator[tuple[float, Contact]]:
    """The steps' ends that an interface sets. Rounding may leave its arrival to the next step's start."""
    hours = [row.hour for row in arrivals]
    for step, following in zip(plan.steps, (*plan.steps[1:], None), strict=True):
        place = bisect_left(hours, step.end - SECOND)
        if place < len(hours) and hours[place] < (following.start if following else step.end) + SECOND:
            yield step.end, arrivals[place]
