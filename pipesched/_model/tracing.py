"""The outline of an existing plan: its batches, followed through the pipes."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from math import inf

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.plan import Plan, Step, routed
from pipesched._model.formulation import Way, marks_of
from pipesched._model.outline import ENDS, Berth, Boundary, Outline, Tail, first_open, linefill_berths
from pipesched._model.rules import operations
from pipesched._model.rules.reversal import present_way
from pipesched._replay import replay


def traced(case: Case, plan: Plan, end: float, *, pinned: bool) -> Outline:
    """Up to an hour, or to where a segment that has flowed reverses.

    A `pinned` outline ends with the plan's linefill and has a boundary wherever the plan has one. If changes
    have a price, those are all marks, so that they can be priced.
    """
    steps = _steady_steps(case, plan.until(end))
    ways, end = _directions(case, steps, instant(end))
    steps, trace = [step for step in steps if step.end <= end + 1e-9], _Tracer(case, ways)
    for step in steps:
        trace.follow(step)
    lanes = trace.lanes
    if pinned and end < case.horizon - SECOND:
        lanes = {
            way: [
                replace(berth, remains=max(0.0, held))
                for berth, held in zip(lane, trace.holds[way], strict=True)
            ]
            for way, lane in lanes.items()
        }
    hours = {
        Tail(way, side, n): trace.passed.get(Tail(way, side, n), inf)
        for way, lane in lanes.items()
        for side, first in zip(ENDS, (first_open(lane), 0), strict=True)
        for n in range(first, len(lane))
    }
    marks = {*marks_of(case, end), *(hour for hour in shipment_hours(case, plan) if 0 < hour < end)}
    cuts = {instant(hour) for step in steps for hour in (step.start, step.end)} - marks
    if pinned and operations.has_prices(case):
        return _on_fixed_grid(Outline.timed(lanes, hours, marks | cuts))
    return Outline.timed(
        lanes, hours, marks, cuts - set(hours.values()) if pinned or not case.is_tree else ()
    )


def shipment_hours(case: Case, plan: Plan) -> list[float]:
    leads = {name: route.lead_hours for name, route in case.routes.items()}
    return [instant(load.departs + lead) for load in plan.shipments for lead in (0.0, leads[load.route])]


def _steady_steps(case: Case, plan: Plan) -> list[Step]:
    """Routed, and cut wherever another batch reaches an outlet."""
    hours, steps = [frame.hour for frame in replay(case, plan).frames], []
    for step in routed(case, plan).steps:
        cuts = [step.start, *(h for h in hours if step.start + 1e-6 < h < step.end - 1e-6), step.end]
        steps += [step.part(*span) for span in pairwise(cuts) if span[1] > span[0]]
    return steps


def _directions(case: Case, steps: list[Step], end: float) -> tuple[dict[str, Way], float]:
    """Each segment's way, and until when they all hold."""
    inlets: dict[str, str] = {}
    for step in steps:
        fed = {row.segment or "": row.station for row in step.injections}
        fed |= {row.destination: row.station for row in step.passes}
        if any(inlets.get(name, inlet) != inlet for name, inlet in fed.items()):
            end = instant(step.start)
            break
        inlets |= fed
    ways = {name: present_way(case, name) for name in case.segments}
    return ways | {name: Way(name, at, case.segments[name].other_end(at)) for name, at in inlets.items()}, end


def _on_fixed_grid(outline: Outline) -> Outline:
    order: list[Boundary] = []
    for boundary in outline.order:
        if order and not boundary.is_mark and boundary.hour < inf:
            order[-1] = order[-1]._replace(tails=order[-1].tails + boundary.tails)
        else:
            order.append(boundary)
    return Outline(outline.lanes, order)


class _Tracer:
    """Follows steps through the pipes, and opens a berth for each batch that enters one."""

    def __init__(self, case: Case, ways: dict[str, Way]) -> None:
        self.lanes = {way: linefill_berths(case, way) for way in ways.values()}
        self.holds = {way: [berth.held for berth in lane] for way, lane in self.lanes.items()}
        self.passed: dict[Tail, float] = {}
        self._case, self._ways = case, ways
        self._outlet: dict[Way, int] = defaultdict(int)
        self._fed: set[Way] = set()

    def follow(self, step: Step) -> None:
        hour, ways, least = instant(step.start), self._ways, self._case.tolerance
        moved = [(ways[row.segment or ""], row.volume, row.product) for row in step.injections]
        for way, _, product in moved:
            feeds = [feed for feed in self.lanes if feed.outlet == way.inlet and feed.segment != way.segment]
            here = [(feed, self._outlet[feed]) for feed in feeds]
            self._enter(
                way,
                product,
                next((at for at in here if self.lanes[at[0]][at[1]].product == product), None),
                hour,
            )
        for row in step.passes:
            feed = ways[row.origin]
            product = self.lanes[feed][self._outlet[feed]].product
            self._enter(ways[row.destination], product, (feed, self._outlet[feed]), hour)
            moved.append((ways[row.destination], row.volume, product))
        for way, volume, _ in moved:
            holds, place = self.holds[way], self._outlet[way]
            holds[-1] += volume
            holds[place] -= volume
            while holds[place] <= least and place + 1 < len(holds):
                holds[place + 1] += holds[place]
                holds[place], self.passed[Tail(way, "out", place)] = 0.0, instant(step.end)
                self._outlet[way] = place = place + 1

    def _enter(self, way: Way, product: str, origin: tuple[Way, int] | None, hour: float) -> None:
        lane = self.lanes[way]
        if lane[-1].product == product and way not in self._fed:
            lane[-1] = replace(lane[-1], origin=origin)
        elif (lane[-1].product, lane[-1].origin) != (product, origin):
            self.passed[Tail(way, "in", len(lane) - 1)] = hour
            lane.append(Berth(product, origin=origin))
            self.holds[way].append(0.0)
        self._fed.add(way)
