"""Several searches under one limit, with one clock for their progress and their summaries."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import monotonic

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._settings.search import SearchSettings
from pipesched._solver import Promise, solve
from pipesched._solver.solution import Progress, Solution

OnProgress = Callable[[Progress], None]

_LEAST_SECONDS = 1.0


@dataclass
class Searches:
    settings: SearchSettings
    on_progress: OnProgress | None = None
    began: float = field(default_factory=monotonic)
    rounds_used: int = 0
    interrupted: bool = False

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
        self.interrupted |= summary.stopped == "interrupted"
        return replace(solution, summary=summary)
