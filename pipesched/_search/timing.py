"""Finds the volumes and times of a lineup.

With the order of all phase changes fixed, they are a linear program. A change with no flow beside it
can be moved past its neighbours, and the answer still holds. So it is moved, the program is solved
again from the old answer, and the cost falls or stays.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from time import monotonic

import numpy as np

from pipesched._model.arrays import Flags
from pipesched._search.averages import hold_average_rates
from pipesched._search.budget import Budget
from pipesched._search.deliveries import DeliverySizes, Ruling
from pipesched._search.flows import Flows, Scope
from pipesched._search.layout import Layout
from pipesched._search.lots import LotRows
from pipesched._search.peaks import Peaks
from pipesched._search.program import Program, Vertex
from pipesched._search.proposals import Proposals
from pipesched._search.pulls import Pulls
from pipesched._search.runs import Runs
from pipesched._search.shifts import Shifts
from pipesched._search.stocks import StockRows, Stocks
from pipesched._search.trial import KeptRuns, Order, Trial

INSTANT = 1e-9  # hours; a shorter run is the solver's rounding
RUSHED_GRAIN = 2e-3


@dataclass(frozen=True)
class Patience:
    solves: int = 30
    stalls: int = 2  # solves in a row that gain next to nothing
    grain: float = 1e-5  # the share of the cost that is next to nothing
    pulls: int = 1  # times that pulling batches towards shortages may fail
    to_beat: float = inf  # give up once this cost is out of reach
    enough: float = -inf  # stop once this cost is reached
    deadline: float = inf  # by `monotonic`

    def now(self) -> "Patience":
        """Past the deadline, only large gains are worth another solve."""
        if monotonic() < self.deadline:
            return self
        return replace(
            self, stalls=1, grain=RUSHED_GRAIN, enough=self.enough * (1 + RUSHED_GRAIN), deadline=inf
        )


@dataclass
class Timing:
    layout: Layout
    stocks: Stocks
    scope: Scope
    budget: Budget
    random: np.random.Generator
    pace: float = 1.0  # the share of every greatest rate that rough periods count on
    wary: bool = False  # the rough periods are to be planned exactly later
    least_rates: bool = False
    aims: tuple[Callable[[Program, Runs], None], ...] = ()  # each adds rows and costs that break ties

    def __post_init__(self) -> None:
        self._rulings: dict[int, Ruling] = {}  # on deliveries that came out too small
        self._pulls: Pulls | None = None

    def begin(self, hours: np.ndarray, start: Vertex | None = None) -> Trial:
        """From the hours at which the phases end."""
        order = Order(self.stocks.timeline.period_at(hours), hours)
        return self._solve(order, None, start, lambda proposals: proposals.plain())

    def hold_least_rates(self, last: Trial) -> Trial:
        """They are left out until now, since an answer without them shows which patterns to try."""
        self.least_rates = True
        relaxed = replace(last, kept=None)
        return self._solve(last.order, relaxed, None, lambda new: new.following(last, 4) + new.priced(last))

    def again(self, last: Trial) -> Trial:
        """With the same order, after a change of aims."""
        return self._solve(last.order, last, last.vertex, self._proposer(last))

    def descend(self, trial: Trial, patience: Patience) -> Trial:
        """The best trial: a sound one, if any was."""
        best, gain, stalls, pushes = trial, inf, 0, 0
        for solves in range(patience.solves):
            patience = patience.now()
            stuck = not trial.sound and stalls > bool(trial.runs)
            pushes += stuck
            if pushes > 3 + patience.solves // 10 or (best.sound and best.cost <= patience.enough):
                break
            self._pulls = Pulls(trial, self.random, stir=False, gentle=True) if trial.sound else None
            before, trial = trial, self._shifted(trial, stuck)
            self._pulls = None
            if (not trial.sound, trial.cost) < (not best.sound, best.cost):
                best = trial
            last_gain, gain = gain, before.cost - trial.cost
            stalls = stalls + 1 if gain <= patience.grain * abs(trial.cost) + 1e-9 and not stuck else 0
            if trial.sound and stalls >= patience.stalls:
                break
            if (
                solves > 2 * bool(trial.runs)
                and not stuck
                and best.cost - 4 * max(gain, last_gain / 2, 0.0) > patience.to_beat
            ):
                break
        return best

    def mend_shortages(self, best: Trial, patience: Patience) -> Trial:
        """Pull batches towards the shortages and descend again, for as long as that pays."""
        tries = patience.pulls
        while tries > 0 and best.sound and best.cost > patience.now().enough:
            short = best.stock.shortage(best.values).sum()
            if best.cost - short >= patience.to_beat or not (
                pulls := Pulls(best, self.random, stir=patience.pulls > 1)
            ):
                break
            trial = self.descend(self._shifted(self._pulled(best, pulls), False), replace(patience, stalls=1))
            gap = min(short, best.cost - patience.to_beat) if best.cost > patience.to_beat else short
            tries -= not (trial.sound and trial.cost < best.cost - gap / 4)
            best = trial if trial.sound and trial.cost < best.cost else best
        return best

    def _pulled(self, trial: Trial, pulls: Pulls) -> Trial:
        self._pulls = pulls
        trial = self._shifted(trial, False)
        for _ in range(3):
            before, trial = trial, self._shifted(trial, False)
            if before.cost - trial.cost < 1e-4 * abs(trial.cost):
                break
        self._pulls = None
        return trial

    def _shifted(self, last: Trial, stuck: bool) -> Trial:
        shifts = Shifts(last, self.random)
        return self._solve(
            shifts.pushed() if stuck else shifts.free(), last, last.vertex, self._proposer(last)
        )

    def _proposer(self, last: Trial) -> Callable[[Proposals], list[Flags]]:
        chooses = self.least_rates or self.layout.problem.mid_sources
        return lambda proposals: proposals.priced(last) if chooses else proposals.plain()

    def _solve(
        self,
        order: Order,
        last: Trial | None,
        start: Vertex | None,
        propose: Callable[[Proposals], list[Flags]],
    ) -> Trial:
        program = Program()
        flows = Flows(
            program, self.layout, self.stocks.timeline, self.scope, order.periods, self.stocks.closed
        )
        lots, stock = LotRows(program, flows), StockRows(program, flows, self.stocks)
        sizes = (
            DeliverySizes(program, flows, lots, self._rulings)
            if self.layout.problem.limits_deliveries
            else None
        )
        if self._pulls:
            self._pulls.add_to(program, flows)
        if self.scope.exact < self.scope.last:
            hold_average_rates(program, flows, self.pace, self.wary)
        if self.scope.first == self.scope.exact:
            answer = program.solve(self.budget, start)
            cost, sound = (
                answer.cost + flows.interface_cost(answer.values),
                not lots.breaches(answer.values).any(),
            )
            return Trial(cost, sound, answer.values, answer.vertex, order, flows, lots, stock)

        proposals = Proposals(flows, order, last.kept if last else None, self.random)
        proposed = propose(proposals)
        sequence = proposals.sequence(proposed, self.least_rates)
        runs = Runs(program, flows, sequence.runs, self.least_rates)
        for aim in self.aims:
            aim(program, runs)
        peaks = Peaks(runs, stock, last.peaks if last else ())
        answer = program.solve(self.budget, start, peaks)
        values, listed = answer.values, sequence.runs
        lasting = np.flatnonzero((values[runs.lengths] > INSTANT) & (np.diff(listed.periods, append=-1) == 0))
        trial = Trial(
            answer.cost + flows.interface_cost(values),
            not lots.breaches(values).any(),
            *(values, answer.vertex, Order(order.periods, sequence.places), flows, lots, stock, runs),
            kept=KeptRuns(
                listed.periods[lasting],
                lasting.astype(float),
                listed.names[lasting],
                listed.patterns[lasting],
            ),
            prices=program.prices(answer)[: flows.count],
            aims=answer.aims,
            peaks=peaks.tight(answer.vertex.tight_rows),
        )
        if sizes and (rulings := sizes.new_rulings(values)):
            self._rulings |= rulings
            return self._solve(trial.order, trial, trial.vertex, propose)
        return trial
