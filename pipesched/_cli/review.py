"""`verify` and `report`: replaying and rendering a plan that already exists."""

import argparse
import json
import logging
import sys
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path

from pipesched._cli import options
from pipesched._cli.terminal import describe
from pipesched._domain.case import Case
from pipesched._domain.verdict import Verdict


def register(subparsers: options.Subparsers) -> None:
    _add_verify(subparsers)
    _add_report(subparsers)


def _add_verify(subparsers: options.Subparsers) -> None:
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
    parser.set_defaults(run=_verify)


def _verify(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._stages.verify import case_and_plan, cost_before_edits, judge, read_plan
    from pipesched._store import Store

    logging.getLogger("pipesched").setLevel(logging.WARNING)
    in_force = Store.existing(args.store).record(settings.name) if args.store else None
    if in_force:
        case, plan = in_force.result.case, read_plan(args.plan, in_force.result.case)
    else:
        case, plan = case_and_plan(args.case, settings, args.plan, options.now_for(args, settings.timezone))
    verdict = judge(case, plan, args.plan)
    if args.json:
        print(json.dumps(_as_json(verdict, case), indent=2, default=datetime.isoformat))
    elif not verdict.valid:
        print("The plan is not valid.")
    else:
        print("The plan is valid.", *describe(verdict, case, allocated=settings.shippers.allocate), sep="\n")
        if in_force and (stored := in_force.result.plan.cost):
            print(f"Cost against plan {in_force.version}: {_more(verdict, stored.total)}.")
        elif (written := cost_before_edits(args.plan)) is not None:
            print(f"Cost against the workbook as it was written: {_more(verdict, written)}.")
    sys.stdout.flush()
    for fault in verdict.faults:
        print(f"{args.plan}: {fault}", file=sys.stderr)
    if verdict.faults and not args.store and settings.start is None:
        print("If the plan was made with a store, give that --store too.", file=sys.stderr)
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
        "run_outs": [asdict(row) for row in verdict.run_outs],
    }


def _add_report(subparsers: options.Subparsers) -> None:
    text = "write the report, workbook and mail of a stored plan again, or the report of a plan in a file"
    parser = subparsers.add_parser("report", help=text, description=text)
    parser.add_argument(
        "version",
        type=options.whole_number(least=1),
        nargs="?",
        metavar="VERSION",
        help="of a stored plan; by default the one in force",
    )
    options.add_out(parser)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--store", type=Path, metavar="DIR", help="the folder of the DuckDB file")
    source.add_argument("--plan", type=Path, metavar="PLAN", help="a plan.json or plan.xlsx; needs --case")
    options.add_line(parser)
    parser.add_argument(
        "--case",
        type=Path,
        metavar="CASE",
        help="the case of --plan; with --store, whose [report] settings and templates to use",
    )
    options.add_now(parser)
    parser.set_defaults(run=_report, wrong_usage=parser.error)


def _report(args: argparse.Namespace) -> int:
    if args.plan and not args.case:
        args.wrong_usage("--plan needs --case")
    if args.plan and (args.version or args.line):
        args.wrong_usage("VERSION and --line choose a stored plan, so they do not go with --plan")
    if args.store and args.now:
        args.wrong_usage("a stored plan is shown as of when it was made, so --now does not go with --store")

    from pipesched._files import check_writable, write_files

    check_writable(args.out)
    documents, faults = _of_file(args) if args.plan else (_of_store(args), [])
    if args.plan:  # it may hold the planner's own notes
        documents = {
            name: content for name, content in documents.items() if not _is(args.out / name, args.plan)
        }
    write_files(args.out, documents)
    print(f"Wrote {', '.join(documents)} to {args.out}.", flush=True)
    for fault in faults:
        print(f"{args.plan}: {fault}", file=sys.stderr)
    return 1 if faults else 0


def _of_store(args: argparse.Namespace) -> dict[str, bytes]:
    from pipesched._settings import load_settings
    from pipesched._stages.publish import render
    from pipesched._store import Store

    store = Store.existing(args.store)
    settings = load_settings(args.case) if args.case else None
    if settings and args.line is None and settings.name in store.lines():
        args.line = settings.name
    record = store.record(options.line_for(args, store), args.version)
    if settings:
        restyled = record.run.settings.model_copy(update={"report": settings.report})
        record = replace(record, run=replace(record.run, settings=restyled, folder=args.case.absolute()))
    return render(record)


def _of_file(args: argparse.Namespace) -> tuple[dict[str, bytes], list[str]]:
    """With its faults."""
    from pipesched._stages.publish import render_given
    from pipesched._stages.verify import as_given, case_and_plan
    from pipesched._store import Run

    settings = options.settings_for(args)
    run = Run.begin(args.case, settings, now=options.now_for(args, settings.timezone))
    shown = as_given(run, *case_and_plan(args.case, settings, args.plan, run.now), args.plan)
    return render_given(shown), list(map(shown.cite, shown.replay.faults))


def _is(path: Path, other: Path) -> bool:
    return path.exists() and path.samefile(other)
