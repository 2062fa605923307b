"""One worker's search: several starts, then small changes to the best of them, then afresh."""

import logging
from collections import Counter
from math import inf

import numpy as np

from pipesched._model.problem import Problem
from pipesched._search.budget import Budget
from pipesched._search.cycles import Cycles
from pipesched._search.job import GRACE, SAME_COST
from pipesched._search.judge import Judge, Offer
from pipesched._search.layout import Layout
from pipesched._search.lineup import Lineup
from pipesched._search.moves import Moves
from pipesched._search.sooner import Sooner
from pipesched._search.trial import Candidate

log = logging.getLogger(__name__)

FIRST_REPEATS = (0.85, 0.65, 0.5, 0.75, 1.05, 0.57, 0.42, 0.7)  # as shares of what the tanks suggest
STARTS_BEFORE_A_SLOW_PLAN = 3  # the best of them has fewer batches, which is also quicker to time
LATER_STARTS = 6  # of each fresh attempt
EXACT_SHARE = 0.25  # of the effort, for timing exactly what the rough cost chose
FEW_BATCHES = 7  # up to which any order of them is worth a try
HOPEFUL = 0.3  # the share of rounds for lineups that nearly won
RETRIES = 5  # of a near miss, on average
GAIN = 1e-5  # the share of the cost that counts as progress


class Explorer:
    def __init__(
        self, problem: Problem, budget: Budget, random: np.random.Generator, tie_break: str, offer: Offer
    ) -> None:
        self._problem, self._budget, self._random = problem, budget, random
        self.judge = Judge(problem, budget, random, tie_break, offer)
        self.cycles = Cycles(self.judge.coarse, random)
        self._moves = Moves(self.cycles, random)
        self._sooner = Sooner(self.judge, budget, random, offer) if tie_break == "finish" else None
        self._repeats = self.cycles.likely_repeats()
        self._to_start = [self._repeats * share for share in FIRST_REPEATS]
        allowed = problem.interface_cost[(problem.interface_cost > 0) & ~problem.forbidden]
        self._step = float(np.median(allowed)) if len(allowed) else 0.0  # a typical gain
        self._current: Candidate | None = None
        self._record = inf  # the lowest cost of this attempt
        self._promising: Candidate | None = None  # not yet timed exactly
        self._promised = inf  # the lowest rough cost so far
        self._seen: Counter[int] = Counter()
        self._failures = self._attempts = 0
        self._effort_tidy = 0.0

    def consider(self, lineup: Lineup) -> None:
        """A lineup from elsewhere."""
        found = self.judge.price(Layout(self._problem, lineup), None, inf)
        self._take(found, "given", self._current_cost)

    def round(self) -> None:
        judge, budget = self.judge, self._budget
        budget.rounds += 1
        if self._to_start or not self._current:
            self._start(
                self._to_start.pop(0) if self._to_start else self._repeats * self._random.lognormal(0, 0.5)
            )
        elif self._tries_sooner():
            self._failures += 1
        elif self._random.random() < HOPEFUL and (hope := judge.hopes.pick(judge.lowest_cost)):
            self._pursue(hope)
        elif self._random.random() > 0.4 or not self._retry(judge.near_misses):
            self._move(self._current)
        settled = not self._to_start and self._failures >= 3
        if self._promising and not judge.best:
            if budget.rounds >= STARTS_BEFORE_A_SLOW_PLAN or judge.is_quick(self._promising):
                self._confirm(self._promising)
        elif self._promising and settled and judge.effort_exact < EXACT_SHARE * budget.effort:
            self._confirm(self._promising)
        elif self._failures >= 30 and self._effort_tidy < 0.05 * budget.effort and not self._promising:
            self._tidy(self._current)

    @property
    def must_finish(self) -> bool:
        owed = self._promising or not self.judge.is_tidy
        used, left = self._budget.used, self._budget.seconds_left()
        return used >= 1 or bool(owed and used > 0.55 and left < self.judge.seconds_to_tidy - GRACE / 2)

    def finish(self) -> None:
        judge = self.judge
        if self._promising:
            judge.exactly(self._promising, inf, tidy=True)
            self._promising = None
        if not judge.best:
            judge.exactly(Candidate(self.cycles.idle(), inf, np.zeros((0, 0)), None, exact=True), inf)
        if judge.best and not judge.is_tidy:
            judge.exactly(judge.best, inf, tidy=True)

    @property
    def _current_cost(self) -> float:
        return self._current.cost if self._current else inf

    def _start(self, repeats: float) -> None:
        layout = Layout(self._problem, self._fresh(repeats))
        if self._take(
            self.judge.price(layout, None, self._current_cost), f"start {repeats:.1f}", self._current_cost
        ):
            self._repeats = repeats

    def _fresh(self, repeats: float) -> Lineup:
        cycles, random = self.cycles, self._random
        if self._budget.rounds % 100 == 7 or not self._problem.sources:
            return cycles.idle()
        flush = (
            random.uniform(0.0, 1.0)
            if self._budget.rounds % 3 == 2
            else cycles.likely_flush + 0.15 * random.random()
        )
        return self._moves.with_local_products(cycles.lineup(repeats, flush), repeats)

    def _tries_sooner(self) -> bool:
        """Once the cost has settled, some rounds go to the finish."""
        settled = self._budget.rounds - self.judge.last_gain > 10
        return bool(self._sooner and settled and self._random.random() < 0.4 and self._sooner.attempt())

    def _retry(self, misses: dict[float, Candidate]) -> bool:
        """Timing is partly luck, so a lineup that should have won gets more tries. Was there one?"""
        best, random = self.judge.best.cost if self.judge.best else inf, self._random
        for rank, cost in enumerate(sorted(misses)):
            if cost >= best * (1 - GAIN) or rank > 10:
                del misses[cost]
        if not misses:
            return False
        cost = list(misses)[random.integers(len(misses))]
        lineup = self._moves.shaken(misses[cost].lineup)
        if random.random() < 1 / RETRIES:
            del misses[cost]
        self._take(self.judge.price(Layout(self._problem, lineup), None, best), "retry", best)
        return True

    def _pursue(self, hope: Candidate) -> None:
        lineup, to_beat = hope.lineup, self._current_cost
        if self._random.random() < 0.6:
            lineup = self._moves.retimed(lineup)
        found = self.judge.price(Layout(self._problem, lineup), hope.vertex, to_beat)
        self._take(found, "hope", to_beat)

    def _move(self, current: Candidate) -> None:
        random = self._random
        to_beat = current.cost * (1 + SAME_COST) + random.exponential(0.2 * self._step) * (
            random.random() < 0.3
        )
        worth_trying = to_beat + random.exponential(0.3 * self._step) * random.choice(
            [0, 1, 10], p=[0.5, 0.4, 0.1]
        )
        own = self.judge.least_cost(Layout(self._problem, current.lineup))
        if (
            random.random() < 0.4 and current.cost < own + 2 * self._step
        ):  # little but interfaces can be saved
            worth_trying = own - 1e-3 * self._step
        injected = sum(
            not batch.slug and batch.origin in self.cycles.heads for batch in current.lineup.batches
        )
        for _ in range(25):
            if random.random() < (0.3 if injected <= FEW_BATCHES else 0.0):
                name, lineup = "restart", self.cycles.random_walks(injected)
            elif random.random() < 0.12:
                name, lineup = "restart", self._fresh(self._repeats * random.lognormal(-0.05, 0.2))
            else:
                name, lineup = self._moves.neighbour(current.lineup, current.shortage)
            layout = Layout(self._problem, lineup)
            self._budget.effort += 1e-5 * len(layout.station)
            if self.judge.least_cost(layout) <= worth_trying and self._is_new(layout):
                break
        self._failures += 1
        self._take(
            self.judge.price(layout, None if name == "restart" else current.vertex, to_beat), name, to_beat
        )
        if self._failures > 40 + 2 * len(current.lineup.batches):
            self._attempts, self._failures, self._record = self._attempts + 1, 0, inf
            self._current = self.judge.best if self._attempts % 3 == 0 else None
            self._to_start = (
                [] if self._current else (self._repeats * random.lognormal(-0.1, 0.3, LATER_STARTS)).tolist()
            )

    def _is_new(self, layout: Layout) -> bool:
        """The same lots may yet do better with another timing, but less likely each time."""
        key = layout.signature
        fresh = self._random.random() < 1 / (1 + self._seen[key]) ** 1.5
        self._seen[key] += fresh
        return bool(fresh)

    def _take(self, found: Candidate | None, name: str, to_beat: float) -> bool:
        if not found or found.cost >= to_beat:
            return False
        self._current = found
        if found.cost < self._record * (1 - GAIN):
            self._failures = 0 if found.cost < self._record - 0.05 * self._step else self._failures // 2
            self._record = found.cost
            log.debug("Round %d, %s: %.2f", self._budget.rounds, name, found.cost * self._problem.coin)
        best = self.judge.best.cost if self.judge.best else inf
        if not found.exact and found.cost < min(best, self._promised) * (1 - GAIN):
            self._promising, self._promised = found, found.cost
        return True

    def _confirm(self, rough: Candidate) -> None:
        self._promising = None
        if self.judge.confirm(rough):
            self._current, self._record, self._promised = None, inf, inf
            self.consider(self.judge.best.lineup if self.judge.best else rough.lineup)

    def _tidy(self, candidate: Candidate | None) -> None:
        """Another lineup of the best cost may finish sooner."""
        judge, effort = self.judge, self._budget.effort
        if judge.best and (candidate and candidate.cost <= judge.best.cost * (1 + SAME_COST)):
            judge.exactly(candidate, inf, tidy=True)
        elif judge.best and not judge.is_tidy:
            judge.exactly(judge.best, inf, tidy=True)
        self._effort_tidy += self._budget.effort - effort
