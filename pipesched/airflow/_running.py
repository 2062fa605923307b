"""What every task of a line does first and last: find its run, and turn errors into retries or causes."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import get_current_context
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from pipesched._domain.errors import PipeschedError
from pipesched.airflow._site import Site

if TYPE_CHECKING:
    from pipesched._stages.cause import Cause
    from pipesched._stages.post import Post
    from pipesched._stages.tasks import Tasks

log = logging.getLogger(__name__)

INCIDENT_DAG = "pipesched_incident"
_CAUSE = "cause"


@contextmanager
def running(folder: str, context: Any = None) -> Iterator[Tasks]:
    """Only what may pass by itself is retried. The cause goes by XCom, which a full disk does not stop."""
    from pipesched._stages.cause import Cause
    from pipesched._store.codec import to_json

    context = context or get_current_context()
    context["line"] = Path(folder).name  # labels the mapped task
    try:
        yield _tasks(Path(folder), context["dag_run"])
    except AirflowSkipException:
        raise
    except Exception as error:
        context["ti"].xcom_push(_CAUSE, to_json(Cause.of(error)))
        if isinstance(error, PipeschedError):
            final = refusal(error)
            if not may_pass(error):
                raise final from None
        raise


def refusal(cause: object) -> AirflowFailException:
    """An end with no retry. The cause is logged line by line, since Airflow folds an exception away."""
    for line in str(cause).splitlines():
        log.error("%s", line)
    return AirflowFailException(str(cause))


def may_pass(error: PipeschedError) -> bool:
    """Whether a retry can help."""
    from pipesched._files import WriteError
    from pipesched._store import StoreError

    return isinstance(error, StoreError | WriteError) or getattr(error, "temporary", False)


def cause_of_failure(folder: str, task_ids: list[str]) -> Cause | None:
    """From this line's tasks; None where all is well. One that was killed left no word but its name."""
    context: Any = get_current_context()
    context["line"] = Path(folder).name
    instance = context["ti"]
    index, run = instance.map_index, instance.run_id
    states = instance.get_task_states(instance.dag_id, map_index=index, task_ids=task_ids, run_ids=[run])[run]
    suffix = f"_{index}" if index >= 0 else ""
    failed = [name for name in task_ids if states[name + suffix] not in ("success", "skipped")]
    if not failed:
        return None

    from pipesched._stages.cause import Cause
    from pipesched._store.codec import from_json

    if text := instance.xcom_pull(task_ids=failed[0], key=_CAUSE, map_indexes=index):
        return from_json(Cause, text)
    return Cause(f"The task {failed[0]} of the Airflow run {run} was stopped before it could say why.")


def post_for(tasks: Tasks) -> Post:
    from pipesched._stages.post import Post
    from pipesched.airflow._connections import mail_server

    server = mail_server(tasks.best_known_run().settings.mail.connection)
    return Post(server, Site.from_environment().outbox, tasks.store)


def _tasks(folder: Path, dag_run: Any) -> Tasks:
    from pipesched._stages.tasks import Tasks
    from pipesched._stages.workspace import Workspace, run_id
    from pipesched._store import Store
    from pipesched.airflow._connections import connection_json

    site = Site.from_environment()
    # A manual run has no logical date, but every run has `run_after`.
    work = Workspace(site.runs, run_id(folder, dag_run.run_after, f"{dag_run.dag_id}/{dag_run.run_id}"))
    kind: Any = "incident" if dag_run.dag_id == INCIDENT_DAG else "nightly"
    return Tasks(folder, kind, work, Store(site.store), connection_json)
