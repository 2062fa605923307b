"""[inputs]: where each table comes from and how it is written. [checks]: how strict validation is."""

import codecs
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, SecretStr, model_validator

from pipesched._settings.sections import Section
from pipesched._settings.zones import likely_zone


def _zone(name: str) -> str:
    known = {zone.casefold(): zone for zone in available_timezones()}
    if name.strip().casefold() not in known:
        near = [known[key] for key in get_close_matches(name.casefold(), known, n=1, cutoff=0.8)]
        meant = likely_zone(name) or next(iter(near), None)
        hint = f"; did you mean {meant}?" if meant else " such as UTC or Europe/Berlin"
        raise ValueError(f"{name!r} is not a time zone{hint}")
    return known[name.strip().casefold()]


def _encoding(name: str) -> str:
    try:
        "".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not a text encoding such as utf-8 or cp1252") from None


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


ZoneName = Annotated[str, AfterValidator(_zone)]
DateOrder = Literal["dmy", "mdy", "ymd"]


class Spelling(Section):
    """How values are written. Under [inputs] it holds for every table."""

    date_order: Annotated[DateOrder | None, BeforeValidator(_lower)] = None
    end_dates: Literal["inclusive", "exclusive"] | None = None  # whether a date alone takes in that day
    decimal: Literal[".", ","] | None = None
    timezone: ZoneName | None = None
    volume_unit: str | None = None
    price_unit: str | None = None  # the volume that prices are per; by default `volume_unit`
    rate_per: Annotated[Literal["hour", "day"] | None, BeforeValidator(_lower)] = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    delimiter: str | None = Field(default=None, pattern=r'^[^"\r\n]$')
    names: dict[str, str] = Field(default_factory=dict)  # the source's name for something -> the case's


class SourceSettings(Spelling):
    """One source of one table. What may hold a password is a SecretStr, so that no dump shows it."""

    path: str | None = Field(default=None, min_length=1)
    url: SecretStr | None = None
    query: str | None = None
    database: SecretStr | None = None
    connection: str | None = None  # an Airflow connection, in place of `database` or the start of `url`
    headers: dict[str, SecretStr] = Field(default_factory=dict)
    timeout_seconds: float = Field(default=30.0, gt=0, le=3600)
    attempts: int = Field(default=3, ge=1, le=10)
    sheet: str | None = None
    records: str | None = None  # the dotted path to the list of rows in JSON
    # Our column -> the source's heading, or its two headings of a date and a time.
    columns: dict[str, str | tuple[str, str]] = Field(default_factory=dict)
    ignore_keys: tuple[str, ...] = ()  # beside the rows in JSON
    ignore_columns: tuple[str, ...] = ()
    values: dict[str, str | float] = Field(default_factory=dict)  # for columns that the source lacks
    asset: str | None = None  # for events that name no asset
    ignore_events: tuple[str, ...] = ()  # calendar events whose title holds one of these texts
    keep_statuses: tuple[str, ...] = ()  # the site's own words for a row that counts
    ignore_statuses: tuple[str, ...] = ()  # and for one that does not
    max_age_hours: PositiveFloat | None = None

    @model_validator(mode="before")
    @classmethod
    def _address_as_path(cls, given: Any) -> Any:
        if isinstance(given, dict) and "://" in str(given.get("path")) and "url" not in given:
            return {**given, "path": None, "url": given["path"]}
        return given

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if sum(place is not None for place in (self.path, self.url, self.query)) > 1:
            raise ValueError("give only one of path, url and query")
        if self.query is not None and (self.database is None) == (self.connection is None):
            raise ValueError("a query needs either database or connection")
        if self.database is not None and self.query is None:
            raise ValueError("database needs a query")
        if self.connection is not None and self.path is not None:
            raise ValueError("connection goes with a query or a url, not with a path")
        return self


Sources = Annotated[
    tuple[SourceSettings, ...], BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)
]


class InputSettings(Spelling):
    workbook: str | None = None  # holds a sheet for each table that has no source of its own
    segments: Sources = ()
    sources: Sources = ()
    depots: Sources = ()
    products: Sources = ()
    interfaces: Sources = ()
    pumping_costs: Sources = ()
    linefill: Sources = ()
    tanks: Sources = ()
    supply: Sources = ()
    demand: Sources = ()
    maintenance: Sources = ()
    transport: Sources = ()
    events: Sources = ()
    quotas: Sources = ()
    batches: Sources = ()
    batch_deliveries: Sources = ()
    meters: Sources = ()
    stations: Sources = ()
    pumps: Sources = ()
    tariffs: Sources = ()
    shipper_history: Sources = ()

    def of(self, table: str) -> tuple[SourceSettings, ...]:
        """The table's sources, with the shared spelling filled in. By default it has one, found by name."""
        return tuple(self._filled(source) for source in getattr(self, table) or (SourceSettings(),))

    def _filled(self, source: SourceSettings) -> SourceSettings:
        shared = {key: getattr(self, key) for key in Spelling.model_fields if getattr(source, key) is None}
        return source.model_copy(update={**shared, "names": self.names | source.names})


class CheckSettings(Section):
    linefill_tolerance: float = Field(default=0.02, ge=0, le=0.5)  # a smaller misfit is scaled away
    min_coverage: float = Field(default=0.5, ge=0, le=1)  # the share of the horizon that demand must reach
    max_drop: float = Field(default=0.5, ge=0, le=1)  # the share of the last good demand that may go missing
    may_be_empty: tuple[str, ...] = ()  # tables that may lose all their rows from one run to the next
