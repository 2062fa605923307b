"""The small tables of pipesched.toml, and the base of every table."""

from email.errors import HeaderParseError
from email.headerregistry import Address
from typing import Annotated, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PositiveFloat,
    PositiveInt,
    StringConstraints,
)

from pipesched._domain.batch_ids import USUAL_PATTERN, check_pattern
from pipesched._domain.parts import Forecast, ForecastError

Code = Annotated[str, StringConstraints(pattern=r"^[\w.-]{1,20}$")]


USUAL_CONNECTION = "pipesched_smtp"


Colour = Annotated[str, StringConstraints(pattern=r"^#[0-9a-fA-F]{6}$")]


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
