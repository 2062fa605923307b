"""A validated case: the line, what it holds, and what is asked of it."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import accumulate, pairwise
from math import inf
from zoneinfo import ZoneInfo

from pipesched._domain.batch_ids import IdPattern
from pipesched._domain.network import Network
from pipesched._domain.parts import (
    Carried,
    Demand,
    Depot,
    Event,
    FirmBatch,
    FirmDelivery,
    Forecast,
    Interface,
    Pair,
    Product,
    Pump,
    Quota,
    Route,
    Segment,
    Slug,
    Source,
    Station,
    Supply,
    Tank,
    Tariff,
)

SECOND = 1 / 3600
_ROUNDING = 1e-9  # hours


def instant(hour: float) -> float:
    """An hour to the microsecond, as files hold it, so that equal times compare equal."""
    return round(hour * 3600, 6) / 3600


def share_inside(start: float, end: float, horizon: float) -> float:
    """How much of a supply or an order, spread evenly between two hours, falls from hour 0 to the horizon."""
    if end - start < _ROUNDING:
        return float(-_ROUNDING < start < horizon + _ROUNDING)
    return max(0.0, min(end, horizon) - max(start, 0.0)) / (end - start)


def earlier_supply(rows: Iterable[Supply], hours: float) -> tuple[Supply, ...]:
    """On a clock that starts so much later. No rounding error carries a row past the new start."""
    return tuple(replace(row, start=instant(row.start - hours), end=instant(row.end - hours)) for row in rows)


def site_time(moment: datetime, timezone: str) -> str:
    return f"{moment.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


@dataclass(frozen=True)
class Case:
    """Times are hours from `start`. Rows are kept whole, also where they lie outside the horizon."""

    name: str
    start: datetime
    horizon: float
    segments: Mapping[str, Segment]
    sources: Mapping[str, Source]
    depots: Mapping[str, Depot]
    products: Mapping[str, Product]
    linefill: Mapping[str, tuple[Slug, ...]]  # by segment, from its `from` end
    demand: tuple[Demand, ...] = ()
    supply: tuple[Supply, ...] = ()
    tanks: Mapping[Pair, Tank] = field(default_factory=dict)
    interfaces: Mapping[tuple[str, str], Interface] = field(default_factory=dict)  # by (ahead, behind)
    pumping_costs: Mapping[Pair, float] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    quotas: Mapping[Pair, Quota] = field(default_factory=dict)
    routes: Mapping[str, Route] = field(default_factory=dict)
    backlog: Mapping[Pair, float] = field(default_factory=dict)  # owed from before the start
    received: Mapping[Pair, float] = field(default_factory=dict)  # with no tank: taken ahead of demand
    timezone: str = "UTC"
    volume_unit: str = "m3"
    currency: str = "USD"
    stations: Mapping[str, Station] = field(default_factory=dict)  # only those that the table lists
    pumps: Mapping[str, Pump] = field(default_factory=dict)
    tariffs: tuple[Tariff, ...] = ()
    firm_batches: tuple[FirmBatch, ...] = ()
    carried: Carried = field(default_factory=Carried)
    unit_m3: float = 1.0  # the cubic metres in one unit of volume, which only physics needs
    forecast: Forecast = field(default_factory=Forecast)
    closing_hour: float | None = (
        None  # in a case that looks past its own end: where a plan is steered to the targets too
    )
    firm_deliveries: tuple[FirmDelivery, ...] = ()
    batch_ids: IdPattern = field(default_factory=IdPattern)

    @cached_property
    def network(self) -> Network:
        return Network(self.segments.values())

    @cached_property
    def is_tree(self) -> bool:
        """Whether it is a one-way line or tree with one stream at each station, and so gets format 1."""
        ends: list[Source | Depot] = [*self.sources.values(), *self.depots.values()]
        return self.network.is_tree and all(end.streams == 1 for end in ends)

    @cached_property
    def mixes(self) -> bool:
        """Whether any interface has a volume."""
        return any(row.cut for row in self.interfaces.values())

    @cached_property
    def tolerance(self) -> float:
        """The volume that the rules forgive."""
        return 1e-6 * self.network.volume

    @cached_property
    def default_penalty(self) -> float:
        """The price of a unit short where a row names none: far above any cost of serving it.

        Serving a unit can take flushing the whole line with the dearest product and making the
        dearest interface once per product. The default is ten times that, spread over the smallest
        order without a penalty (or a thousandth of the line's volume, if that is more), plus ten
        times the dearest other cost per unit.
        """
        prices = [*self.pumping_costs.values(), *(event.pumping_cost or 0.0 for event in self.events)]
        pumping = max(prices, default=0.0)
        interface = max((row.cost for row in self.interfaces.values()), default=0.0)
        per_unit = max(
            1.0,
            pumping,
            *(route.cost for route in self.routes.values()),
            *(tank.target_penalty for tank in self.tanks.values()),
        )
        unpriced = [row.volume for row in self.demand if row.penalty is None and row.volume > 0]
        smallest = max(min(unpriced, default=self.network.volume), self.network.volume / 1000)
        flush = pumping * self.network.volume + interface * len(self.products)
        return float(round(10 * (per_unit + flush / smallest)))

    def penalty(self, row: Demand | Quota) -> float:
        return self.default_penalty if row.penalty is None else row.penalty

    def station(self, name: str) -> Station:
        return self.stations.get(name) or Station(name)

    def interface(self, ahead: str, behind: str) -> Interface:
        """A pair that is not listed is free, unless it would put transmix into the line."""
        return self.interfaces.get((ahead, behind)) or Interface(
            ahead, behind, forbidden=ahead != behind and not self._transmix.isdisjoint((ahead, behind))
        )

    def events_during(self, asset: str, start: float, end: float) -> list[Event]:
        """The asset's events that overlap a span by more than a second."""
        return [
            event
            for event in self._events_by_asset.get(asset, ())
            if event.start < end - SECOND and event.end > start + SECOND
        ]

    def rate_limits(
        self, asset: Segment | Source | Depot, start: float, end: float, reverse: bool = False
    ) -> tuple[float, float]:
        """The least and greatest running rate throughout a span. A least above the greatest means idle."""
        name = asset.name if isinstance(asset, Segment) else asset.station
        events = self.events_during(name, start, end)
        backward = asset.reverse_max_rate if reverse and isinstance(asset, Segment) else None
        own = asset.max_rate if backward is None else backward
        most = min([own, *(e.max_rate for e in events if e.max_rate is not None)])
        setting_least = [event for event in events if event.min_rate is not None]
        least = [event.min_rate or 0.0 for event in setting_least]
        if not _cover(setting_least, start, end):
            least.append(asset.min_rate)
        return max(least), most

    def delivery_limits(self, station: str, hour: float) -> tuple[float, float]:
        """The least and greatest delivery at an instant. Of overlapping events the strictest holds."""
        depot, events = self.depots[station], self._events_at(station, hour)
        least = [event.min_delivery for event in events if event.min_delivery is not None]
        most = [event.max_delivery for event in events if event.max_delivery is not None]
        return max(least, default=depot.min_delivery), min(most, default=depot.max_delivery)

    def pumping_cost(self, station: str, product: str, hour: float) -> float:
        """The price of a unit injected at an instant. Of overlapping tariffs the dearest holds."""
        tariffs = [
            event.pumping_cost
            for event in self._events_at(station, hour)
            if event.pumping_cost is not None and event.product in (None, product)
        ]
        return max(tariffs, default=self.pumping_costs.get((station, product), 0.0))

    def energy_price(self, station: str, start: float, end: float) -> float:
        """What it costs to draw one kW at a pump's station throughout a span."""
        hours, spent, prices = self._meters[station]
        first, last = (max(0, bisect_right(hours, hour) - 1) for hour in (start, end))
        until_start = spent[first] + prices[first] * (start - hours[first])
        return spent[last] + prices[last] * (end - hours[last]) - until_start

    def event_hours(self) -> list[float]:
        """When some limit or price changes inside the horizon, in order."""
        hours = {hour for event in self.events for hour in (event.start, event.end)}
        return sorted(hour for hour in hours if 0 < hour < self.horizon)

    def time_at(self, hour: float) -> datetime:
        """The instant in the site's time zone. Hours are elapsed time, whatever the clocks do."""
        return (self.start.astimezone(UTC) + timedelta(hours=hour)).astimezone(ZoneInfo(self.timezone))

    def time_text(self, hour: float) -> str:
        """An instant as a message words it."""
        try:
            return site_time(self.time_at(hour), self.timezone)
        except (OverflowError, ValueError):
            return f"hour {hour:g}"

    def starting_at(self, hour: float) -> "Case":
        """The same rows and the same end, counted from another hour. The state is the caller's to set."""
        return replace(
            self,
            start=self.time_at(hour).astimezone(UTC),
            horizon=self.horizon - hour,
            closing_hour=self.closing_hour and instant(self.closing_hour - hour),
            supply=earlier_supply(self.supply, hour),
            demand=tuple(
                replace(row, start=instant(row.start - hour), due=instant(row.due - hour))
                for row in self.demand
            ),
            events=tuple(replace(row, start=row.start - hour, end=row.end - hour) for row in self.events),
            tariffs=tuple(replace(row, start=row.start - hour, end=row.end - hour) for row in self.tariffs),
            firm_batches=tuple(
                replace(row, earliest=row.earliest - hour, latest=row.latest - hour)
                for row in self.firm_batches
            ),
        )

    def hour_of(self, moment: datetime) -> float:
        return (moment.astimezone(UTC) - self.start.astimezone(UTC)) / timedelta(hours=1)

    @cached_property
    def _transmix(self) -> frozenset[str | None]:
        return frozenset(row.cut_to for row in self.interfaces.values() if row.cut == "transmix")

    @cached_property
    def _events_by_asset(self) -> Mapping[str, list[Event]]:
        by_asset: dict[str, list[Event]] = {}
        for event in self.events:
            by_asset.setdefault(event.asset, []).append(event)
        return by_asset

    @cached_property
    def _meters(self) -> Mapping[str, tuple[list[float], list[float], list[float]]]:
        """By station: each hour at which the price changes, what a kW has cost by then, and the new price."""
        meters = {}
        for station in {pump.station for pump in self.pumps.values()}:
            jumps: dict[float, float] = defaultdict(float, {0.0: 0.0})
            for row in self.tariffs:
                if row.station in (None, station):
                    jumps[max(0.0, row.start)] += row.price
                    jumps[max(0.0, row.end)] -= row.price
            hours = sorted(hour for hour in jumps if hour < inf)
            prices = list(accumulate(jumps[hour] for hour in hours))
            costs = (
                price * (end - start) for price, (start, end) in zip(prices, pairwise(hours), strict=False)
            )
            meters[station] = hours, list(accumulate(costs, initial=0.0)), prices
        return meters

    def _events_at(self, asset: str, hour: float) -> list[Event]:
        return [event for event in self._events_by_asset.get(asset, ()) if event.start <= hour < event.end]


def _cover(events: list[Event], start: float, end: float) -> bool:
    """Whether some event is in force at every instant of a span."""
    reached = -inf
    for event in sorted(events, key=lambda event: event.start):
        if event.start > max(start, reached) + SECOND:
            return False
        reached = max(reached, event.end)
    return reached >= end - SECOND
