"""`pipesched verify`: replays a plan, and says what it breaks and what it costs."""

import argparse
import json
import logging
import sys
from dataclasses import asdict
from pathlib import Path

from pipesched._cli import options
from pipesched._domain.case import Case
from pipesched._domain.verdict import Verdict


def register(subparsers: options.Subparsers) -> None:
    text = "replay a plan, and say what it breaks and what it costs"
    parser = subparsers.add_parser("verify", help=text, description=text)
    options.add_case(parser)
    parser.add_argument("plan", type=Path, metavar="PLAN", help="a plan.json, or a plan.xlsx with your edits")
    parser.add_argument("--json", action="store_true", help="print the verdict as JSON")
    parser.add_argument(
        "--store",
        type=Path,
        metavar="DIR",
        help="judge by the case of the plan in force there, with its carried state and its incidents",
    )
    options.add_now(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._cli.wording import describe
    from pipesched._stages.plans import cost_before_edits, read_plan
    from pipesched._stages.verify import case_and_plan, judge
    from pipesched._store import Store

    logging.getLogger("pipesched").setLevel(logging.WARNING)
    in_force = Store.existing(args.store).record(settings.name) if args.store else None
    if in_force:
        case, plan = in_force.result.case, read_plan(args.plan, in_force.result.case)
    else:
        case, plan = case_and_plan(args.case, settings, args.plan, options.now_for(args, settings.timezone))
    verdict = judge(case, plan)
    if args.json:
        print(json.dumps(_as_json(verdict, case), indent=2))
    else:
        print(
            "The plan is valid." if verdict.valid else "The plan is not valid.",
            *describe(verdict, case),
            sep="\n",
        )
        if in_force and (stored := in_force.result.plan.cost):
            print(f"Cost against plan {in_force.version}: {_more(verdict, stored.total)}.")
        elif (written := cost_before_edits(args.plan)) is not None:
            print(f"Cost against the workbook as it was written: {_more(verdict, written)}.")
    sys.stdout.flush()
    for fault in verdict.faults:
        print(f"{args.plan}: {fault}", file=sys.stderr)
    return 0 if verdict.valid else 1


def _more(verdict: Verdict, before: float) -> str:
    return f"{verdict.cost.total - before:+z,.2f}"


def _as_json(verdict: Verdict, case: Case) -> dict[str, object]:
    return {
        "valid": verdict.valid,
        "faults": verdict.faults,
        "cost": {**asdict(verdict.cost), "total": verdict.cost.total},
        "lower_bound": verdict.lower_bound,
        "finish": verdict.finish.isoformat(),
        "makespan_hours": case.hour_of(verdict.finish),
        "short": [
            {"station": station, "product": product, "volume": volume}
            for (station, product), volume in sorted(verdict.short.items())
        ],
    }
