"""`edit`: a new plan from a workbook whose Batches sheet has been changed."""

import argparse
from pathlib import Path

from pipesched._cli import options
from pipesched._cli.terminal import showing_progress
from pipesched._domain.errors import PipeschedError


def register(subparsers: options.Subparsers) -> None:
    text = "keep your changes to a workbook's Batches sheet, and re-time all else with the least change"
    parser = subparsers.add_parser("edit", help=text, description=text)
    options.add_case(parser)
    parser.add_argument("workbook", type=Path, metavar="WORKBOOK", help="a plan.xlsx with your edits")
    options.add_out(parser)
    options.add_search(parser)
    options.add_store(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="with --store: write the new plan, but do not put it in force"
    )
    options.add_now(parser)
    options.add_send(parser)
    parser.set_defaults(run=_edit, wrong_usage=parser.error)


def _edit(args: argparse.Namespace) -> int:
    if args.dry_run and args.send:
        args.wrong_usage("a dry run sends nothing, so --send does not go with it")
    settings, written = options.settings_for(args), args.out / "plan.xlsx"
    if written.exists() and args.workbook.exists() and written.samefile(args.workbook):
        raise PipeschedError(f"The new plan would replace {args.workbook}. Name another folder in --out.")

    from pipesched._replan.wording import change_summary
    from pipesched._stages.edit import edit_run
    from pipesched._stages.inputs import in_a_hurry
    from pipesched._stages.pipeline import make_plan
    from pipesched._store import Run, Store

    if args.time_limit is None and args.work_limit is None:
        settings = in_a_hurry(settings, "edit")
    run = edit_run(
        Run.begin(args.case, settings, now=options.now_for(args, settings.timezone)), args.workbook
    )
    store = Store.existing(args.store) if args.store else None
    with showing_progress() as on_progress:
        record = make_plan(
            run, store, out=args.out, send=args.send, dry_run=args.dry_run, on_progress=on_progress
        )
    result = record.result
    print(f"{run.line}: plan {record.version} is in force." if record.version else f"{run.line}:")
    print(
        *result.edit, *(change_summary(result.changes, result.case)[:1] if result.changes else ()), sep="\n"
    )
    print(f"Report: {args.out / 'report.html'}")
    if store and args.dry_run:
        print(f"To put this plan in force as it is, run `edit` on {written} without --dry-run.")
    return 0
