"""Runs our DAGs with `dag.test()`: a real Airflow without its servers, in a process of its own."""

import json
import os
import subprocess
import sys
import threading
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from pkgutil import resolve_name
from unittest.mock import patch

from pipesched._resources import resource_folder
from pipesched._store import Store, StoreError
from tests.support.small_line import remembering


@dataclass
class DagRun:
    state: str
    tasks: dict  # "task_id", or "task_id[map index]" -> state
    tries: dict
    asked: list  # the subject and the text of each approval
    log: str

    def tasks_that(self, state):
        return sorted(name for name in self.tasks if self.tasks[name] == state)


class Airflow:
    """It takes long to start, so one serves many tests in turn."""

    def __init__(self, home):
        self._log = home / "output.log"
        ours = {
            "AIRFLOW_HOME": str(home),
            "AIRFLOW__CORE__DAGS_FOLDER": str(resource_folder("dags")),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        }
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "tests.support.dag_runs"],
                env={k: v for k, v in os.environ.items() if not k.startswith(("AIRFLOW", "PIPESCHED_"))}
                | ours,
                cwd=Path(__file__).parents[2],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def ask(self, function, environment, **arguments):
        """Calls one of `_FUNCTIONS` there. Gives its result and what it logged."""
        logged = self._log.stat().st_size
        print(json.dumps([function, environment, arguments]), file=self._process.stdin, flush=True)
        watchdog = threading.Timer(900, self._process.kill)
        watchdog.start()
        answer = self._process.stdout.readline()
        watchdog.cancel()
        log = self._log.read_bytes()[logged:].decode(errors="replace")
        assert answer, log[-5000:]
        return json.loads(answer), log


class Site:
    """Lines go into `cases`. The store lies beside them, as tests.support.tasks expects."""

    def __init__(self, folder, airflow):
        self.cases = folder
        self.store = Store(folder / "store")
        self.environment = {
            "PIPESCHED_CASES": str(self.cases),
            "PIPESCHED_STORE": str(self.store.folder),
            "PIPESCHED_RETRY_SECONDS": "0",
        }
        self._airflow = airflow

    def run(self, dag_id, conf=None, *, answer=None, backfill=False, fault=None):
        """`answer` is given to every approval; "silence" lets its time run out.

        `fault` is a key of `_FAULTS`, and how many calls it fails.
        """
        arguments = {"dag_id": dag_id, "conf": conf, "answer": answer, "backfill": backfill, "fault": fault}
        result, log = self._airflow.ask("run", self.environment, **arguments)
        return DagRun(*result, log)

    def describe(self, since="2027-01-01T00:00:00+00:00"):
        """For each DAG: its form, its tasks' queues, whether it starts paused, and its next three runs."""
        return self._airflow.ask("describe", self.environment, since=since)[0]


def _dags():
    from pipesched.airflow import edit_dag, incident_dag, nightly_dags

    return {dag.dag_id: dag for dag in (*nightly_dags(), incident_dag(), edit_dag())}


_FAULTS = {
    "store": ("pipesched._store.Store.release", StoreError("The store is busy.")),
    "secrets": (
        "airflow.secrets.environment_variables.EnvironmentVariablesBackend.get_conn_value",
        OSError(),
    ),
    "api": ("airflow.sdk.api.client.ConnectionOperations.get", OSError()),
}


def _failing(name, times):
    target, error = _FAULTS[name]
    real, calls = resolve_name(target), count()

    def stand_in(*arguments, **keywords):
        if next(calls) < times:
            raise error
        return real(*arguments, **keywords)

    return patch(target, stand_in)


def _run(dag_id, conf, answer, backfill, fault):
    from airflow.models import dagrun

    asked, update_state = [], dagrun.DagRun.update_state

    def turn(run, *, session, **arguments):
        """Between the scheduler's turns, where Airflow's servers would act."""
        if backfill:
            run.run_type = "backfill"
            session.merge(run)
        for instance in run.get_task_instances(state=["awaiting_input"], session=session):
            asked.append(_answer(instance, answer, session))
        session.commit()
        return update_state(run, session=session, **arguments)

    with patch.object(dagrun.DagRun, "update_state", turn), _failing(*fault) if fault else nullcontext():
        run = _dags()[dag_id].test(logical_date=None, run_conf=conf)
    named = {
        instance.task_id.removeprefix("plan.") + f"[{instance.map_index}]".replace("[-1]", ""): instance
        for instance in run.get_task_instances()
    }
    states = {name: instance.state for name, instance in named.items()}
    return run.state, states, {name: instance.try_number for name, instance in named.items()}, asked


def _answer(instance, answer, session):
    """As the REST API does for an answer, and the scheduler for a lapse."""
    from airflow.models.hitl import HITLDetail
    from airflow.models.trigger import handle_event_submit
    from airflow.sdk import timezone
    from airflow.triggers.base import TriggerEvent

    detail = session.get(HITLDetail, instance.id)
    event = {"error": "The response timeout has passed.", "error_type": "timeout"}
    if answer != "silence":
        detail.chosen_options, detail.params_input = [answer], {}
        detail.responded_by, detail.responded_at = {"id": "1", "name": "admin"}, timezone.utcnow()
        event = detail.as_resume_event_payload()
    handle_event_submit(TriggerEvent(event), task_instance=instance, session=session)
    return detail.subject, detail.body


def _describe(since):
    return {
        dag_id: {
            "form": {name: dag.params.get_param(name).schema for name in dag.params},
            "queues": {task.task_id.removeprefix("plan."): task.queue for task in dag.tasks},
            "starts_paused": dag.is_paused_upon_creation is not False,
            "next_runs": list(_next_runs(dag, datetime.fromisoformat(since))),
        }
        for dag_id, dag in _dags().items()
    }


def _next_runs(dag, since):
    from airflow.sdk import timezone
    from airflow.serialization.encoders import coerce_to_core_timetable
    from airflow.timetables.base import TimeRestriction

    timetable, last = coerce_to_core_timetable(dag.timetable), None
    restriction = TimeRestriction(timezone.coerce_datetime(since), None, catchup=True)
    for _ in range(3):
        if info := timetable.next_dagrun_info(last_automated_data_interval=last, restriction=restriction):
            last = info.data_interval
            yield info.run_after.isoformat()


_FUNCTIONS = {"run": _run, "describe": _describe}


def _serve():
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    sys.stdout.reconfigure(line_buffering=True)
    from airflow.utils.db import initdb

    initdb()
    for line in sys.stdin:
        function, environment, arguments = json.loads(line)
        with patch.dict(os.environ, environment), remembering():
            print(json.dumps(_FUNCTIONS[function](**arguments)), file=answers, flush=True)


if __name__ == "__main__":
    _serve()
