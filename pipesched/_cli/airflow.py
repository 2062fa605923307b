"""`demo` and `airflow`: a real Airflow with our DAGs on this machine, for one run or until Ctrl-C."""

from __future__ import annotations

import argparse
import logging
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from pipesched._cli import options
from pipesched._domain.errors import PipeschedError
from pipesched._files import make_folder, write_files
from pipesched._resources import resource_folder

if TYPE_CHECKING:
    from pipesched._deploy.local import LocalAirflow

log = logging.getLogger(__name__)

_EXAMPLE = "paper-maintenance"
_RESULTS = ("plan.json", "report.html", "plan.xlsx", "mail.eml")


def register(subparsers: options.Subparsers) -> None:
    _add_demo(subparsers)
    _add_airflow(subparsers)


def _add_demo(subparsers: options.Subparsers) -> None:
    text = "run the nightly DAG once on a worked example, with SQLite, DuckDB and the outbox"
    parser = subparsers.add_parser("demo", help=text, description=text)
    parser.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="DIR", help="where all goes (default: out/demo)"
    )
    parser.set_defaults(run=_demo)


def _demo(args: argparse.Namespace) -> int:
    if not find_spec("airflow"):
        raise PipeschedError("The demo runs in Airflow. Install it: pip install 'pipesched[airflow]'")

    from pipesched._cli.terminal import describe
    from pipesched._settings import SETTINGS_FILE, load_settings
    from pipesched._stages.verify import judge
    from pipesched._store import Store

    out: Path = args.out.absolute()
    make_folder(out)
    if not (out / "case").exists():  # a second demo sees the user's edits
        shutil.copytree(resource_folder("examples") / _EXAMPLE, out / "case", copy_function=shutil.copyfile)
        with (out / "case" / SETTINGS_FILE).open("a") as settings:  # it ends in [search]
            settings.write("work_limit = 100  # not a time limit: a slow machine does as well\n")
    line = load_settings(out / "case").name

    log.info("Setting up Airflow's database in %s.", args.out / "airflow")
    _run_airflow(out, "db", "migrate")
    log.info("Running the DAG pipesched_nightly: pull, validate, solve, store, mail.")
    _run_airflow(out, "dags", "test", "pipesched_nightly")

    record = Store.existing(out / "store").record(line)
    made = out / "store" / "runs" / record.run.id
    write_files(out, {name: (made / name).read_bytes() for name in _RESULTS})
    print(*describe(judge(record.result.case, record.result.plan), record.result.case), sep="\n")
    print(f"Mail:   {out / 'mail.eml'}\nReport: {out / 'report.html'}")
    return 0


def _run_airflow(out: Path, *arguments: str) -> None:
    """The user's own Airflow and mail server are kept out of it."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(("AIRFLOW", "PIPESCHED_"))
    }
    environment |= {
        "AIRFLOW_HOME": str(out / "airflow"),
        "AIRFLOW__CORE__DAGS_FOLDER": str(resource_folder("dags")),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "PIPESCHED_CASES": str(out / "case"),
        "PIPESCHED_STORE": str(out / "store"),
    }
    with (out / "airflow.log").open("a") as output:
        command = [sys.executable, "-m", "airflow", *arguments]
        ended = subprocess.run(
            command, env=environment, cwd=out / "case", stdout=output, stderr=output, check=False
        )
    if ended.returncode:
        raise PipeschedError(
            f"`airflow {' '.join(arguments)}` failed. See {out / 'airflow.log'}, "
            f"and any mail in {out / 'store' / 'outbox'}."
        )


def _add_airflow(subparsers: options.Subparsers) -> None:
    text = "start Airflow on 127.0.0.1 with the DAGs switched on, until Ctrl-C"
    parser = subparsers.add_parser("airflow", help=text, description=text)
    parser.add_argument(
        "cases",
        nargs="*",
        type=Path,
        metavar="CASE",
        help="a case folder, or a folder of them (default: an example, copied into the home)",
    )
    parser.add_argument(
        "--home",
        type=Path,
        default=Path("out/airflow"),
        metavar="DIR",
        help="for Airflow's database, logs and password (default: out/airflow)",
    )
    parser.add_argument(
        "--store", type=Path, metavar="DIR", help="for plans, reports and the outbox (default: HOME/store)"
    )
    parser.add_argument("--port", type=_port, default=8080, metavar="N", help="(default: 8080)")
    parser.set_defaults(run=_airflow)


def _airflow(args: argparse.Namespace) -> int:
    from pipesched._deploy.first_start import lay_out_example
    from pipesched._deploy.local import LocalAirflow
    from pipesched._files import check_writable
    from pipesched._mail import server_from_environment

    if not find_spec("airflow"):
        raise PipeschedError("Airflow is not installed. Install it: pip install 'pipesched[airflow]'")
    home: Path = args.home.absolute()
    cases = tuple(_holding_cases(path.absolute()) for path in args.cases)
    airflow = LocalAirflow(
        home, cases or (home / "cases",), (args.store or home / "store").absolute(), args.port
    )
    mail = server_from_environment()
    check_writable(home)
    check_writable(airflow.store)
    if not cases:
        lay_out_example(home / "cases")
    for number in (signal.SIGINT, signal.SIGTERM):  # a shell starts background jobs with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    try:
        with airflow.running() as processes:
            _greet(airflow, f"sent through {mail}" if mail else str(airflow.store / "outbox"))
            while True:
                processes.check()
                time.sleep(1)
    except KeyboardInterrupt:
        log.info("Airflow has stopped.")
    return 0


def _greet(airflow: LocalAirflow, mail: str) -> None:
    from pipesched._deploy.first_start import USER, login_password

    facts = {
        "Address": airflow.address,
        "User": USER,
        "Password": login_password(airflow.passwords),
        "Lines": ", ".join(map(str, airflow.cases)),
        "Reports": airflow.store / "runs",
        "Mail": mail,
        "Incident": f"{airflow.address}/dags/pipesched_incident, then Trigger",
    }
    lines = [f"  {name + ':':<10}{value}" for name, value in facts.items()]
    print("Airflow is ready. Ctrl-C stops it.", *lines, sep="\n", flush=True)


def _holding_cases(path: Path) -> Path:
    from pipesched._settings import SETTINGS_FILE, holds_case

    if not any(map(holds_case, (path, *path.glob("[!.]*")))):
        raise PipeschedError(f"Neither {path} nor a folder in it holds {SETTINGS_FILE}.")
    if os.pathsep in str(path):
        raise PipeschedError(f"Airflow cannot be given {path}, since it has {os.pathsep!r} in it.")
    return path


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return int(text)
