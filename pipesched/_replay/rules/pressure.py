"""Pressure: the pumps that run must bring every stream to its outlet, and their power is paid for.

While the same batches stay at every outlet, each segment's loss is linear in time and each pump's boost is
constant. A valve takes the lesser of two values, so what arrives is concave in time: it is lowest at one
end of the span, and checking both ends checks every instant.
"""

from bisect import bisect_right
from collections.abc import Mapping
from functools import cache, partial

from pipesched._domain.case import SECOND, Case
from pipesched._domain.hydraulics import after_valve, pressure_loss, pump_boost, pump_head, pump_power
from pipesched._domain.parts import Pump
from pipesched._replay.result import Fault, Gradient, PipeFlow, PumpedSpan, Replay, Switch
from pipesched._replay.rules.full_pipes import Pipe
from pipesched._replay.rules.operations import GAP
from pipesched._replay.rules.stations import Flows

FORGIVEN_BAR = 0.2
MOST_UNSEEN = 60 * SECOND  # of steps too short to have a rate


def pressure_profile(case: Case, played: Replay, hour: float) -> dict[str, Gradient]:
    """The pressures along each segment that flows at an hour. The replay must not be a brief one."""
    index = bisect_right(played.pumping, hour, key=lambda span: span.start) - 1
    if index < 0 or hour > played.pumping[index].end:
        return {}
    return _Gauges(case).read(played.pumping[index], hour)


class PumpStations:
    def __init__(self, case: Case, faults: list[Fault]) -> None:
        self.spans: list[PumpedSpan] = []
        self.starts: list[Switch] = []
        self._case, self._faults, self._gauges = case, faults, _Gauges(case)
        self._running = None if case.carried.flowing is None else case.carried.pumps
        self._until = self._unseen = 0.0
        self._rates: dict[str, float] = {}  # of the segments that flow in this step
        self._low: set[str] = set()  # already reported in this step

    @property
    def cost(self) -> float:
        return sum(span.cost for span in self.spans) + sum(start.cost for start in self.starts)

    def running_at(self, hour: float) -> tuple[str, ...] | None:
        """None at hour 0, where nothing is carried."""
        return () if hour > self._until + GAP else self._running

    def begin(self, flows: Flows) -> None:
        hours, self._rates, self._low = flows.end - flows.start, {}, set()
        if hours < SECOND:
            self._unseen += hours
            if self._unseen - hours <= MOST_UNSEEN < self._unseen:
                self._fault(flows.start, "steps of under a second add up to more than a minute")
            return
        streams = [stream for stream in flows.streams if stream.volume / hours > self._case.tolerance]
        self._rates = {stream.segment: stream.volume / hours for stream in streams}
        fed = {(stream.inlet, stream.segment) for stream in streams}
        before, running = self.running_at(flows.start), []
        for name in flows.pumps:
            pump = self._case.pumps.get(name)
            if pump is None or name in running:
                self._fault(flows.start, f"{name} {'is listed twice' if pump else 'is no pump of the case'}")
            elif (pump.station, pump.segment) not in fed:
                self._fault(flows.start, f"{name} runs while {pump.station} does not feed {pump.segment}")
            else:
                running.append(name)
                self._check_rate(pump, flows)
                if before is not None and name not in before:
                    self.starts.append(Switch(flows.start, "pump start", name, pump.start_cost))
        self._running, self._until = tuple(running), flows.end

    def watch(
        self, flows: Flows, pipes: Mapping[str, Pipe], entering: list[str], start: float, end: float
    ) -> None:
        """A span of the step, before its liquid moves. `entering` is each stream's product."""
        if not self._rates or not self._case.pumps:
            return
        flowing = {}
        for stream, product in zip(flows.streams, entering, strict=True):
            if rate := self._rates.get(stream.segment):
                contents = tuple([(p.product, p.volume) for p in reversed(pipes[stream.segment].parcels)])
                flowing[stream.segment] = PipeFlow(stream.inlet, stream.feed, rate, product, contents)
        kilowatts, cost = {}, 0.0
        for name in self._running or ():
            pump = self._case.pumps[name]
            flow = flowing[pump.segment]
            kilowatts[name] = pump_power(self._case, pump, flow.entering, flow.rate)
            cost += kilowatts[name] * self._case.energy_price(pump.station, start, end)
        self.spans.append(span := PumpedSpan(start, end, flowing, kilowatts, cost))
        for hour in (start, end) if end - start >= SECOND / 2 else ():  # a trace in a pump is no batch
            for name, gradient in self._gauges.read(span, hour).items():
                self._check_arrival(pipes[name], gradient.points[-1][1], hour)

    def _check_rate(self, pump: Pump, flows: Flows) -> None:
        rate = self._rates[pump.segment]
        events = self._case.events_during(pump.name, flows.start, flows.end)
        most = min((event.max_rate for event in events if event.max_rate is not None), default=rate)
        if most < rate - self._case.tolerance:
            limit = f"at {rate:.6g}, above its maximum of {most:g}" if most else "while it is down"
            self._fault(flows.start, f"{pump.name} runs {limit}", pump.segment)
        elif pump_head(pump, rate) < 0:
            self._fault(
                flows.start, f"{pump.name} runs at {rate:.6g}, past the end of its curve", pump.segment
            )

    def _check_arrival(self, pipe: Pipe, bar: float, hour: float) -> None:
        least = self._case.station(pipe.outlet).min_pressure_bar
        if bar < least - FORGIVEN_BAR and pipe.name not in self._low:
            self._low.add(pipe.name)
            message = (
                f"{bar:.1f} bar arrives at {pipe.outlet} through {pipe.name}, under its minimum of {least:g}"
            )
            self._fault(hour, message, pipe.name)

    def _fault(self, hour: float, message: str, segment: str | None = None) -> None:
        self._faults.append(Fault("pressure", hour, message, segment))


class _Gauges:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._loss = cache(partial(_loss, case))

    def read(self, span: PumpedSpan, hour: float) -> dict[str, Gradient]:
        case, found = self._case, dict[str, Gradient]()
        boosts = dict.fromkeys(span.flowing, 0.0)
        for pump in (case.pumps[name] for name in span.kilowatts):
            flow = span.flowing[pump.segment]
            boosts[pump.segment] += pump_boost(case, pump, flow.entering, flow.rate)
        for name, flow in span.flowing.items():
            segment, fed = case.segments[name], found.get(flow.feed or "")
            suction = fed.points[-1][1] if fed else case.station(flow.inlet).suction_bar
            bar, left = after_valve(segment, suction + boosts[name]), 1.0
            reverse, length = flow.inlet != segment.inlet, segment.length_km or 0.0
            points = [(length if reverse else 0.0, bar)]
            for product, volume in ((flow.entering, flow.rate * (hour - span.start)), *flow.contents):
                if (share := min(left, volume / segment.volume)) > 0:
                    bar -= share * self._loss(name, product, flow.rate, reverse)
                    left -= share
                    points.append((length * (left if reverse else 1 - left), bar))
            found[name] = Gradient(suction, tuple(points))
        return found


def _loss(case: Case, segment: str, product: str, rate: float, reverse: bool) -> float:
    return pressure_loss(case, case.segments[segment], product, rate, reverse)
