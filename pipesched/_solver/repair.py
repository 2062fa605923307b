"""Fits a plan to a line that is not as it expected, as a control room would, and seeks no saving."""

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Plan
from pipesched._replay import replay
from pipesched._solver.budget import Budget
from pipesched._solver.problem import Problem
from pipesched._solver.remainder import Remainder
from pipesched._solver.steering import Promise, Steering

# Rounds are counted and not timed, so that the same inputs always give the same state of the line.
_LEAST_ROUNDS, _MOST_ROUNDS, _STEPS_TO_A_ROUND = 4, 40, 4
_DEARER = 5.0  # than after an edit, so that no running cost pays for a change


def repaired(case: Case, plan: Plan, frozen_until: float = 0.0) -> Plan | None:
    """The valid plan nearest to one that is not, if it is found. Only a shortage is worth a change."""
    from pipesched._solver.annealing import AnnealingSearch  # Numba is slow to load

    rest = Remainder(case, plan, frozen_until)
    end = rest.case.horizon
    if end <= SECOND:
        return None
    steer = Steering(Problem(rest.case), False, Promise(end, end, end, edited=(0.0, end)))
    steer.hour *= _DEARER
    rounds = min(_LEAST_ROUNDS + len(plan.steps) // _STEPS_TO_A_ROUND, _MOST_ROUNDS)
    budget, random = Budget(rounds=rounds), np.random.default_rng(0)
    found: list[Plan] = []
    AnnealingSearch(steer, rest.start, budget, random, lambda offered, _: found.append(offered)).mend()
    whole = rest.joined(found[-1])
    return whole if replay(case, whole, brief=True).valid else None
