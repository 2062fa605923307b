"""Turns a batch sequence into a plan, a window at a time, so that the work grows in step with the horizon.

Each window is planned run by run, with the days after it on average, and all else as already settled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from time import monotonic

import numpy as np

from pipesched._domain.plan import Plan, Step
from pipesched._solver.budget import GRACE, Budget
from pipesched._solver.problem import Floats
from pipesched._solver.timing.batches import BatchSequence
from pipesched._solver.timing.descent import Patience, Timer
from pipesched._solver.timing.flows import Scope
from pipesched._solver.timing.polish import polished
from pipesched._solver.timing.program import UnsolvedError
from pipesched._solver.timing.result import Timing
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.runs import join_like_steps, shipments_of, steps_of
from pipesched._solver.timing.stock import StockLimits

WHOLE = 3000  # steps times stations up to which one window is quickest
WINDOW = 1000
LOOKAHEAD = 3  # windows
LOSS = 0.003  # the share of a month's cost that one window may add before it is planned again
_HASTY, _THOROUGH = Patience(12, 1, 2, grain=3e-4), Patience(15, 2, 2, grain=5e-5)


@dataclass(frozen=True)
class TimedPlan:
    plan: Plan
    cost: float  # in coins; infinite if the plan had to be cut short
    sequence: BatchSequence


@dataclass(frozen=True)
class _Stage:
    """The plan up to a period, and the last answer for the rest."""

    first: int
    steps: tuple[Step, ...]
    hours: Floats  # at which the phases end
    timing: Timing | None


@dataclass
class RollingTimer:
    """Times sequences exactly."""

    stocks: StockLimits
    budget: Budget
    random: np.random.Generator
    patience: Patience
    caution: float = 0.0
    on_window: Callable[[Plan], object] | None = None  # takes each plan so far, which is better than none
    hasty: bool = False  # no window is planned twice for the sake of its cost
    deadline: float = inf  # by `monotonic`; each window gets its share of the time until then
    tie_break: str | None = None  # if set, the plan is polished

    def load(self, routing: Routing) -> float:
        """Steps times stations, which says how long a sequence takes."""
        return float(self._load(routing.ends)[-1])

    def schedule(self, sequence: BatchSequence) -> TimedPlan:
        grid = self.stocks.grid
        routing, periods = Routing(grid.problem, sequence), grid.periods
        hours, start, began = routing.ends, grid.problem.case.start, monotonic()
        timing = None
        if self._load(hours)[-1] > WHOLE:
            timer = self._timer(routing, Scope(0, 0, periods))
            timing = timer.descend(timer.begin(hours), Patience(4, 1))
            hours = timing.ends()
        stage = earlier = _Stage(0, (), hours, timing)
        while stage.first < periods:
            settle, scope = self._next_window(stage)
            base, timing = stage, self._window(routing, stage, scope)
            lost = not timing.sound or timing.cost > self._dear(stage)
            may_backtrack = not self.hasty and self._is_on_time(began, stage)
            if lost and earlier is not stage and (may_backtrack or not timing.sound):
                # What was settled counted on too much from the rough days after it. Plan both together.
                both = self._window(
                    routing, earlier, replace(self._next_window(earlier)[1], exact=scope.exact, last=periods)
                )
                if both.sound and (not timing.sound or both.cost < timing.cost):
                    base, timing = earlier, both
            if not timing.sound:
                return TimedPlan(Plan(start, stage.steps), np.inf, sequence)
            assert timing.runs
            hours = np.where(timing.order.periods < base.first, base.hours, timing.ends())
            earlier, stage = (
                base,
                _Stage(settle, (*base.steps, *steps_of(timing.runs, timing.values, settle)), hours, timing),
            )
            if scope.first > base.first:
                earlier = stage  # a window is not widened twice
            if settle < periods and self.on_window:
                self.on_window(Plan(start, stage.steps))
        assert timing
        plan = join_like_steps(Plan(start, stage.steps, shipments_of(timing.stock, timing.values)))
        return TimedPlan(plan, timing.cost, routing.retimed(stage.hours, timing.sequence().traffic))

    def _dear(self, stage: _Stage) -> float:
        """The cost above which the next window has lost too much."""
        loss = LOSS * min(1.0, 720 / self.stocks.grid.problem.horizon)
        return stage.timing.cost * (1 + loss) if stage.timing else inf

    def _next_window(self, stage: _Stage) -> tuple[int, Scope]:
        """The period up to which it is settled, and its scope."""
        load, first, periods = self._load(stage.hours), stage.first, self.stocks.grid.periods
        reach = np.searchsorted(load, load[first] + WINDOW * np.array([0.65, 1.0, 1.0 + LOOKAHEAD]))
        settle, exact, last = np.clip(reach, first + 1, periods).tolist()
        if load[-1] - load[first] <= (2 * WINDOW if first else WHOLE):
            settle = exact = last = periods
        return settle, Scope(first, exact, last, stage.timing.warm if stage.timing else None)

    def _load(self, hours: Floats) -> Floats:
        """Steps times stations, up to each mark."""
        grid = self.stocks.grid
        changes = np.bincount(grid.period_at(hours), minlength=grid.periods + 1)[:-1]
        return np.append(0.0, np.cumsum(changes + 1) * grid.problem.size)

    def _is_on_time(self, began: float, stage: _Stage) -> bool:
        load = self._load(stage.hours)
        return bool((monotonic() - began) * load[-1] < (self.deadline - began) * (load[stage.first] + WINDOW))

    def _deadline_of(self, stage: _Stage, scope: Scope) -> float:
        load, now = self._load(stage.hours), monotonic()
        share = (load[scope.exact] - load[scope.first]) / (load[-1] - load[scope.first])
        return float(now + (self.deadline - now) * share * (0.6 if self.tie_break else 1.0))

    def _window(self, routing: Routing, stage: _Stage, scope: Scope) -> Timing:
        periods, hours, before = self.stocks.grid.periods, stage.hours, stage.timing
        patience = (
            replace(_HASTY if self.hasty else _THOROUGH, enough=before.cost * (1 + 1e-5))
            if before
            else self.patience
        )
        patience = replace(patience, dear=self._dear(stage), deadline=self._deadline_of(stage, scope))
        try:
            timing = self._exact(routing, hours, scope, patience)
            if timing.sound or scope.last == periods:
                return timing
        except UnsolvedError:
            if scope.last == periods:
                raise
        return self._exact(routing, hours, replace(scope, last=periods), patience)

    def _timer(self, routing: Routing, scope: Scope) -> Timer:
        return Timer(routing, self.stocks, scope, self.budget, self.random, self.caution, wary=True)

    def _exact(self, routing: Routing, hours: Floats, scope: Scope, patience: Patience) -> Timing:
        timer = self._timer(routing, scope)
        timing = timer.descend(timer.begin(hours), patience)
        if self.stocks.grid.has_least_rates and timing.sound:
            enough = max(patience.enough, timing.cost * (1 + 1e-7))
            patience = replace(
                patience, solves=2 * patience.solves, stalls=patience.stalls + 1, enough=enough
            )
            timing = timer.descend(timer.hold_least_rates(timing), patience)
        if not self.tie_break or not timing.sound:
            return timing
        return polished(timer, timing, self.tie_break, self.deadline + GRACE / 2)
