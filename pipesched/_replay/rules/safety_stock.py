"""Safety stock: in each 24 hours from the start, a tank's deepest dip under it is charged."""

from collections.abc import Iterable
from math import ceil

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Tank
from pipesched._replay.result import Shortage


def day_starts(case: Case) -> list[float]:
    return [24.0 * day for day in range(ceil(instant(case.horizon) / 24))]


def dips(case: Case, tank: Tank, levels: Iterable[tuple[float, float]]) -> list[Shortage]:
    """`levels` has the start of each period, and the level less the backlog after it.

    No period may span the start of a day. The jump at that instant belongs to the day that begins.
    """
    safety, last = tank.safety_stock or 0.0, ceil(instant(case.horizon) / 24) - 1
    deepest: dict[int, float] = {}
    for start, level in levels:
        if level < safety - 10 * case.tolerance:
            day = min(int(start // 24), last)
            deepest[day] = max(deepest.get(day, 0.0), safety - level)
    price = tank.safety_penalty or 0.0
    return [
        Shortage(tank.station, tank.product, 24.0 * day, dip, price * dip) for day, dip in deepest.items()
    ]
