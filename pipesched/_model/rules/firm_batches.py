"""Firm batches: the berth that stands for one gets just its volume, and begins in time.

Each unit off, or out of time, costs more than any shortage.
"""

from pipesched._model.formulation import Formulation, total
from pipesched._model.rules.full_pipes import Batches

DEARER = 5  # than the default penalty, which is above every other cost


def add(f: Formulation, batches: Batches) -> None:
    berths = [(way, n, berth.firm) for way, lane in batches.lanes.items() for n, berth in enumerate(lane)]
    for firm in dict.fromkeys(firm for _, _, firm in berths if firm):
        own = [(way, place) for way, place, other in berths if other == firm]
        steps = [row for way, place in own for row in batches.injected(way, place).items()]
        begun = sum(
            row.volume
            for row in f.case.carried.batches
            if (row.station, row.product) == (firm.station, firm.product)
            and firm.earliest <= row.start <= firm.latest
        )
        off, volume = f.variable("off_firm", firm.name), begun + total(term for _, term in steps)
        finished = (
            batches.gone(own[-1][0], "in", own[-1][1], len(f.steps) - 1)
            if f.grid.hours[-1] < f.case.horizon - 1e-6
            else 1
        )
        f.require("firm_batches", off >= volume - firm.volume)
        f.require("firm_batches", off >= firm.volume * finished - volume)
        early = total(term for r, term in steps if f.grid.periods[r][0] < firm.earliest - 1e-6)
        in_time = total(term for r, term in steps if f.grid.periods[r][1] <= firm.latest + 1e-6)
        f.require("firm_batches", off >= early)
        if not begun:
            f.require("firm_batches", off >= firm.volume / 100 - in_time)
        f.charge(DEARER * f.case.default_penalty * off)
