"""`window` and `stress`: when should maintenance be done, and what if an asset fails without warning?"""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from pipesched._cli import options
from pipesched._cli.terminal import showing_progress, table
from pipesched._domain.errors import PipeschedError
from pipesched._domain.verdict import money_in

if TYPE_CHECKING:
    from pipesched._replan.records import Study, StudyKind


_MOST_SCENARIOS_EACH = 100
_ROWS_PRINTED = 12
_BASE_TIME_LIMITS = 3  # every scenario inherits what the base plan misses


def register(subparsers: options.Subparsers) -> None:
    _add_stress(subparsers)
    _add_window(subparsers)


def _add_stress(subparsers: options.Subparsers) -> None:
    text = "fail each source, segment and pump in turn, replan, and rank the failures from the worst"
    parser = subparsers.add_parser("stress", help=text, description=text)
    _add_arguments(parser)
    parser.add_argument("--points", type=_count, metavar="N", help="how often each asset fails")
    parser.set_defaults(run=_stress)


def _stress(args: argparse.Namespace) -> int:
    return _study_and_print(args, "stress", None, {"stress_points": args.points})


def _add_window(subparsers: options.Subparsers) -> None:
    text = "try start times for an outage, and rank them by the cost of the best plan around each"
    parser = subparsers.add_parser("window", help=text, description=text)
    parser.add_argument("--asset", metavar="NAME", required=True, help="the station, segment or pump to shut")
    _add_arguments(parser)
    parser.add_argument("--slots", type=_count, metavar="N", help="how many start times to try")
    parser.set_defaults(run=_window)


def _window(args: argparse.Namespace) -> int:
    return _study_and_print(args, "window", args.asset, {"window_slots": args.slots})


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "--hours", type=options.positive_number, metavar="H", required=True, help="how long the outage lasts"
    )
    options.add_out(parser)
    options.add_search(parser)
    options.add_store(parser)
    options.add_now(parser)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= _MOST_SCENARIOS_EACH):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {_MOST_SCENARIOS_EACH}")
    return int(text)


def _study_and_print(
    args: argparse.Namespace, kind: StudyKind, asset: str | None, flags: Mapping[str, int | None]
) -> int:
    """`flags` lie over [replan] where they are given."""
    settings = options.settings_for(args)

    from pipesched._files import check_writable
    from pipesched._stages.inputs import with_search
    from pipesched._stages.study import finish_study, prepare_study, solve_on_local_cores
    from pipesched._store import Store

    given = {key: value for key, value in {**flags, "scenario_seconds": args.time_limit}.items() if value}
    settings = settings.model_copy(update={"replan": settings.replan.model_copy(update=given)})
    if args.time_limit:
        settings = with_search(settings, time_limit=_BASE_TIME_LIMITS * args.time_limit)
    store = Store(args.store) if args.store else None
    check_writable(args.out)
    with TemporaryDirectory(prefix="pipesched-study-") as folder:
        work = Path(folder)
        with showing_progress() as on_progress:
            names = prepare_study(
                args.case,
                settings,
                work,
                kind=kind,
                hours=args.hours,
                asset=asset,
                store=store,
                now=options.now_for(args, settings.timezone),
                on_progress=on_progress,
            )
        ran_to_the_end = solve_on_local_cores(work, names, settings.search.workers)
        study = finish_study(work, args.out)
    _print(study, args.out)
    if not ran_to_the_end:
        raise KeyboardInterrupt
    if study.failed:
        raise PipeschedError(f"These scenarios gave no plan: {', '.join(row.name for row in study.failed)}.")
    return 0


def _print(study: Study, out: Path) -> None:
    from pipesched._domain.case import site_time

    case, base = study.case, money_in(study.case, study.base.cost)
    print(f"{case.name}: with no outage, the cost is {base:,.2f} ({case.currency}).")
    rows = [
        (
            row.scenario.asset,
            site_time(row.scenario.start, case.timezone),
            money_in(case, row.outcome.cost),
            round(money_in(case, row.outcome.cost) - base, 2) or 0.0,
            row.outcome.short,
            f"{row.dry[0].station} {row.dry[0].product}" if row.dry else "",
        )
        for row in study.results[:_ROWS_PRINTED]
    ]
    if rows:
        print(table(("Asset", "From", "Cost", "Extra", f"Short ({case.volume_unit})", "First dry"), rows))
    print(f"All {len(study.results)} scenarios: {out / 'report.html'}")
