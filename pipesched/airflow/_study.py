"""pipesched_study: a window or stress study, with a mapped task for each scenario."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import DAG, Param, TriggerRule, conf, get_current_context, task

from pipesched._domain.errors import PipeschedError
from pipesched.airflow._form import choice, filled_in, line_field, optional, suggested
from pipesched.airflow._line import default_args
from pipesched.airflow._running import connection_json, mail_server, may_pass, refusal
from pipesched.airflow._site import Site

if TYPE_CHECKING:
    from pipesched._stages.study_tasks import StudyTasks

STUDY_DAG = "pipesched_study"
_EFFORT = "Effort"


def study_dag() -> DAG:
    site = Site.from_environment()
    queue = site.study_queue or site.solve_queue or conf.get("operators", "default_queue")
    with DAG(
        STUDY_DAG,
        description="When should maintenance be done, and where is the line fragile?",
        schedule=None,
        is_paused_upon_creation=False,
        params=_form(site),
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
    from pipesched._stages.study_tasks import StudyTasks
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


def _form(site: Site) -> dict[str, Any]:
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
