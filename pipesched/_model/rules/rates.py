"""Rates: least * length <= volume <= most * length for each source, depot and segment, or no volume."""

from itertools import pairwise
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._model.formulation import Formulation, Term, Way, total
from pipesched._model.rules.stations import most_at, valves

Asset = Source | Depot | Segment


def add(f: Formulation) -> None:
    case = f.case
    for r in f.steps:
        for injecting, table in (True, case.sources), (False, case.depots):
            for station, products in valves(f, r, injecting=injecting).items():
                volume = total(term for terms in products.values() for term in terms)
                if least := _limit(f, table[station], volume, r, (station, injecting)):
                    running = f.whole("running", station, injecting, r)
                    f.require("rates", volume <= most_at(f, station, r) * running)
                    f.require("rates", volume >= least * (f.length[r] - f.grid.longest(r) * (1 - running)))
        for way in (way for way in f.ways if f.enters[way, r]):
            segment = case.segments[way.segment]
            if least := _limit(f, segment, f.flow(way, r), r, way, way.inlet != segment.inlet):
                hours = f.length[r] - f.grid.longest(r) * (1 - f.flowing(way, r))
                f.require("rates", f.flow(way, r) >= least * hours)


def capacity(case: Case, asset: Asset, start: float, end: float, reverse: bool = False) -> float:
    """The most that an asset can move between two hours."""
    hours = [start, *(hour for hour in case.event_hours() if start < hour < end), end]
    return sum(case.rate_limits(asset, a, b, reverse)[1] * (b - a) for a, b in pairwise(hours) if b > a)


def top_rate(case: Case, way: Way) -> float:
    segment = case.segments[way.segment]
    backward = segment.reverse_max_rate if way.inlet != segment.inlet else None
    return min(
        segment.max_rate if backward is None else backward, sum(s.max_rate for s in case.sources.values())
    )


def _limit(
    f: Formulation, asset: Asset, volume: Term, step: int, index: tuple[object, ...], reverse: bool = False
) -> float:
    """Hold a volume to the greatest rate, and give the least rate that binds it."""
    if not f.exact:
        if (most := capacity(f.case, asset, *f.grid.periods[step], reverse)) < inf:
            f.require("rates", volume <= most)
        return 0.0
    least, most = f.case.rate_limits(asset, *f.grid.periods[step], reverse)
    if most < inf:
        f.require("rates", volume <= most * f.length[step] + f.excess("too_fast", *index, step))
    return least
