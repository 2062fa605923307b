"""Interfaces: a change of product into a segment is paid for once, and must not be forbidden.

Each parcel carries a right for each other segment at its outlet: to follow there, free, the product that it
followed in. The first of its product to enter that segment while it is at the station uses the right up.
It carries the like for its other end, in case the segment reverses.
"""

from collections.abc import Mapping, Sequence

from pipesched._domain.case import Case
from pipesched._domain.parts import Segment, Slug
from pipesched._replay.result import Contact, Fault
from pipesched._replay.rules.full_pipes import Parcel, Pipe


def starting_rights(
    case: Case, fills: Mapping[str, Sequence[Slug]], segment: Segment, position: int, station: str
) -> dict[str, str]:
    """Those of a slug in the linefill towards one end of its segment: its contacts are paid for."""
    own = fills[segment.name]
    neighbour = position + (1 if station == segment.outlet else -1)
    others = [other for other in case.network.touching(station) if other.name != segment.name]
    if 0 <= neighbour < len(own):
        return {other.name: own[neighbour].product for other in others}
    return {other.name: fills[other.name][0 if other.inlet == station else -1].product for other in others}


class Interfaces:
    def __init__(self, case: Case, faults: list[Fault]) -> None:
        self.made: list[Contact] = []
        self._case, self._faults, self._tolerance = case, faults, case.tolerance

    def waiting_for(self, pipe: Pipe, product: str, arriving: list[Pipe]) -> Parcel | None:
        """The batch at a source whose right an injection of its product uses; of several, one that helps."""
        here = [parcel for other in arriving if (parcel := other.at_outlet()).product == product]
        ahead = (pipe.parcels[-1].trace_behind or pipe.parcels[-1]).product
        return next((p for p in here if p.follows.get(pipe.name) == ahead), here[0] if here else None)

    def use_right(self, pipe: Pipe, waiting: Parcel, volume: float) -> str | None:
        """The product that the batch at the pipe's inlet station may follow into it free."""
        passed = waiting.passed[pipe.name] = waiting.passed.get(pipe.name, 0.0) + volume
        return (
            waiting.follows.get(pipe.name)
            if passed <= self._tolerance
            else waiting.follows.pop(pipe.name, None)
        )

    def begin(self, pipe: Pipe, before: Parcel, new: Parcel, paid: str | None, hour: float) -> None:
        """A batch begins to enter behind another."""
        new.follows = self._rights(pipe, pipe.outlet, before.product)
        if pipe.segment.reversible:
            before.follows_back = self._rights(pipe, pipe.inlet, new.product)
        if paid == before.product:
            return
        rule = self._case.interface(before.product, new.product)
        self.made.append(
            Contact(hour, pipe.name, before.product, new.product, new.batch, rule.cost, pipe.inlet)
        )
        if rule.forbidden:
            message = f"{new.product} follows {before.product} into {pipe.name}, which is forbidden"
            self._faults.append(Fault("interfaces", hour, message, pipe.name, new.batch))

    def settle_tail(self, pipe: Pipe, feed: Pipe | None, volume: float) -> None:
        """After a step: the batch at the inlet has a right backwards only if its tail is at the station."""
        last = pipe.parcels[-1]
        if volume > self._tolerance and not last.trace_behind:
            last.follows_back = {}
        if feed and (follower := feed.at_outlet()).product != last.product:
            last.follows_back = {feed.name: follower.product}

    def _rights(self, pipe: Pipe, station: str, product: str) -> dict[str, str]:
        return {row.name: product for row in self._case.network.touching(station) if row.name != pipe.name}
