"""Pressure is not linear in the rate, so the model keeps to rates that the pumps hold with any product.

The pumps of each step are chosen afterwards: the fewest that do so. Their power is not in the objective.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache

from pipesched._domain.case import Case
from pipesched._domain.hydraulics import after_valve, pressure_loss, pump_boost, pump_head
from pipesched._domain.plan import Plan, Step, routed
from pipesched._model.formulation import Formulation, Way
from pipesched._model.rules.rates import top_rate
from pipesched._model.rules.stations import feeds_of

Feeds = Mapping[Way, Sequence[Way | None]]  # None is a source


def add(f: Formulation) -> None:
    case = f.case
    if not case.pumps:
        return
    feeds = {way: [*feeds_of(f.ways, way), *([None] if way.inlet in case.sources else [])] for way in f.ways}
    safe = cache(lambda pumps: _safe_rates(case, feeds, pumps))
    for r in f.steps:
        for way, rate in safe(_available(case, *f.grid.periods[r])).items():
            f.require("pressure", f.flow(way, r) <= rate * f.length[r] + f.excess("too_steep", *way, r))


def with_pumps(case: Case, plan: Plan) -> Plan:
    if not case.pumps:
        return plan
    steps = zip(plan.steps, routed(case, plan).steps, strict=True)
    return replace(plan, steps=tuple(replace(step, pumps=_fewest(case, named)) for step, named in steps))


def _available(case: Case, start: float, end: float) -> tuple[str, ...]:
    return tuple(name for name in case.pumps if not case.events_during(name, start, end))


def _fewest(case: Case, step: Step) -> tuple[str, ...]:
    hours = step.end - step.start
    if hours <= 0:
        return ()
    fed = [(row.segment or "", row.station, None, row.volume) for row in step.injections]
    rows = [*fed, *((row.destination, row.station, row.origin, row.volume) for row in step.passes)]
    ways = {name: Way(name, at, case.segments[name].other_end(at)) for name, at, _, _ in rows}
    feeds = {ways[name]: [ways.get(origin or "")] for name, _, origin, _ in rows}
    rates = {ways[name]: volume / hours for name, _, _, volume in rows}
    pumps = [
        pump.name
        for pump in map(case.pumps.__getitem__, _available(case, step.start, step.end))
        if (way := ways.get(pump.segment))
        and way.inlet == pump.station
        and rates[way] > case.tolerance
        and pump_head(pump, rates[way]) >= 0
    ]
    for name in sorted(pumps, key=lambda name: case.pumps[name].efficiency):
        if not _too_low(case, feeds, rates, fewer := [other for other in pumps if other != name]):
            pumps = fewer
    return tuple(pumps)


def _safe_rates(case: Case, feeds: Feeds, pumps: Collection[str]) -> dict[Way, float]:
    """All ways speed up together, in small moves, while that leaves no further one short of pressure."""
    rates = dict.fromkeys(feeds, 0.0)
    stuck = _too_low(case, feeds, rates, pumps)
    for share in (0.1,) * 10 + (0.02,) * 5:
        for way in (way for way in feeds if way not in stuck):
            faster = {**rates, way: min(top_rate(case, way), rates[way] + share * top_rate(case, way))}
            rates = faster if _too_low(case, feeds, faster, pumps) <= stuck else rates
    return rates


def _too_low(case: Case, feeds: Feeds, rates: Mapping[Way, float], pumps: Collection[str]) -> set[Way]:
    """Where too little arrives, with the lightest product in each pump and the hardest in each pipe."""
    arriving: dict[Way, float] = {}

    def arrives(way: Way) -> float:
        if way not in arriving:
            segment, rate = case.segments[way.segment], rates[way]
            arriving[way] = case.station(way.outlet).min_pressure_bar  # what a loop back to here can count on
            bar = min(
                (arrives(feed) if feed else case.station(way.inlet).suction_bar for feed in feeds[way]),
                default=0.0,
            )
            for pump in (case.pumps[name] for name in pumps):
                if (pump.segment, pump.station) == way[:2]:
                    bar += max(0.0, min(pump_boost(case, pump, product, rate) for product in case.products))
            reverse = way.inlet != segment.inlet
            loss = max(pressure_loss(case, segment, product, rate, reverse) for product in case.products)
            arriving[way] = after_valve(segment, bar) - loss
        return arriving[way]

    return {way for way in feeds if arrives(way) < case.station(way.outlet).min_pressure_bar}
