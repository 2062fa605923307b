"""Everything that enters or leaves the stock of one product at one station, along one time line."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Pair
from pipesched._replay.line import StepRun
from pipesched._replay.shipments import Trip

Spread = tuple[float, float, float]  # start, end, volume: evenly, or at once where the hours are equal


class Period(NamedTuple):
    """An instant, or the time between two neighbouring instants, in which all rates are steady."""

    start: float
    end: float
    offered: float
    received: float
    given: float
    ordered: float


@dataclass
class Ledger:
    offered: list[Spread] = field(default_factory=list)
    received: list[Spread] = field(default_factory=list)
    given: list[Spread] = field(default_factory=list)
    ordered: list[Spread] = field(default_factory=list)
    penalties: dict[float, float] = field(default_factory=dict)  # by the hour at which a backlog is charged

    def periods(self, horizon: float, extra: Iterable[float] = ()) -> list[Period]:
        """Instants and the spans between them in turn, from hour 0 to the horizon's end."""
        columns = (self.offered, self.received, self.given, self.ordered)
        inner = {hour for column in columns for row in column for hour in row[:2]}.union(
            extra, self.penalties
        )
        hours = [0.0, *sorted(hour for hour in inner if 0 < hour < horizon), horizon]
        place = {hour: index for index, hour in enumerate(hours)}
        twice = [hour for hour in hours for _ in range(2)]
        return list(map(Period, twice, twice[1:], *(_share_out(column, hours, place) for column in columns)))


def _share_out(rows: list[Spread], hours: list[float], place: dict[float, int]) -> list[float]:
    shares = [0.0] * (2 * len(hours) - 1)
    for start, end, volume in rows:
        if end <= start:
            if start in place:
                shares[2 * place[start]] += volume
        elif end > 0 and start < hours[-1]:
            for index in range(place.get(start, 0), place.get(end, len(hours) - 1)):
                shares[2 * index + 1] += volume * ((hours[index + 1] - hours[index]) / (end - start))
    return shares


def open_ledgers(case: Case, runs: Iterable[StepRun], trips: Iterable[Trip]) -> dict[Pair, Ledger]:
    ledgers: dict[Pair, Ledger] = defaultdict(
        Ledger, {pair: Ledger() for pair in (*case.tanks, *case.backlog, *case.received)}
    )
    horizon = instant(case.horizon)
    for run in runs:
        start, end = (min(max(0.0, hour), horizon) for hour in (run.flows.start, run.flows.end))
        for row in run.flows.injections.values():
            ledgers[row.station, row.product].given.append((start, end, row.volume))
        for row in run.flows.deliveries.values():
            ledgers[row.station, row.product].received.append((start, end, row.volume))
    for trip in trips:
        if trip.volume > 0:
            ledgers[trip.route.origin, trip.product].given.append((trip.departs, trip.departs, trip.volume))
            arrival = (trip.arrives, trip.arrives, trip.volume)
            ledgers[trip.route.destination, trip.product].received.append(arrival)
    for offer in case.supply:
        ledgers[offer.station, offer.product].offered.append(
            (instant(offer.start), instant(offer.end), offer.volume)
        )
    _enter_demand(case, ledgers, horizon)
    return dict(sorted(ledgers.items()))


def _enter_demand(case: Case, ledgers: dict[Pair, Ledger], horizon: float) -> None:
    tidy = cache(instant)
    history: dict[Pair, list[Demand]] = defaultdict(list)
    for row in case.demand:
        start, due = tidy(row.start), tidy(row.due)
        if 0 <= start == due <= horizon or (due > 0 and start < horizon):
            ledger, charged = ledgers[row.station, row.product], min(due, horizon)
            ledger.ordered.append((start, due, row.volume))
            ledger.penalties[charged] = max(ledger.penalties.get(charged, 0.0), case.penalty(row))
        elif due <= 0:
            history[row.station, row.product].append(row)
    for pair, ledger in ledgers.items():
        if ledger.penalties:
            ledger.penalties[horizon] = ledger.penalties[max(ledger.penalties)]
        elif pair in case.backlog:  # the last rows due lie before the start, if they are known at all
            last = max(((row.due, case.penalty(row)) for row in history[pair]), default=None)
            ledger.penalties[horizon] = last[1] if last else case.default_penalty
