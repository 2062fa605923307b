"""Runs the services of docker-compose.yml as plain processes on loopback.

Commands, settings, mounts and health checks are the file's own. Each service sees only the volumes that it
mounts. Debian's PostgreSQL and Redis stand in for their images, and aiosmtpd for the mail catcher.
"""

import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from pipesched._deploy.first_start import login_password
from pipesched._deploy.local import Api, Processes
from pipesched._store import Store
from tests.support.compose import ROOT, compose_config, mounts_of, require
from tests.support.mailbox import Mailbox, free_port
from tests.support.postgres import postgres

PATIENCE = 600  # seconds; only a fault on a very busy machine waits so long
SERVERS = ("api-server", "scheduler", "dag-processor")
WORKERS = ("worker", "solver.1", "solver.2")

_FOR_TESTS = {
    "AIRFLOW__CORE__HOSTNAME_CALLABLE": "tests.cluster.hostname.of_service",
    "PYTHONPATH": str(ROOT),
    # Quicker than a site needs.
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "25",
    "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT_DETECTION_INTERVAL": "2",
    "PIPESCHED_RETRY_SECONDS": "1",
    # Ten services share the cores of one.
    "AIRFLOW__CORE__DAGBAG_IMPORT_TIMEOUT": "300",
    "AIRFLOW__DAG_PROCESSOR__DAG_FILE_PROCESSOR_TIMEOUT": "400",
    "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "600",
    "AIRFLOW__WORKERS__EXECUTION_API_TIMEOUT": "60",
}


class Cluster:
    def __init__(self, folder, processes, database, mailbox):
        self.folder = folder
        self.processes = processes
        self.database = database
        self.mailbox = mailbox
        self.store = Store(self.volume("store"))
        self.services = compose_config(PIPESCHED_CASES=str(self.volume("cases")))["services"]
        self.ports = {"5432": database.port, "6379": free_port(), "8080": free_port(), "1025": mailbox.port}

    def start(self):
        self.processes.run("setup", *self._launch("setup"))
        secrets = self.volume("secrets")
        self.api = Api(f"http://127.0.0.1:{self.ports['8080']}", login_password(secrets / "passwords.json"))
        user = self.services["postgres"]["environment"]["POSTGRES_USER"]
        self.database.execute(f"CREATE USER {user} PASSWORD '{(secrets / 'postgres').read_text().strip()}'")
        self.database.execute(f"CREATE DATABASE {user} OWNER {user}")
        self.start_service("redis")
        self.processes.run("migrate", *self._launch("migrate"))
        for name in SERVERS:
            self.start_service(name)
        self.wait_until(lambda: self.is_healthy("api-server"), "the API server")
        for name in WORKERS:
            self.start_service(name)
        self.wait_until(self.api.is_ready, "the DAGs")
        self.wait_until(lambda: all(map(self.takes_tasks, WORKERS)), "the workers")

    def start_service(self, name):
        command, environment = self._launch(name)
        if name in WORKERS:
            command += ["--celery-hostname", name, "--skip-serve-logs"]  # that server has no loopback mode
        self.processes.start(name, command, environment)

    def wait_until(self, ready, what):
        self.processes.wait_until(ready, what, PATIENCE)

    def is_healthy(self, name):
        form, *words = self._service(name)["healthcheck"]["test"]
        words = [self._translated(name, word) for word in words]
        command = ["sh", "-c", *words] if form == "CMD-SHELL" else words
        ended = subprocess.run(command, env=self._launch(name)[1], capture_output=True, timeout=PATIENCE)
        return ended.returncode == 0

    def takes_tasks(self, name):
        return f"celery@{name} ready" in (self.processes.logs / f"{name}.log").read_text()

    def processes_of(self, name):
        return psutil.Process(self.processes.running[name].pid).children(recursive=True)

    def volume(self, name):
        path = self.folder / "volumes" / name  # a bound folder's name is its whole path
        path.mkdir(parents=True, exist_ok=True)
        return path

    def root_of(self, name):
        """What the container would see as /."""
        root = self.folder / "containers" / name
        if not root.exists():
            (root / "srv" / "airflow").mkdir(parents=True)
            (root / "srv" / "dags").symlink_to(ROOT / "dags")
            for target, source in mounts_of(self._service(name)).items():
                link = root / target.lstrip("/")
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(self.volume(source))
        return root

    def _service(self, name):
        return self.services[name.partition(".")[0]]

    def _launch(self, name):
        service = self._service(name)
        command = service.get("command", ())
        words = shlex.split(command) if isinstance(command, str) else command
        settings = {key: self._translated(name, text) for key, text in service.get("environment", {}).items()}
        machine = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "HOME": str(self.root_of(name)),
            "HOSTNAME": name,
            "LANG": "C.UTF-8",
        }
        one_at_a_time = {"AIRFLOW__CELERY__WORKER_CONCURRENCY": "1"} if name.startswith("solver") else {}
        environment = machine | settings | _FOR_TESTS | one_at_a_time
        return [self._translated(name, word) for word in words], environment

    def _translated(self, name, text):
        hosts = "|".join(self.services)
        text = re.sub(rf"\b({hosts})(?=:\d)|^mail$|^0\.0\.0\.0$", "127.0.0.1", text)
        text = re.sub(rf"\b({'|'.join(self.ports)})\b", lambda port: str(self.ports[port[0]]), text)
        return re.sub(r"/srv/|^/data$", lambda path: f"{self.root_of(name)}{path[0]}", text)


@contextmanager
def cluster_in(folder):
    """Put lines into `volume("cases")`, then call `start`."""
    require("redis-server")
    with ExitStack() as stack:
        database, mailbox = stack.enter_context(postgres()), stack.enter_context(Mailbox())
        yield Cluster(folder, stack.enter_context(Processes(folder / "output")), database, mailbox)
