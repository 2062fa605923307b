"""On a line that has drifted from its plan, valves turn where the interfaces really are."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Carried
from pipesched._domain.plan import Plan, Step
from pipesched._replay import replay, state_at
from pipesched._replay.result import Contact

_FURTHEST_HOURS = 6.0  # from its planned time; an interface beyond that is taken for another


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
