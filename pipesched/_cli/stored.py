"""`history`, `diff`, `prune` and `backup`: looking into a store, and keeping it."""

import argparse
import json
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import Path

from pipesched._cli import options
from pipesched._cli.terminal import table
from pipesched._domain.errors import PipeschedError


def register(subparsers: options.Subparsers) -> None:
    _add_history(subparsers)
    _add_diff(subparsers)
    _add_prune(subparsers)
    _add_backup(subparsers)


def _add_history(subparsers: options.Subparsers) -> None:
    text = "list a line's stored plans, the oldest first"
    parser = subparsers.add_parser("history", help=text, description=text)
    options.add_store(parser, required=True)
    options.add_line(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.set_defaults(run=_history)


def _history(args: argparse.Namespace) -> int:
    from pipesched._domain.case import site_time
    from pipesched._store import Store

    store = Store.existing(args.store)
    line = options.line_for(args, store)
    entries = store.history(line)
    if args.json:
        print(json.dumps([asdict(entry) for entry in entries], indent=1, default=datetime.isoformat))
    elif not entries:
        print(f"{line} has no plan yet.")
    else:
        zone = store.record(line, entries[-1].version).result.case.timezone
        rows = [
            (row.version, row.parent, row.kind, row.status, *times, row.cost, row.shortage)
            for row in entries
            for times in [[site_time(moment, zone) for moment in (row.made_at, row.start, row.end)]]
        ]
        print(
            table(
                ("Version", "Parent", "Kind", "Status", "Made", "From", "To", "Cost", "Shortage cost"), rows
            )
        )
    return 0


def _add_diff(subparsers: options.Subparsers) -> None:
    text = "say which batches are new, moved, resized or dropped, and what that does to cost and shortage"
    parser = subparsers.add_parser("diff", help=text, description=text)
    parser.add_argument("old", type=int, nargs="?", metavar="OLD", help="a version; by default NEW's parent")
    parser.add_argument(
        "new", type=int, nargs="?", metavar="NEW", help="a version; by default the one in force"
    )
    options.add_store(parser, required=True)
    options.add_line(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")
    parser.set_defaults(run=_diff)


def _diff(args: argparse.Namespace) -> int:
    from pipesched._replan.changes import diff
    from pipesched._replan.outcome import change_lines, change_summary
    from pipesched._store import Store

    store = Store.existing(args.store)
    line = options.line_for(args, store)
    new = store.record(line, args.new)
    if args.old is None and new.parent is None:
        raise PipeschedError(f"Plan {new.version} of {line} has no parent to compare it with.")
    old = store.record(line, new.parent if args.old is None else args.old)
    changes = diff(old.result.edition, new.result.edition)
    if changes.end <= changes.start:
        raise PipeschedError(f"Plans {old.version} and {new.version} of {line} cover no time in common.")
    if args.json:
        document = {"old": old.version, "new": new.version, **asdict(changes)}
        document["cost_before"]["total"] = changes.cost_before.total
        document["cost_after"]["total"] = changes.cost_after.total
        print(json.dumps(document, indent=1, default=datetime.isoformat))
    else:
        case = new.result.case
        heading = f"{line}: plan {old.version} -> plan {new.version}"
        print(heading, *change_lines(changes, case), *change_summary(changes, case), sep="\n")
    return 0


def _add_prune(subparsers: options.Subparsers) -> None:
    text = "drop old runs' input rows and working folders; plans, findings and incidents stay"
    parser = subparsers.add_parser("prune", help=text, description=text)
    options.add_store(parser, required=True)
    parser.add_argument(
        "--keep-days",
        type=options.non_negative_number,
        metavar="DAYS",
        required=True,
        help="how many days of runs are kept whole",
    )
    parser.add_argument(
        "--runs", type=Path, metavar="DIR", help="the DAGs' working folders, if not in the store's `runs`"
    )
    options.add_now(parser)
    parser.set_defaults(run=_prune)


def _prune(args: argparse.Namespace) -> int:
    from pipesched._stages.workspace import prune_folders
    from pipesched._store import Store

    store = Store.existing(args.store)
    before = options.now_for(args, "UTC") - timedelta(days=min(args.keep_days, 365_000))
    snapshots = store.prune(before)
    folders = prune_folders(args.runs or store.folder / "runs", before, keep=store.live_runs())
    print(f"Runs whose input rows were dropped: {snapshots}. Working folders removed: {folders}.")
    return 0


def _add_backup(subparsers: options.Subparsers) -> None:
    text = "copy a store, also while it is in use; the copy is a store of its own"
    parser = subparsers.add_parser("backup", help=text, description=text)
    options.add_store(parser, required=True)
    options.add_out(parser)
    parser.set_defaults(run=_backup)


def _backup(args: argparse.Namespace) -> int:
    from pipesched._store import Store

    print(f"Backup: {Store.existing(args.store).back_up(args.out)}")
    return 0
