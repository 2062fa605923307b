"""Times `pipesched edit` on a month's plan, and holds two firm batches of that month's fixed cycle.

python -m benchmarks.edits [--plan-seconds SECONDS]
"""

import argparse
import os
import re
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

from openpyxl import load_workbook

from pipesched._domain.parts import FirmBatch
from pipesched._ingest import read_case
from pipesched._planfile import plan_from_json
from pipesched._replay import replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver import solve

ROOT = Path(__file__).parents[1]
CASE, CYCLE = ROOT / "examples/month", ROOT / "tests/plans/month.cyclic.json"
PRODUCT, VOLUME, START, FIRM = 2, 4, 5, 7  # columns of the Batches sheet


def _from_the_middle(page: Any) -> list[int]:
    """The rows of the batches that are pumped, but the first and the last."""
    rows = [row for row in range(2, page.max_row + 1) if page.cell(row, START).value][1:-1]
    return sorted(rows, key=lambda row: abs(row - rows[len(rows) // 2]))


def _change(column: int, change: Callable[[Any], Any]) -> Callable[[Any], object]:
    def edit(page: Any) -> None:
        cell = page.cell(_from_the_middle(page)[0], column)
        cell.value = change(cell.value)

    return edit


def _delete(page: Any) -> None:
    """One between two of the same product, since others may be all that parts a forbidden pair."""
    rows = _from_the_middle(page)
    inner = [row for row in rows if page.cell(row - 1, PRODUCT).value == page.cell(row + 1, PRODUCT).value]
    page.delete_rows((inner or rows)[0])


EDITS: dict[str, Callable[[Any], object]] = {
    "mark firm": _change(FIRM, lambda _: "yes"),
    "15% more": _change(VOLUME, lambda volume: round(1.15 * volume)),
    "15% less": _change(VOLUME, lambda volume: round(0.85 * volume)),
    "6 h later": _change(START, lambda start: start + timedelta(hours=6)),
    "delete": _delete,
}


def _pipesched(*arguments: object) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "pipesched", *map(str, arguments), "--now", "2027-01-01T00:00"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def _cpu_seconds() -> float:
    return os.times().children_user + os.times().children_system


def time_edits(seconds: float) -> bool:
    kept = True
    with TemporaryDirectory() as name:
        folder = Path(name)
        _pipesched("plan", CASE, "--out", folder, "--time-limit", seconds).check_returncode()
        for title, edit in EDITS.items():
            book = load_workbook(folder / "plan.xlsx")
            edit(book["Batches"])
            book.save(folder / "edited.xlsx")
            began, spent = perf_counter(), _cpu_seconds()
            done = _pipesched("edit", CASE, folder / "edited.xlsx", "--out", folder / "new")
            told = re.findall(r"costs \S+ \w+|leaves [^;\n]*|\d+ changed, \d+ unchanged", done.stdout)
            took = f"{perf_counter() - began:6.1f} s, {_cpu_seconds() - spent:4.1f} s of CPU"
            print(f"{title:10}{took}  {'; '.join(told) or done.stderr}", flush=True)
            kept &= done.returncode == 0
    return kept


def hold_two(seconds: float) -> bool:
    case = read_case(CASE)
    cycle = replay(case, plan_from_json(CYCLE.read_text("utf-8"), CYCLE.name))
    two = (cycle.batches[len(cycle.batches) * third // 3] for third in (1, 2))
    firm = (
        FirmBatch(f"F{n}", b.station, b.product, b.volume, b.start - 3, b.start + 3)
        for n, b in enumerate(two)
    )
    played = solve(replace(case, firm_batches=tuple(firm)), SearchSettings(time_limit=seconds)).replay
    costs = f"{played.cost.total:,.0f} against the cycle's {cycle.cost.total:,.0f}"
    print(f"two firm batches: {2 - len(played.unheld)} held, at {costs}")
    return not played.unheld and played.cost.total <= cycle.cost.total


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plan-seconds", type=float, default=120.0, help="the limit of each whole plan")
    seconds = parser.parse_args().plan_seconds
    return 0 if all([time_edits(seconds), hold_two(seconds)]) else 1


if __name__ == "__main__":
    raise SystemExit(main())
