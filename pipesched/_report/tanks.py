"""How full each tank gets, and who runs short of what, from when and until when."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Pair, Tank
from pipesched._replay.result import Replay, Shortage, StockCurve
from pipesched._report.wording import Words, number


@dataclass(frozen=True)
class Spell:
    """An unbroken time in which one depot owes its customers one product."""

    station: str
    product: str
    since: float
    until: float | None  # None if it is still owed when the plan ends
    charges: tuple[Shortage, ...]  # the due times in it

    @property
    def pair(self) -> Pair:
        return self.station, self.product

    @property
    def worst(self) -> Shortage:
        return max(self.charges, key=lambda charge: charge.volume)

    @property
    def volume(self) -> float:
        return self.worst.volume

    @property
    def cost(self) -> float:
        return sum(charge.cost for charge in self.charges)


def find_spells(case: Case, replay: Replay) -> list[Spell]:
    """Earliest first."""
    charges: dict[tuple[Pair, float, float | None], list[Shortage]] = {}
    for charge in sorted(replay.shortages, key=lambda charge: charge.hour):
        pair = (charge.station, charge.product)
        since, until = _owing_around(replay.stock.get(pair), charge.hour, 10 * case.tolerance)
        charges.setdefault((pair, since, until), []).append(charge)
    spells = [Spell(*pair, since, until, tuple(found)) for (pair, since, until), found in charges.items()]
    return sorted(spells, key=lambda spell: (spell.since, -spell.volume, spell.pair))


def volume_short(spells: Iterable[Spell]) -> float:
    """Each depot's largest backlog of each product at a due time, summed."""
    largest: dict[Pair, float] = {}
    for spell in spells:
        largest[spell.pair] = max(largest.get(spell.pair, 0.0), spell.volume)
    return sum(largest.values())


def spell_text(spell: Spell, words: Words) -> str:
    most = "Up to " if len(spell.charges) > 1 else ""
    start = f"{most}{words.volume(spell.volume)} short from {words.when(spell.since)}"
    if spell.until is None:
        return f"{start}, still owed at the plan's end."
    return f"{start}, made good by {words.when(spell.until)}."


def _owing_around(curve: StockCurve | None, hour: float, slack: float) -> tuple[float, float | None]:
    if curve is None:
        return hour, None
    last_point = len(curve.hours) - 1
    at = min(bisect_left(curve.hours, hour - SECOND), last_point)
    while at < last_point and curve.backlog[at] <= slack and curve.hours[at + 1] <= hour + SECOND:
        at += 1
    first = last = at
    while first > 0 and curve.backlog[first] > slack:
        first -= 1
    while last < last_point and curve.backlog[last] > slack:
        last += 1
    return curve.hours[first], None if curve.backlog[last] > slack else curve.hours[last]


@dataclass(frozen=True)
class TankUse:
    station: str
    product: str
    tank: Tank | None  # None where the station has no tank row for the product
    curve: StockCurve
    lowest: float
    lowest_at: float
    highest: float
    closing: float
    most_owed: float
    waits: tuple[tuple[float, float], ...]  # from and until when something is owed
    below_target: float
    short: bool  # at some due time

    @property
    def state(self) -> str:
        """What a planner should know about it, if anything."""
        if self.short:
            return "runs short"
        if self.tank and self.most_owed:
            return "customers wait"
        return "ends below target" if self.below_target else ""

    def level_at(self, hour: float) -> float:
        return float(np.interp(hour, self.curve.hours, self.curve.level))


def tank_uses(case: Case, replay: Replay) -> list[TankUse]:
    """In the order of the line."""
    short = {(row.station, row.product) for row in replay.shortages}
    slack, uses = 10 * case.tolerance, []
    for station in case.network.stations:
        for product in sorted(case.products):
            pair = (station, product)
            if (curve := replay.stock.get(pair)) is None:
                continue
            lowest, owed = min(curve.level), max(curve.backlog)
            use = TankUse(
                *pair,
                tank=case.tanks.get(pair),
                curve=curve,
                lowest=lowest,
                lowest_at=next(
                    h for h, v in zip(curve.hours, curve.level, strict=True) if v <= lowest + slack
                ),
                highest=max(curve.level),
                closing=curve.level[-1],
                most_owed=owed if owed > slack else 0.0,
                waits=_waits(curve, slack),
                below_target=replay.below_target.get(pair, 0.0),
                short=pair in short,
            )
            uses.append(use)
    return uses


def _waits(curve: StockCurve, slack: float) -> tuple[tuple[float, float], ...]:
    spans: list[tuple[float, float]] = []
    for (start, owed), (end, owed_then) in pairwise(zip(curve.hours, curve.backlog, strict=True)):
        if max(owed, owed_then) > slack:
            spans.append((spans.pop()[0] if spans and owed > slack else start, end))
    return tuple(spans)


def tank_text(use: TankUse, words: Words) -> str:
    text = f"Lowest {words.volume(use.lowest)}, {words.when(use.lowest_at)}. Ends at {number(use.closing)}"
    text += f", target {number(use.tank.target)}." if use.tank and use.tank.target else "."
    if use.curve.turned_away > 1e-6 * use.highest:
        text += f" No room for {words.volume(use.curve.turned_away)} of supply."
    return text
