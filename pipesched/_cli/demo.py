"""`pipesched demo`: the real nightly DAG on a worked example, in an Airflow of its own."""

import argparse
import logging
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from pipesched._cli import options
from pipesched._domain.errors import PipeschedError
from pipesched._files import make_folder, write_files
from pipesched._resources import resource_folder

log = logging.getLogger(__name__)

_EXAMPLE = "paper-maintenance"
_RESULTS = ("plan.json", "report.html", "plan.xlsx", "mail.eml")


def register(subparsers: options.Subparsers) -> None:
    text = "run the nightly DAG once on a worked example, with SQLite, DuckDB and the outbox"
    parser = subparsers.add_parser("demo", help=text, description=text)
    parser.add_argument(
        "--out", type=Path, default=Path("out/demo"), metavar="DIR", help="where all goes (default: out/demo)"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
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
    _airflow(out, "db", "migrate")
    log.info("Running the DAG pipesched_nightly: pull, validate, solve, store, mail.")
    _airflow(out, "dags", "test", "pipesched_nightly")

    record = Store.existing(out / "store").record(line)
    made = out / "store" / "runs" / record.run.id
    write_files(out, {name: (made / name).read_bytes() for name in _RESULTS})
    print(*describe(judge(record.result.case, record.result.plan), record.result.case), sep="\n")
    print(f"Mail:   {out / 'mail.eml'}\nReport: {out / 'report.html'}")
    return 0


def _airflow(out: Path, *arguments: str) -> None:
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
