"""Plays nights in a row on one line, through the same stages and store as a site's nightly run.

    python -m benchmarks.nights [--case FOLDER] [--nights N] [--time-limit SECONDS] [--seed N]

The case's orders and supply repeat after its horizon, which rolls on by a day each night. Every night
each order that has not begun is forecast anew, with synthetic noise, and two assets fail on the way.
"""

import argparse
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._ingest import read_case, write_case
from pipesched._replan.changes import differing_spans
from pipesched._replan.incidents import with_incidents
from pipesched._replan.outcome import volume_short
from pipesched._replay import Replay, replay
from pipesched._settings import Settings, load_settings
from pipesched._settings.sections import SearchSettings
from pipesched._stages.incident import report_incident
from pipesched._stages.pipeline import make_plan
from pipesched._store import Result, Run, Store

NEXT_HOURS = 48.0
NOISE = 0.05  # the standard deviation of a forecast, as a share of the order
QUIET_NIGHTS = 3
FIRST_PLAN_LIMITS = 3  # it alone starts from nothing


@dataclass(frozen=True)
class Failure:
    hour: float
    asset: str
    hours: float
    max_rate: float = 0.0


@dataclass
class Season:
    """A line that is planned again and again. Hours count from the first plan's start."""

    tables: Case
    folder: Path
    search: SearchSettings
    results: list[Result] = field(default_factory=list)

    @property
    def store(self) -> Store:
        return Store(self.folder / "store")

    def forecast(self, hour: float, rng: Random, typical: Case) -> None:
        demand = tuple(
            replace(row, volume=round(usual.volume * max(0.0, rng.gauss(1, NOISE)), 3))
            if row.start >= hour
            else row
            for row, usual in zip(self.tables.demand, typical.demand, strict=True)
        )
        self.tables = replace(self.tables, demand=demand)

    def plan(self, hour: float) -> None:
        now = self.tables.time_at(hour)
        self._run(Run.begin(self.folder / "case", self._settings(), kind="nightly", now=now))

    def fail(self, failure: Failure) -> None:
        now, end = self.tables.time_at(failure.hour), self.tables.time_at(failure.hour + failure.hours)
        form: Mapping[str, object] = {"asset": failure.asset, "end": end, "max_rate": failure.max_rate}
        run = report_incident(self.folder / "case", self._settings(), self.store, form, now=now)
        assert run
        self._run(run)

    def share_changed(self) -> float:
        """Of the latest plan's first hours, against the plan before it."""
        old, new = (result.plan for result in self.results[-2:])
        spans = differing_spans(old.on_clock(new.start), new, 0.0, NEXT_HOURS)
        return sum(end - start for start, end in spans) / NEXT_HOURS

    def realised(self, hours: float) -> Replay:
        """The steps that were run, joined, against the orders as they finally stood."""
        plans = [result.plan.on_clock(self.tables.start) for result in self.results]
        starts = [self.tables.hour_of(result.case.start) for result in self.results]
        parts = [plan.until(end) for plan, (_, end) in zip(plans, pairwise([*starts, hours]), strict=True)]
        routes = self.tables.routes
        loads = (load for part in parts for load in part.shipments)
        joined = Plan(
            self.tables.start,
            tuple(step for part in parts for step in part.steps),
            tuple(load for load in loads if load.departs + routes[load.route].lead_hours <= hours),
        )
        tanks = {pair: replace(tank, target=0.0) for pair, tank in self.tables.tanks.items()}
        case = replace(self.tables, horizon=hours, tanks=tanks)
        return replay(with_incidents(case, self.store.incidents(case.name)), joined)

    def _settings(self) -> Settings:
        write_case(self.tables, self.folder / "case")
        seconds = self.search.time_limit * (1 if self.results else FIRST_PLAN_LIMITS)
        search = self.search.model_copy(update={"time_limit": seconds})
        return load_settings(self.folder / "case").model_copy(update={"start": None, "search": search})

    def _run(self, run: Run) -> None:
        self.results.append(make_plan(run, self.store, out=self.folder / "out").result)


def repeated(case: Case, hours: float) -> Case:
    """With orders and supply for `hours` past the horizon's end."""
    shifts = [case.horizon * turn for turn in range(1 + ceil(hours / case.horizon))]
    return replace(
        case,
        demand=tuple(replace(r, start=r.start + s, due=r.due + s) for s in shifts for r in case.demand),
        supply=tuple(replace(r, start=r.start + s, end=r.end + s) for s in shifts for r in case.supply),
    )


def two_failures(case: Case, nights: int, rng: Random) -> list[Failure]:
    """A pump at half rate for a day, and a segment shut for twelve hours."""
    source = case.sources[case.network.roots[0]]
    first, second = (24 * (nights * third // 3) + rng.uniform(1, 23) for third in (1, 2))
    return [
        Failure(round(first, 1), source.station, 24.0, source.max_rate / 2),
        Failure(round(second, 1), rng.choice(case.network.segments).name, 12.0),
    ]


def play(
    season: Season, nights: int, failures: Sequence[Failure] = (), noise: Random | None = None
) -> Iterator[tuple[str, float | None]]:
    """After each plan: what called for it, and the share of its next hours that changed."""
    typical = season.tables
    for night in range(nights):
        if noise:
            season.forecast(24.0 * night, noise, typical)
        season.plan(24.0 * night)
        yield f"night {night + 1}", season.share_changed() if night else None
        for failure in (row for row in failures if row.hour // 24 == night):
            season.fail(failure)
            yield f"{failure.asset} fails", season.share_changed()


def _show(season: Season, plans: Iterator[tuple[str, float | None]]) -> list[float]:
    """Gives the shares that changed overnight."""
    print(f"{'Plan':<20}{'Cost':>14}{'Shortage cost':>15}{'Next 48 h changed':>19}{'Batches changed':>17}")
    overnight = []
    for label, share in plans:
        result = season.results[-1]
        cost, changes = replay(result.case, result.plan).cost, result.changes
        batches = f"{len(changes.batches)} of {len(changes.batches) + changes.unchanged}" if changes else "-"
        changed = "-" if share is None else f"{share:.0%}"
        print(f"{label:<20}{cost.total:>14,.0f}{cost.shortage:>15,.0f}{changed:>19}{batches:>17}", flush=True)
        if share is not None and label.startswith("night"):
            overnight.append(share)
    return overnight


def main() -> int:
    parser = argparse.ArgumentParser(description="Play nights in a row, with noisy demand and two incidents.")
    parser.add_argument("--case", type=Path, default=Path(__file__).parents[1] / "examples" / "month")
    parser.add_argument("--nights", type=int, default=14)
    parser.add_argument(
        "--time-limit", type=float, default=30.0, help="seconds a plan; tripled for the first"
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.getLogger("pipesched").setLevel(logging.ERROR)
    rng, hours = Random(args.seed), 24.0 * args.nights
    case = repeated(read_case(args.case), hours + 96)
    search = SearchSettings(time_limit=args.time_limit, workers=args.workers, seed=args.seed)
    with TemporaryDirectory() as folder:
        print(f"{case.name}: {args.nights} nights, noise of {NOISE:.0%}, {args.time_limit:g} s a plan")
        season = Season(case, Path(folder, "noisy"), search)
        shares = _show(season, play(season, args.nights, two_failures(case, args.nights, rng), rng))
        ran = season.realised(hours)
        print(
            f"Realised: cost {ran.cost.total:,.0f} {case.currency} (shortage {ran.cost.shortage:,.0f}), "
            f"{volume_short(ran.shortages):,.0f} {case.volume_unit} short.",
            f"Changed overnight: {sum(shares) / max(1, len(shares)):.1%} of the next 48 hours on average.",
            f"The steps run, joined, {'pass' if ran.valid else 'FAIL'} the replay.",
            *ran.faults,
            "\nWith unchanged inputs:",
            sep="\n",
        )
        quiet = Season(case, Path(folder, "quiet"), search)
        steady = not any(_show(quiet, play(quiet, QUIET_NIGHTS)))
    print(f"The next 48 hours {'did not change' if steady else 'CHANGED'}.")
    return 0 if ran.valid and steady else 1


if __name__ == "__main__":
    sys.exit(main())
