"""How the line is worked: its changes and restarts, which pumps run, their power, and the pressure."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Pump
from pipesched._replay import pressure_profile
from pipesched._replay.result import Replay
from pipesched._report.tapes import Array
from pipesched._report.wording import count, listing

_LONGEST_SAMPLE = 3.0  # hours; a valve that starts to throttle bends the line between two readings
_US_VOLUMES = ("bbl", "barrel", "kb", "mb", "gal")

Points = list[tuple[float, float]]  # distance from the `from` end, and pressure


@dataclass(frozen=True)
class Units:
    """Each with how many of it make a bar, a kilometre or a metre."""

    pressure: str
    per_bar: float
    distance: str
    per_km: float
    height: str
    per_m: float


def units_of(case: Case) -> Units:
    """A line that counts in barrels or gallons reads its gauges in psi."""
    if case.volume_unit.casefold().startswith(_US_VOLUMES):
        return Units("psi", 14.503774, "mi", 1 / 1.609344, "ft", 1 / 0.3048)
    return Units("bar", 1.0, "km", 1.0, "m", 1.0)


@dataclass(frozen=True)
class PumpUse:
    pump: Pump
    spans: list[tuple[float, float]]  # in which it runs
    starts: int
    energy: float  # kWh
    cost: float  # of the energy and the starts

    @property
    def hours(self) -> float:
        return sum((end - start for start, end in self.spans), 0.0)


def pump_uses(case: Case, replay: Replay) -> list[PumpUse]:
    """In the order of the line."""
    uses = []
    for pump in sorted(case.pumps.values(), key=lambda p: (case.network.stations.index(p.station), p.name)):
        own = [span for span in replay.pumping if pump.name in span.kilowatts]
        starts = [row.cost for row in replay.switches if (row.kind, row.asset) == ("pump start", pump.name)]
        spans: list[tuple[float, float]] = []
        for span in own:
            goes_on = spans and span.start - spans[-1][1] <= 2 * SECOND
            spans.append((spans.pop()[0] if goes_on else span.start, span.end))
        energy = sum((s.kilowatts[pump.name] * (s.end - s.start) for s in own), 0.0)
        cost = sum(
            (s.kilowatts[pump.name] * case.energy_price(pump.station, s.start, s.end) for s in own), 0.0
        )
        uses.append(PumpUse(pump, spans, len(starts), energy, cost + sum(starts)))
    return uses


@dataclass(frozen=True)
class Meter:
    """The stations that pay one tariff. Power and price hold from each of `hours` to the next."""

    stations: list[str]
    hours: Array
    kilowatts: Array
    prices: Array

    @property
    def energy(self) -> float:
        return float(self.kilowatts @ np.diff(self.hours))

    @property
    def price_paid(self) -> float:
        return float((self.kilowatts * self.prices) @ np.diff(self.hours)) / (self.energy or 1.0)

    @property
    def mean_price(self) -> float:
        """What a steady load would pay."""
        return float(np.average(self.prices, weights=np.diff(self.hours)))


def meters(case: Case, replay: Replay) -> list[Meter]:
    edges = [hour for row in case.tariffs for hour in (row.start, row.end)]
    edges += [hour for span in replay.pumping for hour in (span.start, span.end)]
    hours = np.unique(np.clip([0.0, case.horizon, *edges], 0.0, case.horizon).round(6))
    by_tariff: dict[tuple[float, ...], list[str]] = {}
    pumping = {pump.station for pump in case.pumps.values()}
    for station in filter(pumping.__contains__, case.network.stations):
        prices = (case.energy_price(station, a, b) / (b - a) for a, b in pairwise(hours.tolist()))
        by_tariff.setdefault(tuple(round(price, 6) for price in prices), []).append(station)
    found, middles = [], (hours[:-1] + hours[1:]) / 2
    for tariff, stations in by_tariff.items():
        power = np.zeros(len(middles))
        for span in replay.pumping:
            drawn = sum(kw for name, kw in span.kilowatts.items() if case.pumps[name].station in stations)
            power[slice(*np.searchsorted(middles, [span.start, span.end]))] = drawn
        found.append(Meter(stations, hours, power, np.array(tariff)))
    return found


def gauge_readings(case: Case, replay: Replay, hour: float) -> dict[str, Points]:
    """Along each flowing segment, inlet first. The first point is before the pumps, and the second after."""
    units = units_of(case)
    return {
        name: [
            (round(km * units.per_km, 2), round(bar * units.per_bar, 2))
            for km, bar in ((gradient.points[0][0], gradient.suction), *gradient.points)
        ]
        for name, gradient in pressure_profile(case, replay, hour).items()
    }


@dataclass(frozen=True)
class Sample:
    """The readings at both ends of a span. In between, each point moves evenly."""

    start: float
    end: float
    first: dict[str, Points]
    last: dict[str, Points]


def pressure_samples(case: Case, replay: Replay) -> Iterator[Sample]:
    for span in replay.pumping:
        if (hours := span.end - span.start) < SECOND:
            continue
        edges = np.linspace(span.start, span.end, ceil(hours / _LONGEST_SAMPLE) + 1).tolist()
        inside = np.clip(edges, span.start + SECOND / 4, span.end - SECOND / 4).tolist()
        readings = [gauge_readings(case, replay, hour) for hour in inside]
        for (start, end), pair in zip(pairwise(edges), pairwise(readings), strict=True):
            yield Sample(round(start, 6), round(end, 6), *pair)


_NAMES = {
    "injection": "change at a source",
    "delivery": "change at a depot",
    "restart": "restart",
    "reversal": "reversal",
    "pump start": "pump start",
}


@dataclass(frozen=True)
class ChangeCount:
    name: str
    asset: str
    times: int
    cost: float


def tallies(replay: Replay) -> list[ChangeCount]:
    costs: dict[tuple[str, str], list[float]] = {}
    for switch in replay.switches:
        costs.setdefault((switch.kind, switch.asset), []).append(switch.cost)
    keys = sorted(costs, key=lambda key: (list(_NAMES).index(key[0]), key[1]))
    return [
        ChangeCount(_NAMES[kind], asset, len(costs[kind, asset]), sum(costs[kind, asset], 0.0))
        for kind, asset in keys
    ]


def operations_in_brief(replay: Replay) -> str:
    starts = sum(switch.kind == "pump start" for switch in replay.switches)
    others = ((replay.restarts, "segment restart"), (replay.reversals, "reversal"), (starts, "pump start"))
    changes = f"{count(replay.changes, 'change')} at sources and depots"
    return f"{listing([changes, *(count(times, name) for times, name in others if times)])}."
