"""Prices lineups, roughly and exactly, and hands on the best plans.

The rough cost steers the search, and only the most promising lineup is timed exactly. Where the rough
cost misleads and exact timing is quick, every lineup that passes the rough test is judged exactly.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from math import inf
from time import monotonic

import numpy as np

from pipesched._domain.plan import Plan
from pipesched._model.problem import Problem
from pipesched._model.timeline import coarse_timeline, fine_timeline
from pipesched._search.budget import Budget
from pipesched._search.flows import Scope
from pipesched._search.hopes import Hopes
from pipesched._search.job import SAME_COST
from pipesched._search.layout import Layout
from pipesched._search.lineup import Lineup
from pipesched._search.program import UnsolvedError, Vertex
from pipesched._search.rolling import WHOLE, Roller
from pipesched._search.stocks import Stocks
from pipesched._search.timing import Patience, Timing
from pipesched._search.trial import Candidate, Trial

Offer = Callable[[Plan, Lineup | None], float]  # gives a plan's true cost in the model's money, or infinity

TINY = 700  # steps times stations, up to which exact timing costs little more than rough
MISLEADS = 1.002  # the exact cost over the rough
MOST_CAUTION = 4


class Judge:
    def __init__(
        self, problem: Problem, budget: Budget, random: np.random.Generator, tie_break: str, offer: Offer
    ) -> None:
        self._problem, self._budget, self._random = problem, budget, random
        self._tie_break, self._offer = tie_break, offer
        self.coarse, self.fine = (
            coarse_timeline(problem, min(24.0, problem.horizon / 12)),
            fine_timeline(problem),
        )
        # Where few orders fall due on the way, little but the line's own limits holds the timing in place.
        self.is_loose = loose = len({hour for account in problem.accounts for hour in account.penalties}) <= 4
        self._outlines = [Stocks(coarse_timeline(problem, problem.horizon / n)) for n in (1, 3) if loose]
        self._roller = Roller(Stocks(self.fine), budget, random, Patience(20, 3, pulls=3 if loose else 1))
        self.hopes = Hopes(random)
        self._misses: Counter[float] = Counter()
        self.near_misses: dict[float, Candidate] = {}  # by a rough cost that no plan has matched
        self._roller.on_window = lambda plan: self.best or offer(plan, None)
        self.caution = 0  # how much rate and tank room the rough program leaves unused
        self._rough_stocks = Stocks(self.coarse)
        self._exact_up_to = TINY
        self._least_other_cost = inf  # of all but interfaces, in any lineup
        self.lowest_cost = inf  # of any rough timing
        self._floor = 0.0  # the same, less that lineup's shortage and transport
        self.best: Candidate | None = None
        self.is_tidy = False
        self.finish = inf  # the earliest of any plan at the best cost
        self.last_gain = 0  # the round
        self.effort_exact = self.seconds_to_tidy = 0.0

    def least_cost(self, layout: Layout) -> float:
        """Its interfaces, and all else as cheap as it has ever been. A last lot may yet stay empty."""
        begins = np.append(layout.is_first | (np.roll(layout.ends, 1) < self._problem.horizon), False)
        made = 0.75 * begins[layout.lot_column("opened")] + 0.25 * begins[layout.lot_column("closed")]
        return float(layout.lot_column("price") @ made + self._floor)

    def price(self, layout: Layout, start: Vertex | None, to_beat: float) -> Candidate | None:
        """None unless it beats a cost."""
        if self._outlines and self._random.random() < 0.85:
            # With hardly any periods there is hardly any order to get stuck in, so volumes come out right.
            whole = self._time(layout, self._outlines[0], None, Patience(to_beat=to_beat))
            if not whole or not whole.sound or whole.cost >= to_beat:
                return None
            self._note_miss(self._candidate(whole))
            self._note_floor(whole)
            layout = Layout(self._problem, whole.lineup()) if self._random.random() < 0.5 else layout
            if (thirds := self._time(layout, self._outlines[1], None, Patience(pulls=0))) and thirds.sound:
                layout, start = Layout(self._problem, thirds.lineup()), None
        rough = self.roughly(layout, start, to_beat)
        if not rough or self._roller.load(rough.lineup) > self._exact_up_to:
            return rough
        self._note_miss(rough)
        return self.exactly(rough, to_beat)

    def _note_floor(self, trial: Trial) -> None:
        other_cost = trial.cost - trial.flows.interface_cost(trial.values)
        if other_cost < self._least_other_cost:
            self._least_other_cost = other_cost
            self._floor = other_cost - trial.stock.avoidable_cost(trial.values)

    def _note_miss(self, candidate: Candidate) -> None:
        """A promise that is broken again and again may be one that no timing can keep."""
        cost = round(candidate.cost, 4)
        self._misses[cost] += 1
        if self._random.random() < 12 / self._misses[cost]:
            self.near_misses[cost] = candidate

    def _candidate(self, trial: Trial) -> Candidate:
        return Candidate(
            trial.lineup().pruned(), trial.cost, trial.stock.shortage(trial.values), trial.vertex
        )

    def _time(self, layout: Layout, stocks: Stocks, start: Vertex | None, patience: Patience) -> Trial | None:
        scope = Scope(0, 0, stocks.timeline.periods)
        timing = Timing(layout, stocks, scope, self._budget, self._random, self._pace)
        try:
            return timing.mend_shortages(timing.descend(timing.begin(layout.ends, start), patience), patience)
        except UnsolvedError:
            return None

    def roughly(self, layout: Layout, start: Vertex | None, to_beat: float) -> Candidate | None:
        patience = Patience(to_beat=to_beat, pulls=2 if self._outlines else 1)
        trial = self._time(layout, self._rough_stocks, start, patience)
        if not trial or not trial.sound:
            return None
        self.lowest_cost = min(self.lowest_cost, trial.cost)
        self._note_floor(trial)
        if trial.cost < to_beat:
            return self._candidate(trial)
        least = trial.flows.interface_cost(trial.values) + self._floor
        if least < self.lowest_cost and not self.is_loose:  # a loose case has its near misses
            candidate = self._candidate(trial)
            self.hopes.note(
                Layout(self._problem, candidate.lineup).signature, candidate, least, self.lowest_cost
            )
        return None

    def is_quick(self, candidate: Candidate) -> bool:
        """Whether it can be timed exactly in one window."""
        return self._roller.load(candidate.lineup) <= WHOLE

    def confirm(self, rough: Candidate) -> bool:
        """Time a lineup exactly. True if that showed the rough costs so far to be worthless."""
        had_plan = self.best is not None
        quick = self.is_quick(rough)
        late = self._budget.used > 0.5
        tidy = had_plan and late and not quick
        found = self.exactly(rough, inf, tidy, share=1.0 if late else 0.4)
        if found and found.cost <= rough.cost * MISLEADS:
            return False
        if quick:
            self._exact_up_to = WHOLE
        elif (
            had_plan
            and self.caution < MOST_CAUTION
            and not (found and found.cost <= rough.cost * MISLEADS**3)
        ):
            self.caution += 1
            self._rough_stocks = Stocks(self.coarse, margin=self.caution / MOST_CAUTION)
            self._roller.pace, self._least_other_cost, self.lowest_cost = self._pace, inf, inf
        else:
            return False
        return True

    def exactly(
        self, rough: Candidate, to_beat: float, tidy: bool = False, share: float = 1.0
    ) -> Candidate | None:
        """Within a share of the time that is left, if it can be rushed enough."""
        began, effort = monotonic(), self._budget.effort
        enough = rough.cost * (1 + SAME_COST) if not rough.exact else -inf
        patience = replace(self._roller.patience, to_beat=to_beat, enough=enough)
        roller = replace(self._roller, patience=patience, tie_break=self._tie_break if tidy else None)
        roller.backtracks = self.best is not None  # the first plan is wanted soon
        roller.deadline = self._budget.deadline(share)
        try:
            schedule = roller.schedule(rough.lineup)
        except UnsolvedError:
            return None
        finally:
            self.effort_exact += self._budget.effort - effort
        if schedule.cost >= to_beat < inf:
            return None
        self.seconds_to_tidy = (monotonic() - began) * (1.3 if tidy else 2.5) + 0.5
        best, cost = self.best.cost if self.best else inf, schedule.cost
        if cost <= best * (1 + SAME_COST) or cost == inf:
            replayed = self._offer(schedule.plan, schedule.lineup)
            # Where the program errs on the safe side its own cost is kept, to compare like with like.
            cost = max(replayed, cost) if cost < inf else replayed
        found = replace(rough, lineup=schedule.lineup.pruned(), cost=cost, exact=True)
        finish = schedule.plan.steps[-1].end if schedule.plan.steps else 0.0
        if cost < best * (1 - SAME_COST):
            self.finish = finish
            self.best, self.last_gain, self.is_tidy = found, self._budget.rounds, tidy
        elif cost <= best * (1 + SAME_COST) and cost < inf:
            self.finish = min(self.finish, finish)
            self.best, self.is_tidy = found, self.is_tidy or tidy
        return found

    @property
    def _pace(self) -> float:
        return 1 - 0.02 * self.caution
