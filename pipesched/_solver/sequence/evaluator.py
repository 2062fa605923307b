"""Prices batch sequences in four ways, each dearer than the last, and hands on the best plans.

1. An estimate with no program: the interfaces, and the tanks that must run dry between two batches.
2. An outline: the timing program with one period, which settles volumes but no times.
3. A rough timing, with periods of up to a day, whose order is found by letting phases overlap. Its cost
   steers the search.
4. An exact timing, which makes a plan.

A sequence goes on to the next only while it may still beat the cost that is asked of it.
"""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from time import monotonic

import numpy as np

from pipesched._domain.plan import Plan
from pipesched._replay import replay
from pipesched._solver.budget import SAME_COST, Budget
from pipesched._solver.problem import Floats
from pipesched._solver.timeline import Timeline
from pipesched._solver.timing.batches import BatchSequence
from pipesched._solver.timing.descent import Patience, Timer
from pipesched._solver.timing.flows import Scope
from pipesched._solver.timing.overlap import untangled
from pipesched._solver.timing.program import UnsolvedError, WarmStart
from pipesched._solver.timing.result import Timing
from pipesched._solver.timing.rolling import WHOLE, RollingTimer
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.stock import StockLimits
from pipesched._solver.timing.tree import TimeGrid, TreeProblem, exact_grid, rough_grid

Offer = Callable[[Plan, bool], float]  # takes a plan and whether it is whole; gives its cost, or infinity

TINY = 400  # steps times stations, up to which exact timing costs little more than rough
CLEARLY = 100 * SAME_COST  # the share of a cost by which another must be lower to win
MISLEADS = 1.002  # the exact cost over the rough
FIRST_CAUTION = 0.2  # with which the first plan looks ahead: it is wanted soon, and without shortage
ALLOWANCE = 0.75  # on an outline's cost, as a share of the least that the last few have left out
COARSE = 4  # rough periods in one of the grid on which a sequence is first untangled
AFRESH = 0.5  # the share of neighbours that are untangled there too, as if they had no timing yet
POLISHING = 1.9  # how many times as long an exact timing then takes
POLISHING_SHARE = 0.15  # of the time limit, that a plan in windows may take for it
MOST_EXACT_SHARE = 0.3  # of the effort, beyond which a rough cost must wait for its test


@dataclass(frozen=True)
class PricedSequence:
    """A sequence with the best timing found for it."""

    sequence: BatchSequence
    cost: float
    shortage: Floats  # what it costs, by account and rough mark
    warm: WarmStart | None = None
    exact: bool = False  # whether the cost is that of a plan


class SequenceEvaluator:
    """Keeps the best sequence that has made a plan. Costs are the timing program's, in coins."""

    def __init__(
        self,
        problem: TreeProblem,
        budget: Budget,
        random: np.random.Generator,
        tie_break: str,
        offer: Offer,
        is_awaited: bool = True,
    ) -> None:
        """A first plan that `is_awaited` is made in haste. Otherwise another worker makes that."""
        self._problem, self._budget, self._random = problem, budget, random
        self._tie_break, self._offer, self.is_awaited = tie_break, offer, is_awaited
        self._period = min(24.0, problem.horizon / 12)
        self.rough_grid, self.exact_grid = rough_grid(problem, self._period), exact_grid(problem)
        self._outline = StockLimits(TimeGrid(problem, Timeline(problem, []), exact=False))
        self._coarse = StockLimits(rough_grid(problem, self._period * COARSE))
        self._rough = StockLimits(self.rough_grid)
        self._rolling = RollingTimer(StockLimits(self.exact_grid), budget, random, Patience(20, 3))
        self._caution = 0.0  # rises where rough costs prove too hopeful
        self._verifies = False  # whether each rough cost that beats the best plan is put to the test at once
        self._least_other_cost = inf  # of all but interfaces, in any sequence
        self._floor = 0.0  # the same, less that sequence's shortage and transport
        self._unseen = deque[float](maxlen=12)  # what the last rough costs were above their outlines
        self.lowest_cost = inf  # that any sequence has been priced at
        self.best: PricedSequence | None = None
        self.has_planned = self.is_polished = False
        self.finish = inf  # the earliest of any plan at the best cost
        self.last_gain = 0  # the round
        self.effort_exact = self._seconds = 0.0  # of the last exact timing, without its polishing
        self.polishes = True  # whether there is time for that: a plan that is rushed for it comes out dearer

    @property
    def best_cost(self) -> float:
        return self.best.cost if self.best else inf

    @property
    def seconds_to_finish(self) -> float:
        return 1.3 * self._seconds * (POLISHING if self.polishes else 1.0) + 0.5

    def least_cost(self, routing: Routing) -> float:
        """Its interfaces, and all else as cheap as it has ever been."""
        return routing.interface_cost + self._floor

    def starvation(self, routing: Routing, periods: float, by_rate: bool = False) -> float:
        """What must run short, if its hours are right to so many rough periods."""
        return self._rough.starvation(routing, periods * self._period, by_rate)

    def price(
        self, routing: Routing, warm: WarmStart | None, to_beat: float, retimed: Iterable[Routing] = ()
    ) -> PricedSequence | None:
        """None unless it beats a cost.

        `retimed` gives the same batches at other hours. They are tried if its outline is the cheapest yet.
        """
        unseen = ALLOWANCE * min(self._unseen) if len(self._unseen) > 2 else 0.0
        outlined = self._outlined(routing, to_beat - unseen)
        if to_beat < inf and outlined + unseen >= to_beat:
            return None
        found = self._timed(routing, warm, to_beat, outlined)
        if found or max(self.least_cost(routing), outlined) >= self.lowest_cost * (1 - CLEARLY):
            return found
        return next(filter(None, (self._timed(other, None, to_beat, outlined) for other in retimed)), None)

    def _timed(
        self, routing: Routing, warm: WarmStart | None, to_beat: float, outlined: float
    ) -> PricedSequence | None:
        """Roughly, and exactly too if that is quick or the rough costs have misled."""
        if not (timing := self._roughly(routing, warm, to_beat)):
            return None
        interfaces = timing.flows.interface_cost(timing.values)
        if outlined < inf:
            self._unseen.append(max(0.0, timing.cost - outlined))
        if timing.cost - interfaces < self._least_other_cost:
            self._least_other_cost = timing.cost - interfaces
            self._floor = self._least_other_cost - timing.stock.avoidable_cost(timing.values)
        if timing.cost >= to_beat:
            return None
        found: PricedSequence | None
        found = rough = PricedSequence(
            timing.sequence().pruned(), timing.cost, timing.stock.shortage(timing.values), timing.warm
        )
        verifies = self._verifies and self.effort_exact < MOST_EXACT_SHARE * self._budget.effort
        if (self._wins(rough) and verifies) or self._load(rough) <= TINY:
            found = self.exactly(rough, to_beat)
        self.lowest_cost = min(self.lowest_cost, found.cost if found else inf)
        return found if found and found.cost < to_beat else None

    def adopt(self, sequence: BatchSequence, plan: Plan) -> None:
        """Count a plan from elsewhere as if its sequence had made it, unless it can no longer be run."""
        case = self._problem.case
        result = replay(case, replace(plan, start=case.start), brief=True)
        if result.valid:
            cost, shortage = result.cost.total / self._problem.coin, np.zeros_like(self._rough.need)
            self._enter(PricedSequence(sequence, cost, shortage, exact=True), plan, polished=False)

    def is_quick(self, candidate: PricedSequence) -> bool:
        """Whether it can be timed exactly in one window."""
        return self._load(candidate) <= WHOLE

    def _load(self, candidate: PricedSequence) -> float:
        return self._rolling.load(Routing(self._problem, candidate.sequence))

    def _wins(self, candidate: PricedSequence) -> bool:
        return candidate.cost < self.best_cost * (1 - CLEARLY)

    def confirm(self, rough: PricedSequence) -> bool:
        """Time a sequence exactly. True if that showed the rough costs so far to be worthless."""
        had_plan, quick, late = self.has_planned, self.is_quick(rough), self._budget.used > 0.5
        found = self.exactly(
            rough, inf, had_plan and late and not quick and self.polishes, share=1.0 if late else 0.4
        )
        excess = found.cost / max(rough.cost, 1e-9) if found else inf
        if quick and excess > MISLEADS:
            self._verifies = True
        elif had_plan and excess > MISLEADS**3 and self._caution < 1:
            self._caution += 0.25
        else:
            return False
        self._least_other_cost = self.lowest_cost = inf
        return True

    def exactly(
        self, rough: PricedSequence, to_beat: float, polish: bool = False, share: float = 1.0
    ) -> PricedSequence | None:
        """Within a share of the time that is left, if it can be rushed enough."""
        began, effort, first = monotonic(), self._budget.effort, self.is_awaited and not self.has_planned
        quick, is_worth_finishing = self.is_quick(rough), self._wins(rough) and self._load(rough) <= TINY
        enough = -inf if rough.exact else rough.cost * (1 + SAME_COST)
        timer = replace(
            self._rolling,
            stocks=self._rolling.stocks if quick else self._in_windows,
            patience=Patience(20, 3, enough=enough, to_beat=inf if is_worth_finishing else to_beat),
            caution=FIRST_CAUTION if first else self._caution,
            on_window=(lambda plan: self._offer(plan, False)) if first else None,
            hasty=first,
            deadline=self._budget.deadline(share),
            tie_break=self._tie_break if polish else None,
        )
        try:
            timed = timer.schedule(rough.sequence)
        except UnsolvedError:
            return None
        finally:
            self.effort_exact += self._budget.effort - effort
        if timed.cost >= to_beat < inf:
            return None
        self._seconds = (monotonic() - began) / (POLISHING if polish else 1.0)
        has_time = POLISHING * self._seconds < POLISHING_SHARE * self._budget.seconds
        self.polishes = quick or has_time or self._tie_break == "steady"
        cost = timed.cost
        if cost <= self.best_cost * (1 + SAME_COST) or cost == inf or first or polish:
            self.has_planned = True
            replayed = self._offer(timed.plan, True)
            cost = replayed if inf in (cost, replayed) else cost
        found = replace(rough, sequence=timed.sequence.pruned(), cost=cost, exact=True)
        self._enter(found, timed.plan, polish)
        return found

    def _enter(self, found: PricedSequence, plan: Plan, polished: bool) -> None:
        finish = plan.steps[-1].end if plan.steps else 0.0
        if found.cost < self.best_cost * (1 - SAME_COST):
            self.best, self.finish, self.is_polished = found, finish, polished
            self.last_gain = self._budget.rounds
        elif found.cost <= self.best_cost * (1 + SAME_COST) and found.cost < inf:
            self.best, self.finish = found, min(self.finish, finish)
            self.is_polished |= polished
        self.lowest_cost = min(self.lowest_cost, found.cost)

    def _outlined(self, routing: Routing, to_beat: float) -> float:
        """The cost of its outline, which is infinite if its volumes do not fit."""
        timer = self._timer(routing, self._outline)
        with suppress(UnsolvedError):
            timing = timer.descend(timer.begin(routing.ends), Patience(pushes=2, to_beat=to_beat))
            return timing.cost if timing.sound else inf
        return inf

    def _roughly(self, routing: Routing, warm: WarmStart | None, to_beat: float) -> Timing | None:
        """The best sound timing. Batches move by days on the coarse grid, and then by hours."""
        timer, hours = self._timer(routing, self._rough), routing.ends
        with suppress(UnsolvedError):
            if not warm or self._random.random() < AFRESH:
                if not (coarse := untangled(self._timer(routing, self._coarse), hours, None, to_beat)):
                    return None
                hours, warm = coarse[0], None
            if start := untangled(timer, hours, warm, to_beat):
                patience = Patience(pushes=2, to_beat=to_beat) if to_beat < inf else Patience(14, pushes=6)
                timing = timer.descend(timer.begin(*start), patience)
                return timing if timing.sound else None
        return None

    def _timer(self, routing: Routing, stocks: StockLimits) -> Timer:
        scope, caution = Scope(0, 0, stocks.grid.periods), self._caution * (stocks is self._rough)
        return Timer(routing, stocks, scope, self._budget, self._random, caution)

    @cached_property
    def _in_windows(self) -> StockLimits:
        return StockLimits(exact_grid(self._problem, in_windows=True))
