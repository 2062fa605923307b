"""What every task of a line does first and last: find its run and its connections, and turn errors into
retries or causes.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import Connection, get_current_context
from airflow.sdk.exceptions import AirflowFailException, AirflowNotFoundException, AirflowSkipException

from pipesched._domain.errors import Cause, PipeschedError
from pipesched._files import WriteError, write_files
from pipesched._settings.sections import USUAL_CONNECTION
from pipesched.airflow._site import Site

if TYPE_CHECKING:
    from pipesched._mail import Server
    from pipesched._stages.post import Post
    from pipesched._stages.tasks import Tasks

log = logging.getLogger(__name__)

INCIDENT_DAG, EDIT_DAG = "pipesched_incident", "pipesched_edit"
_CAUSE = "cause"


@contextmanager
def running(folder: str, context: Any = None) -> Iterator[Tasks]:
    """Only what may pass by itself is retried. The cause goes by XCom, which a full disk does not stop."""
    from pipesched._store.records import to_json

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
    return isinstance(error, WriteError) or getattr(error, "temporary", False)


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

    from pipesched._store.records import from_json

    if text := instance.xcom_pull(task_ids=failed[0], key=_CAUSE, map_indexes=index):
        return from_json(Cause, text)
    return Cause(f"The task {failed[0]} of the Airflow run {run} was stopped before it could say why.")


def post_for(tasks: Tasks) -> Post:
    from pipesched._stages.post import Post

    server = mail_server(tasks.best_known_run().settings.mail.connection)
    return Post(server, Site.from_environment().outbox, tasks.store)


def connection_json(name: str) -> str | None:
    connection = _connection(name)
    return connection.as_json() if connection else None


def mail_server(named: str | None) -> Server | None:
    """The environment names the server only where the site has no connection for it."""
    from pipesched._mail import MailError, Server, server_from_environment

    name = named or USUAL_CONNECTION
    was_used = Site.from_environment().runs / f"{USUAL_CONNECTION}.used"
    if connection := _connection(name):
        if name == USUAL_CONNECTION and not was_used.exists():
            with suppress(WriteError):
                write_files(was_used.parent, {was_used.name: ""})
        given = {"host": connection.host, "port": connection.port, "user": connection.login}
        given |= {"password": connection.password}
        return Server.parse(connection.extra_dejson | given, f"Airflow connection {name}")
    fault = f"Airflow does not give the connection {name}"
    if named:
        raise MailError(f"{fault}, which [mail] names.", temporary=True)
    if cause := _fault_of_lookup(name):
        raise MailError(f"{fault}: {cause}.", temporary=True)
    server = server_from_environment()
    # The API server hides the faults of its own secrets backend altogether.
    if was_used.exists() and (server is None or server.is_catcher):
        advice = f"If it was removed on purpose, delete {was_used}"
        raise MailError(f"{fault}, which earlier mail went through. {advice}.", temporary=True)
    return server


def _connection(name: str) -> Connection | None:
    try:
        connection: Connection = Connection.get(name)
    except AirflowNotFoundException:
        return None
    return connection


def _fault_of_lookup(name: str) -> str | None:
    """The SDK says "not defined" for a fault of the API or of a secrets backend too, so each is asked."""
    from airflow.sdk.exceptions import ErrorType
    from airflow.sdk.execution_time import comms, supervisor, task_runner

    try:
        if any(
            backend.get_connection(conn_id=name) for backend in supervisor.ensure_secrets_backend_loaded()
        ):
            return "it came only when it was asked for again"
        reply = task_runner.SUPERVISOR_COMMS.send(comms.GetConnection(conn_id=name))
    except Exception as error:  # its text may hold a secret
        if getattr(getattr(error, "error", None), "error", None) == ErrorType.CONNECTION_NOT_FOUND:
            return None
        return f"asking for it raised {type(error).__name__}"
    is_absent = isinstance(reply, comms.ErrorResponse) and reply.error == ErrorType.CONNECTION_NOT_FOUND
    return None if is_absent else "its API server failed to answer"


def _tasks(folder: Path, dag_run: Any) -> Tasks:
    from pipesched._stages.tasks import Tasks
    from pipesched._stages.workspace import Workspace, run_id
    from pipesched._store import Store

    site = Site.from_environment()
    # A manual run has no logical date, but every run has `run_after`.
    work = Workspace(site.runs, run_id(folder, dag_run.run_after, f"{dag_run.dag_id}/{dag_run.run_id}"))
    kind: Any = {INCIDENT_DAG: "incident", EDIT_DAG: "edit"}.get(dag_run.dag_id, "nightly")
    return Tasks(folder, kind, work, Store(site.store), connection_json)
