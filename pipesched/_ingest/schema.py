"""Every table and column of a case, declared once. Readers, checks and writers all work from this."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    STATION = auto()
    PRODUCT = auto()
    SEGMENT = auto()
    ASSET = auto()  # a segment, a station or a pump
    TEXT = auto()
    VOLUME = auto()
    RATE = auto()  # volume per hour
    DAILY = auto()  # volume per day
    PRICE = auto()  # money per unit of volume
    MONEY = auto()
    HOURS = auto()
    INTEGER = auto()
    LENGTH = auto()
    PRESSURE = auto()
    DENSITY = auto()
    VISCOSITY = auto()
    SHARE = auto()  # of 1, or written as a percentage
    POWER_PRICE = auto()  # money per kWh
    NUMBER = auto()  # of no unit
    FLAG = auto()
    START = auto()  # a date alone is the start of that day
    END = auto()  # a date alone is the end of that day


NAMES = frozenset({Kind.STATION, Kind.PRODUCT, Kind.SEGMENT, Kind.ASSET})
TEXTS = NAMES | {Kind.TEXT}
TIMES = frozenset({Kind.START, Kind.END})
NUMBERS = frozenset(Kind) - TEXTS - TIMES - {Kind.FLAG}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    required: bool = False
    aliases: tuple[str, ...] = ()  # other headings, taken where none has the column's own name
    stored: bool = True  # False for a column that only serves to work out another
    unit: str = ""  # of a physical quantity; the name ends with it, and a heading may give another


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    required: bool = False
    key: tuple[str, ...] = ()  # no two rows may differ and share these

    @property
    def stored(self) -> tuple[Column, ...]:
        return tuple(column for column in self.columns if column.stored)

    def column(self, name: str) -> Column | None:
        return next((column for column in self.columns if column.name == name), None)


def _required(name: str, kind: Kind, *aliases: str) -> Column:
    return Column(name, kind, True, aliases)


def _optional(name: str, kind: Kind, *aliases: str) -> Column:
    return Column(name, kind, False, aliases)


def _physical(stem: str, unit: str, kind: Kind, *aliases: str, required: bool = False) -> Column:
    return Column(f"{stem}_{unit.replace('/', '_')}", kind, required, (stem, *aliases), unit=unit)


_STATION = _required("station", Kind.STATION, "depot", "terminal", "location", "site")
_PRODUCT = _required("product", Kind.PRODUCT, "grade", "material")
_VOLUME = _required("volume", Kind.VOLUME, "quantity", "qty", "vol")
_FROM = _required("from", Kind.STATION, "origin", "from station")
_TO = _required("to", Kind.STATION, "destination", "to station")
_ASSET = _required("asset", Kind.ASSET, "equipment", "segment", "station")
_START = _optional("start", Kind.START, "from", "begin", "starts")
_EVENT_START = _required("start", Kind.START, *_START.aliases)
_END = _optional("end", Kind.END, "to", "until", "finish", "ends")
_MIN_RATE = _optional("min_rate", Kind.RATE, "min flow", "min flow rate")
_MAX_RATE = _optional("max_rate", Kind.RATE, "max flow", "max flow rate", "rate limit", "reduced rate")
_DELIVERY = (_optional("min_delivery", Kind.VOLUME), _optional("max_delivery", Kind.VOLUME))
_PENALTY = _optional("penalty", Kind.PRICE, "shortage penalty", "shortage cost")
_MEASURED = _optional("measured_at", Kind.START, "measured")
_LABELS = (_optional("id", Kind.TEXT, "work order"), _optional("description", Kind.TEXT))
_UNIT = Column("unit", Kind.TEXT, aliases=("uom", "units", "volume unit", "unit of measure"), stored=False)
_STATUS = Column("status", Kind.TEXT, stored=False)
_DURATION = Column("duration", Kind.HOURS, stored=False)
_OPERATING = (
    _optional("change_cost", Kind.MONEY),
    _optional("streams", Kind.INTEGER),
    _optional("min_run_hours", Kind.HOURS, "min run", "min run time"),
    _optional("min_rest_hours", Kind.HOURS, "min rest", "min rest time"),
)
_SHIPPER = _optional("shipper", Kind.TEXT)
_PAIR = ("station", "product")

_TABLES = (
    Table(
        "segments",
        (
            _required("segment", Kind.SEGMENT),
            _FROM,
            _TO,
            _required("volume", Kind.VOLUME),
            _MIN_RATE,
            _MAX_RATE,
            _optional("restart_cost", Kind.MONEY),
            _optional("reversible", Kind.FLAG, "bidirectional", "two way"),
            _optional("reverse_max_rate", Kind.RATE),
            _optional("reversal_hours", Kind.HOURS, "reversal time"),
            _optional("reversal_cost", Kind.MONEY),
            Column("length_km", Kind.LENGTH, unit="km"),
            Column("diameter_mm", Kind.LENGTH, unit="mm"),
            _physical("roughness", "mm", Kind.LENGTH),
            _physical("max_pressure", "bar", Kind.PRESSURE, "maop", "mop"),
            Column("length", Kind.LENGTH, stored=False),
            Column("diameter", Kind.LENGTH, aliases=("inner diameter", "inside diameter"), stored=False),
            Column("outside_diameter", Kind.LENGTH, aliases=("outer diameter", "od"), stored=False),
            Column("wall", Kind.LENGTH, aliases=("wall thickness", "wt"), stored=False),
        ),
        required=True,
        key=("segment",),
    ),
    Table(
        "sources",
        (
            _required("station", Kind.STATION, "source"),
            _required("max_rate", Kind.RATE, *_MAX_RATE.aliases),
            _MIN_RATE,
            *_OPERATING,
        ),
        required=True,
        key=("station",),
    ),
    Table(
        "depots",
        (
            _STATION,
            _MIN_RATE,
            _MAX_RATE,
            *_DELIVERY,
            *_OPERATING,
            _optional("min_opening", Kind.VOLUME),
            _optional("takes_mix", Kind.FLAG),
        ),
        required=True,
        key=("station",),
    ),
    Table(
        "products",
        (
            _PRODUCT,
            _optional("min_batch", Kind.VOLUME),
            _optional("max_batch", Kind.VOLUME),
            _optional("lot_size", Kind.VOLUME),
            _physical("density", "kg/m3", Kind.DENSITY),
            _physical("viscosity", "cst", Kind.VISCOSITY),
            Column("api_gravity", Kind.NUMBER, aliases=("api", "gravity api", "density api"), stored=False),
        ),
        required=True,
        key=("product",),
    ),
    Table(
        "interfaces",
        (
            _required("ahead", Kind.PRODUCT),
            _required("behind", Kind.PRODUCT),
            _optional("cost", Kind.MONEY),
            _optional("forbidden", Kind.FLAG),
            _optional("mixed_volume", Kind.VOLUME, "mix volume", "interface volume"),
            _optional("cut", Kind.TEXT, "cut type"),
            _optional("cut_to", Kind.PRODUCT, "cut into"),
            _optional("downgrade_cost", Kind.PRICE),
        ),
        key=("ahead", "behind"),
    ),
    Table("pumping_costs", (_STATION, _PRODUCT, _required("cost", Kind.PRICE)), key=_PAIR),
    Table(
        "linefill",
        (
            _required("segment", Kind.SEGMENT),
            _required("position", Kind.INTEGER),
            _PRODUCT,
            _VOLUME,
            _optional("batch", Kind.TEXT, "batch id"),
            _MEASURED,
            _UNIT,
        ),
        required=True,
        key=("segment", "position"),
    ),
    Table(
        "tanks",
        (
            _STATION,
            _PRODUCT,
            _required("level", Kind.VOLUME, "stock", "inventory"),
            _optional("minimum", Kind.VOLUME, "heel", "min level"),
            _optional("capacity", Kind.VOLUME, "maximum", "max level"),
            _optional("target", Kind.VOLUME),
            _optional("target_penalty", Kind.PRICE),
            _optional("safety_stock", Kind.VOLUME),
            _optional("safety_penalty", Kind.PRICE),
            _optional("settling_hours", Kind.HOURS, "settling", "settling time"),
            _MEASURED,
            _UNIT,
        ),
        key=_PAIR,
    ),
    Table(
        "supply",
        (
            _STATION,
            _PRODUCT,
            _VOLUME,
            _optional("start", Kind.START, *_START.aliases, "date", "day", "arrival", "available"),
            _END,
            _optional("penalty", Kind.PRICE),
            _SHIPPER,
            _UNIT,
            _STATUS,
        ),
    ),
    Table(
        "demand",
        (
            _STATION,
            _PRODUCT,
            _VOLUME,
            _START,
            _optional("due", Kind.END, "deadline", *_END.aliases, "end", "date", "day", "delivery", "due by"),
            _PENALTY,
            _optional("forecast_error", Kind.SHARE),
            _SHIPPER,
            _UNIT,
            _STATUS,
        ),
        required=True,
    ),
    Table("maintenance", (_ASSET, _EVENT_START, _END, _MAX_RATE, *_LABELS, _DURATION, _STATUS)),
    Table(
        "transport",
        (
            _required("route", Kind.TEXT),
            _FROM,
            _TO,
            _optional("cost", Kind.PRICE),
            _optional("mode", Kind.TEXT),
            _optional("max_per_day", Kind.DAILY),
            _optional("lead_hours", Kind.HOURS, "lead time", "lead"),
        ),
        key=("route",),
    ),
    Table(
        "events",
        (
            _ASSET,
            _EVENT_START,
            _END,
            _MAX_RATE,
            _MIN_RATE,
            *_DELIVERY,
            _optional("pumping_cost", Kind.PRICE),
            _optional("product", Kind.PRODUCT),
            *_LABELS,
            _DURATION,
            _STATUS,
        ),
    ),
    Table(
        "quotas",
        (
            _STATION,
            _PRODUCT,
            _optional("min_volume", Kind.VOLUME),
            _optional("max_volume", Kind.VOLUME),
            _PENALTY,
        ),
        key=_PAIR,
    ),
    Table(
        "batches",
        (
            _required("batch", Kind.TEXT, "batch id"),
            _required("station", Kind.STATION, "source"),
            _PRODUCT,
            _VOLUME,
            _optional("earliest", Kind.START, "earliest start"),
            _optional("latest", Kind.END, "latest start"),
            _UNIT,
        ),
        key=("batch",),
    ),
    Table(
        "batch_deliveries",
        (_required("batch", Kind.TEXT, "batch id"), _STATION, _VOLUME, _UNIT),
        key=("batch", "station"),
    ),
    Table(
        "meters",
        (
            _required("station", Kind.STATION, "source"),
            _PRODUCT,
            _required("volume", Kind.VOLUME, *_VOLUME.aliases, "pumped", "metered"),
            _required("measured_at", Kind.START, *_MEASURED.aliases, "time"),
            _UNIT,
        ),
        key=("station", "product", "measured_at"),
    ),
    Table(
        "stations",
        (
            _STATION,
            _physical("elevation", "m", Kind.LENGTH, "altitude"),
            _physical("min_pressure", "bar", Kind.PRESSURE),
            _physical("suction", "bar", Kind.PRESSURE, "suction pressure"),
        ),
        key=("station",),
    ),
    Table(
        "pumps",
        (
            _required("pump", Kind.ASSET),
            _required("station", Kind.STATION),
            _required("segment", Kind.SEGMENT),
            _physical("shutoff_head", "m", Kind.LENGTH, required=True),
            _required("rated_rate", Kind.RATE, "rated flow"),
            _physical("rated_head", "m", Kind.LENGTH, required=True),
            _required("efficiency", Kind.SHARE),
            _optional("start_cost", Kind.MONEY),
        ),
        key=("pump",),
    ),
    Table(
        "tariffs",
        (
            _EVENT_START,
            _required("end", Kind.END, *_END.aliases),
            _required("price", Kind.POWER_PRICE),
            _optional("station", Kind.STATION),
            Column("days", Kind.TEXT, aliases=("weekdays",), stored=False),
            Column("hours", Kind.TEXT, aliases=("time of day",), stored=False),
        ),
    ),
    Table(
        "shipper_history",
        (
            _required("shipper", Kind.TEXT),
            _required("volume", Kind.VOLUME, *_VOLUME.aliases, "shipped", "history"),
            _optional("segment", Kind.SEGMENT),
            _optional("date", Kind.START),
            _UNIT,
        ),
    ),
)

TABLES: Mapping[str, Table] = {table.name: table for table in _TABLES}


def table_named(text: str) -> str | None:
    """The table that a file or a sheet is named after, in any letter case and spacing."""
    return _BY_LETTERS.get(re.sub(r"[\s_-]", "", text).casefold())


_BY_LETTERS = {name.replace("_", ""): name for name in TABLES}
