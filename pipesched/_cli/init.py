"""`pipesched init DIR`: a new case, from a worked example dated from today."""

import argparse
import shlex
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from pipesched._cli.options import Subparsers, add_now, now_for
from pipesched._domain.errors import PipeschedError
from pipesched._resources import resource_folder


def register(subparsers: Subparsers) -> None:
    summary = "start a case from a worked example, dated from today"
    parser = subparsers.add_parser("init", help=summary, description=summary)
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="a new folder, or FILE.xlsx for a case in one file"
    )
    parser.add_argument("--excel", action="store_true", help="write one workbook instead of CSV files")
    examples = sorted(path.parent.name for path in resource_folder("examples").glob("*/pipesched.toml"))
    parser.add_argument(
        "--example",
        choices=examples,
        default="week",
        help="which one (default: week, in m3; barrels is in bbl)",
    )
    add_now(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from pipesched._files import write_files
    from pipesched._ingest.cells.names import tidy
    from pipesched._ingest.schema import table_named
    from pipesched._ingest.starter import starter_files, starter_workbook
    from pipesched._settings import load_settings

    case: Path = args.folder
    # By the example's own clock, or its plan might start in the future and refuse an incident now.
    zone = ZoneInfo(load_settings(resource_folder("examples") / args.example).timezone)
    today = (now_for(args, "UTC") if args.now else datetime.now(zone)).date()
    if case.suffix.lower() == ".xlsx" and not case.is_dir():
        if case.exists():
            raise PipeschedError(f"{case} already exists; nothing was written. Name a new file.")
        book = starter_workbook(args.example, tidy(case.stem) or "Pipeline", today)
        write_files(case.parent, {case.name: book})
    else:
        files = starter_files(args.example, tidy(case.resolve().name) or "Pipeline", today, excel=args.excel)
        present = sorted(case.iterdir()) if case.is_dir() else []
        if taken := [
            path.name for path in present if path.name in files or (path.suffix and table_named(path.stem))
        ]:
            raise PipeschedError(
                f"{case} already holds {', '.join(taken)}; nothing was written. Name a new folder."
            )
        write_files(case, files)
    quoted = shlex.quote(str(case))
    print(f"Wrote the {args.example} example to {case}. Put in your own data, then run:")
    print(f"  pipesched check {quoted}\n  pipesched plan {quoted} --out out")
    return 0
