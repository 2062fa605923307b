"""How much customers wait for after a day's outage that comes with no warning, for each aim.

    python -m benchmarks.outage [--case FOLDER] [--time-limit SECONDS]

The case is planned once with each aim. Its first source then fails for 24 hours, on each day in turn. The
plan stops and resumes, and each tank's largest backlog in the two days from the failure is added up.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from statistics import mean

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.parts import Event
from pipesched._domain.plan import Plan
from pipesched._ingest import read_case
from pipesched._replan.resume import resume
from pipesched._replay import replay
from pipesched._settings.sections import SearchSettings
from pipesched._solver import solve

DOWN_HOURS, WATCHED_HOURS = 24.0, 48.0


def owed_after(case: Case, plan: Plan, hour: float) -> float:
    source = next(name for name in case.network.stations if name in case.sources)
    struck = replace(case, events=(*case.events, Event(source, hour, hour + DOWN_HOURS, max_rate=0.0)))
    played = replay(struck, resume(struck, plan, hour).plan.until(hour + WATCHED_HOURS))
    hours = np.linspace(hour, hour + WATCHED_HOURS, 193)
    return float(sum(np.interp(hours, curve.hours, curve.backlog).max() for curve in played.stock.values()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--case", type=Path, default=Path(__file__).parents[1] / "examples" / "month")
    parser.add_argument("--time-limit", type=float, default=60.0)
    arguments = parser.parse_args()
    case = read_case(arguments.case)
    failures = np.arange(12.0, case.horizon - WATCHED_HOURS, 24.0).tolist()
    print(f"| Aim | Cost | Changes | Mean owed ({case.volume_unit}) | Most owed |\n|---|---|---|---|---|")
    for aim in ("steady", "cheapest"):
        found = solve(case, SearchSettings(aim=aim, time_limit=arguments.time_limit))
        owed = [owed_after(case, found.plan, hour) for hour in failures]
        figures = found.replay.cost.total, found.replay.changes, mean(owed), max(owed)
        print("|", " | ".join([aim, *(f"{figure:,.0f}" for figure in figures)]), "|", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
