"""`pipesched init DIR`: a new case, from a worked example dated from today."""

import argparse
import shlex
from datetime import datetime
from pathlib import Path

from pipesched._cli.options import Subparsers, add_now, now_for
from pipesched._domain.errors import PipeschedError
from pipesched._resources import resource_folder


def register(subparsers: Subparsers) -> None:
    summary = "start a case from a worked example, dated from today"
    parser = subparsers.add_parser("init", help=summary, description=summary)
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to write the case")
    parser.add_argument("--excel", action="store_true", help="write one workbook instead of CSV files")
    examples = sorted(path.parent.name for path in resource_folder("examples").glob("*/pipesched.toml"))
    parser.add_argument("--example", choices=examples, default="week", help="which one (default: week)")
    add_now(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from pipesched._files import write_files
    from pipesched._ingest.cells.names import tidy
    from pipesched._ingest.schema import table_named
    from pipesched._ingest.starter import starter_files

    folder: Path = args.folder
    name = tidy(folder.resolve().name) or "Pipeline"
    today = now_for(args, "UTC") if args.now else datetime.now().astimezone()
    files = starter_files(args.example, name, today.date(), excel=args.excel)
    present = sorted(folder.iterdir()) if folder.is_dir() else []
    if taken := [
        path.name for path in present if path.name in files or (path.suffix and table_named(path.stem))
    ]:
        raise PipeschedError(
            f"{folder} already holds {', '.join(taken)}; nothing was written. Name a new folder."
        )
    write_files(folder, files)
    quoted = shlex.quote(str(folder))
    print(f"Wrote the {args.example} example to {folder}. Put in your own data, then run:")
    print(f"  pipesched check {quoted}\n  pipesched plan {quoted} --out out")
    return 0
