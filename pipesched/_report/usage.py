"""How full each tank gets, and how hard each segment works."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.parts import Segment, Tank
from pipesched._replay.result import Replay, StockCurve
from pipesched._report.capacity import BOUNDLESS, Capacity, bottleneck
from pipesched._report.tapes import Tape
from pipesched._report.wording import Words, number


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


@dataclass(frozen=True)
class SegmentUse:
    segment: Segment
    carried: float
    capacity: float  # over the horizon, with outages
    running_hours: float
    peak_rate: float
    rate_limit: float
    limited_by: str

    @property
    def share(self) -> float:
        return min(1.0, self.carried / self.capacity) if self.capacity > 0 else 0.0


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


def segment_uses(case: Case, tapes: Mapping[str, Tape], capacity: Capacity) -> list[SegmentUse]:
    uses = []
    for name, tape in tapes.items():
        segment, flow = case.segments[name], capacity.through(tape.segment)
        limit = bottleneck(case, segment)
        use = SegmentUse(
            segment,
            carried=float(tape.moved[-1]),
            capacity=flow.between(0.0, inf),
            running_hours=float(np.diff(tape.hours)[tape.rates > 0].sum()),
            peak_rate=float(tape.rates.max()),
            rate_limit=float(flow.rates.max()) if flow.rates.max() < BOUNDLESS else inf,
            limited_by="its own maximum rate" if limit == f"segment {name}" else limit,
        )
        uses.append(use)
    return uses
