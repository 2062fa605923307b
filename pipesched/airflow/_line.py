"""The tasks that plan one line. The nightly, incident and edit DAGs end in them."""

from datetime import timedelta
from pathlib import Path
from textwrap import indent
from typing import Any
from urllib.parse import quote

from airflow.providers.standard.operators.hitl import HITLOperator
from airflow.sdk import TriggerRule, chain, conf, get_current_context, task
from airflow.sdk.exceptions import AirflowSkipException

from pipesched._domain.errors import PipeschedError
from pipesched.airflow._form import note_names
from pipesched.airflow._running import cause_of_failure, post_for, refusal, running
from pipesched.airflow._site import Site

# Each source has a timeout of its own. This is for what has none, such as a mount that hangs.
_LONGEST_PULL = timedelta(minutes=30)
_APPROVE, _REJECT = "Approve", "Reject"
_APPROVED = "approved"


def default_args(site: Site) -> dict[str, Any]:
    queue = {"queue": site.store_queue} if site.store_queue else {}
    return {"owner": "pipesched", "retries": 2, "retry_delay": timedelta(seconds=site.retry_seconds), **queue}


@task(task_id="line")
def named_line() -> str:
    """The folder of the line that the form names."""
    context: Any = get_current_context()
    try:
        return str(Site.from_environment().line(context["params"]["line"]).folder)
    except PipeschedError as error:
        raise refusal(error) from None


def plan_line(site: Site, folder: Any, *first: Any, is_urgent: bool = False) -> None:
    """`folder` is the case's, as a task gives it. `first` are tasks to run before the pull."""
    # A night can wait some minutes for a source to come back. After an incident, people must hear soon.
    patience: Any = (
        {} if is_urgent else {"retries": 4, "retry_delay": 6 * timedelta(seconds=site.retry_seconds)}
    )

    @task(execution_timeout=_LONGEST_PULL, **patience)
    def pull(folder: str) -> None:
        with running(folder) as tasks:
            Site.from_environment().check_name(Path(folder))
            tasks.pull()

    @task
    def validate(folder: str) -> None:
        with running(folder) as tasks:
            tasks.validate()

    @task(queue=site.solve_queue or conf.get("operators", "default_queue"))
    def solve(folder: str) -> None:
        with running(folder) as tasks:
            tasks.solve()

    @task
    def store(folder: str) -> str:
        with running(folder) as tasks:
            note_names(Site.from_environment(), Path(folder), tasks.keep().result.case)
            return str(tasks.work.folder / "report.html")

    @task
    def mail(folder: str) -> None:
        with running(folder) as tasks:
            tasks.mail(post_for(tasks))

    # Not ONE_FAILED: Airflow maps such a task only when a line fails, and may then end the run green
    # without having run it.
    @task(trigger_rule=TriggerRule.ALL_DONE)
    def tell_failure(folder: str | None, task_ids: list[str]) -> None:
        """It is the last task, so it must fail too, or the run would end green."""
        if folder is None:
            raise refusal("The run names no line, so nobody is mailed. See the task `line`.")
        cause = cause_of_failure(folder, task_ids)
        if cause is None:
            raise AirflowSkipException("Nothing has failed.")
        with running(folder) as tasks:
            tasks.tell_failure(post_for(tasks), cause)
        raise refusal(cause.reason or "\n".join(map(str, cause.findings)))

    steps: list[Any] = [*first, pull(folder), validate(folder), solve(folder), store(folder)]
    steps += [PlanApproval(task_id="approve", folder=folder).output, mail(folder)]
    chain(*steps, tell_failure(folder, [step.operator.task_id for step in steps]))


class PlanApproval(HITLOperator):
    """Each line's settings say whether it waits, and how long. A rejection ends the run red."""

    template_fields = ("folder",)

    def __init__(self, *, folder: Any, **kwargs: Any) -> None:
        super().__init__(subject="Approve the plan?", options=[_APPROVE, _REJECT], **kwargs)
        self.folder = folder

    def execute(self, context: Any) -> None:
        with running(self.folder, context) as tasks:
            record = tasks.awaiting_approval()
            if record is None:
                return
            if context["task_state_store"].get(_APPROVED):
                tasks.release()
                return
            from pipesched._stages.publish import question, summary

            self.subject = question(record)
            # As a block of code, so that names are not read as Markdown.
            self.body = indent(summary(tasks.work.folder), "    ")
            self.response_timeout = timedelta(hours=record.run.settings.schedule.approval_hours)
            if record.run.settings.schedule.approvers:
                tasks.ask_for_approval(lambda: post_for(tasks), _link(context))
        super().execute(context)

    def execute_complete(self, context: Any, event: dict[str, Any]) -> None:
        with running(self.folder, context) as tasks:
            if "error" in event:
                raise PipeschedError("Nobody approved the new plan in time.")
            if list(event["chosen_options"]) != [_APPROVE]:
                user = event.get("responded_by_user") or {}
                raise PipeschedError(f"The new plan was rejected by {user.get('name') or 'its approver'}.")
            # Kept by Airflow, so that a retry after a fault of the store or its disk does not ask again.
            context["task_state_store"].set(_APPROVED, True)
            tasks.release()


def _link(context: Any) -> str:
    base = conf.get("api", "base_url", fallback="") or f"http://localhost:{conf.get('api', 'port')}"
    run = context["dag_run"]
    return f"{base.rstrip('/')}/dags/{run.dag_id}/runs/{quote(run.run_id, safe='')}/required_actions"
