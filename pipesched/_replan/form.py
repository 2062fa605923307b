"""Reads what a person typed about an incident, and applies it to the line's incidents."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from difflib import get_close_matches
from typing import Any, get_args

from pipesched._domain.case import Case, site_time
from pipesched._domain.errors import PipeschedError
from pipesched._ingest import UnreadableError, read_instant
from pipesched._replan.incidents import check_incident, check_inside, checked_against_supply, is_cancelled
from pipesched._replan.records import Incident, IncidentKind
from pipesched._settings.inputs import DateOrder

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
    return checked_against_supply(case, incident)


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
