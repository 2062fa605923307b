"""`plan`, `replan`, `incident` and `edit`: the commands that make a plan, with its report and mail."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from pipesched._cli import options
from pipesched._cli.terminal import describe, showing_progress
from pipesched._domain.errors import PipeschedError

if TYPE_CHECKING:
    from pipesched._store import PlanRecord, Run


_FIELDS = (
    "action",
    "id",
    "kind",
    "asset",
    "start",
    "end",
    "max_rate",
    "product",
    "volume",
    "penalty",
    "reason",
)


def register(subparsers: options.Subparsers) -> None:
    _add_plan(subparsers)
    _add_replan(subparsers)
    _add_incident(subparsers)
    _add_edit(subparsers)


def _add_plan(subparsers: options.Subparsers) -> None:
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
    parser.set_defaults(run=_plan)


def _plan(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._stages.pipeline import starting_from
    from pipesched._store import Run

    asked = Run.begin(args.case, settings, now=options.now_for(args, settings.timezone))
    _plan_and_print(starting_from(asked, args.start_plan), args)
    return 0


def _add_replan(subparsers: options.Subparsers) -> None:
    text = "keep a plan up to an outage, and plan the rest of the horizon around it"
    parser = subparsers.add_parser("replan", help=text, description=text)
    options.add_case(parser)
    parser.add_argument("--plan", type=Path, required=True, help="the plan.json or plan.xlsx being run")
    parser.add_argument(
        "--at", metavar="TIME", required=True, help="when the outage starts, such as 2027-01-08T04:00, or now"
    )
    parser.add_argument("--asset", metavar="NAME", required=True, help="the station, segment or pump")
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
    parser.set_defaults(run=_replan)


def _replan(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._replan.incidents import read_time
    from pipesched._replan.records import Incident
    from pipesched._stages.incident import replan_run
    from pipesched._store import Run, Store

    asked = Run.begin(args.case, settings, kind="incident", now=options.now_for(args, settings.timezone))
    reading = settings.timezone, asked.now, settings.inputs.date_order
    start = read_time("--at", args.at, *reading)
    end = None if args.until is None else read_time("--until", args.until, *reading)
    outage = Incident("outage", args.asset, start, end, args.max_rate, reason=" ".join(args.reason.split()))
    _replan_and_print(replan_run(asked, Store(args.store) if args.store else None, args.plan, outage), args)
    return 0


def _add_incident(subparsers: options.Subparsers) -> None:
    text = "report, change, close or list incidents, and replan the plan in force around them"
    parser = subparsers.add_parser("incident", help=text, description=text)
    actions = parser.add_subparsers(title="actions", dest="action", metavar="ACTION", required=True)

    def action(name: str, text: str) -> argparse.ArgumentParser:
        return actions.add_parser(name, help=text, description=text, allow_abbrev=False)

    opening = action("open", "report an outage, a lost supply or a sudden order")
    changing = action("change", "extend an incident, or change what is given")
    closing = action("close", "end an incident; one that has not begun, or an order, is cancelled")
    for each in (opening, changing, closing):
        options.add_case(each)
        if each is not opening:
            each.add_argument("id", metavar="ID", help="as `incident list` shows it")
    opening.add_argument("--kind", choices=("outage", "lost_supply", "sudden_order"), default="outage")
    for each in (opening, changing):
        _add_fields(each, new=each is opening)
    closing.add_argument("--at", dest="end", metavar="TIME", help="when it ended; by default now")
    for each in (opening, changing, closing):
        each.add_argument("--reason", metavar="TEXT", help="goes into the mail and the report")
        options.add_out(each)
        options.add_search(each)
        options.add_store(each, required=True)
        options.add_now(each)
        options.add_send(each)
        each.set_defaults(run=_incident)

    listing = action("list", "list a line's incidents, the oldest first")
    options.add_store(listing, required=True)
    options.add_line(listing)
    options.add_now(listing)
    listing.set_defaults(run=_list_incidents)


def _incident(args: argparse.Namespace) -> int:
    settings = options.settings_for(args)

    from pipesched._files import check_writable
    from pipesched._stages.incident import report_incident
    from pipesched._stages.inputs import in_a_hurry
    from pipesched._store import Store

    if args.time_limit is None:
        settings = in_a_hurry(settings)
    store = Store.existing(args.store)
    check_writable(args.out)
    form = {key: getattr(args, key, None) for key in _FIELDS}
    asked = report_incident(args.case, settings, store, form, now=options.now_for(args, settings.timezone))
    assert asked
    _replan_and_print(asked, args)
    return 0


def _list_incidents(args: argparse.Namespace) -> int:
    from pipesched._replan.outcome import incident_line
    from pipesched._store import Store

    store = Store.existing(args.store)
    line = options.line_for(args, store)
    timezone = store.record(line).result.case.timezone if store.in_force(line) else "UTC"
    now = options.now_for(args, timezone)
    lines = [incident_line(incident, timezone, now) for incident in store.incidents(line)]
    print(*lines or [f"{line} has no incidents."], sep="\n")
    return 0


def _add_fields(parser: argparse.ArgumentParser, *, new: bool) -> None:
    parser.add_argument("--asset", metavar="NAME", required=new, help="the station, segment or pump")
    parser.add_argument(
        "--at", dest="start", metavar="TIME", help="when it starts" + "; by default now" * new
    )
    parser.add_argument(
        "--until", dest="end", metavar="TIME", help="when it ends, or 'further notice'; an order's due time"
    )
    parser.add_argument(
        "--max-rate",
        type=options.non_negative_number,
        metavar="RATE",
        help="what is left in an outage, per hour",
    )
    parser.add_argument("--product", metavar="NAME", help="what is lost or ordered")
    parser.add_argument("--volume", type=options.positive_number, help="how much is lost or ordered")
    parser.add_argument(
        "--penalty", type=options.non_negative_number, help="for each unit of an order not met"
    )


def _plan_and_print(run: Run, args: argparse.Namespace) -> PlanRecord:
    """`args` holds the flags of `add_out`, `add_store` and `add_send`."""
    from pipesched._stages.pipeline import make_plan
    from pipesched._stages.verify import judge
    from pipesched._store import Store

    store = Store(args.store) if args.store else None
    with showing_progress() as on_progress:
        record = make_plan(run, store, out=args.out, send=args.send, on_progress=on_progress)
    result = record.result
    print(f"{run.line}: plan {record.version} is in force." if record.version else f"{run.line}:")
    verdict = judge(result.case, result.plan)
    print(
        *describe(verdict, result.case, allocated=bool(result.allocation)),
        result.summary.stop_text,
        sep="\n",
    )
    gains = result.summary.gains
    if (total := sum(gains.values())) > 0:
        shares = [f"{gain / total:.0%} by {move}" for move, gain in gains.items()]
        print(f"Of what it gained on its first plans, the search found {', '.join(shares)}.")
    print(f"Report: {args.out / 'report.html'}")
    return record


def _replan_and_print(run: Run, args: argparse.Namespace) -> None:
    from pipesched._replan.outcome import change_summary, comparison_lines

    result = _plan_and_print(run, args).result
    if result.comparison:
        print(*comparison_lines(result.comparison, result.case), sep="\n")
    if result.changes:
        print(*change_summary(result.changes, result.case), sep="\n")


def _add_edit(subparsers: options.Subparsers) -> None:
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

    from pipesched._replan.outcome import change_summary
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
