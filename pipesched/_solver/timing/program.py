"""A linear program, built from arrays and solved by HiGHS from the optimum of an earlier, similar one.

Thousands are built in a run, so no modelling layer stands between. Each row and column has a key, made of the
name of its rule and its indices, by which the next program recognises it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast
from zlib import crc32

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pipesched._solver.budget import Budget
from pipesched._solver.problem import Flags, Floats, Ints

FEASIBLE = 1e-7
_STATUS = np.array([highspy.HighsBasisStatus(number) for number in range(3)])
_LOWER, _BASIC, _UPPER = range(3)
_DUAL, _PRIMAL = 1, 4
_LARGE = 2000  # rows from which an interior point beats the simplex, unless that starts near the optimum
_FEW_BROKEN = 12  # rows that a start may break, and still be near
_PIVOTS_IN_A_STEP = 100  # of the interior point method, by their work
_MIX = np.int64(0x1E3779B97F4A7C15)


def keyed(name: str, *indices: int | ArrayLike) -> Ints:
    """Keys for rows or columns: a hash of a name and some indices."""
    key: Ints = np.array([crc32(name.encode()) << 30])
    for index in indices:
        key = (key + index) * _MIX + 1  # type: ignore[operator]
    return key ^ (key >> 29)


def spread(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """Every whole number of each range, ends included: which range it is of, and the number."""
    counts = np.maximum(last - first + 1, 0)
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) - (counts.cumsum() - counts - first)[owner]


def totals(groups: Ints, values: Floats, size: int) -> Floats:
    """The sum of each group's values."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


class UnsolvedError(Exception):
    """HiGHS found no optimum."""


@dataclass(frozen=True)
class WarmStart:
    """An answer by key, for the next program to start from. Keys are sorted."""

    keys: Ints
    values: Floats
    tight_rows: Ints

    def values_of(self, keys: Ints) -> Floats:
        return np.append(self.values, 0.0)[
            np.where(_among(keys, self.keys), np.searchsorted(self.keys, keys), -1)
        ]


@dataclass(frozen=True)
class Optimum:
    cost: float
    aims: float  # the part of the cost that only breaks ties
    values: Floats  # of every column
    duals: Floats
    warm: WarmStart


@dataclass(frozen=True)
class LazyRow:
    """A row that is added only when an answer breaks it: the columns, weighted, sum to at most a limit."""

    key: int
    columns: Ints
    weights: Floats
    limit: float


class _Arrays:
    """Parallel arrays that grow a block at a time. A single number stands for a whole block of it."""

    def __init__(self, *types: type) -> None:
        self._types, self.size = types, 0
        self._blocks: list[tuple[slice, tuple[ArrayLike, ...]]] = []

    def add(self, count: int, *arrays: ArrayLike) -> None:
        if count:
            self._blocks.append((slice(self.size, self.size + count), arrays))
            self.size += count

    def joined(self) -> list[np.ndarray]:
        joined: list[np.ndarray] = [np.empty(self.size, dtype=kind) for kind in self._types]
        for block, arrays in self._blocks:
            for whole, array in zip(joined, arrays, strict=True):
                whole[block] = array
        return joined

    def totals(self, size: int) -> Floats:
        """Of a table of places and amounts."""
        places, amounts = self.joined()
        return totals(places, amounts, size)


class LinearProgram:
    """Minimise cost . x, with rows and columns between their bounds.

    HiGHS sees only what is open to choice. Columns that are fixed, or `defined` as sums of others, have
    values but never reach it, and nor do rows that hold whatever is chosen.
    """

    def __init__(self) -> None:
        self._columns, self._rows = _Arrays(np.int64, float, float, float), _Arrays(np.int64, float, float)
        self._entries = _Arrays(np.int32, np.int32, float)
        self._charges, self._aims = _Arrays(np.int64, float), _Arrays(np.int64, float)
        self._leanings, self._elastic = _Arrays(np.int64, float), _Arrays(np.int64)
        self._defined = none = np.zeros(0, dtype=np.int64)
        self._sums = none, none
        self.constant = 0.0
        self.completions: list[Callable[[Floats], None]] = []  # each fills in columns that follow from others

    def columns(
        self, keys: Ints, cost: ArrayLike = 0.0, most: ArrayLike = np.inf, least: ArrayLike = 0.0
    ) -> Ints:
        self._columns.add(len(keys), keys, cost, least, most)
        return np.arange(self._columns.size - len(keys), self._columns.size)

    def bounds(self, columns: Ints) -> tuple[Floats, Floats]:
        least, most = self._columns.joined()[2:]
        return least[columns], most[columns]

    def rows(self, keys: Ints, least: ArrayLike = -np.inf, most: ArrayLike = np.inf) -> Ints:
        self._rows.add(len(keys), keys, least, most)
        return np.arange(self._rows.size - len(keys), self._rows.size)

    def put(self, rows: ArrayLike, columns: Ints, weights: ArrayLike = 1.0) -> None:
        self._entries.add(len(columns), rows, columns, weights)

    def relax(self, keys: Ints, rows: Ints, sign: float, price: float) -> Ints:
        """Let rows be broken at a price. Gives the columns that say by how much."""
        columns = self.columns(keys, price)
        self.put(rows, columns, sign)
        self._elastic.add(len(columns), columns)
        return columns

    def charge(self, columns: Ints, cost: ArrayLike) -> None:
        """Add to the cost of columns."""
        self._charges.add(len(columns), columns, cost)

    def aim(self, columns: Ints, cost: ArrayLike) -> None:
        """Add a cost that is no money, but breaks ties."""
        self._aims.add(len(columns), columns, cost)

    def lean(self, columns: Ints, cost: ArrayLike) -> None:
        """Add a cost that breaks ties, and that the answer's cost leaves out."""
        self._leanings.add(len(columns), columns, cost)

    def define(self, columns: Ints, sums: Ints, terms: Ints) -> None:
        """Make each of some columns the sum of the terms that are listed for it."""
        self._defined, self._sums = columns, (sums, terms)

    def prices(self, answer: Optimum) -> Floats:
        """What one more unit of each column would cost."""
        rows, columns, weights = self._entry_arrays
        return np.asarray(self._cost - totals(columns, weights * answer.duals[rows], len(self._cost)))

    def solve(
        self,
        budget: Budget,
        start: WarmStart | None = None,
        cuts: Callable[[Floats | None], list[LazyRow]] = lambda values: [],
    ) -> Optimum:
        """`cuts` gives the rows that some values break or, for None, those worth starting with."""
        keys, cost, least, most = self._columns.joined()
        row_keys, row_least, row_most = self._rows.joined()
        rows, columns, weights = self._entries.joined()
        charges, aims = self._charges.totals(len(cost)), self._aims.totals(len(cost))
        leanings = self._leanings.totals(len(cost))
        self._cost = cost + charges + aims + leanings
        self._entry_arrays = rows, columns, weights
        is_real = least < most
        fixed = np.where(is_real, 0.0, least)
        is_real[self._defined], fixed[self._defined] = False, 0.0
        taken = totals(rows, weights * fixed[columns], len(row_keys))
        row_least, row_most = row_least - taken, row_most - taken

        (elastic,), chosen = self._elastic.joined(), is_real.copy()
        chosen[elastic], chosen[self._sums[0]] = False, True
        binds = (row_least > FEASIBLE) | (row_most < -FEASIBLE)
        binds[rows[chosen[columns]]] = True
        used = binds[rows]
        is_real[elastic] = totals(columns[used], weights[used] ** 2, len(keys))[elastic] > 0
        real, expand = np.flatnonzero(is_real), _Expansion(is_real, *self._sums, fixed)
        matrix = expand.rows(binds.cumsum()[rows[used]] - 1, columns[used], weights[used], int(binds.sum()))

        model = _Highs(budget, expand.costs(self._cost), least[real], most[real])
        model.add(row_keys[binds], matrix, row_least[binds], row_most[binds])
        model.add_cuts(cuts(None), expand)
        if start:
            guess = expand.values(np.clip(start.values_of(keys[real]), least[real], most[real]))
            for complete in self.completions:
                complete(guess)
            model.start_from(guess[real], start.tight_rows)
        values = expand.values(model.run())
        while model.add_cuts(cuts(values), expand):
            values = expand.values(model.run())
        moving, duals = np.flatnonzero(values), np.zeros(len(row_keys))
        moving, duals[binds] = moving[np.argsort(keys[moving])], model.duals[: matrix.shape[0]]
        warm = WarmStart(keys[moving], values[moving], model.tight_rows())
        return Optimum(
            float((self._cost - leanings) @ values) + self.constant,
            float(aims @ values),
            values,
            duals,
            warm,
        )


class _Expansion:
    """Between all columns and the real ones, which the solver sees."""

    def __init__(self, is_real: Flags, sums: Ints, terms: Ints, fixed: Floats) -> None:
        self._real, self.fixed, place = np.flatnonzero(is_real), fixed, is_real.cumsum() - 1
        order = np.argsort(every := np.concatenate([sums, self._real]), kind="stable")
        self._sums, self._terms = every[order], place[np.concatenate([terms, self._real])[order]]
        self._first = np.append(0, np.bincount(every, minlength=len(fixed)).cumsum())

    def values(self, real: Floats) -> Floats:
        return self.fixed + totals(self._sums, real[self._terms], len(self.fixed))

    def costs(self, every: Floats) -> Floats:
        return totals(self._terms, every[self._sums], len(self._real))

    def rows(self, rows: Ints, columns: Ints, weights: Floats, count: int) -> sparse.csr_array:
        entry, term = spread(self._first[columns], self._first[columns + 1] - 1)
        return sparse.csr_array((weights[entry], (rows[entry], self._terms[term])), (count, len(self._real)))


class _Highs:
    """One program inside HiGHS."""

    def __init__(self, budget: Budget, cost: Floats, least: Floats, most: Floats) -> None:
        self._budget, self._least, self._most = budget, least, most
        self._row_keys = np.zeros(0, dtype=np.int64)
        self._row_least = self._row_most = np.zeros(0)
        self._blocks: list[sparse.csr_array] = []
        self._has_basis = False
        self._highs = cast(Any, highspy.Highs)()  # its stubs are incomplete
        self._highs.silent()
        for name, value in (
            ("threads", 1),
            ("simplex_dual_edge_weight_strategy", 1),
            ("simplex_scale_strategy", 0),
        ):
            self._highs.setOptionValue(name, value)
        none = np.zeros(0, dtype=np.int32)
        self._highs.addCols(len(cost), cost, least, most, 0, none, none, np.zeros(0))

    def add(self, keys: Ints, matrix: sparse.csr_array, least: Floats, most: Floats) -> None:
        self._row_keys = np.concatenate([self._row_keys, keys])
        self._row_most = np.concatenate([self._row_most, most])
        self._row_least = np.concatenate([self._row_least, least])
        self._blocks.append(matrix)
        self._highs.addRows(
            len(keys), least, most, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def add_cuts(self, cuts: list[LazyRow], expand: _Expansion) -> bool:
        """Were any of them new?"""
        known = set(self._row_keys.tolist()) if cuts else set()
        if cuts := [cut for cut in cuts if cut.key not in known]:
            rows = np.repeat(np.arange(len(cuts)), [len(cut.columns) for cut in cuts])
            columns = np.concatenate([cut.columns for cut in cuts])
            weights = np.concatenate([cut.weights for cut in cuts])
            matrix = expand.rows(rows, columns, weights, len(cuts))
            limits = [cut.limit for cut in cuts] - totals(rows, weights * expand.fixed[columns], len(cuts))
            self.add(np.array([cut.key for cut in cuts]), matrix, np.full(len(cuts), -np.inf), limits)
        return bool(cuts)

    def start_from(self, values: Floats, tight_rows: Ints) -> None:
        """Name only the members that these values force into the basis. HiGHS fills it up with slacks.

        The old basis as a whole would be singular, and its repair would lose the feasible point.
        """
        activity = np.concatenate([block @ values for block in self._blocks])
        broken = np.fmax(self._row_least - activity, activity - self._row_most) > 10 * FEASIBLE
        if len(activity) > _LARGE and broken.sum() > _FEW_BROKEN:
            return
        rows = _sides(activity, self._row_least, self._row_most)
        rows[~_among(self._row_keys, tight_rows) & (self._row_least < self._row_most)] = _BASIC
        basis = highspy.HighsBasis()
        basis.col_status = _STATUS[_sides(values, self._least, self._most)].tolist()
        basis.row_status = _STATUS[rows].tolist()
        self._highs.setBasis(basis)
        self._highs.setOptionValue("simplex_strategy", _PRIMAL)
        self._has_basis = True

    def run(self) -> Floats:
        highs = self._highs
        if not len(self._least):
            self.duals = np.zeros(len(self._row_keys))
            return np.zeros(0)
        for _ in range(2):
            highs.setOptionValue("time_limit", highs.getRunTime() + self._budget.seconds_left())
            is_interior = not self._has_basis and len(self._row_keys) > _LARGE
            highs.setOptionValue("solver", "ipx" if is_interior else "simplex")
            highs.run()
            highs.setOptionValue("simplex_strategy", _DUAL)
            self._has_basis, done = True, highs.getInfo()
            pivots = max(0, done.simplex_iteration_count + _PIVOTS_IN_A_STEP * done.ipm_iteration_count)
            self._budget.spend(len(self._least) + len(self._row_keys), pivots)
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                self.duals = np.array(solution.row_dual)
                return np.array(solution.col_value)
            highs.clearSolver()  # a poor basis can defeat it, and so can the rounding of settled flows
            highs.setOptionValue("primal_feasibility_tolerance", 10 * FEASIBLE)
        raise UnsolvedError(highs.modelStatusToString(highs.getModelStatus()))

    def tight_rows(self) -> Ints:
        if not self._highs.getNumNz():
            return self._row_keys[:0]
        members = self._highs.getBasicVariables()[1]
        return np.sort(np.delete(self._row_keys, -1 - members[members < 0]))


def _sides(values: Floats, least: Floats, most: Floats) -> Ints:
    return np.where(
        values <= least + FEASIBLE / 10, _LOWER, np.where(values >= most - FEASIBLE / 10, _UPPER, _BASIC)
    )


def _among(keys: Ints, ordered: Ints) -> Flags:
    if not len(ordered):
        return np.zeros(len(keys), dtype=bool)
    return np.asarray(ordered[np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)] == keys)
