"""Prices batch sequences, roughly and exactly, and hands on the best plans.

The rough cost steers the search, and only the most promising sequence is timed exactly. Where the rough cost
misleads and exact timing is quick, every sequence that passes the rough test is timed exactly.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, log2
from time import monotonic

import numpy as np

from pipesched._domain.plan import Plan
from pipesched._solver.budget import SAME_COST, Budget
from pipesched._solver.problem import Floats
from pipesched._solver.timing.batches import BatchSequence
from pipesched._solver.timing.descent import Patience, Timer
from pipesched._solver.timing.flows import Scope
from pipesched._solver.timing.program import UnsolvedError, WarmStart
from pipesched._solver.timing.result import Timing
from pipesched._solver.timing.rolling import WHOLE, RollingTimer
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.stock import StockLimits
from pipesched._solver.timing.tree import TreeProblem, exact_grid, rough_grid

Offer = Callable[[Plan, bool], float]  # takes a plan and whether it is whole; gives its cost, or infinity

TINY = 700  # steps times stations, up to which exact timing costs little more than rough
MISLEADS = 1.002  # the exact cost over the rough
MOST_CAUTION = 4
_MOST_KEPT = 30
_HOPELESS = 7.0  # as a doubt


@dataclass(frozen=True)
class Candidate:
    """A sequence with the best timing found for it."""

    sequence: BatchSequence
    cost: float
    shortage: Floats  # what it costs, by account and rough mark
    warm: WarmStart | None
    exact: bool = False  # whether the cost is that of a plan


@dataclass
class _Hope:
    candidate: Candidate
    least_cost: float
    tries: int = 0

    def doubt(self, best: float) -> float:
        """Grows with its distance from the best cost, against what it might save, and with each vain try."""
        if self.least_cost >= best:
            return np.inf
        return log2(1 + max(0.0, self.candidate.cost - best) / (best - self.least_cost)) + 0.5 * self.tries


class CandidatePool:
    """Sequences that would beat the best plan if they were not short.

    Timing has many local optima, so one try says little. The nearest misses get more tries, each from the
    best timing that the sequence has had.
    """

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self._hopes: dict[int, _Hope] = {}

    def note(self, key: int, candidate: Candidate, least_cost: float, best: float) -> None:
        """`key` is the same for every timing of a sequence."""
        hope = self._hopes.setdefault(key, _Hope(candidate, least_cost))
        if candidate.cost < hope.candidate.cost:
            hope.candidate = candidate
        if len(self._hopes) > 2 * _MOST_KEPT:
            ranked = sorted(self._hopes.items(), key=lambda item: item[1].doubt(best))
            self._hopes = dict(ranked[:_MOST_KEPT])

    def pick(self, best: float) -> Candidate | None:
        doubts = [(hope.doubt(best) + self._random.exponential(), hope) for hope in self._hopes.values()]
        doubt, hope = min(doubts, key=lambda pair: pair[0], default=(np.inf, None))
        if not hope or doubt > _HOPELESS:
            return None
        hope.tries += 1
        return hope.candidate


class SequenceEvaluator:
    def __init__(
        self, problem: TreeProblem, budget: Budget, random: np.random.Generator, tie_break: str, offer: Offer
    ) -> None:
        self._problem, self._budget, self._random = problem, budget, random
        self._tie_break, self._offer = tie_break, offer
        self.coarse, self.fine = (
            rough_grid(problem, min(24.0, problem.horizon / 12)),
            exact_grid(problem),
        )
        # Where few orders fall due on the way, little but the line's own limits holds the timing in place.
        self.is_loose = loose = len({hour for account in problem.accounts for hour in account.penalties}) <= 4
        self._outlines = [StockLimits(rough_grid(problem, problem.horizon / n)) for n in (1, 3) if loose]
        self._timer = RollingTimer(
            StockLimits(self.fine), budget, random, Patience(20, 3, pulls=3 if loose else 1)
        )
        self.hopes = CandidatePool(random)
        self._misses: Counter[float] = Counter()
        self.near_misses: dict[float, Candidate] = {}  # by a rough cost that no plan has matched
        self._timer.on_window = lambda plan: self.best or offer(plan, False)
        self.caution = 0  # how much rate and tank room the rough program leaves unused
        self._rough_stocks = StockLimits(self.coarse)
        self._exact_up_to = TINY
        self._least_other_cost = inf  # of all but interfaces, in any sequence
        self.lowest_cost = inf  # of any rough timing
        self._floor = 0.0  # the same, less that sequence's shortage and transport
        self.best: Candidate | None = None
        self.is_polish = False
        self.finish = inf  # the earliest of any plan at the best cost
        self.last_gain = 0  # the round
        self.effort_exact = self.seconds_to_polish = 0.0

    def least_cost(self, routing: Routing) -> float:
        """Its interfaces, and all else as cheap as it has ever been. A last leg may yet stay empty."""
        begins = np.append(routing.is_first | (np.roll(routing.ends, 1) < self._problem.horizon), False)
        made = 0.75 * begins[routing.leg_column("opened")] + 0.25 * begins[routing.leg_column("closed")]
        return float(routing.leg_column("price") @ made + self._floor)

    def price(self, routing: Routing, start: WarmStart | None, to_beat: float) -> Candidate | None:
        """None unless it beats a cost."""
        if self._outlines and self._random.random() < 0.85:
            # With hardly any periods there is hardly any order to get stuck in, so volumes come out right.
            whole = self._time(routing, self._outlines[0], None, Patience(to_beat=to_beat))
            if not whole or not whole.sound or whole.cost >= to_beat:
                return None
            self._note_miss(self._candidate(whole))
            self._note_floor(whole)
            routing = Routing(self._problem, whole.sequence()) if self._random.random() < 0.5 else routing
            if (thirds := self._time(routing, self._outlines[1], None, Patience(pulls=0))) and thirds.sound:
                routing, start = Routing(self._problem, thirds.sequence()), None
        rough = self.roughly(routing, start, to_beat)
        if not rough or self._timer.load(rough.sequence) > self._exact_up_to:
            return rough
        self._note_miss(rough)
        return self.exactly(rough, to_beat)

    def _note_floor(self, trial: Timing) -> None:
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

    def _candidate(self, trial: Timing) -> Candidate:
        return Candidate(
            trial.sequence().pruned(), trial.cost, trial.stock.shortage(trial.values), trial.warm
        )

    def _time(
        self, routing: Routing, stocks: StockLimits, start: WarmStart | None, patience: Patience
    ) -> Timing | None:
        scope = Scope(0, 0, stocks.grid.periods)
        timing = Timer(routing, stocks, scope, self._budget, self._random, self._pace)
        try:
            return timing.mend_shortages(
                timing.descend(timing.begin(routing.ends, start), patience), patience
            )
        except UnsolvedError:
            return None

    def roughly(self, routing: Routing, start: WarmStart | None, to_beat: float) -> Candidate | None:
        patience = Patience(to_beat=to_beat, pulls=2 if self._outlines else 1)
        trial = self._time(routing, self._rough_stocks, start, patience)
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
                Routing(self._problem, candidate.sequence).signature, candidate, least, self.lowest_cost
            )
        return None

    def is_quick(self, candidate: Candidate) -> bool:
        """Whether it can be timed exactly in one window."""
        return self._timer.load(candidate.sequence) <= WHOLE

    def confirm(self, rough: Candidate) -> bool:
        """Time a sequence exactly. True if that showed the rough costs so far to be worthless."""
        had_plan = self.best is not None
        quick = self.is_quick(rough)
        late = self._budget.used > 0.5
        polish = had_plan and late and not quick
        found = self.exactly(rough, inf, polish, share=1.0 if late else 0.4)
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
            self._rough_stocks = StockLimits(self.coarse, margin=self.caution / MOST_CAUTION)
            self._timer.pace, self._least_other_cost, self.lowest_cost = self._pace, inf, inf
        else:
            return False
        return True

    def exactly(
        self, rough: Candidate, to_beat: float, polish: bool = False, share: float = 1.0
    ) -> Candidate | None:
        """Within a share of the time that is left, if it can be rushed enough."""
        began, effort = monotonic(), self._budget.effort
        enough = rough.cost * (1 + SAME_COST) if not rough.exact else -inf
        patience = replace(self._timer.patience, to_beat=to_beat, enough=enough)
        timer = replace(self._timer, patience=patience, tie_break=self._tie_break if polish else None)
        timer.backtracks = self.best is not None  # the first plan is wanted soon
        timer.deadline = self._budget.deadline(share)
        try:
            schedule = timer.schedule(rough.sequence)
        except UnsolvedError:
            return None
        finally:
            self.effort_exact += self._budget.effort - effort
        if schedule.cost >= to_beat < inf:
            return None
        self.seconds_to_polish = (monotonic() - began) * (1.3 if polish else 2.5) + 0.5
        best, cost = self.best.cost if self.best else inf, schedule.cost
        if cost <= best * (1 + SAME_COST) or cost == inf:
            replayed = self._offer(schedule.plan, True)
            # Where the program errs on the safe side its own cost is kept, to compare like with like.
            cost = max(replayed, cost) if cost < inf else replayed
        found = replace(rough, sequence=schedule.sequence.pruned(), cost=cost, exact=True)
        finish = schedule.plan.steps[-1].end if schedule.plan.steps else 0.0
        if cost < best * (1 - SAME_COST):
            self.finish = finish
            self.best, self.last_gain, self.is_polish = found, self._budget.rounds, polish
        elif cost <= best * (1 + SAME_COST) and cost < inf:
            self.finish = min(self.finish, finish)
            self.best, self.is_polish = found, self.is_polish or polish
        return found

    @property
    def _pace(self) -> float:
        return 1 - 0.02 * self.caution
