"""Solves a Pyomo model with HiGHS, within a time."""

from dataclasses import dataclass
from math import inf, isfinite
from time import monotonic
from typing import Any

import highspy
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

Model = Any  # Pyomo ships no types

_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class Termination:
    solved: bool  # the variables hold a solution
    proved: bool  # that there is no better one, or none at all
    bound: float
    cost: float = inf


def minimise(
    model: Model,
    *,
    seconds: float = inf,
    nodes: int | None = None,
    seed: int = 0,
    gap: float = 1e-7,
    warm: bool = False,
    slack: float = 1e-6,
) -> Termination:
    """With `warm`, it starts from the values that the whole-number variables hold. `slack` is how far
    from whole those may be.

    The model goes over as one matrix, several times faster than through Pyomo's own interface to HiGHS.
    """
    deadline = monotonic() + seconds
    try:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    except InfeasibleConstraintException:
        return Termination(False, True, 0.0)
    if not form.columns:
        constant = float(form.c_offset[0])
        return Termination(True, True, constant, constant)
    whole = np.array([not column.is_continuous() for column in form.columns])
    highs = _loaded(form, whole)
    highs.setOptionValue("random_seed", seed % 2**31)
    highs.setOptionValue("mip_rel_gap", gap)
    highs.setOptionValue("mip_feasibility_tolerance", slack)
    if nodes:
        highs.setOptionValue("mip_max_nodes", nodes)
    if warm and (known := [n for n in np.flatnonzero(whole) if form.columns[n].value is not None]):
        values = np.round([float(form.columns[n].value) for n in known])
        highs.setSolution(len(known), np.array(known, dtype=np.int32), values)
    highs.setOptionValue("time_limit", max(deadline - monotonic(), 0.05))
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    optimal, cost = status == _STATUS.kOptimal, info.objective_function_value
    bound = info.mip_dual_bound if whole.any() else cost if optimal else -inf
    bound, proved = bound if isfinite(bound) else 0.0, optimal or status == _STATUS.kInfeasible
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Termination(False, proved, 0.0 if proved else bound)
    values = np.array(highs.getSolution().col_value)
    if whole.any() and _settled(highs, values, whole):
        values, cost = np.array(highs.getSolution().col_value), highs.getInfo().objective_function_value
    for column, value in zip(form.columns, values.tolist(), strict=True):
        column.set_value(value, skip_validation=True)
    return Termination(True, proved, bound, cost)


def _loaded(form: Any, whole: Any) -> highspy.Highs:
    lp, matrix = highspy.HighsLp(), form.A.tocsc()
    sense, limit = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    bounds = np.array([column.bounds for column in form.columns], dtype=float)
    lp.num_row_, lp.num_col_ = len(form.rows), len(form.columns)
    lp.col_cost_, lp.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    lp.col_lower_ = np.where(np.isnan(bounds[:, 0]), -inf, bounds[:, 0])
    lp.col_upper_ = np.where(np.isnan(bounds[:, 1]), inf, bounds[:, 1])
    lp.row_lower_, lp.row_upper_ = np.where(sense <= 0, limit, -inf), np.where(sense >= 0, limit, inf)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    if whole.any():
        lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.passModel(lp)
    return highs


def _settled(highs: highspy.Highs, values: Any, whole: Any) -> bool:
    """A flag that is off by a millionth lets a trickle through, so solve again with each one rounded."""
    columns, rounded = np.flatnonzero(whole).astype(np.int32), np.round(values[whole])
    highs.changeColsBounds(len(columns), columns, rounded, rounded)
    highs.changeColsIntegrality(len(columns), columns, np.zeros(len(columns), dtype=np.uint8))
    highs.setOptionValue("time_limit", highs.getRunTime() + 1.0)
    highs.run()
    return bool(highs.getModelStatus() == _STATUS.kOptimal)
