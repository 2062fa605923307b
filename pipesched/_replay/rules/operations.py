"""Operations: what starts, stops and changes cost, and the least run, rest and valve opening.

The control room holds the rate that each source and depot was last set to, by product, and the segments
that flow. It looks at every step of a second or more, and at every gap of more than two.
"""

from collections.abc import Mapping, Sequence
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Depot, Pair, Segment, Source
from pipesched._replay.result import Fault, Switch
from pipesched._replay.rules.stations import Flows, Role, Volumes

GAP = 2 * SECOND  # a shorter pause is no stop
STEADY = 0.01  # a rate that stays within this share of its setting has not changed

Rates = Mapping[str, Mapping[str, float]]  # by station and product


class ControlRoom:
    """Follows the steps up to an hour. What it does not know of hour 0 is free."""

    def __init__(self, case: Case, steps: Sequence[Flows], hour: float, faults: list[Fault]) -> None:
        self.switches: list[Switch] = []
        self._case, self._faults, self._tolerance = case, faults, case.tolerance
        carried = case.carried
        self.sources = _Desk(self, "injection", case.sources, carried.injecting, carried.source_hours)
        self.depots = _Desk(self, "delivery", case.depots, carried.delivering, carried.depot_hours)
        self.opened: dict[Pair, float] = dict(carried.opened)  # absent where it was open from the start
        self.flowing: dict[str, str] | None = None  # each segment's inlet
        if carried.flowing is not None:
            flowing = (case.segments[name] for name in carried.flowing if name in case.segments)
            self.flowing = {
                row.name: row.outlet if row.name in carried.turned else row.inlet for row in flowing
            }
        # A stop cannot be held against the plan where it starts or ends, or where an outage begins.
        outages = (event.start for event in case.events if event.max_rate is not None)
        self._excused = [0.0, steps[-1].end if steps else 0.0, *outages]
        self._until, self._step = 0.0, None if not steps else steps[0].index
        for flows in steps:
            if flows.end - flows.start >= SECOND:
                self._rest(flows.start)
                self._run(flows)
            for row in flows.deliveries if self.opened else ():
                if (row.station, row.product) in self.opened:
                    self.opened[row.station, row.product] += row.volume
        self._rest(hour)

    def _rest(self, hour: float) -> None:
        if hour > self._until + GAP:
            self.flowing = {}
            self.sources.set({}, self._until)
            self.depots.set({}, self._until)

    def _run(self, flows: Flows) -> None:
        self._step, self._until = flows.index, flows.end
        self.sources.set(self._rates(flows.injected, self._case.sources, flows), flows.start)
        self.depots.set(self._rates(flows.taken, self._case.depots, flows), flows.start)
        segments, before = self._case.segments, self.flowing
        least = self._tolerance * (flows.end - flows.start)
        self.flowing = {
            stream.segment: stream.inlet
            for stream in flows.streams
            if stream.volume > least and self._is_on(segments[stream.segment], stream.volume, flows)
        }
        for name, inlet in self.flowing.items():
            if before is not None and before.get(name) != inlet:
                self.switches.append(Switch(flows.start, "restart", name, segments[name].restart_cost or 0.0))

    def _rates(self, volumes: Volumes, assets: Mapping[str, Source | Depot], flows: Flows) -> Rates:
        hours, found = flows.end - flows.start, {}
        for station, products in volumes.items():
            rates = {
                name: rate for name, volume in products.items() if (rate := volume / hours) > self._tolerance
            }
            if rates and self._is_on(assets[station], sum(products.values()), flows):
                found[station] = rates
        return found

    def _is_on(self, asset: Source | Depot | Segment, volume: float, flows: Flows) -> bool:
        """A trickle that only the tolerance lets through keeps nothing running."""
        hours = flows.end - flows.start
        if volume > self._tolerance and volume >= asset.min_rate / 2 * hours:
            return True
        least, most = self._case.rate_limits(asset, flows.start, flows.end)
        return most > 0 and volume >= min(least, asset.min_rate) / 2 * hours

    def check_span(self, asset: Source | Depot, ran: bool, hours: float, hour: float) -> None:
        """A station stops after running, or starts after resting, for so many hours."""
        least = asset.min_run_hours if ran else asset.min_rest_hours
        if hours < least - GAP and not (ran and self._is_excused(hour)):
            what = "stops after running" if ran else "starts after resting"
            self._fault(asset.station, hour, f"{what} for {hours:.4g} h, under its minimum of {least:g} h")

    def turn_valves(
        self, depot: Depot, old: Mapping[str, float], new: Mapping[str, float], hour: float
    ) -> None:
        for product in old.keys() - new.keys():
            volume = self.opened.pop((depot.station, product), inf)
            if volume < depot.min_opening - self._tolerance and not self._is_excused(hour):
                what = (
                    f"takes {volume:.9g} {product} in one opening, under its minimum of {depot.min_opening:g}"
                )
                self._fault(depot.station, hour, what)
        self.opened |= {(depot.station, product): 0.0 for product in new if product not in old}

    def _is_excused(self, hour: float) -> bool:
        return any(abs(hour - excused) <= GAP for excused in self._excused)

    def _fault(self, station: str, hour: float, what: str) -> None:
        self._faults.append(Fault("operations", hour, f"{station} {what}", station, step=self._step))


class _Desk:
    """The settings of all sources, or of all depots."""

    def __init__(
        self,
        room: ControlRoom,
        role: Role,
        assets: Mapping[str, Source | Depot],
        rates: Rates | None,
        hours: Mapping[str, float],
    ) -> None:
        self._room, self._role, self._assets = room, role, assets
        self.rates = None if rates is None else {name: rates[name] for name in assets if rates.get(name)}
        self.since = {
            station: -spent for station, spent in hours.items()
        }  # when each last started or stopped

    def set(self, rates: Rates, hour: float) -> None:
        if self.rates is None:
            self.rates = dict(rates)
            return
        for station in [station for station in self.rates if station not in rates]:
            self._change(station, self.rates.pop(station), {}, hour)
        for station, new in rates.items():
            old = self.rates.get(station, {})
            if old.keys() != new.keys() or any(
                abs(new[name] - rate) > STEADY * rate for name, rate in old.items()
            ):
                self.rates[station] = new
                self._change(station, old, new, hour)

    def _change(self, station: str, old: Mapping[str, float], new: Mapping[str, float], hour: float) -> None:
        asset = self._assets[station]
        self._room.switches.append(Switch(hour, self._role, station, asset.change_cost or 0.0, new))
        if not (old and new):
            self._room.check_span(asset, bool(old), hour - self.since.get(station, -inf), hour)
            self.since[station] = hour
        if isinstance(asset, Depot) and asset.min_opening:
            self._room.turn_valves(asset, old, new, hour)
