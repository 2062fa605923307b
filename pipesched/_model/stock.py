"""Rules 8 to 10 in Pyomo: tanks, backlogs, closing stock and quotas, over any series of slots of time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from pyomo.environ import ConstraintList, NonNegativeReals, Var, quicksum

from pipesched._model.highs import Model
from pipesched._model.timeline import Timeline

Terms = defaultdict[tuple[int, int], list[Any]]


@dataclass(frozen=True)
class Slot:
    """Covers the timeline's slots from `first` to `last`, or a share of one."""

    first: int
    last: int
    share: Any = 1.0  # a number or an expression


@dataclass
class Movements:
    """What each account receives and gives, by account and slot."""

    got: Terms = field(default_factory=lambda: defaultdict(list))
    gave: Terms = field(default_factory=lambda: defaultdict(list))
    injected: defaultdict[int, list[Any]] = field(default_factory=lambda: defaultdict(list))


def add_stock(m: Model, timeline: Timeline, slots: Sequence[Slot], moves: Movements) -> Any:
    """Gives the cost of shortage and closing stock. Limits are widened to take in the starting level."""
    accounts, steps = timeline.problem.accounts, range(len(slots))
    numbers = range(len(accounts))
    asked, offered = timeline.demand.by_slot, timeline.supply.by_slot

    def limits(_: Model, a: int, __: int) -> tuple[float, float]:
        return min(accounts[a].floor, accounts[a].level), max(accounts[a].capacity, accounts[a].level)

    m.level = Var(numbers, steps, bounds=limits)
    m.backlog = Var(numbers, steps, domain=NonNegativeReals)
    m.charged = Var(numbers, steps, domain=NonNegativeReals)
    m.below_target = Var(numbers, domain=NonNegativeReals)
    m.below_quota = Var(numbers, domain=NonNegativeReals)
    m.stock_balance, m.stock_limits = ConstraintList(), ConstraintList()
    costs = []
    for a, account in enumerate(accounts):
        level, backlog = account.level, 0.0
        for s, slot in enumerate(slots):
            demand, supply = (float(rows[a, slot.first : slot.last + 1].sum()) for rows in (asked, offered))
            owed = m.backlog[a, s] if account.demand.rows else 0.0
            lifted = backlog + demand * slot.share - owed
            accepted = m.level[a, s] - level + lifted + quicksum(moves.gave[a, s]) - quicksum(moves.got[a, s])
            m.stock_balance.add(accepted >= 0 if supply else accepted == 0)
            if supply:
                m.stock_balance.add(accepted <= supply * slot.share)
            if account.demand.rows and moves.gave[a, s]:
                m.stock_balance.add(lifted >= 0)
            level, backlog = m.level[a, s], owed
            if slot.last % 2 == 0 and (penalty := timeline.penalty[a, slot.last // 2]):
                not_yet_due = float(timeline.demand.total[a, slot.last] - timeline.due[a, slot.last // 2])
                m.stock_limits.add(m.charged[a, s] >= backlog - not_yet_due)
                costs.append(float(penalty) * m.charged[a, s])
        m.stock_limits.add(m.below_target[a] >= account.target - level)
        m.stock_limits.add(m.below_quota[a] >= account.least_shipped - quicksum(moves.injected[a]))
        costs += [account.target_penalty * m.below_target[a], account.quota_penalty * m.below_quota[a]]
        received = [term for s in steps for term in moves.got[a, s]]
        for terms, most in ((received, account.most_received), (moves.injected[a], account.most_shipped)):
            if terms and most < inf:
                m.stock_limits.add(quicksum(terms) <= most)
    return quicksum(costs)
