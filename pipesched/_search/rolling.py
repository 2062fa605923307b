"""Turns a lineup into a plan, a window at a time, so that the work grows in step with the horizon.

Each window is planned run by run, with the days after it on average, and all else as already settled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from time import monotonic

import numpy as np

from pipesched._domain.plan import Plan, Step
from pipesched._model.arrays import Floats
from pipesched._search.budget import Budget
from pipesched._search.flows import Scope
from pipesched._search.job import GRACE
from pipesched._search.layout import Layout
from pipesched._search.lineup import Lineup
from pipesched._search.program import UnsolvedError
from pipesched._search.steps import join_like_steps, shipments_of, steps_of
from pipesched._search.stocks import Stocks
from pipesched._search.tidy import tidied
from pipesched._search.timing import Patience, Timing
from pipesched._search.trial import Trial

WHOLE = 3000  # steps times stations up to which one window is quickest
WINDOW = 500
LOOKAHEAD = 2  # windows
LOSS = 0.003  # the share of the cost that one window may add before it is planned again


@dataclass(frozen=True)
class Schedule:
    plan: Plan
    cost: float  # in the model's money; infinite if the plan had to be cut short
    lineup: Lineup


@dataclass(frozen=True)
class _Stage:
    """The plan up to a period, and the last answer for the rest."""

    first: int
    steps: tuple[Step, ...]
    hours: Floats  # at which the phases end
    trial: Trial | None


@dataclass
class Roller:
    stocks: Stocks
    budget: Budget
    random: np.random.Generator
    patience: Patience
    pace: float = 1.0
    on_window: Callable[[Plan], object] = lambda plan: (
        None
    )  # takes each plan so far, which is better than none
    backtracks: bool = True
    deadline: float = inf  # by `monotonic`; each window gets its share of the time until then
    tie_break: str | None = None  # if set, the plan is tidied

    def load(self, lineup: Lineup) -> float:
        """Steps times stations, which says how long a lineup takes."""
        return float(self._load(Layout(self.stocks.timeline.problem, lineup).ends)[-1])

    def schedule(self, lineup: Lineup) -> Schedule:
        timeline = self.stocks.timeline
        layout, periods = Layout(timeline.problem, lineup), timeline.periods
        hours, start, began = layout.ends, timeline.problem.case.start, monotonic()
        trial = None
        if self._load(hours)[-1] > WHOLE:
            timing = self._timing(layout, Scope(0, 0, periods))
            trial = timing.descend(timing.begin(hours), Patience(4, 1))
            hours = trial.ends()
        stage = earlier = _Stage(0, (), hours, trial)
        while stage.first < periods:
            settle, scope = self._next_window(stage)
            base, trial = stage, self._window(layout, stage, scope)
            lost = not trial.sound or (stage.trial and trial.cost > stage.trial.cost * (1 + LOSS))
            may_backtrack = self.backtracks and self._is_on_time(began, stage)
            if lost and earlier is not stage and (may_backtrack or not trial.sound):
                # What was settled counted on too much from the rough days after it. Plan both together.
                both = self._window(
                    layout, earlier, replace(self._next_window(earlier)[1], exact=scope.exact, last=periods)
                )
                if both.sound and (not trial.sound or both.cost < trial.cost):
                    base, trial = earlier, both
            if not trial.sound:
                return Schedule(Plan(start, stage.steps), np.inf, lineup)
            hours = np.where(trial.order.periods < base.first, base.hours, trial.ends())
            earlier, stage = base, _Stage(settle, (*base.steps, *steps_of(trial, settle)), hours, trial)
            if scope.first > base.first:
                earlier = stage  # a window is not widened twice
            if settle < periods:
                self.on_window(Plan(start, stage.steps))
        assert trial
        plan = join_like_steps(Plan(start, stage.steps, shipments_of(trial)))
        return Schedule(plan, trial.cost, layout.retimed(stage.hours, trial.lineup().traffic))

    def _next_window(self, stage: _Stage) -> tuple[int, Scope]:
        """The period up to which it is settled, and its scope."""
        load, first, periods = self._load(stage.hours), stage.first, self.stocks.timeline.periods
        reach = np.searchsorted(load, load[first] + WINDOW * np.array([0.65, 1.0, 1.0 + LOOKAHEAD]))
        settle, exact, last = np.clip(reach, first + 1, periods).tolist()
        if load[-1] - load[first] <= (2 * WINDOW if first else WHOLE):
            settle = exact = last = periods
        return settle, Scope(first, exact, last, stage.trial.vertex if stage.trial else None)

    def _load(self, hours: Floats) -> Floats:
        """Steps times stations, up to each mark."""
        timeline = self.stocks.timeline
        changes = np.bincount(timeline.period_at(hours), minlength=timeline.periods + 1)[:-1]
        return np.append(0.0, np.cumsum(changes + 1) * timeline.problem.size)

    def _is_on_time(self, began: float, stage: _Stage) -> bool:
        load = self._load(stage.hours)
        return bool((monotonic() - began) * load[-1] < (self.deadline - began) * (load[stage.first] + WINDOW))

    def _deadline_of(self, stage: _Stage, scope: Scope) -> float:
        load, now = self._load(stage.hours), monotonic()
        share = (load[scope.exact] - load[scope.first]) / (load[-1] - load[scope.first])
        return float(now + (self.deadline - now) * share * (0.6 if self.tie_break else 1.0))

    def _window(self, layout: Layout, stage: _Stage, scope: Scope) -> Trial:
        periods, hours, before = self.stocks.timeline.periods, stage.hours, stage.trial
        patience = Patience(15, 3, 5e-5, enough=before.cost * (1 + 1e-5)) if before else self.patience
        patience = replace(patience, deadline=self._deadline_of(stage, scope))
        try:
            trial = self._exact(layout, hours, scope, patience)
            if trial.sound or scope.last == periods:
                return trial
        except UnsolvedError:
            if scope.last == periods:
                raise
        return self._exact(layout, hours, replace(scope, last=periods), patience)

    def _timing(self, layout: Layout, scope: Scope) -> Timing:
        return Timing(layout, self.stocks, scope, self.budget, self.random, self.pace, wary=True)

    def _exact(self, layout: Layout, hours: Floats, scope: Scope, patience: Patience) -> Trial:
        timing = self._timing(layout, scope)
        trial = timing.descend(timing.begin(hours), patience)
        trial = timing.mend_shortages(trial, patience)
        if self.stocks.timeline.has_least_rates and trial.sound:
            enough = max(patience.enough, trial.cost * (1 + 1e-7))
            patience = replace(
                patience, solves=2 * patience.solves, stalls=patience.stalls + 1, enough=enough
            )
            trial = timing.descend(timing.hold_least_rates(trial), patience)
        if not self.tie_break or not trial.sound:
            return trial
        return tidied(timing, trial, self.tie_break, self.deadline + GRACE / 2)
