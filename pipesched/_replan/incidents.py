"""An incident: how it is read from what a person typed, what it must say, and what it does to a case."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from difflib import get_close_matches
from itertools import pairwise
from math import inf, isfinite
from typing import Any, get_args

from pipesched._domain.case import SECOND, Case, site_time
from pipesched._domain.errors import Finding, PipeschedError
from pipesched._domain.parts import Demand, Event, Supply
from pipesched._ingest import UnreadableError, read_instant
from pipesched._replan.records import Incident, IncidentKind
from pipesched._settings.sections import DateOrder

ACTIONS = ("open", "change", "close", "list")
_TIMES = ("start", "end")
_NUMBERS = ("max_rate", "volume", "penalty")
FORM_KEYS = ("action", "id", "kind", "asset", *_TIMES, *_NUMBERS, "product", "reason")
_OTHER_WORDS = {
    "from": "start",
    "at": "start",
    "until": "end",
    "due": "end",
    "rate": "max_rate",
    "why": "reason",
}
_OPEN_END = ("further notice", "until further notice")
_LONGEST_TEXT = 2000

_MINUTE = 1 / 60
_MOST_NAMES_LISTED = 40


@dataclass(frozen=True)
class Form:
    action: str
    id: str | None
    fields: Mapping[str, Any]  # of `Incident`; only those filled in


def read_form(
    given: Mapping[str, object], timezone: str, now: datetime, date_order: DateOrder | None = None
) -> Form:
    for key in given:
        if key not in FORM_KEYS:
            near = get_close_matches(key.lower(), [*FORM_KEYS, *_OTHER_WORDS], n=1)
            hint = f" Did you mean {_OTHER_WORDS.get(near[0], near[0])!r}?" if near else ""
            raise PipeschedError(f"The form has no field {key!r}.{hint} It has {', '.join(FORM_KEYS)}.")
    texts = {key: text for key, value in given.items() if (text := _text(key, value))}
    action = _one_of("action", texts.pop("action", "open"), ACTIONS)
    identifier = texts.pop("id", None)
    fields: dict[str, Any] = dict(texts)
    for key, text in texts.items():
        if key == "kind":
            fields[key] = _one_of(key, text, get_args(IncidentKind))
        elif key == "end" and text.lower() in _OPEN_END:
            fields[key] = None
        elif key in _TIMES:
            fields[key] = read_time(key, text, timezone, now, date_order)
        elif key in _NUMBERS:
            fields[key] = _number(key, text)
    return Form(action, identifier, fields)


def read_time(
    name: str, text: str, timezone: str, now: datetime, date_order: DateOrder | None = None
) -> datetime:
    """A time as the tables may write it, or "now". One with no offset is the site's."""
    if text.strip().lower() == "now":
        return now
    try:
        return read_instant(text, timezone, near=now, date_order=date_order)
    except UnreadableError as error:
        raise PipeschedError(f"{name} is {text!r}, which {error}.") from None


def incident_from(
    form: Form, case: Case, known: Sequence[Incident], now: datetime
) -> tuple[Incident, datetime]:
    """The incident as it now stands, and from when that changes the plan. `case` is the plan's."""
    if form.action == "open":
        incident = _opened(form, case, now)
        return incident, incident.start
    old = _named(form, known)
    new = _closed(form, old, case, now) if form.action == "close" else _changed(form, old, case, now)
    if old.kind != "sudden_order" and replace(new, end=old.end, reason=old.reason) == old:
        return new, min((end for end in (old.end, new.end) if end), default=old.start)
    return new, min(old.start, new.start)


def _opened(form: Form, case: Case, now: datetime) -> Incident:
    if form.id:
        raise PipeschedError(
            f"A new incident gets its own id. To alter {form.id}, use the action change or close."
        )
    if "asset" not in form.fields:
        raise PipeschedError("An incident needs an asset: the station, segment or pump that it concerns.")
    incident = _checked(Incident(**{"kind": "outage", "start": now, **form.fields}), case)
    check_inside(case, case.hour_of(incident.start))
    return incident


def _changed(form: Form, old: Incident, case: Case, now: datetime) -> Incident:
    # A form always states a kind, so it says nothing here.
    fields = {key: value for key, value in form.fields.items() if key != "kind"}
    if not fields:
        raise PipeschedError(f"Nothing is filled in to change {old.id}.")
    new = replace(old, **fields)
    if "start" in fields:
        check_inside(case, case.hour_of(new.start))
    elif new.max_rate != old.max_rate and old.start < now and (new.end is None or now < new.end):
        new = replace(new, start=now)  # a new rate does not rewrite how the line has run
    return _checked(new, case)


def _closed(form: Form, old: Incident, case: Case, now: datetime) -> Incident:
    if unused := form.fields.keys() - {"kind", "end", "reason"}:
        raise PipeschedError(
            f"Closing takes no {' or '.join(sorted(unused))}: only the id, an end and a reason."
        )
    end = form.fields.get("end") or now
    if is_cancelled(old):
        raise PipeschedError(f"{old.id} is already cancelled.")
    if old.end is not None and old.end <= end:
        raise PipeschedError(
            f"{old.id} ends by then, at {site_time(old.end, case.timezone)}. Change can extend it."
        )
    end = old.start if old.kind == "sudden_order" else max(old.start, end)
    reason = "; ".join(filter(None, (old.reason, form.fields.get("reason"))))
    return replace(old, end=end, reason=reason)


def _checked(incident: Incident, case: Case) -> Incident:
    asset = _as_spelt(incident.asset, {*case.segments, *case.network.stations, *case.pumps})
    product = incident.product and _as_spelt(incident.product, case.products)
    incident = replace(incident, asset=asset, product=product)
    check_incident(case, incident)
    return _checked_against_supply(case, incident)


def _named(form: Form, known: Sequence[Incident]) -> Incident:
    for incident in known:
        if form.id and incident.id.casefold() == form.id.casefold():
            return incident
    problem = (
        f"The line has no incident {form.id!r}." if form.id else f"To {form.action} an incident, give its id."
    )
    latest = ", ".join(f"{row.id} ({row.asset})" for row in known[-10:])
    raise PipeschedError(
        f"{problem} The latest are {latest}." if known else f"{problem} None has been reported."
    )


def _as_spelt(name: str, known: Collection[str]) -> str:
    alike = [other for other in known if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else name


def _text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime | None):
        raise PipeschedError(f"{key} must be a text or a number, not {value!r:.60}.")
    text = "" if value is None else " ".join(str(value).split())
    if len(text) > _LONGEST_TEXT:
        raise PipeschedError(f"{key} is longer than the limit of {_LONGEST_TEXT} characters.")
    return text


def _one_of(key: str, text: str, choices: Sequence[str]) -> str:
    choice = text.lower().replace("-", "_").replace(" ", "_")
    if choice not in choices:
        raise PipeschedError(f"{key} is {text!r}. It must be one of {', '.join(choices)}.")
    return choice


def _number(key: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise PipeschedError(f"{key} is {text!r}, which is not a plain number such as 1250.5.") from None


def check_incident(case: Case, incident: Incident) -> None:
    """Refuses an incident that this line cannot have, whenever it is."""
    _check_names(case, incident)
    for name in ("max_rate", "volume", "penalty"):
        number = getattr(incident, name)
        if number is not None and not (isfinite(number) and number >= 0):
            raise PipeschedError(f"The incident's {name} is {number:g}. It must be zero or more.")
    if incident.volume == 0:
        raise PipeschedError("The incident's volume is 0, so it changes nothing.")
    if incident.end is not None and case.hour_of(incident.end) <= case.hour_of(incident.start):
        start, end = (site_time(moment, case.timezone) for moment in (incident.start, incident.end))
        raise PipeschedError(f"The incident ends at {end}, which is not after its start at {start}.")
    _check_fields(incident)


def is_cancelled(incident: Incident) -> bool:
    return incident.end == incident.start


def check_inside(case: Case, hour: float) -> None:
    if not -SECOND <= hour < case.horizon:
        raise PipeschedError(
            f"{case.time_text(hour)} is outside the plan, which runs from "
            f"{case.time_text(0)} to {case.time_text(case.horizon)}."
        )


def _checked_against_supply(case: Case, incident: Incident) -> Incident:
    """Refuses a lost supply that loses nothing, and ends one of a set volume when that much is lost.

    With no end, the volume would be lost anew once the tables no longer hold the rows it came from.
    """
    if incident.kind != "lost_supply":
        return incident
    if _without_lost(case, incident) == case.supply:
        what = incident.product or "supply"
        raise PipeschedError(
            f"No {what} is to arrive at {incident.asset} in that time, so none can be lost. "
            "To correct stock that is already there, change the tanks or supply table."
        )
    stop, _ = _loss_ends(case, incident)
    if incident.end is None and stop < inf:
        return replace(incident, end=case.time_at(stop + _MINUTE))
    return incident


def with_incidents(case: Case, incidents: Iterable[Incident]) -> Case:
    """Leaves out any that names what the case no longer has; `orphaned` tells of those."""
    for incident in incidents:
        if is_cancelled(incident) or _misfit(case, incident):
            continue
        if incident.kind == "lost_supply":
            case = replace(case, supply=_without_lost(case, incident))
        elif incident.end is not None and case.hour_of(incident.end) < 0:
            continue
        elif incident.kind == "outage":
            case = replace(case, events=(*case.events, _outage(case, incident)))
        else:
            case = replace(case, demand=(*case.demand, _order(case, incident)))
    return case


def orphaned(case: Case, incidents: Iterable[Incident]) -> list[Finding]:
    return [
        Finding("error", f"Incident {incident.id} no longer fits the line: {cause} Close or change it.")
        for incident in incidents
        if not is_cancelled(incident)
        and (incident.end is None or case.hour_of(incident.end) > 0)
        and (cause := _misfit(case, incident))
    ]


def check_name(name: str, known: Collection[str], what: str) -> None:
    if name in known:
        return
    by_folded = {other.casefold(): other for other in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    listing = f" It has {', '.join(sorted(known))}." if 0 < len(known) <= _MOST_NAMES_LISTED else ""
    raise PipeschedError(f"The line has no {what} named {name!r}.{hint}{listing}")


def _misfit(case: Case, incident: Incident) -> str | None:
    try:
        _check_names(case, incident)
    except PipeschedError as error:
        return str(error)
    return None


def _check_names(case: Case, incident: Incident) -> None:
    stations = {*case.network.stations, *case.sources, *case.depots}
    if incident.kind == "outage":
        check_name(incident.asset, {*case.segments, *stations, *case.pumps}, "segment or station")
    elif incident.kind == "lost_supply":
        check_name(incident.asset, stations | {row.station for row in case.supply}, "station")
    else:
        check_name(incident.asset, {*case.depots, *(row.station for row in case.demand)}, "depot")
    if incident.product is not None:
        check_name(incident.product, case.products, "product")


def _check_fields(incident: Incident) -> None:
    given = {name for name in ("product", "volume", "penalty", "end") if getattr(incident, name) is not None}
    given |= {"max_rate"} if incident.max_rate else set()
    title, needed, allowed = {
        "outage": ("An outage", set(), {"end", "max_rate"}),
        "lost_supply": ("A lost supply", set(), {"end", "product", "volume"}),
        "sudden_order": ("A sudden order", {"product", "volume", "end"}, {"penalty"}),
    }[incident.kind]
    if missing := needed - given:
        names = ", ".join("end (when it is due)" if name == "end" else name for name in sorted(missing))
        raise PipeschedError(f"{title} needs: {names}.")
    if unused := given - needed - allowed:
        raise PipeschedError(f"{title} has no {' or '.join(sorted(unused))}. Is it another kind of incident?")
    if "volume" in given and "product" not in given:
        raise PipeschedError(f"{title} of a set volume needs a product.")


def _outage(case: Case, incident: Incident) -> Event:
    return Event(
        incident.asset,
        case.hour_of(incident.start),
        inf if incident.end is None else case.hour_of(incident.end),
        max_rate=incident.max_rate,
        id=incident.id,
        description=incident.reason or "Incident",
    )


def _order(case: Case, incident: Incident) -> Demand:
    assert incident.product is not None and incident.volume is not None and incident.end is not None
    penalty = incident.penalty
    if penalty is None:
        others = [row.penalty for row in case.demand if row.station == incident.asset]
        penalty = None if None in others else max((each or 0.0 for each in others), default=None)
    due = case.hour_of(incident.end)
    return Demand(incident.asset, incident.product, incident.volume, due, due, penalty, forecast_error=0.0)


def _without_lost(case: Case, incident: Incident) -> tuple[Supply, ...]:
    start = case.hour_of(incident.start)
    stop, share_at_stop = _loss_ends(case, incident)
    return tuple(
        piece
        for row in case.supply
        for piece in (_outside(row, start, stop, share_at_stop) if _concerns(row, incident) else (row,))
    )


def _loss_ends(case: Case, incident: Incident) -> tuple[float, float]:
    """The hour at which supply flows again, and the share lost of what arrives at that very hour."""
    start = case.hour_of(incident.start)
    end = inf if incident.end is None else case.hour_of(incident.end)
    if incident.volume is None:
        return end, 0.0
    rows = [row for row in case.supply if _concerns(row, incident)]
    inner = {hour for row in rows for hour in (row.start, row.end) if start < hour < end}
    left = incident.volume
    for hour, following in pairwise([start, *sorted(inner), end]):
        at_once = sum(row.volume for row in rows if row.start == row.end == hour)
        if at_once >= left:
            return hour, left / at_once
        left -= at_once
        rate = sum(row.volume / (row.end - row.start) for row in rows if row.start <= hour < row.end)
        if rate and rate * (following - hour) >= left:
            return hour + left / rate, 0.0
        left -= rate * (following - hour) if rate else 0.0
    return end, 0.0


def _concerns(row: Supply, incident: Incident) -> bool:
    return row.station == incident.asset and incident.product in (None, row.product)


def _outside(row: Supply, start: float, stop: float, share_at_stop: float) -> Iterator[Supply]:
    if row.start == row.end:
        if not start <= row.start < stop:
            yield replace(row, volume=row.volume * (1 - share_at_stop)) if row.start == stop else row
    elif row.end <= start or row.start >= stop:
        yield row
    else:
        rate = row.volume / (row.end - row.start)
        for first, last in ((row.start, start), (stop, row.end)):
            if last > first:
                yield replace(row, volume=rate * (last - first), start=first, end=last)
