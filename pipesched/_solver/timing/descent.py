"""Finds the volumes and times of a batch sequence. docs/timing.md writes the program out.

With the order of all phase changes fixed, they are a linear program. A change with no flow beside it can be
moved past its neighbours, and the optimum still holds. So it is moved, the program is solved again from the
old optimum, and the cost falls or stays.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from time import monotonic

import numpy as np

from pipesched._solver.budget import Budget
from pipesched._solver.problem import Flags, Floats
from pipesched._solver.timing.flows import FlowColumns, Scope, hold_average_rates
from pipesched._solver.timing.inventory_cuts import InventoryCuts, hold_peaks_at_tails
from pipesched._solver.timing.modes import EventOrder, KeptRuns, RunProposals
from pipesched._solver.timing.pipes import DeliveryRows, PipeRows, Ruling
from pipesched._solver.timing.program import LinearProgram, WarmStart
from pipesched._solver.timing.result import Shifts, Timing
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.runs import RunColumns
from pipesched._solver.timing.stock import StockLimits, StockRows

INSTANT = 1e-9  # hours; a shorter run is the solver's rounding
RUSHED_GRAIN = 2e-3
UNSOUND_GRAIN = 0.2  # broken rows cost so much that mending them gains far more
DEAR_STALLS = 3
SLOWING = 0.09  # the share of every greatest rate that rough periods leave unused, at a caution of 1


@dataclass(frozen=True)
class Patience:
    """When a descent gives up."""

    solves: int = 30
    stalls: int = 2  # solves in a row that gain next to nothing
    pushes: int = 4  # times that events may be forced past others, to mend broken rows
    grain: float = 1e-5  # the share of the cost that is next to nothing
    to_beat: float = inf  # give up once this cost is out of reach
    enough: float = -inf  # stop once this cost is reached
    dear: float = inf  # above this cost, it bears with some more stalls, however late
    deadline: float = inf  # by `monotonic`

    def now(self) -> "Patience":
        """Past the deadline, only large gains are worth another solve."""
        if monotonic() < self.deadline:
            return self
        return replace(
            self, stalls=1, grain=RUSHED_GRAIN, enough=self.enough * (1 + RUSHED_GRAIN), deadline=inf
        )


@dataclass
class Timer:
    """Builds and solves the programs of one sequence on one grid."""

    routing: Routing
    stocks: StockLimits
    scope: Scope
    budget: Budget
    random: np.random.Generator
    caution: float = 0.0  # the share of their demand for which rough periods keep room in the tanks
    wary: bool = False  # the rough periods are to be planned exactly later
    least_rates: bool = False
    aims: tuple[Callable[[LinearProgram, RunColumns], None], ...] = ()  # rows and costs that break ties
    tolls: Callable[[LinearProgram, FlowColumns], None] | None = None  # on phases that overlap

    def __post_init__(self) -> None:
        self._rulings: dict[int, Ruling] = {}  # on deliveries that came out too small

    def begin(self, hours: Floats, start: WarmStart | None = None) -> Timing:
        """From the hours at which the phases end."""
        order = EventOrder(self.stocks.grid.period_at(hours), hours)
        return self._solve(order, None, start, lambda proposals: proposals.plain())

    def hold_least_rates(self, last: Timing) -> Timing:
        """They are left out until now, since an answer without them shows which modes to try."""
        self.least_rates = True
        relaxed = replace(last, kept=None)
        return self._solve(
            last.order,
            relaxed,
            None,
            lambda new: new.following(last.flows, last.values, 4) + new.priced(last.flows, last.prices),
        )

    def again(self, last: Timing) -> Timing:
        """With the same order, after a change of aims."""
        return self._solve(last.order, last, last.warm, self._proposer(last))

    def descend(self, timing: Timing, patience: Patience) -> Timing:
        """The best timing: a sound one, if any was."""
        best, gain, stalls, pushes = timing, inf, 0, 0
        for solves in range(patience.solves):
            patience = patience.now()
            stuck = not timing.sound and stalls > bool(timing.runs)
            pushes += stuck
            if pushes > patience.pushes or (best.sound and best.cost <= patience.enough):
                break
            before, timing = timing, self._shifted(timing, stuck)
            if (not timing.sound, timing.cost) < (not best.sound, best.cost):
                best = timing
            last_gain, gain = gain, before.cost - timing.cost
            grain = patience.grain if timing.sound else UNSOUND_GRAIN
            stalls = stalls + 1 if gain <= grain * abs(timing.cost) + 1e-9 and not stuck else 0
            hopeless = best.cost - 4 * max(gain, last_gain / 2, 0.0) > patience.to_beat
            stalled = stalls >= patience.stalls + DEAR_STALLS * (best.cost > patience.dear)
            if timing.sound and (stalled or (hopeless and solves > 2 * bool(timing.runs))):
                break
        return best

    def _shifted(self, last: Timing, stuck: bool) -> Timing:
        shifts = Shifts(last, self.random)
        return self._solve(shifts.pushed() if stuck else shifts.free(), last, last.warm, self._proposer(last))

    def _proposer(self, last: Timing) -> Callable[[RunProposals], list[Flags]]:
        chooses = self.least_rates or self.routing.problem.mid_sources
        return lambda proposals: proposals.priced(last.flows, last.prices) if chooses else proposals.plain()

    def _solve(
        self,
        order: EventOrder,
        last: Timing | None,
        start: WarmStart | None,
        propose: Callable[[RunProposals], list[Flags]],
    ) -> Timing:
        program = LinearProgram()
        flows = FlowColumns(
            program, self.routing, self.stocks.grid, self.scope, order.periods, self.stocks.closed
        )
        legs = PipeRows(program, flows)
        stock = StockRows(program, flows, self.stocks, self.caution, self.wary)
        sizes = (
            DeliveryRows(program, flows, legs, self._rulings) if self.stocks.grid.limits_deliveries else None
        )
        if self.tolls:
            self.tolls(program, flows)
        if self.scope.exact < self.scope.last:
            hold_average_rates(program, flows, 1 - SLOWING * self.caution, self.wary)
            hold_peaks_at_tails(program, flows, stock)
        if self.scope.first == self.scope.exact:
            answer = program.solve(self.budget, start)
            cost = answer.cost + flows.interface_cost(answer.values)
            sound = not legs.breaches(answer.values).any()
            return Timing(cost, sound, answer.values, answer.warm, order, flows, legs, stock)

        proposals = RunProposals(flows, order, last.kept if last else None, self.random)
        proposed = propose(proposals)
        arranged = proposals.arranged(proposed, self.least_rates)
        runs = RunColumns(program, flows, arranged.runs, self.least_rates)
        for aim in self.aims:
            aim(program, runs)
        peaks = InventoryCuts(runs, stock, last.peaks if last else ())
        answer = program.solve(self.budget, start, peaks)
        values, listed = answer.values, arranged.runs
        lasting = np.flatnonzero((values[runs.lengths] > INSTANT) & (np.diff(listed.periods, append=-1) == 0))
        timing = Timing(
            answer.cost + flows.interface_cost(values),
            not legs.breaches(values).any(),
            *(values, answer.warm, EventOrder(order.periods, arranged.places), flows, legs, stock, runs),
            kept=KeptRuns(
                listed.periods[lasting],
                lasting.astype(float),
                listed.names[lasting],
                listed.modes[lasting],
            ),
            prices=program.prices(answer)[: flows.count],
            aims=answer.aims,
            peaks=peaks.tight(answer.warm.tight_rows),
        )
        if sizes and (rulings := sizes.new_rulings(values)):
            self._rulings |= rulings
            return self._solve(timing.order, timing, timing.warm, propose)
        return timing
