"""Safety stock: dip[day] >= safety stock - (level - backlog), wherever the stock is checked in that day."""

from collections.abc import Iterable
from math import ceil

from pipesched._domain.case import instant
from pipesched._domain.parts import Tank
from pipesched._model.formulation import Formulation, Term


def add(f: Formulation, tank: Tank, nets: Iterable[tuple[float, bool, int, Term]]) -> None:
    """Each check has its hour, whether what happens at that instant is done, its moment and its net level."""
    if not (tank.safety_stock and tank.safety_penalty):
        return
    dips: dict[int, Term] = {}
    last = ceil(instant(f.case.horizon) / 24) - 1
    for hour, closes, moment, net in nets:
        days = {min(int(hour // 24), last)} if closes else set()
        if moment % 2:
            days.add(int(sum(f.grid.periods[moment // 2]) / 2 // 24) if f.exact else ceil(hour / 24) - 1)
        for day in days:
            if day not in dips:
                dips[day] = f.variable("dip", tank.station, tank.product, day)
                f.charge(tank.safety_penalty * dips[day])
            f.require("safety_stock", dips[day] >= tank.safety_stock - net)
