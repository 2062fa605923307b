"""[batches]: a site's batch ids, and how an edit of the Batches sheet is kept."""

from typing import Annotated

from pydantic import AfterValidator, Field, PositiveInt, StringConstraints

from pipesched._domain.batch_ids import USUAL_PATTERN, check_pattern
from pipesched._settings.section import Section

Code = Annotated[str, StringConstraints(pattern=r"^[\w.-]{1,20}$")]


class BatchSettings(Section):
    id_pattern: Annotated[str, Field(max_length=100), AfterValidator(check_pattern)] = USUAL_PATTERN
    codes: dict[str, Code] = Field(default_factory=dict)  # product or source -> what ids call it
    window_hours: float = Field(default=3.0, ge=0, le=1000)  # either side of an edited batch's start
    edit_rounds: PositiveInt = 16  # an edit's search is bounded by work, so that load cannot spoil it
