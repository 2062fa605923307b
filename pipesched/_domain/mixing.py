"""How much mixes at an interface, and who can take it, which the solver and the replay share.

A site gives the mixed volume, or it is estimated after Austin and Palfrey (Proc. IMechE 178, 1963). With
the bore D, the distance L and the mixed length S in metres, and Re at the viscosity of the even mix:

    above Re = 10000 exp(2.72 sqrt(D)):   S = 11.75 sqrt(D L) Re^-0.1
    below it:                             S = 18384 sqrt(D L) Re^-0.9 exp(2.18 sqrt(D))

Over several segments the squares of the volumes add.
"""

from heapq import heappop, heappush
from math import exp, inf, log, pi, sqrt

from pipesched._domain.case import Case
from pipesched._domain.parts import Interface, Mix, Reach, Segment, joined_slugs

STRICTNESS = {"mid": 0, "protective": 1, "transmix": 2}  # where two mixes overlap, the stricter cut holds
_VISCOSITY_OFFSET = 0.89  # cSt


def blend_viscosity(one: float, other: float) -> float:
    """Of an even mix, in cSt, by the double-logarithm rule."""
    first, second = (log(max(cst + _VISCOSITY_OFFSET, 1.0)) for cst in (one, other))
    return exp(sqrt(first * second)) - _VISCOSITY_OFFSET


def estimate_m3(length_km: float, diameter_mm: float, m3_per_hour: float, viscosity_cst: float) -> float:
    """The mixed volume after one pipe at a steady rate."""
    bore = diameter_mm / 1000
    area = pi * bore**2 / 4
    reynolds = m3_per_hour / 3600 / area * bore / (viscosity_cst * 1e-6)
    if reynolds > 10000 * exp(2.72 * sqrt(bore)):
        spread = 11.75 * reynolds**-0.1
    else:
        spread = 18384 * reynolds**-0.9 * exp(2.18 * sqrt(bore))
    return float(area * sqrt(bore * length_km * 1000) * spread)


def mixed_volume(case: Case, rule: Interface, segment: Segment, station: str) -> float:
    """Of an interface as a segment brings it to a station.

    An estimate is for the way from the farthest source, so it does not depend on the plan.
    """
    if rule.cut is None:
        return 0.0
    if rule.mixed_volume is not None:
        return rule.mixed_volume
    viscosity = blend_viscosity(
        *(case.products[name].viscosity_cst or 0.0 for name in (rule.ahead, rule.behind))
    )

    def square(pipe: Segment) -> float:
        rate = _mixing_rate(case, pipe) * case.unit_m3
        return (
            estimate_m3(pipe.length_km or 0.0, pipe.diameter_mm or inf, rate, viscosity) ** 2 if rate else 0.0
        )

    farthest, seen = square(segment), {station}
    queue = [(farthest, segment.other_end(station))]
    while queue:
        total, here = heappop(queue)
        if here not in seen:
            seen.add(here)
            farthest = total if here in case.sources else farthest
            for pipe in case.network.arriving(here):
                heappush(queue, (total + square(pipe), pipe.other_end(here)))
    return sqrt(farthest) / case.unit_m3


def _mixing_rate(case: Case, segment: Segment) -> float:
    """Slower flow mixes more, so an estimate assumes half the top rate, unless the least rate is more."""
    top = min(segment.max_rate, max((source.max_rate for source in case.sources.values()), default=0.0))
    return max(segment.min_rate, top / 2)


def takes_mix(case: Case, segment: Segment, station: str) -> bool:
    """Unless the depot says, it does only where no pipe leads on."""
    depot = case.depots.get(station)
    if depot and depot.takes_mix is not None:
        return depot.takes_mix
    return bool(depot) and all(pipe.name == segment.name for pipe in case.network.leaving(station))


def starting_mix(case: Case, segment: Segment, station: str) -> Mix:
    """What is still to arrive of an interface whose middle has passed a segment's outlet by hour 0.

    The last plan knows. Without one, the linefill beyond the station shows how far the middle has gone.
    """
    product = joined_slugs(case.linefill[segment.name])[-1 if station == segment.outlet else 0].product
    carried = case.carried.mixes.get(segment.name)
    if carried and carried.behind == product and case.interface(carried.ahead, product).cut:
        return carried
    found = []
    for pipe in case.network.leaving(station) if not carried or carried.behind != product else ():
        slugs = joined_slugs(case.linefill[pipe.name])[:: 1 if station == pipe.inlet else -1]
        gone = slugs[0].volume if slugs[0].product == product else 0.0
        ahead = next((slug.product for slug in slugs if slug.product != product), product)
        half = mixed_volume(case, case.interface(ahead, product), segment, station) / 2
        if pipe.name != segment.name:
            found.append(Mix(ahead, product, max(0.0, half - gone)))
    return min(found, key=lambda mix: mix.left, default=Mix(product, product, 0.0))


def starting_reach(case: Case, segment: Segment, station: str) -> tuple[str, Reach]:
    """The product at a segment's inlet at hour 0, and whether any of it has entered pure."""
    product = joined_slugs(case.linefill[segment.name])[0 if station == segment.inlet else -1].product
    if (carried := case.carried.entering.get(segment.name)) and carried[0] == product:
        return carried
    feeders = (pipe for pipe in case.network.arriving(station) if pipe.name != segment.name)
    mixes = (starting_mix(case, pipe, station) for pipe in feeders)
    return product, "head" if any(mix.left and mix.behind == product for mix in mixes) else "pure"
