"""[shippers]: how a line that cannot carry all nominations is shared out."""

from typing import Literal

from pydantic import Field

from pipesched._settings.section import Section


class ShipperSettings(Section):
    allocate: bool = False  # every plan serves the allocations, in place of the nominations
    policy: Literal["pro_rata", "history"] = "pro_rata"
    period: Literal["horizon", "week", "month"] = "horizon"
    usable_share: float = Field(default=1.0, gt=0, le=1)  # of what the rate limits allow
    new_share: float = Field(default=0.1, ge=0, le=1)  # of the capacity, for all shippers without history
    new_limit: float = Field(default=0.025, ge=0, le=1)  # of the capacity, for each of them
    base_months: int = Field(default=12, ge=1, le=600)  # dated history counts for so long
