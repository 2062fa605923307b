"""Solves a Pyomo model with HiGHS."""

from dataclasses import dataclass
from math import inf, isfinite
from typing import Any

from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

Model = Any  # Pyomo ships no types

_PROVED = (TerminationCondition.convergenceCriteriaSatisfied, TerminationCondition.provenInfeasible)


@dataclass(frozen=True)
class Outcome:
    solved: bool  # the variables hold a solution
    proved: bool  # that there is no better one, or none at all
    bound: float


def minimise(
    model: Model,
    *,
    seconds: float = inf,
    nodes: int | None = None,
    seed: int = 0,
    gap: float = 1e-7,
    warm: bool = False,
) -> Outcome:
    """With `warm`, it starts from the values that the binaries hold."""
    result = Highs().solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        time_limit=max(seconds, 0.05) if seconds < inf else None,
        threads=1,
        rel_gap=gap,
        warmstart_discrete_vars=warm,
        solver_options={"random_seed": seed % 2**31} | ({"mip_max_nodes": nodes} if nodes else {}),
    )
    solved = result.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible)
    if solved:
        result.solution_loader.load_vars()
    bound = result.objective_bound
    return Outcome(
        solved,
        result.termination_condition in _PROVED,
        bound if bound is not None and isfinite(bound) else 0.0,
    )
