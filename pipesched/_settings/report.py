"""[report]: what the mail and the report show, and a site's own templates."""

from typing import Annotated

from pydantic import Field, StringConstraints

from pipesched._settings.section import Section

Colour = Annotated[str, StringConstraints(pattern=r"^#[0-9a-fA-F]{6}$")]


class ReportSettings(Section):
    templates: str = "reports"  # a folder, from the case's; its files replace ours of the same name
    next_hours: float = Field(default=24.0, gt=0, le=168)  # how far the mail's orders reach
    notice_hours: float = Field(default=72.0, gt=0)  # how far ahead a change is listed
    risk_hours: float = Field(default=72.0, gt=0)  # how far its chances of running dry or overflowing reach
    colours: dict[str, Colour] = Field(default_factory=dict)  # product -> "#rrggbb"
