"""Iterated local search over batch sequences: several starts, then small changes to the best, then afresh."""

import logging
from collections import Counter
from dataclasses import replace
from math import inf

import numpy as np

from pipesched._domain.plan import Plan
from pipesched._solver.budget import GRACE, SAME_COST, Budget
from pipesched._solver.problem import Problem
from pipesched._solver.sequence.edits import sequence_of
from pipesched._solver.sequence.evaluator import Candidate, Offer, SequenceEvaluator
from pipesched._solver.sequence.moves import SequenceMoves
from pipesched._solver.sequence.starts import Cycles
from pipesched._solver.timing.batches import BatchSequence, Traffic
from pipesched._solver.timing.routing import Routing
from pipesched._solver.timing.tree import TreeProblem

log = logging.getLogger(__name__)

FIRST_REPEATS = (0.85, 0.65, 0.5, 0.75, 1.05, 0.57, 0.42, 0.7)  # as shares of what the tanks suggest
STARTS_BEFORE_A_SLOW_PLAN = 3  # the best of them has fewer batches, which is also quicker to time
LATER_STARTS = 6  # of each fresh attempt
EXACT_SHARE = 0.25  # of the effort, for timing exactly what the rough cost chose
FEW_BATCHES = 7  # up to which any order of them is worth a try
HOPEFUL = 0.3  # the share of rounds for sequences that nearly won
RETRIES = 5  # of a near miss, on average
GAIN = 1e-5  # the share of the cost that counts as progress


class SequenceSearch:
    """Seeks the cheapest plan of a line or tree, a `round` at a time, and hands each gain to `offer`."""

    def __init__(
        self, problem: Problem, budget: Budget, random: np.random.Generator, tie_break: str, offer: Offer
    ) -> None:
        problem = TreeProblem(problem.case)
        self.problem, self._budget, self._random = problem, budget, random
        self.evaluator = SequenceEvaluator(problem, budget, random, tie_break, offer)
        self.cycles = Cycles(self.evaluator.coarse, random)
        self._moves = SequenceMoves(self.cycles, random)
        self._sooner = Sooner(self.evaluator, budget, random, offer) if tie_break == "finish" else None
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
        self._effort_polish = 0.0

    def consider(self, plan: Plan) -> None:
        """Take up a plan from elsewhere, if its batches can be timed to beat the present ones."""
        self._consider(sequence_of(self.cycles, plan.steps))

    @property
    def has_plan(self) -> bool:
        return self.evaluator.best is not None

    @property
    def last_gain(self) -> int:
        """The round in which the best cost last fell."""
        return self.evaluator.last_gain

    def _consider(self, sequence: BatchSequence) -> None:
        found = self.evaluator.price(Routing(self.problem, sequence), None, inf)
        self._take(found, "given", self._current_cost)

    def round(self) -> None:
        evaluator, budget = self.evaluator, self._budget
        budget.rounds += 1
        if self._to_start or not self._current:
            self._start(
                self._to_start.pop(0) if self._to_start else self._repeats * self._random.lognormal(0, 0.5)
            )
        elif self._tries_sooner():
            self._failures += 1
        elif self._random.random() < HOPEFUL and (hope := evaluator.hopes.pick(evaluator.lowest_cost)):
            self._pursue(hope)
        elif self._random.random() > 0.4 or not self._retry(evaluator.near_misses):
            self._move(self._current)
        settled = not self._to_start and self._failures >= 3
        if self._promising and not evaluator.best:
            if budget.rounds >= STARTS_BEFORE_A_SLOW_PLAN or evaluator.is_quick(self._promising):
                self._confirm(self._promising)
        elif self._promising and settled and evaluator.effort_exact < EXACT_SHARE * budget.effort:
            self._confirm(self._promising)
        elif self._failures >= 30 and self._effort_polish < 0.05 * budget.effort and not self._promising:
            self._polish(self._current)

    @property
    def must_finish(self) -> bool:
        owed = self._promising or not self.evaluator.is_polish
        used, left = self._budget.used, self._budget.seconds_left()
        return used >= 1 or bool(owed and used > 0.55 and left < self.evaluator.seconds_to_polish - GRACE / 2)

    def finish(self) -> None:
        evaluator = self.evaluator
        if self._promising:
            evaluator.exactly(self._promising, inf, polish=True)
            self._promising = None
        if not evaluator.best:
            evaluator.exactly(Candidate(self.cycles.idle(), inf, np.zeros((0, 0)), None, exact=True), inf)
        if evaluator.best and not evaluator.is_polish:
            evaluator.exactly(evaluator.best, inf, polish=True)

    @property
    def _current_cost(self) -> float:
        return self._current.cost if self._current else inf

    def _start(self, repeats: float) -> None:
        routing = Routing(self.problem, self._fresh(repeats))
        if self._take(
            self.evaluator.price(routing, None, self._current_cost),
            f"start {repeats:.1f}",
            self._current_cost,
        ):
            self._repeats = repeats

    def _fresh(self, repeats: float) -> BatchSequence:
        cycles, random = self.cycles, self._random
        if self._budget.rounds % 100 == 7 or not self.problem.sources:
            return cycles.idle()
        flush = (
            random.uniform(0.0, 1.0)
            if self._budget.rounds % 3 == 2
            else cycles.likely_flush + 0.15 * random.random()
        )
        return self._moves.with_local_products(cycles.sequence(repeats, flush), repeats)

    def _tries_sooner(self) -> bool:
        """Once the cost has settled, some rounds go to the finish."""
        settled = self._budget.rounds - self.evaluator.last_gain > 10
        return bool(self._sooner and settled and self._random.random() < 0.4 and self._sooner.attempt())

    def _retry(self, misses: dict[float, Candidate]) -> bool:
        """Timer is partly luck, so a sequence that should have won gets more tries. Was there one?"""
        best, random = self.evaluator.best.cost if self.evaluator.best else inf, self._random
        for rank, cost in enumerate(sorted(misses)):
            if cost >= best * (1 - GAIN) or rank > 10:
                del misses[cost]
        if not misses:
            return False
        cost = list(misses)[random.integers(len(misses))]
        sequence = self._moves.shaken(misses[cost].sequence)
        if random.random() < 1 / RETRIES:
            del misses[cost]
        self._take(self.evaluator.price(Routing(self.problem, sequence), None, best), "retry", best)
        return True

    def _pursue(self, hope: Candidate) -> None:
        sequence, to_beat = hope.sequence, self._current_cost
        if self._random.random() < 0.6:
            sequence = self._moves.retimed(sequence)
        found = self.evaluator.price(Routing(self.problem, sequence), hope.warm, to_beat)
        self._take(found, "hope", to_beat)

    def _move(self, current: Candidate) -> None:
        random = self._random
        to_beat = current.cost * (1 + SAME_COST) + random.exponential(0.2 * self._step) * (
            random.random() < 0.3
        )
        worth_trying = to_beat + random.exponential(0.3 * self._step) * random.choice(
            [0, 1, 10], p=[0.5, 0.4, 0.1]
        )
        own = self.evaluator.least_cost(Routing(self.problem, current.sequence))
        if (
            random.random() < 0.4 and current.cost < own + 2 * self._step
        ):  # little but interfaces can be saved
            worth_trying = own - 1e-3 * self._step
        injected = sum(
            not batch.slug and batch.origin in self.problem.heads for batch in current.sequence.batches
        )
        for _ in range(25):
            if random.random() < (0.3 if injected <= FEW_BATCHES else 0.0):
                name, sequence = "restart", self.cycles.random_walks(injected)
            elif random.random() < 0.12:
                name, sequence = "restart", self._fresh(self._repeats * random.lognormal(-0.05, 0.2))
            else:
                name, sequence = self._moves.neighbour(current.sequence, current.shortage)
            routing = Routing(self.problem, sequence)
            self._budget.effort += 1e-5 * len(routing.station)
            if self.evaluator.least_cost(routing) <= worth_trying and self._is_new(routing):
                break
        self._failures += 1
        self._take(
            self.evaluator.price(routing, None if name == "restart" else current.warm, to_beat), name, to_beat
        )
        if self._failures > 40 + 2 * len(current.sequence.batches):
            self._attempts, self._failures, self._record = self._attempts + 1, 0, inf
            self._current = self.evaluator.best if self._attempts % 3 == 0 else None
            self._to_start = (
                [] if self._current else (self._repeats * random.lognormal(-0.1, 0.3, LATER_STARTS)).tolist()
            )

    def _is_new(self, routing: Routing) -> bool:
        """The same legs may yet do better with another timing, but less likely each time."""
        key = routing.signature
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
            log.debug("Round %d, %s: %.2f", self._budget.rounds, name, found.cost * self.problem.coin)
        best = self.evaluator.best.cost if self.evaluator.best else inf
        if not found.exact and found.cost < min(best, self._promised) * (1 - GAIN):
            self._promising, self._promised = found, found.cost
        return True

    def _confirm(self, rough: Candidate) -> None:
        self._promising = None
        if self.evaluator.confirm(rough):
            self._current, self._record, self._promised = None, inf, inf
            self._consider(self.evaluator.best.sequence if self.evaluator.best else rough.sequence)

    def _polish(self, candidate: Candidate | None) -> None:
        """Another sequence of the best cost may finish sooner."""
        evaluator, effort = self.evaluator, self._budget.effort
        if evaluator.best and (candidate and candidate.cost <= evaluator.best.cost * (1 + SAME_COST)):
            evaluator.exactly(candidate, inf, polish=True)
        elif evaluator.best and not evaluator.is_polish:
            evaluator.exactly(evaluator.best, inf, polish=True)
        self._effort_polish += self._budget.effort - effort


class Sooner:
    def __init__(
        self, evaluator: SequenceEvaluator, budget: Budget, random: np.random.Generator, offer: Offer
    ) -> None:
        self._evaluator, self._budget, self._random, self._offer = evaluator, budget, random, offer
        self._tries = 0

    def attempt(self) -> bool:
        """False if there is no time to gain."""
        evaluator, best = self._evaluator, self._evaluator.best
        if (
            not best
            or not evaluator.is_loose
            or evaluator.finish < 1.002 * (earliest := self._earliest(best.sequence)) + 0.01
        ):
            return False
        self._tries += 1
        hours = earliest + 1e-4 if self._tries % 4 else self._random.uniform(earliest, evaluator.finish)
        problem, scale = self._ending_at(hours), hours / evaluator.finish
        shorter = SequenceEvaluator(problem, self._budget, self._random, "finish", self._offer)
        traffic = Traffic(best.sequence.traffic.hours * scale, best.sequence.traffic.flowed)
        sequence = BatchSequence(best.sequence.batches, best.sequence.ends * scale, traffic)
        sequence = SequenceMoves(Cycles(shorter.coarse, self._random), self._random).shaken(sequence)
        found = shorter.price(Routing(problem, sequence), None, best.cost * (1 + SAME_COST) + 1e-9)
        if found and found.cost <= best.cost * (1 + SAME_COST) + 1e-9:
            shorter.exactly(found, np.inf, polish=True)
            evaluator.finish = min(evaluator.finish, shorter.finish)
        return True

    def _earliest(self, sequence: BatchSequence) -> float:
        """When the busiest segment would have carried its volume, had it never slowed."""
        grid, volumes = self._evaluator.fine, sequence.traffic.flowed[-1]
        reach = np.vstack([np.zeros(len(volumes)), np.cumsum(grid.top_rates * grid.lengths[:, None], axis=0)])
        hours = [np.interp(volumes[j] - 1e-9, reach[:, j], grid.marks) for j in grid.problem.pipes]
        return max(float(max(hours)), 0.01)

    def _ending_at(self, hours: float) -> TreeProblem:
        """Orders of the whole horizon fall due by then."""
        problem = self._evaluator.fine.problem
        demand = tuple(
            replace(row, start=min(row.start, hours), due=min(row.due, hours))
            for row in problem.case.demand
            if row.start <= problem.horizon
        )
        return TreeProblem(replace(problem.case, horizon=hours, demand=demand))
