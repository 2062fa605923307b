"""pipesched_incident: takes an incident from a form or the REST API, and replans around it."""

from typing import Any

from airflow.sdk import DAG, get_current_context, task
from airflow.sdk.exceptions import AirflowSkipException

from pipesched.airflow._form import choice, filled_in, line_field, optional, suggested
from pipesched.airflow._line import default_args, named_line, plan_line
from pipesched.airflow._running import INCIDENT_DAG, running
from pipesched.airflow._site import Site

_GUIDE = """
Press **Trigger**, name the station or segment, and press **Trigger** again. The new plan comes by mail.

Leave **Logical Date** as it is: a later one only makes the run wait. The incident's time goes into **From**.
"""


def incident_dag() -> DAG:
    site = Site.from_environment()
    with DAG(
        INCIDENT_DAG,
        description="Report, extend, close or list incidents, and mail the new plan.",
        doc_md=_GUIDE,
        schedule=None,
        is_paused_upon_creation=False,  # a paused DAG would take the report and never run
        params=_form(site),
        default_args=default_args(site),
        tags={"pipesched"},
    ) as dag:

        @task
        def record(folder: str) -> None:
            form = filled_in(get_current_context())
            form.pop("line")
            with running(folder) as tasks:
                if not tasks.record_incident(form):
                    raise AirflowSkipException("The incidents are listed above. The plan stays as it is.")

        folder: Any = named_line()
        plan_line(site, folder, record(folder), is_urgent=True)
    return dag


def _form(site: Site) -> dict[str, Any]:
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
        "line": line_field(site),
        "asset": optional(
            "string", "Station or segment", "As the report names it.", **suggested(site, "assets")
        ),
        "start": optional("string", "From", f"{when} Blank is now. Leave Airflow's Logical Date as it is."),
        "end": optional("string", "Until", f"{when} Blank is until further notice."),
        "max_rate": optional("number", "Rate left", f"In {unit} per hour. Blank is a full stop."),
        "reason": optional("string", "Why", "Goes into the mail and the report."),
        "action": choice(
            "Action",
            "A change takes the fields that you fill in. The list is in the log of `record`.",
            actions,
            **known,
        ),
        "id": optional("string", "Incident", "The one to change or close, such as I1.", **known),
        "kind": choice("Kind", "A sudden order is due at Until.", kinds, **other),
        "product": optional(
            "string", "Product", "For lost supply, blank is all.", **other, **suggested(site, "products")
        ),
        "volume": optional("number", "Volume", f"In {unit}. For lost supply, blank is all.", **other),
        "penalty": optional("number", "Penalty", "Per unit short. Blank is the depot's highest.", **other),
    }


def _shared(values: set[str], otherwise: str) -> str:
    return values.pop() if len(values) == 1 else otherwise
