"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from pipesched._domain.errors import PipeschedError

if TYPE_CHECKING:
    from pipesched._settings import Settings
    from pipesched._store import Store

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

_SEARCH_FLAGS = ("aim", "time_limit", "work_limit", "seed", "formulation")


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case's folder, or its one workbook")


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="where to write the results")


def add_store(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    text = "the folder of the DuckDB file that keeps inputs, plans and incidents"
    if not required:
        text += "; without it, nothing is kept and no earlier run counts"
    parser.add_argument("--store", type=Path, metavar="DIR", required=required, help=text)


def add_line(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--line", metavar="NAME", help="the case's name, where the store holds several")


def line_for(args: argparse.Namespace, store: Store) -> str:
    lines = store.lines()
    if args.line in lines:
        return str(args.line)
    if args.line is None and len(lines) == 1:
        return lines[0]
    if not lines:
        raise PipeschedError(f"{store.folder} holds no plan yet.")
    problem = "holds several lines" if args.line is None else f"holds no line {args.line!r}"
    raise PipeschedError(f"{store.folder} {problem}. Give --line one of: {', '.join(map(repr, lines))}.")


def add_now(parser: argparse.ArgumentParser) -> None:
    text = "act as if the clock showed this time, such as 2027-01-08T02:00"
    parser.add_argument("--now", metavar="TIME", help=text)


def now_for(args: argparse.Namespace, timezone: str) -> datetime:
    """The time that `--now` gives, or else the clock's."""
    from pipesched._stages.inputs import clock

    return clock(args.now, timezone, name="--now")


def add_send(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--send", action="store_true", help="send the mail to the addresses in [mail]")


def add_search(parser: argparse.ArgumentParser) -> None:
    """Flags that override [search]. `settings_for` applies them."""
    parser.add_argument(
        "--aim",
        choices=("steady", "cheapest"),
        help="steady (the default) also seeks few changes and a reserve in each tank; cheapest only the cost",
    )
    limit = parser.add_mutually_exclusive_group()
    limit.add_argument("--time-limit", type=positive_number, metavar="SECONDS", help="bounds the search")
    limit.add_argument(
        "--work-limit",
        type=whole_number(least=1),
        metavar="ROUNDS",
        help="bounds the search by work instead of time, so that a run can be repeated",
    )
    parser.add_argument("--seed", type=whole_number(least=0), metavar="N", help="seeds the search")
    parser.add_argument(
        "--formulation",
        choices=("auto", "milp", "paper"),
        help="auto (the default) searches around the MILP, milp solves it whole, paper is the baseline",
    )


def settings_for(args: argparse.Namespace) -> Settings:
    """The case's settings, with the flags of `add_search` laid over them."""
    from pipesched._validate import get_ready

    get_ready()  # before the imports, which it is to run beside

    from pipesched._settings import load_settings
    from pipesched._stages.inputs import with_search

    return with_search(
        load_settings(args.case), **{flag: getattr(args, flag, None) for flag in _SEARCH_FLAGS}
    )


def positive_number(text: str) -> float:
    number = _number(text)
    if number <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not above zero")
    return number


def non_negative_number(text: str) -> float:
    number = _number(text)
    if number < 0:
        raise argparse.ArgumentTypeError(f"{text!r} is below zero")
    return number


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return number


def whole_number(*, least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit()) or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
        return int(text)

    return parse
