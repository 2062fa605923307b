"""Everything that enters or leaves the stock of one product at one station, along one time line."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Demand, Pair, Spread, Supply
from pipesched._replay.rules.mixing import Mixing
from pipesched._replay.rules.shipments import Haul
from pipesched._replay.rules.stations import Flows


class Period(NamedTuple):
    """An instant, or the time between two neighbouring instants, in which all rates are steady."""

    start: float
    end: float
    offered: float
    received: float
    given: float
    ordered: float
    freed: float  # has finished settling
    at_stake: float  # what it would cost to turn away all that is offered


@dataclass
class StockLedger:
    offered: list[Spread] = field(default_factory=list)
    at_stake: list[Spread] = field(default_factory=list)
    received: list[Spread] = field(default_factory=list)  # by this plan
    under_way: list[Spread] = field(default_factory=list)  # sent by an earlier one
    settling: list[Spread] = field(default_factory=list)  # when what is unsettled at the start is freed
    given: list[Spread] = field(default_factory=list)
    ordered: list[Spread] = field(default_factory=list)
    penalties: dict[float, float] = field(default_factory=dict)  # by the hour at which a backlog is charged

    def periods(self, horizon: float, settling_hours: float, marks: Iterable[float]) -> list[Period]:
        """The spans of the horizon, and between them each instant that is marked or has a jump."""
        received = freed = self.received + self.under_way
        if settling_hours or self.settling:
            freed = self.settling + delayed(received, settling_hours)
        columns = (self.offered, received, self.given, self.ordered, freed, self.at_stake)
        rows = [row for column in columns for row in column]
        instants = {0.0, horizon, *marks, *self.penalties, *(row[0] for row in rows if row[1] <= row[0])}
        inner = instants.union([row[0] for row in rows], [row[1] for row in rows])
        hours = [0.0, *sorted([hour for hour in inner if 0 < hour < horizon]), horizon]
        place = {hour: index for index, hour in enumerate(hours)}
        twice = [hour for hour in hours for _ in range(2)]
        shares = [_share_out(column, hours, place) for column in columns[:4]]
        shares.append(shares[1] if freed is received else _share_out(freed, hours, place))
        table = zip(twice, twice[1:], *shares, _share_out(self.at_stake, hours, place), strict=False)
        return [Period._make(row) for row in table if row[0] < row[1] or row[0] in instants]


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


def delayed(rows: Iterable[Spread], hours: float) -> list[Spread]:
    return [(instant(start + hours), instant(end + hours), volume) for start, end, volume in rows]


def split(rows: Iterable[Spread], hour: float) -> tuple[list[Spread], list[Spread]]:
    """The parts before an hour, and the parts from it on."""
    before, after = [], []
    for start, end, volume in rows:
        if start >= hour:
            after.append((start, end, volume))
        elif end <= hour:
            before.append((start, end, volume))
        else:
            share = (hour - start) / (end - start)
            before.append((start, hour, volume * share))
            after.append((hour, end, volume * (1 - share)))
    return before, after


def open_ledgers(
    case: Case, steps: Iterable[Flows], trips: Iterable[Haul], mixing: Mixing | None
) -> dict[Pair, StockLedger]:
    """Where interfaces have volume, `mixing` says into which tank each delivery goes."""
    ledgers: dict[Pair, StockLedger] = defaultdict(
        StockLedger, {pair: StockLedger() for pair in (*case.tanks, *case.backlog, *case.received)}
    )
    horizon = instant(case.horizon)
    for flows in steps:
        start, end = min(max(0.0, flows.start), horizon), min(max(0.0, flows.end), horizon)
        for row in flows.injections:
            ledgers[row.station, row.product].given.append((start, end, row.volume))
        for row in () if mixing else flows.deliveries:
            ledgers[row.station, row.product].received.append((start, end, row.volume))
    for move in mixing.receipts if mixing else ():
        start, end = (min(max(0.0, hour), horizon) for hour in (move.start, move.end))
        ledgers[move.station, move.product].received.append((start, end, move.volume))
    for trip in trips:
        if trip.volume > 0:
            ledgers[trip.route.origin, trip.product].given.append((trip.departs, trip.departs, trip.volume))
            ledgers[trip.route.destination, trip.product].received.append(
                (trip.arrives, trip.arrives, trip.volume)
            )
    _enter_supply(case, ledgers)
    _enter_demand(case, ledgers, horizon)
    return dict(sorted(ledgers.items()))


def _enter_supply(case: Case, ledgers: dict[Pair, StockLedger]) -> None:
    def spread(row: Supply, price: float = 1.0) -> Spread:
        return instant(row.start), instant(row.end), row.volume * price

    for row in case.supply:
        ledgers[row.station, row.product].offered.append(spread(row))
        if row.penalty:
            ledgers[row.station, row.product].at_stake.append(spread(row, row.penalty))
    for row in case.carried.arrivals:
        ledgers[row.station, row.product].under_way += split([spread(row)], 0.0)[1]
    for row in case.carried.settling:
        if (row.station, row.product) in case.tanks:
            ledgers[row.station, row.product].settling += split([spread(row)], 0.0)[1]


def _enter_demand(case: Case, ledgers: dict[Pair, StockLedger], horizon: float) -> None:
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
