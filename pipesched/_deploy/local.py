"""An Airflow on this machine alone: SQLite, the LocalExecutor, and servers on loopback that end together."""

import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx
from filelock import FileLock, Timeout

from pipesched._deploy import loopback
from pipesched._deploy.first_start import USER, kept, login_password, new_password
from pipesched._domain.errors import PipeschedError
from pipesched._files import make_folder
from pipesched._resources import resource_folder

_KEEPER = Path(__file__).with_name("keeper.py")
_LINES_QUOTED = 15

log = logging.getLogger(__name__)

LOOPBACK = loopback()
_START_SECONDS = 600
_MOST_TASKS_OF_A_RUN = 8
_AIRFLOW = (sys.executable, "-P", "-m", "airflow")
# The one that the scheduler would start listens on every interface.
_LOG_SERVER = (
    sys.executable,
    "-P",
    "-m",
    "uvicorn",
    "--factory",
    "airflow.utils.serve_logs.log_server:get_app",
)
_PLACES = ("PIPESCHED_RUNS", "PIPESCHED_OUTBOX")
_PARTS = ("metadatabase", "scheduler", "dag_processor")
_DAGS = {"pipesched_nightly", "pipesched_incident", "pipesched_edit", "pipesched_study"}


class Processes:
    """Each has a name, and writes to `logs/NAME.log`. Leaving the block ends them all."""

    def __init__(self, logs: Path) -> None:
        self.logs = logs
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Processes":
        make_folder(self.logs)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(*self.running)

    def start(self, name: str, command: Sequence[str], environment: Mapping[str, str]) -> None:
        log = self._log(name)
        if log.exists():
            log.replace(log.with_suffix(".previous.log"))
        with log.open("wb") as output:
            self.running[name] = subprocess.Popen(
                [sys.executable, "-P", str(_KEEPER), *command],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=environment,
                cwd=self.logs,
                start_new_session=True,
            )

    def run(self, name: str, command: Sequence[str], environment: Mapping[str, str]) -> None:
        """For a command that is meant to end."""
        self.start(name, command, environment)
        if self.running[name].wait():
            self.check()
        self.stop(name)

    def stop(self, *names: str) -> None:
        keepers = [self.running.pop(name) for name in names]
        for keeper in keepers:
            if keeper.stdin:
                keeper.stdin.close()
        for keeper in keepers:
            keeper.wait()

    def check(self) -> None:
        for name, keeper in self.running.items():
            if (status := keeper.poll()) is not None:
                last_lines = self._log(name).read_text(errors="replace").splitlines()[-_LINES_QUOTED:]
                raise PipeschedError(
                    "\n  ".join([f"{name} ended with status {status}. {self._log(name)} ends:", *last_lines])
                )

    def wait_until(self, ready: Callable[[], object], what: str, seconds: float) -> None:
        """Gives up at once when a process ends."""
        deadline = time.monotonic() + seconds
        while not ready():
            self.check()
            if time.monotonic() > deadline:
                raise PipeschedError(f"Waited {seconds:g} seconds in vain for {what}. See {self.logs}.")
            time.sleep(0.5)

    def _log(self, name: str) -> Path:
        return self.logs / f"{name}.log"


class Api:
    """Just enough of Airflow's REST API to tell that it is ready."""

    def __init__(self, address: str, password: str) -> None:
        self._login = {"username": USER, "password": password}
        self._client = httpx.Client(
            base_url=address,
            timeout=60,
            trust_env=False,  # no proxy: the password stays on this machine
            limits=httpx.Limits(max_keepalive_connections=0),  # so there is nothing to close
        )

    def call(self, method: str, path: str, **request: Any) -> Any:
        if "Authorization" not in self._client.headers:
            login = self._client.post("/auth/token", json=self._login).raise_for_status().json()
            self._client.headers["Authorization"] = f"Bearer {login['access_token']}"
        return self._client.request(method, f"/api/v2/{path}", **request).raise_for_status().json()

    def answers(self) -> bool:
        try:
            return bool(self.call("GET", "monitor/health"))
        except httpx.HTTPError:
            return False

    def is_ready(self) -> bool:
        try:
            health = self.call("GET", "monitor/health")
            loaded = {dag["dag_id"] for dag in self.call("GET", "dags")["dags"]}
        except httpx.HTTPError:
            return False
        return loaded >= _DAGS and all(health[part]["status"] == "healthy" for part in _PARTS)


@dataclass(frozen=True)
class LocalAirflow:
    home: Path
    cases: tuple[Path, ...]
    store: Path
    port: int

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.port}"

    @property
    def passwords(self) -> Path:
        return self.home / "passwords.json"

    @contextmanager
    def running(self) -> Iterator[Processes]:
        """Enters once the DAGs can be triggered."""
        with self._alone(), Processes(self.home / "logs" / "servers") as processes:
            self._check_port()
            api = Api(self.address, login_password(self.passwords))
            log_port = str(_free_port())
            environment = self.environment() | {"AIRFLOW__LOGGING__WORKER_LOG_SERVER_PORT": log_port}
            log.info("Setting up Airflow's database in %s.", self.home)
            processes.run("migrate", [*_AIRFLOW, "db", "migrate"], environment)
            log.info("Starting Airflow.")
            processes.start("log-server", [*_LOG_SERVER, "--host", LOOPBACK, "--port", log_port], environment)
            processes.start("api-server", [*_AIRFLOW, "api-server"], environment)
            processes.start("dag-processor", [*_AIRFLOW, "dag-processor"], environment)
            # A task that cannot reach the API server fails.
            processes.wait_until(api.answers, "Airflow's API server", _START_SECONDS)
            processes.start("scheduler", [*_AIRFLOW, "scheduler", "--skip-serve-logs"], environment)
            processes.wait_until(api.is_ready, "Airflow to load the DAGs", _START_SECONDS)
            yield processes

    def environment(self) -> dict[str, str]:
        """Of the user's own Airflow settings, only the connections count here."""
        inherited = {
            name: value
            for name, value in os.environ.items()
            if name.startswith("AIRFLOW_CONN_") or not name.startswith(("AIRFLOW", *_PLACES))
        }
        cores = min(max(os.cpu_count() or 1, 2), _MOST_TASKS_OF_A_RUN)
        unproxied = inherited.get("no_proxy") or inherited.get("NO_PROXY")
        no_proxy = f"{unproxied},{LOOPBACK}" if unproxied else LOOPBACK
        return inherited | {
            "AIRFLOW_HOME": str(self.home),
            "AIRFLOW__API__BASE_URL": self.address,
            "AIRFLOW__API__HOST": LOOPBACK,
            "AIRFLOW__API__INSTANCE_NAME": "pipesched",
            "AIRFLOW__API__PORT": str(self.port),
            "AIRFLOW__API_AUTH__JWT_SECRET": kept(self.home / "jwt", new_password),
            "AIRFLOW__CORE__DAGS_ARE_PAUSED_AT_CREATION": "false",
            "AIRFLOW__CORE__DAGS_FOLDER": str(resource_folder("dags")),
            "AIRFLOW__CORE__EXECUTOR": "LocalExecutor",
            "AIRFLOW__CORE__HOSTNAME_CALLABLE": f"{loopback.__module__}.{loopback.__name__}",
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__MAX_ACTIVE_TASKS_PER_DAG": str(cores),
            "AIRFLOW__CORE__PARALLELISM": str(2 * cores + 1),  # an incident beside a study and a night
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(self.passwords),
            "AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT": "120",
            "PIPESCHED_CASES": os.pathsep.join(map(str, self.cases)),
            "PIPESCHED_STORE": str(self.store),
            "NO_PROXY": no_proxy,
            "no_proxy": no_proxy,
        }

    @contextmanager
    def _alone(self) -> Iterator[None]:
        make_folder(self.home)
        try:
            held = FileLock(self.home / "running.lock").acquire(timeout=0)
        except Timeout:
            raise PipeschedError(f"An Airflow already runs in {self.home}. Give another --home.") from None
        with held:
            yield

    def _check_port(self) -> None:
        try:
            socket.create_server((LOOPBACK, self.port)).close()
        except OSError as error:
            cause = os.strerror(error.errno or 0)
            raise PipeschedError(
                f"Cannot listen on port {self.port}: {cause}. Give another --port."
            ) from None


def _free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])
