"""`pipesched prune`: keeps a store small over the years."""

import argparse
from datetime import timedelta
from pathlib import Path

from pipesched._cli import options


def register(subparsers: options.Subparsers) -> None:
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
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from pipesched._stages.workspace import prune_folders
    from pipesched._store import Store

    store = Store.existing(args.store)
    before = options.now_for(args, "UTC") - timedelta(days=min(args.keep_days, 365_000))
    snapshots = store.prune(before)
    folders = prune_folders(args.runs or store.folder / "runs", before, keep=store.live_runs())
    print(f"Runs whose input rows were dropped: {snapshots}. Working folders removed: {folders}.")
    return 0
