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
    TriggerRule,
    conf,
    get_current_context,
    task,
    task_group,
)
from airflow.sdk.exceptions import AirflowSkipException

from pipesched._domain.errors import PipeschedError
from pipesched._settings.sections import ScheduleSettings
from pipesched.airflow._form import (
    EDIT_FOLDER,
    USUAL_WORKBOOK,
    edit_form,
    filled_in,
    incident_form,
    nightly_form,
    study_form,
)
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

_Cron = tuple[str, str]  # cron, time zone

_INCIDENT_GUIDE = """
Press **Trigger**, name the station or segment, and press **Trigger** again. The new plan comes by mail.

Leave **Logical Date** as it is: a later one only makes the run wait. The incident's time goes into **From**.
"""

_EDIT_GUIDE = f"""
Change the sheet **Batches** in the workbook of the plan in force, save it in the line's folder
`{EDIT_FOLDER}`, and press **Trigger**. The new plan comes by mail, with what the edit costs and whom it
leaves short.
"""

if TYPE_CHECKING:
    from pipesched._stages.study import StudyTasks

STUDY_DAG = "pipesched_study"


def nightly_dags() -> list[DAG]:
    """One DAG for each schedule among the lines. The first line's is `pipesched_nightly`."""
    site = Site.from_environment()
    return [_nightly_dag(site, dag_id, schedule) for dag_id, (schedule, _) in _groups(site).items()]


def _groups(site: Site) -> dict[str, tuple[_Cron, list[SiteLine]]]:
    """A line whose settings cannot be read runs with the first group, to say so."""
    lines = site.lines()
    schedules = [
        (line.settings.schedule.cron, line.settings.timezone) if line.settings else None for line in lines
    ]
    first = next(filter(None, schedules), (ScheduleSettings().cron, "UTC"))
    by_schedule: dict[_Cron, list[SiteLine]] = {first: []}
    for line, schedule in zip(lines, schedules, strict=True):
        by_schedule.setdefault(schedule or first, []).append(line)
    groups: dict[str, tuple[_Cron, list[SiteLine]]] = {}
    for schedule, members in by_schedule.items():
        name = re.sub(r"\W+", "_", members[0].folder.name, flags=re.ASCII)
        dag_id = f"{NIGHTLY_DAG}_{name}" if groups else NIGHTLY_DAG
        groups[f"{dag_id}_{len(groups)}" if dag_id in groups else dag_id] = schedule, members
    return groups


def _nightly_dag(site: Site, dag_id: str, schedule: _Cron) -> DAG:
    cron, timezone = schedule
    with DAG(
        dag_id,
        description="Pull, validate, solve, store and mail each line's plan.",
        schedule=CronTriggerTimetable(cron, timezone=timezone),
        start_date=datetime(2025, 1, 1, tzinfo=UTC),
        catchup=False,
        # A line that is given a schedule of its own must not stop being planned.
        is_paused_upon_creation=None if dag_id == NIGHTLY_DAG else False,
        params=nightly_form(),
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


def _on_request(site: Site, dag_id: str, description: str, form: dict[str, Any], **options: Any) -> DAG:
    return DAG(
        dag_id,
        description=description,
        schedule=None,
        is_paused_upon_creation=False,  # a paused DAG would take the form and never run
        params=form,
        default_args=default_args(site),
        tags={"pipesched"},
        **options,
    )


def incident_dag() -> DAG:
    site = Site.from_environment()
    about = "Report, extend, close or list incidents, and mail the new plan."
    with _on_request(site, INCIDENT_DAG, about, incident_form(site), doc_md=_INCIDENT_GUIDE) as dag:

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


def edit_dag() -> DAG:
    site = Site.from_environment()
    about = "Keep the edits of a workbook's Batches sheet, re-time all else, and mail the new plan."
    with _on_request(site, EDIT_DAG, about, edit_form(site), doc_md=_EDIT_GUIDE) as dag:

        @task
        def record(folder: str) -> None:
            form = filled_in(get_current_context())
            with running(folder) as tasks:
                if unknown := form.keys() - {"line", "workbook"}:
                    raise PipeschedError(
                        f"Unknown keys: {', '.join(sorted(unknown))}. Use `line` and `workbook`."
                    )
                tasks.record_edit(_workbook(Path(folder), str(form["workbook"] or USUAL_WORKBOOK)))

        folder: Any = named_line()
        plan_line(site, folder, record(folder), is_urgent=True)
    return dag


def _workbook(case: Path, name: str) -> Path:
    """A name alone, so that the form reaches no other file of the worker's."""
    if Path(name).name != name or not name.isprintable():
        raise PipeschedError(
            f"{name!r} is not a plain file name. Save the workbook in the folder {EDIT_FOLDER}."
        )
    return (case.parent if case.is_file() else case) / EDIT_FOLDER / name


def study_dag() -> DAG:
    site = Site.from_environment()
    queue = site.study_queue or site.solve_queue or conf.get("operators", "default_queue")
    about = "When should maintenance be done, and where is the line fragile?"
    # One at a time, so that studies never take all of Airflow's task slots.
    with _on_request(site, STUDY_DAG, about, study_form(site), max_active_runs=1) as dag:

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
