"""The tables of pipesched.toml, each as a model that checks its keys."""

import codecs
from difflib import get_close_matches
from email.errors import HeaderParseError
from email.headerregistry import Address
from typing import Annotated, Any, Literal, Self
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    StringConstraints,
    model_validator,
)

from pipesched._domain.batch_ids import USUAL_PATTERN, check_pattern
from pipesched._domain.parts import Forecast, ForecastError
from pipesched._settings.zones import likely_zone

Code = Annotated[str, StringConstraints(pattern=r"^[\w.-]{1,20}$")]
Colour = Annotated[str, StringConstraints(pattern=r"^#[0-9a-fA-F]{6}$")]

USUAL_CONNECTION = "pipesched_smtp"
ROLLING_LOOKAHEAD = 72.0
ROLLING_RESERVE = 8.0


class Section(BaseModel):
    """A misspelt key is refused, since a setting dropped in silence is a misread file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class BatchSettings(Section):
    id_pattern: Annotated[str, Field(max_length=100), AfterValidator(check_pattern)] = USUAL_PATTERN
    codes: dict[str, Code] = Field(default_factory=dict)  # product or source -> what ids call it
    window_hours: float = Field(default=3.0, ge=0, le=1000)  # either side of an edited batch's start
    edit_rounds: PositiveInt = 16  # an edit's search is bounded by work, so that load cannot spoil it


class ForecastSettings(Section):
    error: float | None = Field(default=None, ge=0, le=1)  # of a day's liftings; by default it is estimated
    bias: float | None = Field(default=None, ge=0, le=1)
    service_level: float = Field(default=Forecast.service_level, ge=0.5, lt=1)

    def forecast(self) -> Forecast:
        if self.error is None and self.bias is None:
            return Forecast(service_level=self.service_level)
        daily = ForecastError.daily if self.error is None else self.error
        return Forecast(ForecastError(daily, self.bias or 0.0, "stated"), service_level=self.service_level)


def _address(text: str) -> str:
    try:
        address = Address(addr_spec=text.strip())
    except (ValueError, IndexError, HeaderParseError):
        address = Address()
    if not (address.username and address.domain and address.addr_spec.isascii()):
        raise ValueError(f"{text!r} is not one mail address such as planner@example.com")
    return address.addr_spec


MailAddress = Annotated[str, AfterValidator(_address)]
MailAddresses = Annotated[
    tuple[MailAddress, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class MailSettings(Section):
    to: MailAddresses = ()  # the planners
    sender: MailAddress = "pipesched@localhost"
    depots: dict[str, MailAddresses] = Field(default_factory=dict)  # station -> who gets its arrivals only
    shippers: dict[str, MailAddresses] = Field(default_factory=dict)  # shipper -> who gets its allocation
    connection: str | None = None  # in Airflow; by default USUAL_CONNECTION, which need not exist
    attempts: PositiveInt = 3
    timeout_seconds: PositiveFloat = 30.0
    confirm_seconds: PositiveFloat = 600.0  # for the reply to a whole mail (RFC 5321, 4.5.3.2.6)


class ReportSettings(Section):
    templates: str = "reports"  # a folder, from the case's; its files replace ours of the same name
    next_hours: float = Field(default=24.0, gt=0, le=168)  # how far the mail's orders reach
    notice_hours: float = Field(default=72.0, gt=0)  # how far ahead a change is listed
    risk_hours: float = Field(default=72.0, gt=0)  # how far its chances of running dry or overflowing reach
    colours: dict[str, Colour] = Field(default_factory=dict)  # product -> "#rrggbb"


def _cron(text: str) -> str:
    """Airflow would drop the whole DAG for a bad one, and then nobody is told."""
    from croniter import croniter

    fields = text.split()
    try:
        if len(fields) == 5 and croniter(text).get_next():
            return " ".join(fields)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a cron schedule of five fields, such as '0 4 * * *'")


class ScheduleSettings(Section):
    cron: Annotated[str, AfterValidator(_cron)] = "0 4 * * *"  # in the case's time zone
    incident_seconds: PositiveFloat = 60.0  # caps the search's time limit in the incident DAG
    approval: bool = False  # a plan waits in Airflow before it is mailed and comes into force
    approvers: MailAddresses = ()  # who is told that a plan waits
    approval_hours: float = Field(default=12.0, gt=0, le=24 * 366)  # a plan that waits longer lapses


class ShipperSettings(Section):
    allocate: bool = False  # every plan serves the allocations, in place of the nominations
    policy: Literal["pro_rata", "history"] = "pro_rata"
    period: Literal["horizon", "week", "month"] = "horizon"
    usable_share: float = Field(default=1.0, gt=0, le=1)  # of what the rate limits allow
    new_share: float = Field(default=0.1, ge=0, le=1)  # of the capacity, for all shippers without history
    new_limit: float = Field(default=0.025, ge=0, le=1)  # of the capacity, for each of them
    base_months: int = Field(default=12, ge=1, le=600)  # dated history counts for so long


class SearchSettings(Section):
    aim: Literal["steady", "cheapest"] = "steady"
    time_limit: PositiveFloat = 120.0  # seconds
    work_limit: PositiveInt | None = None  # rounds of search; replaces the time limit, so runs repeat
    seed: NonNegativeInt = 0
    workers: PositiveInt | None = None  # processes; by default one per core, up to four
    formulation: Literal["auto", "milp", "paper"] = "auto"
    tie_break: Literal["finish", "steady"] = "finish"


class ReplanSettings(Section):
    frozen_hours: NonNegativeFloat = 12.0  # from now; kept for as long as they can be run
    steady_hours: NonNegativeFloat = 48.0  # from now; change only when the inputs have changed
    min_saving: float = Field(default=0.005, ge=0, le=1)  # share of the running cost that is worth a change
    lookahead_hours: float | None = Field(
        default=None, ge=0, le=2160
    )  # how far past the horizon orders count
    reserve_hours: NonNegativeFloat | None = None  # of mean demand, that a new plan leaves spare in each tank
    scenario_seconds: PositiveFloat = 15.0  # the time limit of each scenario of a study
    window_slots: int = Field(default=12, ge=1, le=1000)  # start times that a window study tries
    stress_points: int = Field(default=3, ge=1, le=100)  # times at which a stress study fails each asset

    def lookahead(self, *, fixed_start: bool) -> float:
        """A case with a start of its own ends where its author ended it, unless it says otherwise."""
        if self.lookahead_hours is not None:
            return self.lookahead_hours
        return 0.0 if fixed_start else ROLLING_LOOKAHEAD

    def reserve(self, *, fixed_start: bool) -> float:
        """Only a case that rolls on meets new forecasts every night."""
        if self.reserve_hours is not None:
            return self.reserve_hours
        return 0.0 if fixed_start else ROLLING_RESERVE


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
