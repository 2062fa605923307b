"""Lets go of the old plan only for a real saving.

The annealing weighs that itself, by the promise that it is given. The search over batch sequences cannot,
so it is run with less and less of the old plan held.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import monotonic

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Plan
from pipesched._replan.holds import Holds
from pipesched._replay import replay
from pipesched._replay.result import Replay
from pipesched._settings.search import SearchSettings
from pipesched._solver import Promise, solve
from pipesched._solver.solution import Progress, SearchSummary, Solution, solution_of

OnProgress = Callable[[Progress], None]
IsWorth = Callable[[Replay, Replay], bool]  # to give up the first plan for the second

_LEAST_SECONDS = 1.0
# The searches' parts of the limit. One of the plan's tail needs little. Of two that may change most of the
# plan, the first gets more, or else the second would unsettle the next hours for savings that lie elsewhere.
_TAIL, _FIRST_WIDE, _WIDER, _GRAFT = 1.0, 6.0, 3.0, 1.5


@dataclass
class Searches:
    """Several searches under one limit."""

    settings: SearchSettings
    on_progress: OnProgress | None = None
    summaries: list[SearchSummary] = field(default_factory=list)
    began: float = field(default_factory=monotonic)
    rounds_used: int = 0

    @property
    def interrupted(self) -> bool:
        return any(summary.stopped == "interrupted" for summary in self.summaries)

    def run(
        self, case: Case, start: Plan | None, hold: float, share: float, promise: Promise | None = None
    ) -> Solution:
        """With a share of what is left of the limit."""
        limit, spent = self.settings.time_limit, monotonic() - self.began
        update: dict[str, float] = {"time_limit": max(min(limit, _LEAST_SECONDS), share * (limit - spent))}
        if self.settings.work_limit is not None:
            rounds = max(1, round(share * (self.settings.work_limit - self.rounds_used)))
            update = {"work_limit": rounds}
            self.rounds_used += rounds

        def tell(progress: Progress) -> None:
            assert self.on_progress
            seconds = spent + progress.seconds
            left = None if progress.seconds_left is None else max(0.0, limit - seconds)
            self.on_progress(replace(progress, seconds=seconds, seconds_left=left))

        solution = solve(
            case,
            self.settings.model_copy(update=update),
            start=start,
            frozen_until=hold,
            promise=promise,
            on_progress=tell if self.on_progress else None,
        )
        own = solution.summary
        no_shortage = None if own.seconds_to_no_shortage is None else spent + own.seconds_to_no_shortage
        summary = replace(
            own,
            seconds=spent + own.seconds,
            seconds_to_best=spent + own.seconds_to_best,
            seconds_to_no_shortage=no_shortage,
        )
        self.summaries.append(summary)
        return replace(solution, summary=summary)


def choose(case: Case, holds: Holds, searches: Searches, is_worth: IsWorth, share: float = 1.0) -> Solution:
    """Uses `share` of the limit. The result has the summary and the bound of the last search."""
    if holds.promise:
        return searches.run(case, holds.start, holds.hours[-1], share, holds.promise)
    hours = list(holds.hours)
    winners: list[tuple[Plan, Replay]] = []  # the one that stood after each search
    if holds.start and len(hours) > 1 and hours[0] >= case.horizon - SECOND:
        winners.append((holds.start, replay(case, holds.start)))
        hours.pop(0)
    wide = [hour for hour in hours if 2 * (case.horizon - hour) >= case.horizon - hours[-1]]
    weights = [_TAIL if hour not in wide else _FIRST_WIDE if hour == wide[0] else _WIDER for hour in hours]
    weights += [_GRAFT] * (len(wide) > 1)
    spare = sum(weights) * (1 / share - 1)
    shares = [weight / (sum(weights[rank:]) + spare) for rank, weight in enumerate(weights)]
    start = holds.start
    for hold, part in zip(hours, shares, strict=False):
        found = searches.run(case, start, hold, part)
        start = found.plan
        wins = not winners or is_worth(winners[-1][1], found.replay)
        winners.append((found.plan, found.replay) if wins else winners[-1])
        if searches.interrupted:
            break
    plan, played = winners[-1]
    if len(wide) > 1 and wins and not searches.interrupted:
        # The saving may lie days ahead, and need no change to the hours that were let go for it.
        found = searches.run(case, _grafted(winners[-2][0], plan, hours[-2]), hours[-2], shares[-1])
        if not is_worth(found.replay, played):
            plan, played = found.plan, found.replay
    return solution_of(plan, played, found.plan.lower_bound, found.summary)


def _grafted(old: Plan, new: Plan, hour: float) -> Plan:
    """Valid up to the hour. After it, it only suggests an order of batches."""
    head, tail = old.until(hour), new.since(hour)
    return Plan(old.start, (*head.steps, *tail.steps), (*head.shipments, *tail.shipments))
