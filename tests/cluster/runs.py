"""DAG runs, as the REST API shows them."""

import json
from dataclasses import dataclass
from urllib.parse import quote

import psutil

from pipesched._deploy.local import Api


@dataclass
class DagRun:
    api: Api
    dag_id: str
    run_id: str

    @classmethod
    def trigger(cls, api, dag_id, **conf):
        run = api.call("POST", f"dags/{dag_id}/dagRuns", json={"logical_date": None, "conf": conf})
        return cls(api, dag_id, run["dag_run_id"])

    @classmethod
    def all_of(cls, api, dag_id):
        return [
            cls(api, dag_id, run["dag_run_id"])
            for run in api.call("GET", f"dags/{dag_id}/dagRuns")["dag_runs"]
        ]

    @property
    def state(self):
        return self._get("")["state"]

    def has_ended(self):
        return self.state in ("success", "failed")

    def tasks(self, task_id=None):
        rows = self._get("/taskInstances")["task_instances"]
        return [row for row in rows if task_id in (None, row["task_id"])]

    def logs(self, folder):
        """What the tasks said, read from the log files in `folder`."""
        lines = []
        for path in sorted((folder / f"dag_id={self.dag_id}" / f"run_id={self.run_id}").rglob("*.log")):
            for entry in map(json.loads, path.read_text().splitlines()):
                errors = [row["exc_value"] for row in entry.get("error_detail") or ()]
                lines.append(" ".join([path.parent.name, str(entry["event"]), *errors]))
        return "\n".join(lines)

    def _get(self, path):
        return self.api.call("GET", f"dags/{self.dag_id}/dagRuns/{quote(self.run_id, safe='')}{path}")


def listeners(processes):
    """Each as (address, port)."""
    pids = {process.pid for process in processes}
    sockets = psutil.net_connections("tcp")
    return {tuple(row.laddr) for row in sockets if row.pid in pids and row.status == psutil.CONN_LISTEN}
