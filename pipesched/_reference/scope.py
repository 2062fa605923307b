"""What a case may hold that the formulation has no way to state."""

from collections.abc import Iterator

from pipesched._domain.case import Case
from pipesched._domain.parts import Segment
from pipesched._reference.intervals import cut_horizon, fed_by, sources_of
from pipesched._reference.stocks import INSTANT, arrives_later, orders_of

NAMED = 3  # examples of each kind


def obstacles(case: Case) -> list[str]:
    """Each kind of thing that stands in the way, with the first few places that have it."""
    places: dict[str, dict[str, None]] = {}
    for kind, place in (*_in_the_line(case), *_in_the_stocks(case)):
        places.setdefault(kind, {})[place] = None
    return [f"{kind} ({_first_few(list(found))})" for kind, found in places.items()]


def _first_few(places: list[str]) -> str:
    rest = len(places) - NAMED
    return ", ".join(places[:NAMED]) + (f" and {rest} more" if rest > 0 else "")


def _in_the_line(case: Case) -> Iterator[tuple[str, str]]:
    network = case.network
    forks = [station for station in network.stations if len(network.onward(station)) > 1]
    yield from (("a line that forks", station) for station in forks)
    if len(network.roots) > 1:
        yield from (("several separate lines", station) for station in network.roots)
    yield from (("transport routes", name) for name in case.routes)
    if not forks:
        yield from _rate_limits(case)


def _rate_limits(case: Case) -> Iterator[tuple[str, str]]:
    """A run has a rate only at its sources, so no other rate can be held once depots share the flow."""
    for interval in cut_horizon(case):
        for source in sources_of(case):
            fastest = interval.rates[source][1]
            for asset, whole in fed_by(case, source):
                least, most = case.rate_limits(asset, interval.start, interval.end)
                if fastest and not whole and asset not in interval.shut and (least or most < fastest):
                    place = asset.name if isinstance(asset, Segment) else asset.station
                    yield "rate limits of segments or depots that carry only part of an injection", place


def _in_the_stocks(case: Case) -> Iterator[tuple[str, str]]:
    for row in case.supply:
        if arrives_later(row, case.horizon):
            yield "supply that arrives after the start", f"{row.product} at {row.station}"
    for pair in sorted({*case.tanks, *((row.station, row.product) for row in case.demand)}):
        place, tank, orders = f"{pair[1]} at {pair[0]}", case.tanks.get(pair), orders_of(case, pair)
        if any(INSTANT < row.due < case.horizon - INSTANT for row in orders):
            yield "demand that is due before the horizon's end", place
        if tank is None:
            continue
        if tank.target and tank.target_penalty:
            yield "closing-stock targets", place
        if tank.level < tank.minimum and (orders or pair in case.backlog):
            yield "demand on a tank that starts below its minimum", place
        lifted_early = pair in case.backlog or any(row.start < case.horizon - INSTANT for row in orders)
        if lifted_early and tank.capacity < float("inf"):
            yield "liftings that make room in a tank before the horizon's end", place
