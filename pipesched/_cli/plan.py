"""`pipesched plan`: from a case's files to plan, report, workbook and mail."""

import argparse
from pathlib import Path

from pipesched._cli import options


def register(subparsers: options.Subparsers) -> None:
    text = "plan a line, and write plan.json, report.html, plan.xlsx and mail.eml"
    parser = subparsers.add_parser("plan", help=text, description=text)
    options.add_case(parser)
    options.add_out(parser)
    options.add_search(parser)
    parser.add_argument(
        "--start-plan",
        type=Path,
        metavar="PLAN",
        help="a plan.json or plan.xlsx to search from; if it is valid, the result is never worse",
    )
    options.add_store(parser)
    options.add_now(parser)
    options.add_send(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._cli.planning import plan_and_print
    from pipesched._stages.pipeline import starting_from
    from pipesched._store import Run

    asked = Run.begin(args.case, settings, now=options.now_for(args, settings.timezone))
    plan_and_print(starting_from(asked, args.start_plan), args)
    return 0
