"""The most that each segment can carry at each time, whatever the plan, and how much of it a plan uses."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._report.tapes import Array, Tape

BOUNDLESS = 1e12  # keeps sums finite where nothing limits a rate


@dataclass(frozen=True)
class Flow:
    """A greatest rate that holds from each of `hours` to the next."""

    hours: Array
    rates: Array

    def between(self, start: float, end: float) -> float:
        spans = np.diff(np.clip(self.hours, start, max(start, end)))
        return float(spans @ self.rates)

    def time_to_pass(self, volume: float, start: float) -> float:
        """The earliest hour by which so much has passed; infinite if that is past the horizon."""
        for (first, last), rate in zip(pairwise(self.hours.tolist()), self.rates.tolist(), strict=True):
            if last <= start or rate <= 0:
                continue
            first = max(first, start)
            if rate * (last - first) >= volume:
                return float(first + volume / rate)
            volume -= rate * (last - first)
        return inf

    def latest_start(self, volume: float, end: float) -> float:
        """The last hour from which so much can pass by `end`; minus infinity if there is none."""
        return -Flow(-self.hours[::-1], self.rates[::-1]).time_to_pass(volume, -end)


class Capacity:
    """A segment carries no more than its own limit, than what feeds it, or than what can take it."""

    def __init__(self, case: Case) -> None:
        self._case = case
        limits = [e for e in case.events if e.max_rate is not None or e.min_rate is not None]
        changes = {hour for event in limits for hour in (event.start, event.end) if 0 < hour < case.horizon}
        self._hours = np.array(sorted({0.0, case.horizon, *changes}))
        self._limited = {event.asset for event in limits}
        network = case.network
        own = {segment.name: self._own(segment) for segment in network.segments}
        self._pumps = {station: self._own(case.sources.get(station)) for station in network.stations}
        self._intakes = {station: self._own(case.depots.get(station)) for station in network.stations}
        self._segments = own
        self._carried = self._in_tree() if network.is_tree else self._in_network()

    def _in_tree(self) -> dict[str, Array]:
        network = self._case.network
        fed: dict[str, Array] = {}
        for segment in network.segments:
            feed = network.feed(segment.inlet)  # flows do not merge, so the greater counts, not the sum
            offered = np.maximum(self._pumps[segment.inlet], fed[feed.name] if feed else 0.0)
            fed[segment.name] = np.minimum(self._segments[segment.name], offered)
        carried: dict[str, Array] = {}
        for segment in reversed(network.segments):
            onward = sum(carried[other.name] for other in network.onward(segment.outlet))
            carried[segment.name] = np.minimum(fed[segment.name], self._intakes[segment.outlet] + onward)
        return carried

    def _in_network(self) -> dict[str, Array]:
        """Each round tightens a true bound, so it can stop at any."""
        network, carried = self._case.network, dict(self._segments)

        def one_way(segment: Segment, inlet: str) -> Array:
            outlet = segment.other_end(inlet)
            feeds = (carried[row.name] for row in network.arriving(inlet) if row is not segment)
            onward = sum(carried[row.name] for row in network.leaving(outlet) if row is not segment)
            offered: Array = np.max([self._pumps[inlet], *feeds], axis=0)
            return offered.clip(max=self._intakes[outlet] + onward)

        for row in (*network.segments, *reversed(network.segments)) * 2:
            ways = [one_way(row, inlet) for inlet in (row.inlet, row.outlet)[: 1 + row.reversible]]
            carried[row.name] = np.minimum(carried[row.name], np.max(ways, axis=0))
        return carried

    def own(self, segment: Segment) -> Flow:
        return Flow(self._hours, self._segments[segment.name])

    def pumps(self, station: str) -> Flow:
        return Flow(self._hours, self._pumps[station])

    def intake(self, station: str) -> Flow:
        return Flow(self._hours, self._intakes[station])

    def through(self, segment: Segment) -> Flow:
        return Flow(self._hours, self._carried[segment.name])

    def out_of(self, station: str) -> Flow:
        """What a source can inject."""
        onward = sum(self._carried[segment.name] for segment in self._case.network.leaving(station))
        return Flow(self._hours, np.minimum(self._pumps[station], onward))

    def into(self, station: str) -> Flow:
        """What a depot can take."""
        feeds = sum(self._carried[segment.name] for segment in self._case.network.arriving(station))
        return Flow(self._hours, np.minimum(self._intakes[station], feeds))

    def _own(self, asset: Segment | Source | Depot | None) -> Array:
        spans = len(self._hours) - 1
        if asset is None:
            return np.zeros(spans)
        faster_back = isinstance(asset, Segment) and (asset.reverse_max_rate or 0.0) > asset.max_rate
        if (asset.name if isinstance(asset, Segment) else asset.station) not in self._limited:
            return np.full(spans, min(self._case.rate_limits(asset, 0.0, 0.0, faster_back)[1], BOUNDLESS))
        limits = (
            self._case.rate_limits(asset, *span, faster_back) for span in pairwise(self._hours.tolist())
        )
        return np.array([0.0 if least > most else min(most, BOUNDLESS) for least, most in limits])


def bottleneck(case: Case, segment: Segment) -> str:
    """Names what sets a segment's greatest rate when nothing is out of service."""
    if not case.network.is_tree:
        clear = Capacity(replace(case, events=()))
        own = clear.through(segment).rates[0] >= clear.own(segment).rates[0]
        return (
            f"segment {segment.name}"
            if own
            else f"the pumps, pipes and intakes on either side of {segment.name}"
        )
    rate, name = _feeding_limit(case, segment)
    return name if rate <= _taking_limit(case, segment) else f"the intake from {segment.outlet} on"


def _feeding_limit(case: Case, segment: Segment) -> tuple[float, str]:
    limit = (0.0, "the lack of a source")
    for upstream in case.network.path_to(segment.outlet):
        if (source := case.sources.get(upstream.inlet)) and source.max_rate > limit[0]:
            limit = (source.max_rate, f"the pumps at {source.station}")
        if upstream.max_rate <= limit[0]:
            limit = (upstream.max_rate, f"segment {upstream.name}")
    return limit


def _taking_limit(case: Case, segment: Segment) -> float:
    depot = case.depots.get(segment.outlet)
    onward = case.network.onward(segment.outlet)
    return (depot.max_rate if depot else 0.0) + sum(min(s.max_rate, _taking_limit(case, s)) for s in onward)


@dataclass(frozen=True)
class SegmentUse:
    segment: Segment
    carried: float
    capacity: float  # over the horizon, with outages
    running_hours: float
    peak_rate: float
    rate_limit: float
    limited_by: str

    @property
    def share(self) -> float:
        return min(1.0, self.carried / self.capacity) if self.capacity > 0 else 0.0


def segment_uses(case: Case, tapes: Mapping[str, Tape], capacity: Capacity) -> list[SegmentUse]:
    uses = []
    for name, tape in tapes.items():
        segment, flow = case.segments[name], capacity.through(tape.segment)
        limit = bottleneck(case, segment)
        use = SegmentUse(
            segment,
            carried=float(tape.moved[-1]),
            capacity=flow.between(0.0, inf),
            running_hours=float(np.diff(tape.hours)[tape.rates > 0].sum()),
            peak_rate=float(tape.rates.max()),
            rate_limit=float(flow.rates.max()) if flow.rates.max() < BOUNDLESS else inf,
            limited_by="its own maximum rate" if limit == f"segment {name}" else limit,
        )
        uses.append(use)
    return uses
