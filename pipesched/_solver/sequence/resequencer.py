"""Iterated local search over batch sequences: several starts, then small changes to the best, then afresh."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from pipesched._domain.plan import Plan
from pipesched._solver.budget import SAME_COST, Budget
from pipesched._solver.problem import Problem
from pipesched._solver.sequence.edits import sequence_of
from pipesched._solver.sequence.evaluator import MISLEADS, Offer, PricedSequence, SequenceEvaluator
from pipesched._solver.sequence.moves import SequenceMoves
from pipesched._solver.sequence.starts import Cycles
from pipesched._solver.timing.batches import BatchSequence, Traffic
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.tree import TreeProblem

log = logging.getLogger(__name__)

FIRST_REPEATS = (0.62, 0.52, 0.75, 0.44, 0.9)  # of the cycle, as shares of what the tanks suggest
STARTS_BEFORE_A_SLOW_PLAN = 3  # unless an earlier one is not short
LATER_STARTS = 4  # of each fresh attempt
DRAWS = 6  # of a start, of which the one with the lowest estimate is priced
EXACT_SHARE = 0.25  # of the effort, for timing exactly what the rough cost chose
FEW_BATCHES = 7  # up to which any order of them is worth a try
FRESH_SHARE = 0.1  # of the moves, which are new starts
RETRIES = 4  # of a near miss with few batches
TRIES = 10  # neighbours that are drawn for one round
SLACK = 3.0  # rough periods by which an estimate lets the timing move a batch
LAST_FIRST_PLAN = 0.4  # the share of the budget by which every worker must know how long a plan takes
GAIN = 1e-5  # the share of the cost that counts as progress


class Resequencer:
    """Seeks the cheapest plan of a line or tree, a `round` at a time, and hands each gain to `offer`.

    It sees neither the cost of operations nor pumps. `finish` makes and polishes the plan that is still owed.
    """

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        random: np.random.Generator,
        tie_break: str,
        offer: Offer,
        awaited: bool = True,
    ) -> None:
        """Unless its first plan is `awaited`, it searches on for a while before it makes a slow one."""
        self.problem = tree = TreeProblem(problem.case)
        self._budget, self._random, self._offer = budget, random, offer
        self._evaluator = SequenceEvaluator(tree, budget, random, tie_break, offer, awaited)
        self.cycles = Cycles(self._evaluator.rough_grid, random)
        self._moves = SequenceMoves(self.cycles, random)
        self._hurries = tie_break == "finish"
        self._repeats = self.cycles.likely_repeats()
        self._to_start = [self._repeats * share for share in FIRST_REPEATS]
        allowed = tree.interface_cost[(tree.interface_cost > 0) & ~tree.forbidden]
        self._step = float(np.median(allowed)) if len(allowed) else 0.0  # a typical gain
        self._current: PricedSequence | None = None
        self._record = inf  # the lowest cost of this attempt
        self._promising: PricedSequence | None = None  # not yet timed exactly
        self._promised = inf  # the lowest rough cost so far
        self._seen: Counter[int] = Counter()
        self._failures = self._attempts = 0
        self._effort_polish = 0.0

    @property
    def last_gain(self) -> int:
        """The round in which the best cost last fell."""
        return self._evaluator.last_gain

    @property
    def must_finish(self) -> bool:
        """Whether the time that is left is needed for `finish`."""
        evaluator, used, left = self._evaluator, self._budget.used, self._budget.seconds_left()
        owed = self._promising or (evaluator.polishes and not evaluator.is_polished)
        return used >= 1 or bool(owed and used > 0.55 and left < evaluator.seconds_to_finish)

    def lags(self, cost: float) -> bool:
        """Whether a plan of that cost is as good as any of its sequences promises to be."""
        return cost < self._evaluator.lowest_cost * self.problem.coin * MISLEADS

    def consider(self, plan: Plan) -> None:
        """Take up a plan from elsewhere. Its batches are timed afresh, and searched from if they are best."""
        sequence = sequence_of(self.cycles, plan.steps)
        self._evaluator.adopt(sequence, plan)
        self._consider(sequence)

    def round(self) -> None:
        """Price one sequence, and make a plan of the most promising if that is due."""
        budget, random = self._budget, self._random
        budget.rounds += 1
        if self._to_start or not self._current:
            self._start(self._to_start.pop(0) if self._to_start else self._repeats * random.lognormal(0, 0.5))
        elif self._tries_sooner():
            self._failures += 1
        else:
            self._move(self._current)
        if self._promising and self._is_due(self._promising):
            self._confirm(self._promising)
        elif self._failures >= 30 and self._effort_polish < 0.04 * budget.effort and not self._promising:
            self._polish()

    def _is_due(self, rough: PricedSequence) -> bool:
        """Whether to make a plan of it now. One that is slow to time waits for the search to settle."""
        evaluator, budget, quick = self._evaluator, self._budget, self._evaluator.is_quick(rough)
        if not evaluator.has_planned:
            will_do = (
                budget.rounds >= STARTS_BEFORE_A_SLOW_PLAN or rough.shortage[:, :-1].sum() < GAIN * rough.cost
            )
            return quick or (evaluator.is_awaited and will_do) or budget.used > LAST_FIRST_PLAN
        settled = not self._to_start and self._failures >= 6
        return evaluator.effort_exact < EXACT_SHARE * budget.effort * (1.0 if settled else 0.3 * quick)

    def finish(self) -> None:
        evaluator = self._evaluator
        with self._budget.overtime():
            if self._promising:
                evaluator.exactly(self._promising, inf, polish=evaluator.polishes)
                self._promising = None
            if not evaluator.best:
                evaluator.exactly(PricedSequence(self.cycles.idle(), inf, np.zeros((0, 0)), exact=True), inf)
            if evaluator.best and evaluator.polishes and not evaluator.is_polished:
                evaluator.exactly(evaluator.best, inf, polish=True)

    @property
    def _current_cost(self) -> float:
        return self._current.cost if self._current else inf

    def _consider(self, sequence: BatchSequence) -> None:
        found = self._evaluator.price(Routing(self.problem, sequence), None, inf)
        best = self._evaluator.best
        if best and best.sequence is sequence and (not found or found.cost > best.cost):
            # The rough grid cannot hold this timing. Moves must still beat the plan.
            found = replace(best, warm=found.warm if found else None)
        self._take(found, "given", self._current_cost)

    def _start(self, repeats: float) -> None:
        routing = min(
            (Routing(self.problem, self._fresh(repeats)) for _ in range(DRAWS)),
            key=lambda row: row.interface_cost + self._evaluator.starvation(row, 0.3, by_rate=True),
        )
        found = self._evaluator.price(routing, None, self._current_cost)
        if self._take(found, f"start {repeats:.1f}", self._current_cost):
            self._repeats = repeats

    def _fresh(self, repeats: float) -> BatchSequence:
        cycles, random = self.cycles, self._random
        if self._budget.rounds % 100 == 5 or not self.problem.sources:
            return cycles.idle()
        bold = self._budget.rounds % 3 == 2
        flush = random.random() if bold else cycles.likely_flush + 0.15 * random.random()
        return self._moves.with_local_products(cycles.sequence(repeats, flush), repeats)

    def _move(self, current: PricedSequence) -> None:
        """Price a neighbour or, if none is worth it, a fresh start."""
        random, evaluator = self._random, self._evaluator
        uphill = random.exponential(0.2 * self._step) * (random.random() < 0.3)
        to_beat = current.cost * (1 + SAME_COST) + uphill
        self._failures += 1
        if likely := self._likely_neighbour(current, to_beat):
            name, routing = likely
            warm = None if name == "restart" else current.warm
            self._take(evaluator.price(routing, warm, to_beat, self._retimed(routing)), name, to_beat)
        else:
            self._start(self._repeats * random.lognormal(-0.1, 0.3))
        if self._failures > 40 + 2 * len(current.sequence.batches):
            self._attempts, self._failures, self._record = self._attempts + 1, 0, inf
            self._current = evaluator.best if self._attempts % 2 == 0 else None
            if not self._current:
                self._to_start = (self._repeats * random.lognormal(-0.1, 0.3, LATER_STARTS)).tolist()

    def _retimed(self, routing: Routing) -> Iterator[Routing]:
        """A few batches that save an interface may fit only one way, so they get other hours."""
        for _ in range(RETRIES if self._injected(routing.sequence) <= FEW_BATCHES else 0):
            yield Routing(self.problem, self._moves.retimed(routing.sequence))

    def _injected(self, sequence: BatchSequence) -> int:
        return sum(not batch.slug and batch.origin in self.problem.heads for batch in sequence.batches)

    def _likely_neighbour(self, current: PricedSequence, to_beat: float) -> tuple[str, Routing] | None:
        """The first that is new and that its estimate does not rule out."""
        random, evaluator = self._random, self._evaluator
        leeway = random.exponential(0.3 * self._step) * random.choice([0, 1, 10], p=[0.5, 0.4, 0.1])
        worth_trying, own = to_beat + leeway, evaluator.least_cost(Routing(self.problem, current.sequence))
        if random.random() < 0.5 and current.cost < own + 2 * self._step:  # only interfaces can be saved
            worth_trying = own - 1e-3 * self._step
        for _ in range(TRIES):
            name, sequence = self._neighbour(current)
            routing = Routing(self.problem, sequence)
            self._budget.effort += 1e-5 * len(routing.station)
            least = evaluator.least_cost(routing)
            if (
                least <= worth_trying
                and evaluator.starvation(routing, SLACK) <= max(to_beat - least, 0.0) + self._step
                and self._is_new(routing)
            ):
                return name, routing
        return None

    def _neighbour(self, current: PricedSequence) -> tuple[str, BatchSequence]:
        random, injected = self._random, self._injected(current.sequence)
        if injected <= FEW_BATCHES and random.random() < 0.3:
            return "restart", self.cycles.random_walks(injected)
        if random.random() < FRESH_SHARE:
            return "restart", self._fresh(self._repeats * random.lognormal(-0.05, 0.2))
        return self._moves.neighbour(current.sequence, current.shortage)

    def _is_new(self, routing: Routing) -> bool:
        """The same legs may yet do better with another timing, but less likely each time."""
        fresh = self._random.random() < 1 / (1 + self._seen[routing.signature]) ** 1.5
        self._seen[routing.signature] += fresh
        return bool(fresh)

    def _take(self, found: PricedSequence | None, name: str, to_beat: float) -> bool:
        if not found or found.cost >= to_beat:
            return False
        self._current = found
        if found.cost < self._record * (1 - GAIN):
            self._failures = 0 if found.cost < self._record - 0.05 * self._step else self._failures // 2
            self._record = found.cost
            log.debug("Round %d, %s: %.2f", self._budget.rounds, name, found.cost * self.problem.coin)
        if not found.exact and found.cost < min(self._evaluator.best_cost, self._promised) * (1 - GAIN):
            self._promising, self._promised = found, found.cost
        return True

    def _confirm(self, rough: PricedSequence) -> None:
        self._promising = None
        if self._evaluator.confirm(rough):
            self._current, self._record, self._promised = None, inf, inf
            self._consider((self._evaluator.best or rough).sequence)

    def _polish(self) -> None:
        """Another sequence of the best cost may finish sooner."""
        evaluator, effort = self._evaluator, self._budget.effort
        if self._current and self._current.cost <= evaluator.best_cost * (1 + SAME_COST):
            evaluator.exactly(self._current, inf, polish=True)
        elif evaluator.best and not evaluator.is_polished:
            evaluator.exactly(evaluator.best, inf, polish=True)
        self._effort_polish += self._budget.effort - effort

    def _tries_sooner(self) -> bool:
        """Once the cost has settled, some rounds plan as if the horizon ended sooner.

        Polishing only moves a finish forward bit by bit. A far earlier one may need a whole new timing.
        """
        evaluator, best, random = self._evaluator, self._evaluator.best, self._random
        if not (
            best and self._hurries and self._budget.rounds - self.last_gain > 10 and random.random() < 0.3
        ):
            return False
        earliest = self._earliest_finish(best.sequence.traffic)
        if evaluator.finish < 1.002 * earliest + 0.01:
            return False
        hours = earliest + 1e-4 if random.random() < 0.75 else random.uniform(earliest, evaluator.finish)
        case, scale, same = self.problem.case, hours / evaluator.finish, best.cost * (1 + SAME_COST) + 1e-9
        orders = [row for row in case.demand if row.start <= case.horizon]
        demand = tuple(replace(row, start=min(row.start, hours), due=min(row.due, hours)) for row in orders)
        problem = TreeProblem(replace(case, horizon=hours, demand=demand))
        shorter = SequenceEvaluator(problem, self._budget, random, "finish", self._offer)
        traffic = Traffic(best.sequence.traffic.hours * scale, best.sequence.traffic.flowed)
        sequence = BatchSequence(best.sequence.batches, best.sequence.ends * scale, traffic)
        sequence = SequenceMoves(Cycles(shorter.rough_grid, random), random).retimed(sequence)
        if found := shorter.price(Routing(problem, sequence), None, same):
            shorter.exactly(found, inf, polish=True)
            evaluator.finish = min(evaluator.finish, shorter.finish if shorter.best_cost <= same else inf)
        return True

    def _earliest_finish(self, traffic: Traffic) -> float:
        """When the busiest segment could have carried its volume, and every order on the way is lifted."""
        grid, problem = self._evaluator.exact_grid, self.problem
        reach = np.cumsum(np.vstack([0 * problem.volume, grid.top_rates * grid.lengths[:, None]]), axis=0)
        hours = [np.interp(traffic.flowed[-1, s] - 1e-9, reach[:, s], grid.marks) for s in problem.pipes]
        lifted = [
            end for row in problem.accounts for start, end, _ in row.demand.rows if start < problem.horizon
        ]
        return float(max(*hours, *lifted, 0.01))
