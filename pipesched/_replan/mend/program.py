"""A linear programme, written row by row."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

Terms = list[tuple[int, float]]  # (variable, factor)

_ROUNDING = 1e-6


class Price(NamedTuple):
    """No saving at the second price is worth any cost at the first."""

    first: float = 0.0
    second: float = 0.0

    def times(self, factor: float) -> "Price":
        return Price(factor * self.first, factor * self.second)


FREE = Price()


def times(factor: float, terms: Iterable[tuple[int, float]]) -> Terms:
    return [(variable, factor * own) for variable, own in terms]


class Program:
    def __init__(self) -> None:
        self._columns: list[tuple[float, float, float, float]] = []
        self._rows: list[tuple[Terms, float, float]] = []

    def variable(self, least: float = 0.0, most: float = inf, *, cost: Price = FREE) -> Terms:
        self._columns.append((least, most, *cost))
        return [(len(self._columns) - 1, 1.0)]

    def near(self, planned: float, cost: Price) -> Terms:
        """A variable that costs for each unit that it lies from its planned value."""
        value = self.variable()
        self.equal([*value, *self.variable(cost=cost), *times(-1, self.variable(cost=cost))], planned)
        return value

    def between(self, least: float, terms: Terms, most: float = inf) -> None:
        self._rows.append((terms, least, most))

    def equal(self, terms: Terms, value: float) -> None:
        self.between(value, terms, value)

    def solve(self, seconds: float) -> list[float] | None:
        """The cheapest values, or None where there are none or the time is up."""
        from scipy.optimize import milp
        from scipy.sparse import csr_array

        least, most, first, second = np.array(self._columns).T.copy()
        terms, lower, upper = zip(*self._rows, strict=True)
        cells = [(factor, row, column) for row, each in enumerate(terms) for column, factor in each]
        factors, rows, columns = zip(*cells, strict=True)
        limits = [(csr_array((factors, (rows, columns)), shape=(len(terms), len(first))), lower, upper)]

        def cheapest(costs: np.ndarray, ceilings: np.ndarray) -> list[float] | None:
            options = {"time_limit": seconds}
            result = milp(costs, bounds=(least, ceilings), constraints=limits, options=options)
            return result.x.tolist() if result.status == 0 else None

        values = cheapest(first, most)
        if values is None or not second.any():
            return values
        settled = np.where(first > 0, np.maximum(values, 0.0) + _ROUNDING, most)
        return cheapest(second, settled) or cheapest(first + second, most)
