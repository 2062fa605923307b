"""Reversal: a segment pays each time it turns, and first stands still for its `reversal_hours`."""

from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._model.formulation import Formulation, Term, Way


def present_way(case: Case, name: str) -> Way:
    segment = case.segments[name]
    ends = (segment.outlet, segment.inlet) if name in case.carried.turned else (segment.inlet, segment.outlet)
    return Way(name, *ends)


def add(f: Formulation) -> None:
    for name, segment in f.case.segments.items():
        onward = present_way(f.case, name)
        back = Way(name, onward.outlet, onward.inlet)
        if back not in f.ways:
            continue
        ready = segment.reversal_hours - f.case.carried.rested.get(name, inf)
        for r in (r for r in f.steps if f.grid.periods[r][0] < ready - SECOND):
            f.require("reversal", f.flow(back, r) == 0)
        if onward in f.ways:
            _turn_freely(f, onward, back)
        elif segment.reversal_cost:
            turns = f.whole("turns", name)
            f.charge(segment.reversal_cost * turns)
            for r in f.steps:
                f.require("reversal", f.flow(back, r) <= f.most_flow(back, r) * turns)


def _turn_freely(f: Formulation, onward: Way, back: Way) -> None:
    """On a fixed grid."""
    segment, hours = f.case.segments[onward.segment], f.grid.hours
    turned: Term = 0
    for r in f.steps:
        for k in (k for k in range(r) if hours[r] - hours[k + 1] < segment.reversal_hours - SECOND):
            f.require("reversal", f.flowing(onward, k) + f.flowing(back, r) <= 1)
            f.require("reversal", f.flowing(back, k) + f.flowing(onward, r) <= 1)
        if segment.reversal_cost:
            before, turned = turned, f.variable("turned", segment.name, r, most=1)
            turns = f.variable("turning", segment.name, r)
            f.require("reversal", f.flowing(back, r) <= turned)
            f.require("reversal", f.flowing(onward, r) <= 1 - turned)
            f.require("reversal", turns >= turned - before)
            f.require("reversal", turns >= before - turned)
            f.charge(segment.reversal_cost * turns)
