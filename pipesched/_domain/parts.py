"""The rows of a case. Times are hours from the case's start; no limit is `math.inf`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal

Pair = tuple[str, str]  # (station, product)
Spread = tuple[float, float, float]  # start, end, volume: evenly, or at once where the hours are equal
# How much of a batch has entered a segment: only the mix at its head, pure product, or a mix after that.
Reach = Literal["head", "pure", "tail"]


@dataclass(frozen=True)
class Segment:
    """A pipe. `inlet` and `outlet` are the table's `from` and `to`, whichever way it flows."""

    name: str
    inlet: str
    outlet: str
    volume: float
    min_rate: float = 0.0
    max_rate: float = inf
    restart_cost: float | None = None
    reversible: bool = False
    reverse_max_rate: float | None = None  # None takes `max_rate`
    reversal_hours: float = 0.0
    reversal_cost: float = 0.0
    length_km: float | None = None
    diameter_mm: float | None = None
    max_pressure_bar: float | None = None
    roughness_mm: float = 0.045

    def other_end(self, station: str) -> str:
        return self.outlet if station == self.inlet else self.inlet


@dataclass(frozen=True)
class Source:
    """A station that can inject, `streams` products at once.

    Once started it runs for at least `min_run_hours`, and once stopped it rests for `min_rest_hours`.
    """

    station: str
    max_rate: float
    min_rate: float = 0.0
    change_cost: float | None = None
    streams: int = 1
    min_run_hours: float = 0.0
    min_rest_hours: float = 0.0


@dataclass(frozen=True)
class Depot:
    """A delivery is what the depot takes from one batch while one set of size limits holds.

    It is nothing, or lies between `min_delivery` and `max_delivery`. The minimum does not bind a
    batch that is still at the depot when those limits end, or when the plan does.
    """

    station: str
    min_rate: float = 0.0
    max_rate: float = inf
    min_delivery: float = 0.0
    max_delivery: float = inf
    change_cost: float | None = None
    streams: int = 1
    min_run_hours: float = 0.0
    min_rest_hours: float = 0.0
    min_opening: float = 0.0  # the least volume between opening a product's valve and closing it
    takes_mix: bool | None = None  # None: only where no pipe leads on


@dataclass(frozen=True)
class Product:
    name: str
    min_batch: float = 0.0
    max_batch: float = inf
    lot_size: float = 0.0  # what a source injects of a finished batch is a whole number of lots
    density_kg_m3: float | None = None
    viscosity_cst: float | None = None


@dataclass(frozen=True)
class Interface:
    """`behind` enters the pipe after `ahead`. They mix only if the pair has a `cut`."""

    ahead: str
    behind: str
    cost: float = 0.0
    forbidden: bool = False
    mixed_volume: float | None = None  # None is estimated
    cut: Literal["mid", "protective", "transmix"] | None = None
    cut_to: str | None = None  # the product whose tank takes the mix; none for a mid cut
    downgrade_cost: float = 0.0  # for each unit that goes into another product's tank


@dataclass(frozen=True)
class Mix:
    """The last interface whose middle has passed a segment's outlet, and how much of its mix is to come."""

    ahead: str
    behind: str
    left: float


@dataclass(frozen=True)
class Slug:
    """An unbroken stretch of one product in one segment.

    The optional fields carry what an earlier plan did into the case that follows it. `follows` is
    for the segment's `to` end and `follows_back` for its `from` end; the volumes go by the present flow.
    """

    product: str
    volume: float
    batch: str | None = None
    entered: float | None = None  # so far, into this segment; None where `min_batch` does not bind
    injected: float = 0.0  # so far, by the source at this segment's inlet
    follows: Mapping[str, str] | None = None  # next segment -> product it may follow there for free
    delivered: float = 0.0  # so far, to the depot at this segment's outlet
    follows_back: Mapping[str, str] | None = None


def joined_slugs(slugs: Iterable[Slug]) -> tuple[Slug, ...]:
    """Neighbours of one product as one slug, with the name of the later one and the rights of each end."""
    joined: list[Slug] = []
    for slug in slugs:
        if slug.volume <= 0:
            continue
        if joined and joined[-1].product == slug.product:
            rear = joined.pop()
            slug = replace(
                slug,
                volume=slug.volume + rear.volume,
                batch=slug.batch or rear.batch,
                entered=None if slug.entered is None or rear.entered is None else slug.entered + rear.entered,
                injected=slug.injected + rear.injected,
                follows_back=rear.follows_back,
            )
        joined.append(slug)
    return tuple(joined)


@dataclass(frozen=True)
class Tank:
    station: str
    product: str
    level: float
    minimum: float = 0.0
    capacity: float = inf
    target: float = 0.0
    target_penalty: float = 0.0
    safety_stock: float | None = None
    safety_penalty: float | None = None
    settling_hours: float = 0.0


@dataclass(frozen=True)
class Supply:
    """Arrives evenly from `start` to `end`, or all at once where they are equal."""

    station: str
    product: str
    volume: float
    start: float = 0.0
    end: float = 0.0
    penalty: float = 0.0  # for each unit turned away, counted as shortage
    shipper: str = ""


@dataclass(frozen=True)
class Demand:
    """Lifted evenly from `start` to `due`, or all at once where they are equal."""

    station: str
    product: str
    volume: float
    start: float
    due: float
    penalty: float | None = None  # None takes `Case.default_penalty`
    forecast_error: float | None = None  # the standard deviation, as a share of the volume
    shipper: str = ""


@dataclass(frozen=True)
class ForecastError:
    """Standard deviations of a day's liftings from one tank, as shares of their forecast."""

    daily: float = 0.1  # the part that is new each day
    bias: float = 0.0  # the part that lasts
    basis: Literal["assumed", "stated", "estimated"] = "assumed"
    gauges: int = 0  # of this tank, behind an estimate


@dataclass(frozen=True)
class Forecast:
    """How far demand rows with no error of their own can miss, and how surely a reserve is to last."""

    usual: ForecastError = ForecastError()
    by_tank: Mapping[Pair, ForecastError] = field(default_factory=dict)
    service_level: float = 0.99

    def error_of(self, pair: Pair) -> ForecastError:
        return self.by_tank.get(pair, self.usual)


@dataclass(frozen=True)
class Event:
    """Changes an asset's limits or prices from `start` to `end`. None leaves a value as it is.

    A maintenance row is an event that sets `max_rate` alone.
    """

    asset: str  # a segment, a station or a pump
    start: float
    end: float = inf
    max_rate: float | None = None  # can only lower the asset's own maximum
    min_rate: float | None = None
    min_delivery: float | None = None
    max_delivery: float | None = None
    pumping_cost: float | None = None
    product: str | None = None  # narrows `pumping_cost` to one product
    id: str = ""
    description: str = ""


@dataclass(frozen=True)
class Quota:
    """What a source ships of a product by pipe over the horizon.

    `max_volume` is firm. Each unit under `min_volume` costs `penalty`, counted as shortage.
    """

    station: str
    product: str
    min_volume: float = 0.0
    max_volume: float = inf
    penalty: float | None = None  # None takes `Case.default_penalty`


@dataclass(frozen=True)
class Route:
    """Road, rail or barge between two stations."""

    name: str
    origin: str
    destination: str
    cost: float = 0.0
    mode: str = ""
    max_per_day: float = inf
    lead_hours: float = 0.0


@dataclass(frozen=True)
class Station:
    name: str
    elevation_m: float = 0.0
    min_pressure_bar: float = 0.0  # of flow that arrives
    suction_bar: float = 0.0  # at which a source's tanks feed its pumps


@dataclass(frozen=True)
class Pump:
    """In series with the others where `station` feeds `segment`."""

    name: str
    station: str
    segment: str
    shutoff_head_m: float
    rated_rate: float
    rated_head_m: float
    efficiency: float
    start_cost: float = 0.0


@dataclass(frozen=True)
class Tariff:
    """The price of a kWh from `start` to `end`. Rows that overlap add up."""

    start: float
    end: float
    price: float
    station: str | None = None  # None is every station


@dataclass(frozen=True)
class FirmBatch:
    """A batch that the planner has fixed, to start between `earliest` and `latest`.

    One of no volume was deleted: no batch of its product may start then, unless it is firm.
    """

    name: str
    station: str
    product: str
    volume: float
    earliest: float = 0.0
    latest: float = inf
    edited: bool = False  # fixed in a plan's workbook, so it is handed from plan to plan and is in no table


@dataclass(frozen=True)
class FirmDelivery:
    """All that a depot is to take of the batch with this id."""

    batch: str
    station: str
    volume: float
    edited: bool = False


@dataclass(frozen=True)
class SourceBatch:
    """What a source has injected since it last changed product, which firm batches and lots measure."""

    station: str
    segment: str | None  # None on a tree, where a source has one stream for all its branches
    product: str
    volume: float
    start: float
    tops_up: bool = False  # it began in the starting linefill, so its whole size is not known


@dataclass(frozen=True)
class Carried:
    """What an earlier plan hands over, in place of what the rules assume at hour 0.

    Rates are by station and product, each as it was last set. Where `injecting`, `delivering` and
    `flowing` are None, whatever runs at hour 0 is free, pumps too. `source_hours` and `depot_hours` say
    for how long a station has been running, or resting; for one that is absent it is long enough.
    """

    injecting: Mapping[str, Mapping[str, float]] | None = None
    delivering: Mapping[str, Mapping[str, float]] | None = None
    flowing: tuple[str, ...] | None = None
    turned: tuple[str, ...] = ()  # segments that now flow from `to` to `from`
    rested: Mapping[str, float] = field(default_factory=dict)  # hours stood still; absent: has not flowed
    settling: tuple[Supply, ...] = ()  # part of the tank's level, freed evenly from `start` to `end`
    arrivals: tuple[Supply, ...] = ()  # shipments under way, which cannot be turned away
    hours_into_day: float = 0.0  # of the 24 in which a route's limit is counted
    shipped_today: Mapping[str, float] = field(default_factory=dict)  # by route
    pumps: tuple[str, ...] = ()  # that are running
    source_hours: Mapping[str, float] = field(default_factory=dict)
    depot_hours: Mapping[str, float] = field(default_factory=dict)
    opened: Mapping[Pair, float] = field(default_factory=dict)  # taken through each open valve, if known
    batches: tuple[SourceBatch, ...] = ()  # the latest of each source, which it may still add to
    mixes: Mapping[str, Mix] = field(default_factory=dict)  # by segment
    entering: Mapping[str, tuple[str, Reach]] = field(default_factory=dict)  # there: the product at its inlet
    held: tuple[str, ...] = ()  # firm batches that are over and done, should the table still list them
    taken: Mapping[tuple[str, str], float] = field(default_factory=dict)  # so far, by batch and depot
    quotas: Mapping[Pair, Quota] = field(default_factory=dict)  # as stated; the case has what is left
