"""`pipesched check CASE`: read and validate a case, and say what was understood."""

from __future__ import annotations

import argparse
import json
import sys
from datetime import timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from pipesched._cli import options
from pipesched._domain.errors import Finding, InputError

if TYPE_CHECKING:
    from pipesched._domain.snapshot import Origin, Snapshot
    from pipesched._settings import Settings


def register(subparsers: options.Subparsers) -> None:
    summary = "read and validate a case, and list every finding"
    parser = subparsers.add_parser("check", help=summary, description=summary)
    options.add_case(parser)
    parser.add_argument("--json", action="store_true", help="print the case as it was understood")
    options.add_store(parser)
    options.add_now(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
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
