"""Each segment's history in short form: what enters it, in order, and how far it has moved by when.

A segment is first in, first out, so a drop that entered when `moved` stood at v is `moved - v` from
the inlet for as long as the direction holds. The batch graph, the slider and the workbook all read
positions from this.
"""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from pipesched._domain.case import SECOND, Case
from pipesched._domain.network import Network
from pipesched._domain.parts import Pair, Segment, Slug
from pipesched._domain.plan import Plan
from pipesched._replay.result import Frame, Replay

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Piece:
    """A batch's stretch of a tape. What a leg starts with lies below the `moved` at which it starts."""

    batch: str
    product: str
    front: float
    back: float


@dataclass(frozen=True)
class OneWaySpell:
    """A time in which a segment keeps its direction."""

    start: float
    end: float
    turned: bool  # it flows from `to` to `from`
    pieces: tuple[Piece, ...]


@dataclass(frozen=True)
class Tape:
    segment: Segment
    hours: Array  # wherever the rate or the direction changes
    moved: Array  # in either direction, so it never falls
    legs: tuple[OneWaySpell, ...]

    def moved_by(self, hour: float) -> float:
        return float(np.interp(hour, self.hours, self.moved))

    @property
    def rates(self) -> Array:
        """From each of `hours` to the next."""
        return np.diff(self.moved) / np.diff(self.hours)

    def rate_at(self, hour: float) -> float:
        at = int(np.searchsorted(self.hours, hour + SECOND / 10, "right")) - 1
        return float(self.rates[at]) if 0 <= at < len(self.hours) - 1 else 0.0

    def leg_at(self, hour: float) -> OneWaySpell:
        return self.legs[max(0, bisect_right(self.legs, hour, key=lambda leg: leg.start) - 1)]

    def outlet(self, leg: OneWaySpell) -> str:
        return self.segment.inlet if leg.turned else self.segment.outlet

    def brought_to(self, station: str) -> float:
        legs = (leg for leg in self.legs if self.outlet(leg) == station)
        return sum(self.moved_by(leg.end) - self.moved_by(leg.start) for leg in legs)

    def at_outlet(self, hour: float) -> Pair:
        """The station that it flows to, and the product that leaves next."""
        leg = self.leg_at(hour)
        return self.outlet(leg), self.contents(hour)[0 if leg.turned else -1].product

    def contents(self, hour: float) -> list[Slug]:
        """From the segment's `from` end."""
        leg, inlet = self.leg_at(hour), self.moved_by(hour)
        outlet = inlet - self.segment.volume
        slugs = [
            Slug(piece.product, min(piece.back, inlet) - max(piece.front, outlet), piece.batch)
            for piece in (leg.pieces if leg.turned else reversed(leg.pieces))
        ]
        return [slug for slug in slugs if slug.volume > 1e-6 * self.segment.volume]


def record_tapes(case: Case, replay: Replay) -> dict[str, Tape]:
    return {segment.name: _record(segment, case, replay) for segment in case.network.segments}


def branches(network: Network, plan: Plan) -> list[tuple[Segment, ...]]:
    """Unbroken paths that share no segment: first the longest from each head, then what forks off.

    Through a network's junction a path goes the way that most of the plan's flow does.
    """
    passed: Counter[frozenset[str]] = Counter()
    for row in (row for step in plan.steps for row in step.passes):
        passed[frozenset((row.origin, row.destination))] += round(row.volume)
    reach: dict[str, float] = {}

    def measure(segment: Segment) -> float:
        if segment.name not in reach:
            reach[segment.name] = 0.0  # a loop that comes back here adds nothing
            reach[segment.name] = segment.volume + max(
                map(measure, network.onward(segment.outlet)), default=0.0
            )
        return reach[segment.name]

    def longest_first(station: str) -> list[Segment]:
        return sorted((row for row in network.onward(station) if row in left), key=lambda row: -measure(row))

    def following(last: Segment) -> list[Segment]:
        """Not one that takes more from another segment which is still to be drawn."""

        def between(one: Segment, other: Segment) -> int:
            return passed[frozenset((one.name, other.name))]

        rivals = [row for row in left if row.outlet == last.outlet]
        own = [
            row
            for row in longest_first(last.outlet)
            if all(between(last, row) >= between(rival, row) for rival in rivals)
        ]
        return sorted(own, key=lambda row: -between(last, row))

    left, lines = list(network.segments), []
    heads = [segment for root in network.roots for segment in longest_first(root)]
    while left:
        line = [next((head for head in heads if head in left), left[0])]
        left.remove(line[0])
        while onward := following(line[-1]):
            line.append(onward[0])
            left.remove(onward[0])
            heads += onward[1:]
        lines.append(tuple(line))
    return lines


def _record(segment: Segment, case: Case, replay: Replay) -> Tape:
    name, hours, moved, legs = segment.name, [0.0], [0.0], []
    spans = [pair for pair in pairwise(replay.frames) if pair[1].hour > pair[0].hour]

    def inlet_first(frame: Frame, turned: bool) -> tuple[Slug, ...]:
        return frame.contents[name][:: -1 if turned else 1]

    for turned, group in groupby(spans, lambda pair: name in pair[0].turned):
        own, start, last_rate, pieces = list(group), hours[-1], -1.0, list[Piece]()
        for slug in reversed(inlet_first(own[0][0], turned)):
            _append(pieces, slug, slug.volume, moved[-1] - segment.volume)
        for frame, following in own:
            if following.hour <= hours[-1]:
                continue
            rate = frame.rates.get(name, 0.0)
            volume = rate * (following.hour - hours[-1])
            for slug, part in _entered(inlet_first(following, turned), volume):
                _append(pieces, slug, part, moved[-1])
            if abs(rate - last_rate) <= 1e-9 * rate:
                hours[-1], moved[-1] = following.hour, moved[-1] + volume
            else:
                hours.append(following.hour)
                moved.append(moved[-1] + volume)
            last_rate = rate
        legs.append(OneWaySpell(start, hours[-1], turned, tuple(pieces)))
    return Tape(segment, np.array(hours), np.array(moved), tuple(legs))


def _entered(contents: tuple[Slug, ...], volume: float) -> list[tuple[Slug, float]]:
    """The last so much to have entered, oldest first. The oldest slug may have begun to leave."""
    parts = []
    for position, slug in enumerate(contents, start=1):
        if volume <= 1e-9 * slug.volume:
            break
        part = volume if position == len(contents) else min(volume, slug.volume)
        parts.append((slug, part))
        volume -= part
    return parts[::-1]


def _append(pieces: list[Piece], slug: Slug, volume: float, origin: float) -> None:
    batch = slug.batch or ""
    if pieces and (pieces[-1].batch, pieces[-1].product) == (batch, slug.product):
        pieces[-1] = replace(pieces[-1], back=pieces[-1].back + volume)
    else:
        front = pieces[-1].back if pieces else origin
        pieces.append(Piece(batch, slug.product, front, front + volume))
