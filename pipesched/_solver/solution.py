"""What the search tells its caller, while it runs and when it ends."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from pipesched._domain.plan import Plan
from pipesched._replay.result import Replay

log = logging.getLogger(__name__)

StopReason = Literal[
    "optimal", "time limit", "overdue", "work limit", "exhausted", "interrupted", "solver failed"
]


class StopWords(NamedTuple):
    clause: str
    blame: str = ""  # what a shortage may be due to, if the search was cut short
    sequel: str = "."  # ends the clause on the command line


STOPS: Mapping[str, StopWords] = {
    "optimal": StopWords("The search ended"),
    "time limit": StopWords("The search ended at its time limit", "the search's time limit"),
    "overdue": StopWords(
        "The search ran out of time before it had planned the whole horizon",
        "the search's time limit",
        ". Give it more.",
    ),
    "work limit": StopWords("The search ended at its work limit", "the search's work limit"),
    "exhausted": StopWords("The search found nothing more to try"),
    "interrupted": StopWords(
        "The search was interrupted", "the search having been interrupted", "; this is its best plan so far."
    ),
    "solver failed": StopWords(
        "The solver failed", "the solver having failed", "; this is the best plan found before that."
    ),
}


@dataclass(frozen=True)
class Progress:
    best_cost: float
    lower_bound: float
    seconds: float
    seconds_left: float | None  # None under a work limit


OnProgress = Callable[[Progress], None]


@dataclass(frozen=True)
class SearchSummary:
    stopped: StopReason  # "optimal" only where the lower bound proves it
    seconds: float
    seconds_to_best: float
    seconds_to_no_shortage: float | None
    cheapest_seen: float | None = None  # where the aim was a steady plan: the lowest cost of any valid one
    gains: Mapping[str, float] = field(
        default_factory=dict
    )  # by kind of move, after each worker's first plan
    rejected: int = 0  # plans that the solver held to be valid, and the replay did not

    @property
    def stop_text(self) -> str:
        words = STOPS[self.stopped]
        return "The plan is proved optimal." if self.stopped == "optimal" else words.clause + words.sequel


@dataclass(frozen=True)
class Solution:
    """A plan that passed its replay. It states the replay's cost and a true lower bound."""

    plan: Plan
    replay: Replay
    summary: SearchSummary

    @property
    def gap(self) -> float:
        """The share of the cost that a perfect plan might still save."""
        total = self.replay.cost.total
        return max(0.0, 1 - (self.plan.lower_bound or 0.0) / total) if total > 0 else 0.0


def solution_of(plan: Plan, played: Replay, bound: float | None, summary: SearchSummary) -> Solution:
    """One that claims no more for its plan than is known."""
    total, bound = played.cost.total, checked_bound(bound, played.cost.total)
    proven = bound is not None and total <= bound * (1 + 1e-6) + 1e-6
    if summary.stopped == "optimal" and not proven:
        summary = replace(summary, stopped="exhausted")
    elif proven and summary.stopped != "interrupted":
        summary = replace(summary, stopped="optimal")
    return Solution(replace(plan, cost=played.cost, lower_bound=bound, unheld=played.unheld), played, summary)


def checked_bound(bound: float | None, cost: float) -> float | None:
    """A bound above the cost of a valid plan, by more than rounding, is a defect of ours and is dropped."""
    if bound is None or bound <= cost + 1e-4 * abs(cost) + 0.01:
        return bound and min(bound, cost)
    log.error("The lower bound %.9g is above the cost %.9g of a valid plan, so it is dropped.", bound, cost)
    return None
