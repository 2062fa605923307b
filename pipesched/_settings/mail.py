"""[mail]: who gets the plan. The server and its password come from the environment or Airflow."""

from email.errors import HeaderParseError
from email.headerregistry import Address
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PositiveFloat, PositiveInt

from pipesched._settings.section import Section

USUAL_CONNECTION = "pipesched_smtp"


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
