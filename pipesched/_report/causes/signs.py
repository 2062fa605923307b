"""What held this plan back before a shortage: outages, full lines and tanks, prices and routes.

The signs are facts about the plan, not proofs.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from pipesched._domain.parts import Pair, Route, Segment
from pipesched._report.capacity import Capacity, Flow, bottleneck
from pipesched._report.causes.situation import ShortageCause, Situation
from pipesched._report.tanks import Spell
from pipesched._report.wording import duration, listing, outage_phrase, percent

_FULL = 0.95

HAS_ROOM = "is not used to its limit, and may be able to cover some of it"


def signs_in_plan(situation: Situation, spell: Spell) -> list[ShortageCause]:
    """At most two, from the time in which product for the spell had to be on its way."""
    path = situation.way_to(spell.station)
    end = spell.worst.hour
    start, clear = spell.since, situation.capacity()
    for segment in reversed(path):
        start = clear.through(segment).latest_start(segment.volume, start)
    start = max(situation.start, start - 24)
    if not path or end <= start:
        return list(still_settling(situation, spell))
    signs = [
        *still_settling(situation, spell),
        *_outages(situation, spell, path, start, end),
        *_full_segment(situation, path, start, end),
        *_full_tank(situation, path, start, end),
        *_empty_sources(situation, spell, start, end),
    ]
    return signs[:2]


def _outages(
    situation: Situation, spell: Spell, path: tuple[Segment, ...], start: float, end: float
) -> Iterator[ShortageCause]:
    """Those that took more from the way than is short, while every way was busy enough to miss it."""
    assets = {spell.station, *situation.sources_above(spell.station), *(segment.name for segment in path)}
    found = [e for e in situation.outages if e.asset in assets and e.start < end and e.end > start]
    left = situation.capacity()
    if not found or max(_use(situation, left, segment, start, end) for segment in path) < 0.5:
        return
    others = [row for row in situation.case.network.arriving(spell.station) if row is not path[-1]]
    if any(_use(situation, left, row, start, end) < 0.5 for row in others):
        return

    def arrives(capacity: Capacity) -> float:
        return capacity.into(spell.station).between(start, end)

    lost = arrives(situation.capacity(without=found)) - arrives(situation.capacity())
    if lost >= spell.volume / 2:
        named, remedy = situation.to_blame(found, arrives)
        phrases = listing((outage_phrase(event, situation.words) for event in named), most=2)
        text = f"On the way there, {phrases}. Outages take {situation.words.volume(lost)} of capacity."
        yield ShortageCause("outage", text, remedy)


def _full_segment(
    situation: Situation, path: tuple[Segment, ...], start: float, end: float
) -> Iterator[ShortageCause]:
    """By its capacity with no outage, which a segment that stands still for one is far from."""
    clear = situation.capacity(without=situation.outages)
    flowing = [segment for segment in path if clear.through(segment).between(start, end) > situation.slack]
    uses = {segment: _use(situation, clear, segment, start, end) for segment in flowing}
    segment, use = max(uses.items(), key=lambda row: row[1], default=(path[0], 0.0))
    if use >= _FULL:
        span = situation.words.span(start, end)
        text = f"Segment {segment.name} runs at {percent(min(use, 1.0))} of its capacity from {span}."
        yield ShortageCause("segment", text, f"A higher rate through {bottleneck(situation.case, segment)}.")


def _full_tank(
    situation: Situation, path: tuple[Segment, ...], start: float, end: float
) -> Iterator[ShortageCause]:
    """A segment that could flow but stands still, with product at its outlet that no tank has room for."""
    case = situation.case

    def is_full(pair: Pair, hour: float) -> bool:
        return pair in case.tanks and situation.stock_at(pair, hour)[0] >= _FULL * case.tanks[pair].capacity

    stood: dict[Pair, float] = {}
    for segment in path:
        tape, flow = situation.tapes[segment.name], situation.capacity().through(segment)
        open_hours = Flow(flow.hours, np.sign(flow.rates))
        hours = np.clip(tape.hours, start, end)
        for at in np.flatnonzero((tape.rates == 0) & (np.diff(hours) > 0)):
            middle = (hours[at] + hours[at + 1]) / 2
            pair = tape.at_outlet(middle)
            onward = [(station, pair[1]) for station in case.network.below(pair[0])]
            if all(is_full(tank, middle) for tank in (pair, *filter(case.tanks.__contains__, onward))):
                stood[pair] = stood.get(pair, 0.0) + open_hours.between(hours[at], hours[at + 1])
    if stood and max(stood.values()) >= 0.1 * (end - start):
        (station, product), hours_stood = max(stood.items(), key=lambda row: row[1])
        text = (
            f"The line stands for {duration(hours_stood)} with {product} at {station}, "
            "whose tank for it is full or nearly so."
        )
        yield ShortageCause("tank", text, f"Make room for {product} at {station}.")


def _empty_sources(situation: Situation, spell: Spell, start: float, end: float) -> Iterator[ShortageCause]:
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
        yield ShortageCause("supply", text, f"More {spell.product} at {sources}, or the same earlier.")


def _use(situation: Situation, capacity: Capacity, segment: Segment, start: float, end: float) -> float:
    """All of it, where there is none."""
    tape, most = situation.tapes[segment.name], capacity.through(segment).between(start, end)
    return (tape.moved_by(end) - tape.moved_by(start)) / most if most > situation.slack else 1.0


def still_settling(situation: Situation, spell: Spell) -> Iterator[ShortageCause]:
    """Customers wait while the tank holds more than its heel only if that may not yet be drawn."""
    tank, worst = situation.case.tanks.get(spell.pair), spell.worst
    held = situation.stock_at(spell.pair, worst.hour)[0] - situation.heel(spell.pair)
    if tank and tank.settling_hours and held >= worst.volume and spell.station not in situation.case.sources:
        words, rest = situation.words, duration(tank.settling_hours)
        text = (
            f"On {words.when(worst.hour)} the tank holds {words.volume(held)} above its heel, but what it "
            f"receives must settle for {rest}."
        )
        yield ShortageCause("settling", text, f"A delivery up to {rest} earlier, or a shorter settling time.")


def cheaper_unserved(situation: Situation, spell: Spell) -> Iterator[ShortageCause]:
    """Only a volume that is never delivered saves its pumping."""
    sources = situation.sources_above(spell.station)
    if spell.until is not None or not sources or not spell.charges:
        return
    case, words = situation.case, situation.words
    stations = (spell.station, *case.network.above(spell.station))
    legs = (
        leg
        for name in stations
        for row in case.network.arriving(name)
        for leg in situation.tapes[row.name].legs
    )
    on_the_way = any(piece.product == spell.product for leg in legs for piece in leg.pieces)
    if not case.network.is_tree:  # its own pumps may push product round to it
        sources.append(spell.station)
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
        yield ShortageCause("price", text, "Raise this order's penalty if it must be served.", share=1.0)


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
    if route.cost >= saved and words.shortage_is_money:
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
