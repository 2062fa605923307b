"""The MILP in continuous time: an outline and every rule, and the outline that its solution suggests."""

from bisect import bisect_left
from collections import defaultdict
from math import inf
from random import Random

from pipesched._domain.case import Case, instant
from pipesched._domain.plan import Plan
from pipesched._model.formulation import Formulation, StepGrid, Way, solved
from pipesched._model.outline import ENDS, Boundary, Outline, Tail, in_order
from pipesched._model.rules import (
    batch_sizes,
    delivery_sizes,
    firm_batches,
    interfaces,
    operations,
    pressure,
    rates,
    reversal,
    shipments,
    stations,
    stock,
)
from pipesched._model.rules.full_pipes import Batches


class BatchModel:
    """Steps have variable length and never span a mark, so each has one set of limits and prices."""

    def __init__(
        self,
        case: Case,
        outline: Outline,
        *,
        reach: int = 0,
        strain: float = 0.0,
        priced: bool = True,
        rest: tuple[StepGrid, Plan] | None = None,
    ) -> None:
        """`rest` is a grid that goes on past the outline's, and the fixed plan that is run there."""
        self.outline, self.cost = outline, inf
        self.f = f = Formulation(case, rest[0] if rest else outline.grid, list(outline.lanes), strain=strain)
        f.steps = outline.grid.steps
        self._batches = batches = Batches(f, outline, reach)
        stations.add(f, batches.parents)
        rates.add(f)
        self._follows = interfaces.add(f, batches)
        batch_sizes.add(f, batches, self._follows)
        delivery_sizes.add(f, batches, self._follows)
        operations.add(f, priced=priced)
        reversal.add(f)
        pressure.add(f)
        firm_batches.add(f, batches)
        if rest:
            _run_fixed(f, rest[1])
        shipments.add(
            f,
            outline.grid.hours[-1] if rest and rest[0].hours[-1] > outline.grid.hours[-1] else inf,
            rest[1].shipments if rest else (),
        )
        stock.add(f, stock.accounts(case))

    def solve(self, seconds: float, seed: int = 0, gap: float = 1e-5) -> bool:
        outcome = self.f.solve(seconds, seed=seed, gap=gap)
        self.cost = outcome.cost
        return outcome.solved

    @property
    def is_strained(self) -> bool:
        """Whether the solution passes some limit, and so is no plan."""
        return sum(map(solved, self.f.strained)) > self.f.case.tolerance / 10

    def plan(self) -> Plan:
        return pressure.with_pumps(self.f.case, self.f.plan())

    def used(self) -> dict[tuple[Way, int], bool]:
        return {berth: sum(map(solved, ahead.values())) > 0.5 for berth, ahead in self._follows.items()}

    def guess_use(self, used: dict[tuple[Way, int], bool]) -> None:
        """Completes the start that the solver gets. A berth that is not named is empty."""
        for (*way, place), flag in self.f.variables("used").items():
            flag.value = int(used.get((Way(*way), place), False))

    def reordered(self, random: Random | None = None) -> Outline:
        """The outline at the solution's times, which that solution also fits.

        With `random`, tails that pass at one instant change places, and a tail may slide across steps in
        which nothing flows at its station. The next solution can then only be cheaper.
        """
        hours, order, count = self.f.solved_hours(), self.outline.order, len(self.f.steps)
        spans = self._idle_spans()
        boundaries, keys = [], []
        shuffle = random and random.random() < 0.3
        for n, boundary in enumerate(order):
            hour, at = hours[n] if n <= count else inf, n
            if boundary.tails:
                at = self._passed_at(boundary, n)
                first, last = (
                    pick(spans[tail][k] for tail in boundary.tails) for k, pick in enumerate((max, min))
                )
                if random and at <= count:
                    hour = hours[random.choice([at, at, first, last] if last < count else [at])]
                elif at <= count:
                    hour = hours[at]
                elif random and self._has_left(boundary):
                    hour = hours[-1]
            boundaries.append(boundary._replace(hour=hour))
            keys.append((round(hour, 6), random.random() if random and shuffle else -at if random else at))
        return Outline(self.outline.lanes, in_order(boundaries, keys))

    def _passed_at(self, boundary: Boundary, position: int) -> int:
        flags = (self._batches.gone(*boundary.tails[0], r) for r in self.f.steps)
        return next(
            (r for r, flag in enumerate(flags) if (flag if isinstance(flag, int) else solved(flag)) > 0.5),
            max(position, len(self.f.steps) + 1),
        )

    def _has_left(self, boundary: Boundary) -> bool:
        """Whether a tail that was to come later is at its station as the window ends."""
        berths = [(tail.way, tail.place) for tail in boundary.tails if tail.end == "out"]
        batches, least = self._batches, self.f.case.tolerance
        return any(batches.leaving[berth] and solved(batches.remaining(*berth)) < least for berth in berths)

    def _idle_spans(self) -> dict[Tail, list[int]]:
        """For each tail: the boundaries after the last flow ahead of it and before the first behind."""
        spans: dict[Tail, list[int]] = defaultdict(lambda: [0, len(self.f.steps)])
        for way, lane in self.outline.lanes.items():
            for end, flows in zip(ENDS, (self._batches.entering, self._batches.leaving), strict=True):
                for place in range(len(lane)):
                    steps = [
                        r
                        for r, flow in flows[way, place].items()
                        if solved(flow) > self.f.case.tolerance / 100
                    ]
                    for other in range(len(lane)) if steps else ():
                        span = spans[Tail(way, end, other)]
                        span[:] = (
                            (max(span[0], steps[-1] + 1), span[1])
                            if other >= place
                            else (span[0], min(span[1], steps[0]))
                        )
        return spans


def _run_fixed(f: Formulation, plan: Plan) -> None:
    """The grid has a boundary at each end of each step."""
    for step in (step for step in plan.steps if step.end > step.start):
        first = max(len(f.steps), f.grid.step_at(instant(step.start)))
        for r in range(first, bisect_left(f.grid.hours, instant(step.end), hi=len(f.grid.steps))):
            share = (f.grid.hours[r + 1] - f.grid.hours[r]) / (step.end - step.start)
            for stocks, rows in (f.given, step.injections), (f.received, step.deliveries):
                for row in rows:
                    stocks[row.station, row.product][2 * r + 1].append(share * row.volume)
