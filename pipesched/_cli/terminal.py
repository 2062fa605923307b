"""What the commands show: a verdict in a few lines, aligned tables, and the search's progress."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING

from pipesched._domain.case import Case
from pipesched._domain.verdict import Verdict, money_in

if TYPE_CHECKING:
    from pipesched._solver.solution import Progress


_SHORTAGES_LISTED = 10

TableCell = str | int | float | None


def describe(verdict: Verdict, case: Case, *, allocated: bool = False) -> list[str]:
    """Of a valid plan only: one that cannot be run meets no demand and has no cost."""
    unit = case.volume_unit
    short = sorted(verdict.short.items(), key=lambda item: -item[1])
    lines = [
        f"{station} runs short of {product} by {volume:,.2f} {unit}." for (station, product), volume in short
    ]
    lines += [
        f"{row.station} runs out of {row.product} from {row.start:%Y-%m-%d %H:%M} for "
        f"{(case.hour_of(row.end) if row.end else case.horizon) - case.hour_of(row.start):.1f} h, "
        f"owing up to {row.most_owed:,.2f} {unit}."
        for row in verdict.run_outs
        if (row.station, row.product) in case.tanks
    ]
    if len(lines) > _SHORTAGES_LISTED:
        lines[_SHORTAGES_LISTED:] = [f"{len(lines) - _SHORTAGES_LISTED} more are not listed."]
    lines = lines or ["All allocated demand is met." if allocated else "All demand is met."]
    lines += [
        f"{station} turns away {volume:,.2f} {unit} of {product} for want of tank room."
        for (station, product), volume in verdict.turned_away.items()
    ]
    costs, money = asdict(verdict.cost), money_in(case, verdict.cost)
    bound = "" if verdict.lower_bound is None else f"; lower bound {verdict.lower_bound:,.2f}"
    if money != verdict.cost.total:
        bound = f". Shortage adds a penalty of {costs.pop('shortage'):,.2f}, which is a weight and not money"
    parts = [f"{kind.replace('_', ' ')} {cost:,.2f}" for kind, cost in costs.items() if cost >= 0.005]
    cost = f"Cost in {case.currency}: {money:,.2f}" + (f" ({', '.join(parts)})" if parts else "")
    hours = case.hour_of(verdict.finish)
    finish = f"Pumping ends {verdict.finish:%Y-%m-%d %H:%M %Z}, after {hours:.2f} h."
    return [*lines, f"{cost}{bound}.", finish if hours else "Nothing is pumped."]


def table(headings: Sequence[str], rows: Sequence[Sequence[TableCell]]) -> str:
    """Nothing is wrapped or cut, so that a pipe gets whole values."""
    columns = []
    for heading, *cells in zip(headings, *rows, strict=True):
        texts = [heading, *map(_text, cells)]
        align = str.ljust if any(isinstance(cell, str) for cell in cells) else str.rjust
        columns.append([align(text, max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _text(cell: TableCell) -> str:
    return "-" if cell is None else f"{cell:,.2f}" if isinstance(cell, float) else str(cell)


@contextmanager
def showing_progress() -> Iterator[Callable[["Progress"], None]]:
    """A live bar on a terminal, plain lines elsewhere."""
    from rich import progress as bars
    from rich.console import Console

    from pipesched._stages.solve import ProgressLog, progress_text

    console = Console(stderr=True)
    if not sys.stderr.isatty() or console.is_dumb_terminal:
        yield ProgressLog()
        return
    columns = bars.SpinnerColumn(), bars.BarColumn(20), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("reading the case", total=None)

        def show(progress: "Progress") -> None:
            # The extra second keeps the spinner turning while the report is made.
            total = (
                None
                if progress.seconds_left is None
                else progress.seconds + max(progress.seconds_left, 0) + 1
            )
            bar.update(task, description=progress_text(progress), completed=progress.seconds, total=total)

        yield show
