"""Lays a planner's wishes into the old plan, for the search to start from.

Every rate stays as it was, and only what the sources pump is dealt out anew. Other batches give way so that
few change, and each product is soon back at its old running total. The depots' valves are left to the search.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, permutations
from math import inf

import highspy
import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Operation, Plan, Step
from pipesched._replan.edit.wishes import Wish, pumped_by_id
from pipesched._replay.result import PumpedBatch, Replay
from pipesched._solver.problem import Floats

_Valve = tuple[str, str | None]  # a source, and its segment unless the line is a tree

# For each unit by which a batch's start leaves its place, beside 1 for a unit of any batch's size.
_FREE, _RESIZED, _FIRM = 1.0, 5.0, 100.0
_RUNNING_TOTAL = 2.0
_LEAST_SHARE = 0.3  # to which a batch shrinks, or is cut, for the sake of another


@dataclass
class _Slot:
    """A batch on a source's tape. Places and sizes are volumes pumped from now on."""

    name: str | None
    product: str
    size: float
    place: float | None = None  # where it should begin
    weight: float = _FREE
    total: float | None = None  # of its product by its end, in the old plan
    firm: bool = False


def sketch(
    case: Case, plan: Plan, played: Replay, now: float, wishes: Sequence[Wish]
) -> tuple[Plan, dict[str, float]]:
    """The plan, which need not be valid, and the hour at which each named batch then starts."""
    batches, starts = pumped_by_id(played), dict[str, float]()
    by_valve: dict[_Valve, list[Wish]] = {}
    valves = {name: (batch.station, batch.segment) for name, batch in batches.items()}
    for wish in wishes:
        own = [valves.get(wish.was or ""), valves.get(wish.after or ""), *valves.values()]
        if valve := next((valve for valve in own if valve and valve[0] == wish.source), None):
            by_valve.setdefault(valve, []).append(wish)
    for valve, own_wishes in by_valve.items():
        tape = _StillToPump(case, plan, valve, now, {n: b for n, b in batches.items() if valves[n] == valve})
        if tape.lay_in(own_wishes):
            plan = tape.painted()
            starts |= tape.starts()
    return plan, {name: batch.start for name, batch in batches.items()} | starts


class _StillToPump:
    """All that one valve is still to pump."""

    def __init__(self, case: Case, plan: Plan, valve: _Valve, now: float, batches: dict[str, PumpedBatch]):
        self._case, self._plan, self._valve, self._now, self._batches = case, plan, valve, now, batches
        steps = [(step, volume) for step in plan.since(now).steps if (volume := self._pumped(step))]
        totals = np.cumsum([0.0, *(volume for _, volume in steps)])
        self._hours = np.array([hour for step, _ in steps for hour in (step.start, step.end)] or [now])
        self._places = np.repeat(totals, 2)[1:-1] if steps else totals
        begun = [name for name, batch in batches.items() if batch.start < now - SECOND][-1:]
        self._slots = [] if begun else [_Slot(None, self._at_inlet(), 0.0)]
        firm, running = {row.name for row in case.firm_batches if not row.edited}, dict[str, float]()
        for name, batch in batches.items():
            if name in begun or batch.start >= now - SECOND:
                place, size = self._place(batch.start), self._place(batch.end) - self._place(batch.start)
                total = running[batch.product] = running.get(batch.product, 0.0) + size
                weight = _FIRM if name in firm else _FREE
                self._slots.append(_Slot(name, batch.product, size, place, weight, total, name in firm))

    def lay_in(self, wishes: Sequence[Wish]) -> bool:
        """Whether that changes anything."""
        slots, changes, arriving = {slot.name: slot for slot in self._slots}, False, list[Wish]()
        for wish in wishes:
            slot, old = slots.get(wish.was) if wish.was else None, self._batches.get(wish.was or "")
            if old and slot and wish.volume and not wish.moves:
                grows = wish.volume - old.volume
                slot.name, slot.size, slot.firm = wish.name, max(0.0, slot.size + grows), True
                slot.weight = _RESIZED if wish.start is None and not wish.window else _FIRM
                changes |= abs(grows) > self._case.tolerance or wish.name != wish.was
            elif slot or (wish.volume and not old):
                self._slots = [other for other in self._slots if other is not slot]
                changes, arriving = True, arriving + [wish] * bool(wish.volume)
        for wish in arriving:
            self._insert(wish)
        if changes:
            self._add_spacers({wish.product for wish in wishes if not wish.volume})
            self._resize()
        return changes

    def _insert(self, wish: Wish) -> None:
        """At its start, cutting a batch in two if need be, or else behind the row above."""
        slots, new = self._slots, _Slot(wish.name, wish.product, wish.volume, None, _FIRM, firm=True)
        if wish.start is None:
            slots.insert(
                1 + next((n for n, s in enumerate(slots) if s.name and s.name == wish.after), 0), new
            )
            return
        place = new.place = self._place(wish.start)
        at = max((n for n, s in enumerate(slots) if s.place is not None and s.place <= place), default=0)
        host = slots[at]
        head = place - (host.place or 0.0)
        least = max(_LEAST_SHARE * host.size, self._case.products[host.product].min_batch)
        if not host.firm and least < head < host.size - least:
            slots[at : at + 1] = [
                replace(host, size=head, total=None),
                new,
                replace(host, name=None, size=host.size - head, place=None),
            ]
        else:
            slots.insert(at + (at == 0 or 2 * head > host.size), new)

    def _add_spacers(self, deleted: set[str]) -> None:
        case, station = self._case, self._valve[0]
        stocked = {row.product for row in case.supply if row.station == station}
        stocked |= {product for at, product in case.tanks if at == station}
        smallest = min((slot.size for slot in self._slots if slot.size > case.tolerance), default=0.0)
        usual = {batch.product for batch in self._batches.values()}
        slots = self._slots[:1]
        for ahead, behind in pairwise(self._slots):
            run_together = ahead.product == behind.product and (ahead.firm or behind.firm)
            if run_together and not (ahead.name or ahead.size):  # it only tops up what the line holds
                run_together = False
            if run_together or case.interface(ahead.product, behind.product).forbidden:
                ways = [
                    (bool(deleted & {*way}), len({*way} - usual), len(way), cost, way)
                    for length in (1, 2)
                    for way in permutations(sorted(stocked), length)
                    if (cost := self._cost([ahead.product, *way, behind.product])) < inf
                ]
                for product in min(ways)[-1] if ways else ():
                    slots.append(
                        _Slot(None, product, max(1.05 * case.products[product].min_batch, smallest / 4))
                    )
            slots.append(behind)
        self._slots = slots

    def _cost(self, products: list[str]) -> float:
        contacts = (self._case.interface(*pair) for pair in pairwise(products))
        return sum(inf if row.forbidden or row.ahead == row.behind else row.cost for row in contacts)

    def _resize(self) -> None:
        """The least weighted sum of departures from the old places, sizes and running totals."""
        slots, unit = self._slots, self._case.network.volume
        order, products = np.arange(len(slots)), np.array([slot.product for slot in slots])
        aims = [(order >= 0, self._places[-1], _FREE)]
        bounds = []
        for n, slot in enumerate(slots):
            aims.append((order == n, slot.size, 1.0))
            if slot.place is not None:
                aims.append((order < n, slot.place, slot.weight))
            if slot.total is not None:
                aims.append(((order <= n) & (products == slot.product), slot.total, _RUNNING_TOTAL))
            limits = self._case.products[slot.product]
            least = min(slot.size, max(_LEAST_SHARE * slot.size, 1.05 * limits.min_batch)) if n else 0.0
            most = max(slot.size, limits.max_batch)
            bounds.append((slot.size / unit,) * 2 if slot.firm else (least / unit, most / unit))
        rows, targets, weights = (np.array(column, dtype=float) for column in zip(*aims, strict=True))
        sizes = _nearest(rows, targets / unit, weights, bounds)
        place = 0.0
        for slot, size in zip(slots, sizes, strict=True):
            slot.place, slot.size = place, size * unit
            place += slot.size

    def starts(self) -> dict[str, float]:
        return {slot.name: self._hour(slot.place or 0.0) for slot in self._slots[1:] if slot.name}

    def painted(self) -> Plan:
        slots = [slot for slot in self._slots if slot.size > self._case.tolerance] or self._slots[-1:]
        begins = [self._now, *(self._hour(slot.place or 0.0) for slot in slots[1:])]
        steps = []
        for step in self._plan.steps:
            for part in _cut(step, begins) if self._pumped(step) else (step,):
                at = int(np.searchsorted(begins, (part.start + part.end) / 2)) - 1
                rows = (
                    replace(row, product=slots[at].product, batch=slots[at].name)
                    if at >= 0 and self._is_own(row)
                    else row
                    for row in part.injections
                )
                steps.append(replace(part, injections=tuple(rows)))
        return Plan(self._plan.start, tuple(steps), self._plan.shipments)

    def _is_own(self, row: Operation) -> bool:
        return (row.station, row.segment) == self._valve

    def _pumped(self, step: Step) -> float:
        return sum(row.volume for row in step.injections if self._is_own(row))

    def _place(self, hour: float) -> float:
        return float(np.interp(hour, self._hours, self._places))

    def _hour(self, place: float) -> float:
        """At the end of a pause, where one falls there."""
        edge = int(np.searchsorted(self._places, place + self._case.tolerance / 100)) - 1
        return max(float(self._hours[max(edge, 0)]), float(np.interp(place, self._places, self._hours)))

    def _at_inlet(self) -> str:
        station, name = self._valve
        segment = next(row for row in self._case.network.leaving(station) if name in (None, row.name))
        return self._case.linefill[segment.name][0 if segment.inlet == station else -1].product


def _nearest(
    rows: Floats, targets: Floats, weights: Floats, bounds: Sequence[Sequence[float]]
) -> list[float]:
    """The x within its bounds that has the least `weights @ abs(rows @ x - targets)`."""
    misses, lp = 2 * len(rows), highspy.HighsLp()
    matrix = np.hstack([rows, np.eye(len(rows)), -np.eye(len(rows))])
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.concatenate([np.zeros(len(bounds)), weights, weights])
    lp.col_lower_, lp.col_upper_ = np.array([*bounds, *[(0.0, inf)] * misses]).T
    lp.row_lower_ = lp.row_upper_ = targets
    columns, places = np.nonzero(matrix.T)
    lp.a_matrix_.start_ = np.searchsorted(columns, np.arange(lp.num_col_ + 1))
    lp.a_matrix_.index_, lp.a_matrix_.value_ = places, matrix[places, columns]
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)  # all solves in a process must agree on it
    highs.passModel(lp)
    highs.run()
    return list(highs.getSolution().col_value[: len(bounds)])


def _cut(step: Step, hours: Sequence[float]) -> Iterator[Step]:
    inside = sorted({hour for hour in hours if step.start + SECOND / 100 < hour < step.end - SECOND / 100})
    return (step.part(*span) for span in pairwise([step.start, *inside, step.end]))
