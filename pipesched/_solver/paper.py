"""The search around the paper's formulation. It chooses the numbers of batches and runs.

A relaxed model proposes an outline: the new batches and their products. The full model then schedules
the outline, with more runs each time, until it costs what the relaxed model promised or stops improving.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.errors import PipeschedError
from pipesched._domain.plan import Plan
from pipesched._reference.instance import cut_horizon, depots_of, empty_batches, obstacles, sources_of
from pipesched._reference.solving import (
    GAP,
    BatchChoice,
    Effort,
    PaperPlan,
    best_outline,
    cheapest_schedule,
    earliest_schedule,
    promised_schedule,
)
from pipesched._replay import replay

NODES = 200  # of a first try
PATIENCE = 2  # times that more runs, or more batches, may bring nothing


def check_expressible(case: Case) -> None:
    if found := obstacles(case):
        listed = "".join(f"\n- {obstacle}" for obstacle in found)
        raise PipeschedError(
            f"the paper's formulation cannot express this case. It has:{listed}\n"
            "The default formulation can plan it."
        )


def paper_plans(
    case: Case, *, seconds_left: Callable[[], float], rounds: int | None, seed: int
) -> Iterator[Plan]:
    """Valid plans that beat doing nothing, each cheaper than the last, or as cheap and finished sooner.

    A round proposes an outline, if there is one, and improves a schedule. The search also ends when more
    batches and more runs have stopped helping.
    """
    check_expressible(case)
    if not sources_of(case) or not depots_of(case):
        return
    search = _PaperSearch(case, seconds_left, seed)
    for _ in count() if rounds is None else range(rounds):
        for task in (search.propose, search.improve):
            if seconds_left() <= 0 or search.exhausted:
                return
            if plan := task():
                yield plan


@dataclass
class _Attempts:
    """How far one way of scheduling an outline has got."""

    runs: int
    nodes: int = NODES
    tries: int = 0
    stalls: int = 0  # complete searches in a row that brought nothing

    def note(self, *, improved: bool, proved: bool, needs_runs: bool) -> None:
        self.tries += 1
        self.stalls = 0 if improved else self.stalls + proved
        if proved or needs_runs:
            self.runs += max(2, self.runs // 4)
        if not proved and not improved:
            self.nodes *= 2


@dataclass
class _Candidate:
    outline: BatchChoice
    as_promised: _Attempts
    at_any_cost: _Attempts
    schedule: PaperPlan | None = None

    @property
    def cost(self) -> float:
        return self.schedule.cost if self.schedule else inf


class _PaperSearch:
    def __init__(self, case: Case, seconds_left: Callable[[], float], seed: int) -> None:
        self._case, self._seconds_left, self._seeds = case, seconds_left, count(seed * 1000)
        self._intervals = len(cut_horizon(case))
        self._candidates: list[_Candidate] = []
        self._new_batches, self._outline_nodes, self._barren = len(case.products), 5 * NODES, 0
        self._best_cost, self._best_finish = replay(case, Plan(case.start), brief=True).cost.total, 0.0
        self._to_beat = inf  # just under the best plan's cost as the model counts it
        self._leader: _Candidate | None = None  # has the best plan, and may yet finish sooner

    @property
    def exhausted(self) -> bool:
        return self._barren > PATIENCE and not self._promising() and self._leader is None

    def propose(self) -> Plan | None:
        """Look for a new outline, unless one that is known has hardly been tried."""
        if self._barren > PATIENCE or any(c.at_any_cost.tries < PATIENCE for c in self._promising()):
            return None
        if self._barren and self._leader:  # a cheaper plan is unlikely, so an earlier finish comes first
            return None
        between = 1 + (self._new_batches - len(self._case.products)) // 3
        empty = empty_batches(self._case, self._new_batches, between)
        tried = [candidate.outline.batches for candidate in self._candidates]
        outline, proved = best_outline(
            self._case, empty, tried, self._to_beat, self._effort(self._outline_nodes)
        )
        if outline is None:
            self._barren += 1
            self._new_batches += 1
            self._outline_nodes *= 1 if proved else 2
            return None
        self._barren = 0
        if max(empty) in outline.batches:
            self._new_batches += 1 + self._new_batches // 4
        runs = outline.injections + self._intervals
        candidate = _Candidate(outline, _Attempts(runs), _Attempts(runs))
        self._candidates.append(candidate)
        if len(self._candidates) > 1:
            return None
        # A short plan comes quickly, so that there is one if time runs out.
        opening, _ = cheapest_schedule(self._case, outline, min(runs, 4), None, self._effort(1))
        return self._judge(candidate, opening)

    def improve(self) -> Plan | None:
        if not (promising := self._promising()):
            return self._hasten()
        candidate = min(promising, key=lambda c: (c.at_any_cost.tries // PATIENCE, c.outline.cost))
        promised, other = candidate.as_promised, candidate.at_any_cost
        if promised.stalls <= PATIENCE and promised.tries <= 2 * other.tries + 1:
            return self._keep_promise(candidate)
        return self._cheapen(candidate)

    def _promising(self) -> list[_Candidate]:
        return [
            candidate
            for candidate in self._candidates
            if candidate.at_any_cost.stalls < PATIENCE and candidate.outline.cost < self._to_beat
        ]

    def _keep_promise(self, candidate: _Candidate) -> Plan | None:
        attempts = candidate.as_promised
        found, proved = promised_schedule(
            self._case, candidate.outline, attempts.runs, self._effort(attempts.nodes)
        )
        attempts.note(improved=False, proved=proved, needs_runs=attempts.tries % 2 == 1)
        return self._judge(candidate, found)

    def _cheapen(self, candidate: _Candidate) -> Plan | None:
        attempts, before = candidate.at_any_cost, candidate.schedule
        found, proved = cheapest_schedule(
            self._case, candidate.outline, attempts.runs, before, self._effort(attempts.nodes)
        )
        improved = found is not None and found.cost < _just_under(candidate.cost)
        attempts.note(
            improved=improved, proved=proved, needs_runs=found is not None and found.runs == attempts.runs
        )
        if improved:
            candidate.schedule = found
        return self._judge(candidate, found)

    def _hasten(self) -> Plan | None:
        leader, self._leader = self._leader, None
        if leader is None or leader.schedule is None:
            return None
        runs = leader.schedule.runs + 2
        found, _ = earliest_schedule(self._case, leader.outline, runs, leader.schedule, self._effort(NODES))
        return self._judge(leader, found)

    def _judge(self, candidate: _Candidate, found: PaperPlan | None) -> Plan | None:
        """The replay has the last word on what is valid and what is better."""
        if found is None or not (played := replay(self._case, found.plan, brief=True)).valid:
            return None
        self._to_beat = min(self._to_beat, _just_under(found.cost))
        cheaper = played.cost.total < _just_under(self._best_cost)
        as_cheap = _just_under(played.cost.total) <= self._best_cost
        if not cheaper and not (as_cheap and played.finish < self._best_finish - SECOND):
            return None
        self._best_cost, self._best_finish = min(self._best_cost, played.cost.total), played.finish
        self._leader, candidate.schedule = candidate, found
        return found.plan

    def _effort(self, nodes: int) -> Effort:
        return Effort(nodes, next(self._seeds), self._seconds_left)


def _just_under(cost: float) -> float:
    return cost * (1 - 2 * GAP) - 1e-4
