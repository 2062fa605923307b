"""`pipesched allocate CASE`: share the line out among its shippers, without planning it."""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from pipesched._cli import options, terminal

if TYPE_CHECKING:
    from pipesched._domain.allocation import Allocation, Allotment, Proration
    from pipesched._domain.case import Case


def register(subparsers: options.Subparsers) -> None:
    summary = "share the line out among shippers who nominate more than it can carry"
    parser = subparsers.add_parser("allocate", help=summary, description=summary)
    options.add_case(parser)
    parser.add_argument("--json", action="store_true", help="print the allocation as JSON")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write allocation.csv and the mails")
    parser.add_argument("--send", action="store_true", help="with --out: mail those in [mail.shippers]")
    options.add_now(parser)
    parser.set_defaults(run=run, usage_error=parser.error)


def run(args: argparse.Namespace) -> int:
    if args.send and not args.out:
        args.usage_error("--send needs --out")
    settings = options.settings_for(args)

    from pipesched._stages.allocation import make_allocation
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

    def cells(row: Allotment) -> list[terminal.Cell]:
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
    policy = "by history" if allocation.policy == "history" else "pro rata"
    return [f"{case.name}: shared out {policy}. Volumes in {case.volume_unit}.", bottlenecks, shares]
