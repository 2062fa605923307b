"""Rates: each source, depot and segment is idle, or between its least and greatest rate."""

from collections.abc import Iterable
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Depot, Segment, Source
from pipesched._replay.result import Fault
from pipesched._replay.rules.stations import Flows

GRACE = 2 * SECOND  # a second at each end of a run


def check(case: Case, steps: Iterable[Flows], faults: list[Fault]) -> None:
    """A station's limits hold for the sum of its streams."""
    sources = {name: _RateWatch(case, row, "injects", faults) for name, row in case.sources.items()}
    depots = {name: _RateWatch(case, row, "takes", faults) for name, row in case.depots.items()}
    segments = {name: _RateWatch(case, row, "carries", faults) for name, row in case.segments.items()}
    for flows in steps:
        for meters, volumes in (sources, flows.injected), (depots, flows.taken):
            for station, products in volumes.items():
                meters[station].record(flows, sum(products.values()))
        for stream in flows.streams:
            segments[stream.segment].record(
                flows, stream.volume, stream.inlet != case.segments[stream.segment].inlet
            )


class _RateWatch:
    """Remembers how much tolerance a run has used, so that more steps earn no more of it."""

    def __init__(self, case: Case, asset: Source | Depot | Segment, verb: str, faults: list[Fault]) -> None:
        self._case, self._asset, self._verb, self._faults = case, asset, verb, faults
        self._tolerance = case.tolerance
        self._name = asset.name if isinstance(asset, Segment) else asset.station
        self._has_events = any(event.asset == self._name for event in case.events)
        self._last_end = -inf
        self._late = 0.0  # hours by which the run is behind at the greatest rate
        self._excess = 0.0  # volume that even the grace could not carry
        self._deficit = 0.0  # volume by which the run is behind the least rate

    def record(self, flows: Flows, volume: float, reverse: bool = False) -> None:
        start, end = flows.start, flows.end
        if self._has_events or reverse:
            least, most = self._case.rate_limits(self._asset, start, end, reverse)
        else:
            least, most = self._asset.min_rate, self._asset.max_rate
        hours, pause = end - start, start - self._last_end
        self._last_end = end
        if least * hours <= volume <= most * hours and not (self._late or self._excess or self._deficit):
            return
        if self._too_fast(hours, pause, volume, most):
            self._fault(flows, volume, f"above its maximum of {most:g}" if most else "while shut")
        elif self._too_slow(hours, pause, volume, least):
            self._fault(flows, volume, f"below its minimum of {least:g}")

    def _too_fast(self, hours: float, pause: float, volume: float, most: float) -> bool:
        if most == inf:
            self._late = self._excess = 0.0
            return False
        late = max(0.0, self._late - pause)
        room = most * max(0.0, hours + GRACE - late)
        self._excess = max(0.0, (self._excess if pause <= GRACE else 0.0) + volume - room)
        self._late = min(GRACE, max(0.0, late + volume / most - hours)) if most else 0.0
        return self._excess > self._tolerance

    def _too_slow(self, hours: float, pause: float, volume: float, least: float) -> bool:
        if volume <= self._tolerance or not least:
            self._deficit = 0.0
            return False
        self._deficit = max(0.0, (self._deficit if pause <= 0 else 0.0) + least * hours - volume)
        return self._deficit > least * GRACE + self._tolerance

    def _fault(self, flows: Flows, volume: float, limit: str) -> None:
        self._late = self._excess = self._deficit = 0.0
        unit, hours = self._case.volume_unit, flows.end - flows.start
        pace = f"{volume / hours:.7g} {unit}/h" if hours else f"{volume:g} {unit} in no time"
        message = f"{self._name} {self._verb} {pace} {limit}"
        self._faults.append(Fault("rates", flows.start, message, self._name, step=flows.index))
