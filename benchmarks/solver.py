"""Plans each example within its time limit, beside the two baselines, and prints a Markdown table.

python -m benchmarks.solver [--no-baselines] [--time-limit SECONDS] [--seed N] [--out DIR] [CASE ...]

A case is an example, or one of the generator's synthetic shapes, which is set beside its fixed cycle.
"""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Literal

import psutil

from benchmarks.generator import generate
from benchmarks.shapes import SHAPES
from pipesched._domain.case import Case
from pipesched._domain.errors import PipeschedError
from pipesched._ingest import read_case
from pipesched._planfile import plan_to_json
from pipesched._replay import replay
from pipesched._settings.search import SearchSettings
from pipesched._solver import solve
from pipesched._solver.solution import Progress

EXAMPLES = Path(__file__).parents[1] / "examples"
TARGETS = {  # seconds, and the most that the plan may cost
    "paper": (10, 8_250),
    "paper-maintenance": (10, 8_250),
    "paper-trucks": (10, 9_746),
    "week": (30, 359_802),
    "min-rates": (60, 328_500),
    "two-source": (120, 615_000),
    "branched": (120, 688_500),
    "month": (120, 1_650_170),
    "large": (300, 1_063_000),
}
SHAPE_SECONDS = 30
HEADINGS = "Case|Limit (s)|Target|Cost|Bound|Gap|No shortage (s)|Best (s)|Peak MB|Paper's model|Whole MILP"


class PeakMemory:
    """Of this process and its workers together, sampled at each report of progress."""

    def __init__(self) -> None:
        self.bytes = 0

    def __call__(self, _: Progress) -> None:
        own = psutil.Process()
        with suppress(psutil.Error):
            self.bytes = max(self.bytes, sum(each.memory_info().rss for each in (own, *own.children())))


def baseline(case: Case, settings: SearchSettings, formulation: Literal["paper", "milp"]) -> str:
    try:
        solution = solve(case, settings.model_copy(update={"formulation": formulation}))
    except PipeschedError:
        return "cannot express"
    return f"{solution.replay.cost.total:,.0f}" if solution.plan.steps else "no plan"


def measure(name: str, arguments: argparse.Namespace) -> list[str]:
    seed, baselines, out = arguments.seed, not arguments.no_baselines, arguments.out
    if name in TARGETS:
        case, (seconds, target) = read_case(EXAMPLES / name), TARGETS[name]
    else:
        case, cyclic = generate(name.removeprefix("shape:"), seed)
        seconds, target = SHAPE_SECONDS, round(replay(case, cyclic).cost.total)
    seconds = arguments.time_limit or seconds
    settings, memory = SearchSettings(time_limit=seconds, seed=seed, workers=2), PeakMemory()
    solution = solve(case, settings, on_progress=memory)
    summary = solution.summary
    if out:
        out.mkdir(parents=True, exist_ok=True)
        (out / f"{name}.json").write_text(plan_to_json(solution.plan, case), "utf-8")
    return [
        name,
        f"{seconds}",
        f"{target:,}",
        f"{solution.replay.cost.total:,.0f}",
        f"{solution.plan.lower_bound:,.0f}",
        f"{solution.gap:.1%}",
        "never" if summary.seconds_to_no_shortage is None else f"{summary.seconds_to_no_shortage:.1f}",
        f"{summary.seconds_to_best:.1f}",
        f"{memory.bytes / 1e6:.0f}",
        baseline(case, settings, "paper") if baselines else "",
        baseline(case, settings, "milp") if baselines else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*TARGETS, *(f"shape:{name}" for name in SHAPES)]
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(names))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-baselines", action="store_true")
    parser.add_argument("--out", type=Path, help="a folder for the plans")
    parser.add_argument("--time-limit", type=int, help="seconds, in place of each case's own")
    arguments = parser.parse_args()
    headings = HEADINGS.split("|")
    print("|", " | ".join(headings), "|\n|" + "---|" * len(headings))
    for name in arguments.cases or TARGETS:
        print(
            "|",
            " | ".join(measure(name, arguments)),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
