"""Lays a caller's wishes over the case's [search] settings and the clock."""

from datetime import UTC, datetime

from pydantic import ValidationError

from pipesched._domain.errors import PipeschedError
from pipesched._replan.form import read_time
from pipesched._settings import Settings
from pipesched._settings.search import SearchSettings


def clock(wish: datetime | str | None, timezone: str, *, name: str = "now") -> datetime:
    """The time at which a run is made. A wish with no offset is the site's time."""
    real = datetime.now(UTC).replace(microsecond=0)
    return real if wish is None else read_time(name, str(wish), timezone, real)


def with_search(settings: Settings, **wishes: object) -> Settings:
    """None leaves a setting as it is."""
    given = {name: value for name, value in wishes.items() if value is not None}
    if "time_limit" in given:
        given.setdefault("work_limit", None)
    try:
        search = SearchSettings.model_validate(settings.search.model_dump() | given)
    except ValidationError as error:
        raise PipeschedError(
            "\n".join(f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())
        ) from None
    return settings.model_copy(update={"search": search})


def in_a_hurry(settings: Settings) -> Settings:
    """After an incident somebody is waiting, so `incident_seconds` caps the time limit."""
    seconds = min(settings.search.time_limit, settings.schedule.incident_seconds)
    return with_search(settings, time_limit=seconds, work_limit=settings.search.work_limit)
