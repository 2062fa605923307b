"""What held this plan back before a shortage: outages, full lines and tanks, prices and routes.

The signs are facts about the plan, not proofs.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from pipesched._domain.parts import Route, Segment
from pipesched._report.capacity import bottleneck
from pipesched._report.causes.situation import Cause, Situation
from pipesched._report.tanks import Spell
from pipesched._report.wording import duration, listing, outage_phrase, percent

_FULL = 0.95

HAS_ROOM = "is not used to its limit, and may be able to cover some of it"


def signs_in_plan(situation: Situation, spell: Spell) -> list[Cause]:
    """At most two, from the time in which product for the spell had to be on its way."""
    path = situation.case.network.path_to(spell.station)
    end = spell.worst.hour
    start, clear = spell.since, situation.capacity()
    for segment in reversed(path):
        start = clear.through(segment).latest_start(segment.volume, start)
    start = max(situation.start, start - 24)
    if not path or end <= start:
        return []
    signs = [
        *_outages(situation, spell, path, start, end),
        *_full_segment(situation, path, start, end),
        *_full_tank(situation, path, start, end),
        *_empty_sources(situation, spell, start, end),
    ]
    return signs[:2]


def _outages(
    situation: Situation, spell: Spell, path: tuple[Segment, ...], start: float, end: float
) -> Iterator[Cause]:
    """Those that took more from the way than is short, while the line was busy enough to miss it."""
    assets = {spell.station, *situation.sources_above(spell.station), *(segment.name for segment in path)}
    found = [e for e in situation.outages if e.asset in assets and e.start < end and e.end > start]
    if not found or max(_use(situation, segment, start, end) for segment in path) < 0.5:
        return
    without, with_them = situation.capacity(without=found), situation.capacity()
    flows = [(without.through(segment), with_them.through(segment)) for segment in path]
    flows.append((without.into(spell.station), with_them.into(spell.station)))
    lost = max(clear.between(start, end) - left.between(start, end) for clear, left in flows)
    if lost >= spell.volume / 2:
        phrases = listing((outage_phrase(event, situation.words) for event in found), most=2)
        text = f"On the way there, {phrases}. That takes {situation.words.volume(lost)} of capacity."
        yield Cause("outage", text, f"Shorten or move the outage of {found[0].asset}.")


def _full_segment(
    situation: Situation, path: tuple[Segment, ...], start: float, end: float
) -> Iterator[Cause]:
    segment = max(path, key=lambda segment: _use(situation, segment, start, end))
    if (use := _use(situation, segment, start, end)) >= _FULL:
        span = situation.words.span(start, end)
        text = f"Segment {segment.name} runs at {percent(min(use, 1.0))} of its capacity from {span}."
        yield Cause("segment", text, f"A higher rate through {bottleneck(situation.case, segment)}.")


def _full_tank(situation: Situation, path: tuple[Segment, ...], start: float, end: float) -> Iterator[Cause]:
    """A segment that stands still with product at its outlet for which the tank there has no room."""
    stood: dict[tuple[str, str], float] = {}
    for segment in path:
        tape = situation.tapes[segment.name]
        hours = np.clip(tape.hours, start, end)
        for at in np.flatnonzero((tape.rates == 0) & (np.diff(hours) > 0)):
            middle = (hours[at] + hours[at + 1]) / 2
            pair = (segment.outlet, tape.at_outlet(middle))
            tank = situation.case.tanks.get(pair)
            if tank and situation.stock_at(pair, middle)[0] >= _FULL * tank.capacity:
                stood[pair] = stood.get(pair, 0.0) + hours[at + 1] - hours[at]
    if stood and max(stood.values()) >= 0.1 * (end - start):
        (station, product), hours_stood = max(stood.items(), key=lambda row: row[1])
        text = (
            f"The line stands for {duration(hours_stood)} with {product} at {station}, "
            "whose tank for it is full or nearly so."
        )
        yield Cause("tank", text, f"Make room for {product} at {station}.")


def _empty_sources(situation: Situation, spell: Spell, start: float, end: float) -> Iterator[Cause]:
    pairs = [(source, spell.product) for source in situation.sources_above(spell.station)]
    pairs = [pair for pair in pairs if situation.injectable(pair, end)]
    spare = [
        sum(situation.stock_at(pair, hour)[0] - situation.heel(pair) for pair in pairs)
        for hour in np.linspace(start, end, 9)[4:]
    ]
    offered = sum(situation.injectable(pair, end) for pair in pairs)
    if pairs and max(spare) < min(spell.volume, offered / 4):
        sources = listing(station for station, _ in pairs)
        text = f"The plan pumps nearly all the {spell.product} that {sources} can give before then."
        yield Cause("supply", text, f"More {spell.product} at {sources}, or the same earlier.")


def _use(situation: Situation, segment: Segment, start: float, end: float) -> float:
    tape, most = situation.tapes[segment.name], situation.capacity().through(segment).between(start, end)
    return (tape.moved_by(end) - tape.moved_by(start)) / most if most > 0 else 0.0


def cheaper_unserved(situation: Situation, spell: Spell) -> Iterator[Cause]:
    """Only a volume that is never delivered saves its pumping."""
    sources = situation.sources_above(spell.station)
    if spell.until is not None or not sources:
        return
    case, words = situation.case, situation.words
    path = case.network.path_to(spell.station)
    on_the_way = any(p.product == spell.product for s in path for p in situation.tapes[s.name].pieces)
    # Product that is in the line anyway can be pushed out with any other.
    pushers = [(source, product) for source in sources for product in case.products]
    pushers = [pair for pair in pushers if on_the_way or pair[1] == spell.product]
    prices = [_least_price(situation, *pair) for pair in pushers if situation.injectable(pair, case.horizon)]
    if not prices:
        return
    volume = spell.charges[-1].volume
    allowed = [case.interface(ahead, spell.product) for ahead in case.products if ahead != spell.product]
    interface = 0.0 if on_the_way else min((row.cost for row in allowed if not row.forbidden), default=0.0)
    serving = volume * min(prices) + interface
    if spell.cost <= serving:
        text = (
            f"Leaving {words.volume(volume)} short costs {words.money(spell.cost)}. Pumping it"
            f"{' as a new batch' if interface else ''} would cost at least {words.money(serving)}."
        )
        yield Cause("price", text, "Raise this order's penalty if it must be served.", share=1.0)


def route_notes(situation: Situation, spell: Spell) -> list[str]:
    routes = [route for route in situation.case.routes.values() if route.destination == spell.station]
    return [
        f"Route {route.name} ({route.mode + ' ' if route.mode else ''}from {route.origin}) "
        f"{_route_state(situation, spell, route)}."
        for route in routes
    ]


def _least_price(situation: Situation, station: str, product: str) -> float:
    case = situation.case
    tariffs = [
        event.pumping_cost
        for event in case.events
        if event.asset == station and event.pumping_cost is not None and event.product in (None, product)
    ]
    return min([case.pumping_costs.get((station, product), 0.0), *tariffs])


def _route_state(situation: Situation, spell: Spell, route: Route) -> str:
    words, origin = situation.words, (route.origin, spell.product)
    last_departure = spell.worst.hour - route.lead_hours
    if last_departure < situation.start:
        return "takes too long to help"
    saved = sum(charge.cost / charge.volume for charge in spell.charges)
    if route.cost >= saved:
        return f"costs {words.money(route.cost)} a unit, against {words.money(saved)} for the shortage"
    first_day = int(situation.start // 24)
    days = max(1, ceil(last_departure / 24) - first_day)
    loads = [load for load in situation.plan.shipments if load.route == route.name]
    shipped = sum(load.volume for load in loads if first_day * 24 <= load.departs <= last_departure + 1e-3)
    if shipped >= days * route.max_per_day - situation.slack:
        return f"runs at its limit of {words.volume(route.max_per_day)} a day"
    if situation.stock_at(origin, last_departure)[0] <= situation.heel(origin) + situation.slack:
        return f"has no {spell.product} left to load in time"
    return HAS_ROOM
