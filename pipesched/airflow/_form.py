"""The form of each DAG, the names that its fields suggest, and what was filled in."""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal

from airflow.sdk import Param

from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._files import write_files
from pipesched.airflow._site import Site

EDIT_FOLDER, USUAL_WORKBOOK = "edits", "plan.xlsx"
_EFFORT = "Effort"


def nightly_form() -> dict[str, Any]:
    return {"line": _optional("string", "Line", "Blank plans every line.")}


def incident_form(site: Site) -> dict[str, Any]:
    """What a pump trip needs comes first."""
    settings = [line.settings for line in site.lines() if line.settings]
    zone = _shared({each.timezone for each in settings}, "the line's time zone")
    unit = _shared({each.volume_unit for each in settings}, "the line's unit")
    when = f"Such as 2027-01-08 04:00, in {zone}."
    known, other = (
        {"section": "Extend, close or list incidents"},
        {"section": "Lost supply or a sudden order"},
    )
    actions = {"open": "Report a new one", "change": "Extend or change", "close": "Close", "list": "List"}
    kinds = {"outage": "Outage", "lost_supply": "Lost supply", "sudden_order": "Sudden order"}
    return {
        "line": _line_field(site),
        "asset": _optional(
            "string", "Station or segment", "As the report names it.", **_suggested(site, "assets")
        ),
        "start": _optional("string", "From", f"{when} Blank is now. Leave Airflow's Logical Date as it is."),
        "end": _optional("string", "Until", f"{when} Blank is until further notice."),
        "max_rate": _optional("number", "Rate left", f"In {unit} per hour. Blank is a full stop."),
        "reason": _optional("string", "Why", "Goes into the mail and the report."),
        "action": _choice(
            "Action",
            "A change takes the fields that you fill in. The list is in the log of `record`.",
            actions,
            **known,
        ),
        "id": _optional("string", "Incident", "The one to change or close, such as I1.", **known),
        "kind": _choice("Kind", "A sudden order is due at Until.", kinds, **other),
        "product": _optional(
            "string", "Product", "For lost supply, blank is all.", **other, **_suggested(site, "products")
        ),
        "volume": _optional("number", "Volume", f"In {unit}. For lost supply, blank is all.", **other),
        "penalty": _optional("number", "Penalty", "Per unit short. Blank is the depot's highest.", **other),
    }


def edit_form(site: Site) -> dict[str, Any]:
    hint = f"Its name in the line's folder `{EDIT_FOLDER}`. Blank is {USUAL_WORKBOOK}."
    return {"line": _line_field(site), "workbook": _optional("string", "Workbook", hint)}


def study_form(site: Site) -> dict[str, Any]:
    questions = {
        "stress": "Stress: what if each source or segment fails?",
        "window": "Window: when should this maintenance be done?",
    }
    as_set = "Blank is the line's setting."
    return {
        "line": _line_field(site),
        "kind": _choice("Question", "The plan in force stays as it is.", questions),
        "asset": _optional(
            "string",
            "Station or segment",
            "What a window shuts. Blank for stress.",
            **_suggested(site, "assets"),
        ),
        "hours": Param(24, type="number", exclusiveMinimum=0, title="Hours", description="Of the outage."),
        "mail_to": _optional(
            "string", "Mail to", "Who gets the ranking and the report. Commas between them."
        ),
        "times": _optional(
            "integer", "Start times", f"How many to try for each asset. {as_set}", section=_EFFORT
        ),
        "time_limit": _optional(
            "number", "Seconds", f"Of search, for each scenario. {as_set}", section=_EFFORT
        ),
    }


def _shared(values: set[str], otherwise: str) -> str:
    return values.pop() if len(values) == 1 else otherwise


def _line_field(site: Site) -> Param:
    """Not a drop-down: the REST API would refuse a line that came after the DAG file was last read."""
    names = [line.folder.name for line in site.lines()]
    hint = (
        f"One of: {', '.join(names)}." if len(names) > 1 else f"Leave it blank: {names[0]} is the only line."
    )
    return _optional("string", "Line", hint, examples=names)


def _suggested(site: Site, kind: Literal["assets", "products"]) -> dict[str, Any]:
    """Keywords for `_optional`. Any other text is still taken."""
    names = _noted_names(site, kind)
    return {"examples": names} if names else {}


def _optional(kind: str, title: str, description: str, **schema: Any) -> Param:
    return Param(None, type=["null", kind], title=title, description=description, **schema)


def _choice(title: str, description: str, labels: dict[str, str], **schema: Any) -> Param:
    """The first is the default."""
    values = list(labels)
    schema |= {"type": "string", "enum": values, "values_display": labels}
    return Param(values[0], title=title, description=description, **schema)


def filled_in(context: Any) -> dict[str, object]:
    """With the keys that the form lacks: Airflow lets a misspelt one through, and we must not."""
    return {**context["params"], **(context["dag_run"].conf or {})}


def note_names(site: Site, folder: Path, case: Case) -> None:
    """With every plan, for the forms to suggest, since parsing a DAG must not read tables."""
    names = {"assets": [*case.segments, *case.network.stations], "products": list(case.products)}
    path = _path(site, folder)
    with suppress(PipeschedError):  # a form works without them
        write_files(path.parent, {path.name: json.dumps(names)})


def _noted_names(site: Site, kind: Literal["assets", "products"]) -> list[str]:
    names: set[str] = set()
    for line in site.lines():
        with suppress(OSError, ValueError, LookupError, TypeError):
            names.update(map(str, json.loads(_path(site, line.folder).read_bytes())[kind]))
    return sorted(names)


def _path(site: Site, folder: Path) -> Path:
    return site.runs / "names" / f"{sha256(bytes(folder)).hexdigest()[:16]}.json"
