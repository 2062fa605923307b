"""`pipesched airflow`: a real Airflow with our DAGs, on this machine alone."""

from __future__ import annotations

import argparse
import logging
import os
import signal
import time
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from pipesched._cli import options
from pipesched._domain.errors import PipeschedError

if TYPE_CHECKING:
    from pipesched._deploy.local import LocalAirflow

log = logging.getLogger(__name__)


def register(subparsers: options.Subparsers) -> None:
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
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from pipesched._deploy.first_start import lay_out_example
    from pipesched._deploy.local import LocalAirflow
    from pipesched._files import check_writable
    from pipesched._mail.server import server_from_environment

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
