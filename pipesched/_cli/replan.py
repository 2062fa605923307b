"""`pipesched replan`: a plan in a file, replanned around an outage."""

import argparse
from pathlib import Path

from pipesched._cli import options


def register(subparsers: options.Subparsers) -> None:
    text = "keep a plan up to an outage, and plan the rest of the horizon around it"
    parser = subparsers.add_parser("replan", help=text, description=text)
    options.add_case(parser)
    parser.add_argument("--plan", type=Path, required=True, help="the plan.json or plan.xlsx being run")
    parser.add_argument(
        "--at", metavar="TIME", required=True, help="when the outage starts, such as 2027-01-08T04:00, or now"
    )
    parser.add_argument("--asset", metavar="NAME", required=True, help="the station or segment")
    parser.add_argument("--until", metavar="TIME", help="when it ends; leave it out for further notice")
    parser.add_argument(
        "--max-rate",
        type=options.non_negative_number,
        default=0.0,
        metavar="RATE",
        help="what the asset can still do in an hour; by default nothing",
    )
    parser.add_argument("--reason", metavar="TEXT", default="", help="goes into the mail and the report")
    options.add_out(parser)
    options.add_search(parser)
    options.add_store(parser)
    options.add_now(parser)
    options.add_send(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._cli.replanning import replan_and_print
    from pipesched._replan.form import read_time
    from pipesched._replan.records import Incident
    from pipesched._stages.incident import replan_run
    from pipesched._store import Run, Store

    asked = Run.begin(args.case, settings, kind="incident", now=options.now_for(args, settings.timezone))
    start = read_time("--at", args.at, settings.timezone, asked.now)
    end = None if args.until is None else read_time("--until", args.until, settings.timezone, asked.now)
    outage = Incident("outage", args.asset, start, end, args.max_rate, reason=" ".join(args.reason.split()))
    replan_and_print(replan_run(asked, Store(args.store) if args.store else None, args.plan, outage), args)
    return 0
