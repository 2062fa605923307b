"""The four DAGs: the nightly plan, an incident, a planner's edit, and a study."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import (
    DAG,
    CronTriggerTimetable,
    Param,
    TriggerRule,
    conf,
    get_current_context,
    task,
    task_group,
)
from airflow.sdk.exceptions import AirflowSkipException

from pipesched._domain.errors import PipeschedError
from pipesched._settings.sections import ScheduleSettings
from pipesched.airflow._form import choice, filled_in, line_field, optional, suggested
from pipesched.airflow._line import default_args, named_line, plan_line
from pipesched.airflow._running import (
    EDIT_DAG,
    INCIDENT_DAG,
    connection_json,
    mail_server,
    may_pass,
    refusal,
    running,
)
from pipesched.airflow._site import Site, SiteLine

log = logging.getLogger(__name__)

NIGHTLY_DAG = "pipesched_nightly"

_Timetable = tuple[str, str]  # cron, time zone

_INCIDENT_GUIDE = """
Press **Trigger**, name the station or segment, and press **Trigger** again. The new plan comes by mail.

Leave **Logical Date** as it is: a later one only makes the run wait. The incident's time goes into **From**.
"""

_FOLDER, _USUAL = "edits", "plan.xlsx"
_EDIT_GUIDE = f"""
Change the sheet **Batches** in the workbook of the plan in force, save it in the line's folder `{_FOLDER}`,
and press **Trigger**. The new plan comes by mail, with what the edit costs and whom it leaves short.
"""

if TYPE_CHECKING:
    from pipesched._stages.study import StudyTasks

STUDY_DAG = "pipesched_study"
_EFFORT = "Effort"


def nightly_dags() -> list[DAG]:
    """One DAG for each schedule among the lines. The first line's is `pipesched_nightly`."""
    site = Site.from_environment()
    return [_nightly_dag(site, dag_id, schedule) for dag_id, (schedule, _) in _groups(site).items()]


def _groups(site: Site) -> dict[str, tuple[_Timetable, list[SiteLine]]]:
    """A line whose settings cannot be read runs with the first group, to say so."""
    lines = site.lines()
    schedules = [
        (line.settings.schedule.cron, line.settings.timezone) if line.settings else None for line in lines
    ]
    first = next(filter(None, schedules), (ScheduleSettings().cron, "UTC"))
    by_schedule: dict[_Timetable, list[SiteLine]] = {first: []}
    for line, schedule in zip(lines, schedules, strict=True):
        by_schedule.setdefault(schedule or first, []).append(line)
    groups: dict[str, tuple[_Timetable, list[SiteLine]]] = {}
    for schedule, members in by_schedule.items():
        name = re.sub(r"\W+", "_", members[0].folder.name, flags=re.ASCII)
        dag_id = f"{NIGHTLY_DAG}_{name}" if groups else NIGHTLY_DAG
        groups[f"{dag_id}_{len(groups)}" if dag_id in groups else dag_id] = schedule, members
    return groups


def _nightly_dag(site: Site, dag_id: str, schedule: _Timetable) -> DAG:
    cron, timezone = schedule
    line = optional("string", "Line", "Blank plans every line.")
    with DAG(
        dag_id,
        description="Pull, validate, solve, store and mail each line's plan.",
        schedule=CronTriggerTimetable(cron, timezone=timezone),
        start_date=datetime(2025, 1, 1, tzinfo=UTC),
        catchup=False,
        # A line that is given a schedule of its own must not stop being planned.
        is_paused_upon_creation=None if dag_id == NIGHTLY_DAG else False,
        params={"line": line},
        default_args=default_args(site) | {"map_index_template": "{{ line }}"},
        tags={"pipesched"},
    ) as dag:

        @task(map_index_template=None)
        def lines() -> list[str]:
            context: Any = get_current_context()
            if context["dag_run"].run_type == "backfill":
                log.info("The sources hold only today's data, so a backfill plans nothing.")
                return []
            if unknown := filled_in(context).keys() - {"line"}:
                raise refusal(f"Unknown keys: {', '.join(sorted(unknown))}. The only key is `line`.")
            now = Site.from_environment()
            try:
                chosen = [now.line(name)] if (name := context["params"]["line"]) else _groups(now)[dag_id][1]
            except PipeschedError as error:
                raise refusal(error) from None
            return [str(line.folder) for line in chosen]

        @task_group
        def plan(folder: str) -> None:
            plan_line(site, folder)

        plan.expand(folder=lines())
    return dag


def incident_dag() -> DAG:
    site = Site.from_environment()
    with DAG(
        INCIDENT_DAG,
        description="Report, extend, close or list incidents, and mail the new plan.",
        doc_md=_INCIDENT_GUIDE,
        schedule=None,
        is_paused_upon_creation=False,  # a paused DAG would take the report and never run
        params=_incident_form(site),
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


def _incident_form(site: Site) -> dict[str, Any]:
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


def edit_dag() -> DAG:
    site = Site.from_environment()
    hint = f"Its name in the line's folder `{_FOLDER}`. Blank is {_USUAL}."
    with DAG(
        EDIT_DAG,
        description="Keep the edits of a workbook's Batches sheet, re-time all else, and mail the new plan.",
        doc_md=_EDIT_GUIDE,
        schedule=None,
        is_paused_upon_creation=False,  # a paused DAG would take the edit and never run
        params={"line": line_field(site), "workbook": optional("string", "Workbook", hint)},
        default_args=default_args(site),
        tags={"pipesched"},
    ) as dag:

        @task
        def record(folder: str) -> None:
            form = filled_in(get_current_context())
            with running(folder) as tasks:
                if unknown := form.keys() - {"line", "workbook"}:
                    raise PipeschedError(
                        f"Unknown keys: {', '.join(sorted(unknown))}. Use `line` and `workbook`."
                    )
                tasks.record_edit(_workbook(Path(folder), str(form["workbook"] or _USUAL)))

        folder: Any = named_line()
        plan_line(site, folder, record(folder), is_urgent=True)
    return dag


def _workbook(case: Path, name: str) -> Path:
    """A name alone, so that the form reaches no other file of the worker's."""
    if Path(name).name != name or not name.isprintable():
        raise PipeschedError(f"{name!r} is not a plain file name. Save the workbook in the folder {_FOLDER}.")
    return (case.parent if case.is_file() else case) / _FOLDER / name


def study_dag() -> DAG:
    site = Site.from_environment()
    queue = site.study_queue or site.solve_queue or conf.get("operators", "default_queue")
    with DAG(
        STUDY_DAG,
        description="When should maintenance be done, and where is the line fragile?",
        schedule=None,
        is_paused_upon_creation=False,
        params=_study_form(site),
        default_args=default_args(site),
        max_active_runs=1,  # so that studies never take all of Airflow's task slots
        tags={"pipesched"},
    ) as dag:

        @task
        def prepare() -> list[str]:
            with _studying() as (tasks, context):
                folder = Site.from_environment().line(context["params"]["line"]).folder
                most = conf.getint("core", "max_map_length")
                return tasks.prepare(folder, filled_in(context), secrets=connection_json, most_scenarios=most)

        @task(queue=queue, map_index_template="{{ label }}")
        def scenario(name: str) -> None:
            with _studying() as (tasks, context):
                context["label"] = name
                tasks.solve(name)

        @task(trigger_rule=TriggerRule.ALL_DONE_MIN_ONE_SUCCESS)
        def rank() -> str:
            """It is the last task, so it fails too where a scenario did, or the run would end green."""
            with _studying() as (tasks, context):
                return str(tasks.finish(filled_in(context), mail_server, Site.from_environment().outbox))

        scenario.expand(name=prepare()) >> rank()
    return dag


@contextmanager
def _studying() -> Iterator[tuple[StudyTasks, Any]]:
    """Only what may pass by itself is retried."""
    from pipesched._stages.study import StudyTasks
    from pipesched._stages.workspace import Workspace, run_id
    from pipesched._store import Store

    context: Any = get_current_context()
    site, run = Site.from_environment(), context["dag_run"]
    work = Workspace(site.runs, run_id(Path("study"), run.run_after, f"{run.dag_id}/{run.run_id}"))
    try:
        yield StudyTasks(work, Store(site.store)), context
    except PipeschedError as error:
        final = refusal(error)
        if may_pass(error):
            raise
        raise final from None


def _study_form(site: Site) -> dict[str, Any]:
    questions = {
        "stress": "Stress: what if each source or segment fails?",
        "window": "Window: when should this maintenance be done?",
    }
    as_set = "Blank is the line's setting."
    return {
        "line": line_field(site),
        "kind": choice("Question", "The plan in force stays as it is.", questions),
        "asset": optional(
            "string",
            "Station or segment",
            "What a window shuts. Blank for stress.",
            **suggested(site, "assets"),
        ),
        "hours": Param(24, type="number", exclusiveMinimum=0, title="Hours", description="Of the outage."),
        "mail_to": optional("string", "Mail to", "Who gets the ranking and the report. Commas between them."),
        "times": optional(
            "integer", "Start times", f"How many to try for each asset. {as_set}", section=_EFFORT
        ),
        "time_limit": optional(
            "number", "Seconds", f"Of search, for each scenario. {as_set}", section=_EFFORT
        ),
    }
