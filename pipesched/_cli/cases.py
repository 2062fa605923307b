"""`init`, `check` and `allocate`: the commands that work on a case without planning it."""

from __future__ import annotations

import argparse
import json
import shlex
import sys
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from pipesched._cli import options, terminal
from pipesched._domain.errors import Finding, InputError, PipeschedError
from pipesched._resources import resource_folder

if TYPE_CHECKING:
    from pipesched._domain.allocation import Allocation, Allotment, Proration
    from pipesched._domain.case import Case
    from pipesched._domain.snapshot import Origin, Snapshot
    from pipesched._settings import Settings


def register(subparsers: options.Subparsers) -> None:
    _add_init(subparsers)
    _add_check(subparsers)
    _add_allocate(subparsers)


def _add_init(subparsers: options.Subparsers) -> None:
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
    options.add_now(parser)
    parser.set_defaults(run=_init)


def _init(args: argparse.Namespace) -> int:
    from pipesched._files import write_files
    from pipesched._ingest.names import tidy
    from pipesched._ingest.schema import table_named
    from pipesched._ingest.write import starter_files, starter_workbook
    from pipesched._settings import load_settings

    case: Path = args.folder
    # By the example's own clock, or its plan might start in the future and refuse an incident now.
    zone = ZoneInfo(load_settings(resource_folder("examples") / args.example).timezone)
    today = (options.now_for(args, "UTC") if args.now else datetime.now(zone)).date()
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


def _add_check(subparsers: options.Subparsers) -> None:
    summary = "read and validate a case, and list every finding"
    parser = subparsers.add_parser("check", help=summary, description=summary)
    options.add_case(parser)
    parser.add_argument("--json", action="store_true", help="print the case as it was understood")
    options.add_store(parser)
    options.add_now(parser)
    parser.set_defaults(run=_check)


def _check(args: argparse.Namespace) -> int:
    from pipesched._ingest import describe, pull
    from pipesched._settings import SettingsError, load_settings
    from pipesched._validate import validate

    try:
        settings, faults = load_settings(args.case), tuple[Finding, ...]()
    except SettingsError as error:
        if error.stand_in is None:
            raise
        settings, faults = error.stand_in, error.findings
    snapshot = pull(args.case, settings, now=options.now_for(args, settings.timezone))
    findings = faults + validate(args.case, settings, snapshot, _previous(args, settings))
    if any(finding.severity == "error" for finding in findings):
        raise InputError(findings)
    for finding in findings:
        print(f"warning: {finding}", file=sys.stderr)
    if args.json:
        print(json.dumps(describe(settings, snapshot), indent=1, ensure_ascii=not _is_utf8()))
    else:
        text = "\n".join(_summary(settings, snapshot, len(findings)))
        print(text if _is_utf8() else text.encode("ascii", "backslashreplace").decode())
    return 0


def _previous(args: argparse.Namespace, settings: Settings) -> Snapshot | None:
    if args.store is None:
        return None
    from pipesched._store import Store

    return Store(args.store).last_snapshot(settings.name)


def _summary(settings: Settings, snapshot: Snapshot, warnings: int) -> list[str]:
    start, end = (
        f"{(snapshot.start + timedelta(hours=hours)).astimezone(ZoneInfo(settings.timezone)):%Y-%m-%d %H:%M}"
        for hours in (0, settings.horizon_hours)
    )
    return [
        f"{settings.name}: {start} to {end} ({settings.timezone}), volumes in {settings.volume_unit}",
        f"  {'table':<16}{'rows read':>10}{'passed over':>13}  source",
        *(line for origin in snapshot.origins for line in _account(origin)),
        f"The case can be planned. Errors: 0. Warnings: {warnings}.",
    ]


def _account(origin: Origin) -> list[str]:
    return [
        f"  {origin.table:<16}{origin.rows:>10,}{origin.rows_passed_over:>13,}  {origin.file}",
        *(f"{group.count:>41,}    {group}" for group in origin.passed_over),
    ]


def _is_utf8() -> bool:
    return (sys.stdout.encoding or "utf-8").lower().replace("-", "") == "utf8"


def _add_allocate(subparsers: options.Subparsers) -> None:
    summary = "share the line out among shippers who nominate more than it can carry"
    parser = subparsers.add_parser("allocate", help=summary, description=summary)
    options.add_case(parser)
    parser.add_argument("--json", action="store_true", help="print the allocation as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write allocation.csv and the mails")
    parser.add_argument("--send", action="store_true", help="with --out: mail those in [mail.shippers]")
    options.add_now(parser)
    parser.set_defaults(run=_allocate, usage_error=parser.error)


def _allocate(args: argparse.Namespace) -> int:
    if args.send and not args.out:
        args.usage_error("--send needs --out")
    settings = options.settings_for(args)

    from pipesched._stages.pipeline import make_allocation
    from pipesched._store import Run

    asked = Run.begin(args.case, settings, now=options.now_for(args, settings.timezone))
    case, allocation = make_allocation(asked, out=args.out, send=args.send)
    if args.json:
        document = {"volume_unit": case.volume_unit, **asdict(allocation)}
        print(json.dumps(document, indent=1, default=datetime.isoformat))
    else:
        print("\n\n".join(_tables(case, allocation)))
    return 0


def _tables(case: Case, allocation: Allocation) -> list[str]:
    def span(row: Allotment | Proration) -> list[str]:
        return [f"{time.astimezone(ZoneInfo(case.timezone)):%Y-%m-%d %H:%M}" for time in (row.start, row.end)]

    def cells(row: Allotment) -> list[terminal.TableCell]:
        names = row.shipper or "(none)", row.station, row.product
        return [*names, *span(row), row.nominated, row.allocated, ", ".join(row.limited_by)]

    headings = ["shipper", "station", "product", "from", "to", "nominated", "allocated", "limited by"]
    shares = terminal.table(headings, [cells(row) for row in allocation.allotments])
    if not allocation.prorations:
        return [f"{case.name}: no shipper is cut. Volumes in {case.volume_unit}.", shares]
    bottlenecks = terminal.table(
        ["bottleneck", "from", "to", "capacity", "nominated", "allocated"],
        [[row.name, *span(row), row.capacity, row.nominated, row.allocated] for row in allocation.prorations],
    )
    by_shipper: dict[str, list[Allotment]] = {}
    for row in allocation.allotments:
        by_shipper.setdefault(row.shipper or "(none)", []).append(row)
    totals = terminal.table(
        ["shipper", "nominated", "allocated"],
        [
            [name, sum(row.nominated for row in rows), sum(row.allocated for row in rows)]
            for name, rows in by_shipper.items()
        ],
    )
    policy = "by history" if allocation.policy == "history" else "pro rata"
    return [f"{case.name}: shared out {policy}. Volumes in {case.volume_unit}.", bottlenecks, totals, shares]
