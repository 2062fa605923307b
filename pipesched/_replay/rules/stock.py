"""Stock: a tank's limits, settling, shortage and supply turned away; and a source's quotas.

Customers are served, and supply is taken, as early as the plan leaves room for. A pass backwards through
time finds how much room that is, and a pass forwards then runs the tank.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Pair, Tank
from pipesched._replay.ledger import Period, StockLedger
from pipesched._replay.result import Fault, Shortage, StockCurve
from pipesched._replay.rules.safety_stock import day_starts
from pipesched._replay.rules.shipments import Haul
from pipesched._replay.rules.stations import Flows


class Stock:
    """One product at one station, after its ledger has run. With no tank, supply waits without limit."""

    def __init__(
        self, case: Case, pair: Pair, ledger: StockLedger, marks: Sequence[float], bends: bool
    ) -> None:
        """`marks` are hours at which the curve must have a point; `bends` makes it exact between points."""
        self.tank = tank = case.tanks.get(pair) or Tank(*pair, level=0.0)
        self.ledger = ledger
        self.fault: tuple[Period, bool, str] | None = None  # the first: when, whether in giving, and what
        self.shortages: list[Shortage] = []
        self.turned_away: list[Shortage] = []
        self.net_levels: list[tuple[float, float]] = []  # for a safety stock: after each period, by its start
        self.level, self.backlog, self.most_owed = tank.level, case.backlog.get(pair, 0.0), 0.0
        self._pair, self._bends, self._tolerance = pair, bends, case.tolerance
        self._floor = tank.minimum + sum(row[2] for row in ledger.settling)  # what cannot be drawn
        self._points = [(0.0, self.level, self.backlog)]
        self._refused = self._overdrawn = self._overfilled = 0.0
        guarded = tank.safety_stock is not None
        marks = [*marks, *day_starts(case)] if guarded else marks
        self.periods = ledger.periods(instant(case.horizon), tank.settling_hours, marks)
        if pair not in case.tanks:
            self._check_receipts(case.received.get(pair, 0.0))
        for period, (reserve, ceiling) in zip(self.periods, self._look_ahead(), strict=True):
            if period.start < period.end or self.backlog or any(period[2:]):
                self._run(period, reserve, ceiling)
            if guarded:
                self.net_levels.append((period.start, self.level - self.backlog))

    @property
    def curve(self) -> StockCurve:
        hours, level, backlog = zip(*self._points, strict=True)
        received = (*self.ledger.received, *self.ledger.under_way)
        return StockCurve(hours, level, backlog, self._refused, received, tuple(self.ledger.given))

    def _look_ahead(self) -> list[tuple[float, float]]:
        """At each period's end, the stock that later outflows need and the most that later receipts allow."""
        capacity = self.tank.capacity
        reserve, ceiling, limits = 0.0, capacity, []
        for _, _, offered, received, given, ordered, freed, _ in reversed(self.periods):
            limits.append((reserve, ceiling))
            reserve += given - freed - offered
            ceiling += given + ordered - received
            reserve, ceiling = reserve if reserve > 0 else 0.0, ceiling if ceiling < capacity else capacity
        return limits[::-1]

    def _run(self, period: Period, reserve: float, ceiling: float) -> None:
        start, end, offered, received, given, _, freed, at_stake = period
        level, backlog, refused = self._outcome(period, reserve, ceiling)
        if self._bends and start < end and (refused or backlog or self.backlog):
            self._trace_bends(period, reserve, ceiling)
        floor = self._floor + (received - freed)
        if given:  # the movements of one instant are netted
            self._check_giving(
                period, floor - level, floor - level if start == end else self._floor - self.level
            )
        if received and (level > self.tank.capacity or self.level > self.tank.capacity):
            self._check_receiving(period, level if start == end else max(level, self.level))
        self.level, self.backlog, self._floor = level, backlog, floor
        if refused:
            self._refused += refused
            if at_stake and refused > self._tolerance * 1e-4:
                self.turned_away.append(Shortage(*self._pair, start, refused, at_stake * refused / offered))
        if backlog:
            self._owe(period, backlog)
        if self._bends and (end, level, backlog) != self._points[-1]:
            self._points.append((end, level, backlog))

    def _outcome(self, period: Period, reserve: float, ceiling: float) -> tuple[float, float, float]:
        """The level and backlog after a period, and the supply that it turned away."""
        start, end, offered, received, given, ordered, freed, _ = period
        level, owed, kept = (
            self.level + received - given,
            self.backlog + ordered,
            self._floor + (received - freed) + reserve,
        )
        accepted = offered
        if offered:
            if (over := self.level - self.tank.capacity) > 0 and start < end:
                fall = given + ordered - received
                accepted *= max(0.0, 1 - over / fall) if fall > 0 else 0.0
            # Customers make room only as far as the reserve lets them lift.
            room = (ceiling + owed if kept <= ceiling + self._tolerance else ceiling) - level
            accepted = max(0.0, min(accepted, room))
        spare = level + accepted - kept
        lifted = owed if owed <= spare else spare if spare > 0 else 0.0
        return level + accepted - lifted, owed - lifted, offered - accepted

    def _trace_bends(self, period: Period, reserve: float, ceiling: float) -> None:
        """Add the points inside a period at which the tank runs dry, fills up or catches up."""
        start, end, offered, received, given, ordered, freed, _ = period
        capacity, floor, net = self.tank.capacity, self._floor, self.level - self.backlog
        usable, outflow = offered + freed - given, given + ordered - received
        gaps = [
            (floor - net, usable - ordered),
            (floor + reserve - usable - net, -ordered),
            (floor - self.level, usable),
            (capacity - net, offered - outflow),
            (capacity - net, -outflow),
            (ceiling + outflow - net, offered),
            (usable - reserve, usable),
            (ceiling + outflow - capacity, outflow),
        ]
        for share in sorted({gap / speed for gap, speed in gaps if speed and 1e-6 < gap / speed < 1 - 1e-6}):
            part = Period(start, start + share * (end - start), *(share * volume for volume in period[2:]))
            level, backlog, _ = self._outcome(
                part, max(0.0, reserve - (1 - share) * usable), min(capacity, ceiling + (1 - share) * outflow)
            )
            self._points.append((part.end, level, backlog))

    def _owe(self, period: Period, backlog: float) -> None:
        self.most_owed = max(self.most_owed, backlog)
        penalty = self.ledger.penalties.get(period.end)
        if period.start == period.end and penalty is not None and backlog > 10 * self._tolerance:
            self.shortages.append(Shortage(*self._pair, period.end, backlog, penalty * backlog))

    def _check_giving(self, period: Period, *lacks: float) -> None:
        if (lack := max(lacks)) > 10 * self._tolerance:
            self._overdrawn += period.given
            if self._overdrawn > self._tolerance and not self.fault:
                settled = " that has settled" if self.tank.settling_hours else ""
                self.fault = period, True, f"gives {self.tank.product} while {lack:g} short of stock{settled}"

    def _check_receiving(self, period: Period, highest: float) -> None:
        if (excess := highest - self.tank.capacity) > 10 * self._tolerance:
            self._overfilled += period.received
            if self._overfilled > self._tolerance and not self.fault:
                self.fault = period, False, f"receives {self.tank.product} while {excess:g} over its capacity"

    def _check_receipts(self, ahead: float) -> None:
        wanted = self.backlog + sum(period.ordered for period in self.periods)
        allowed = max(wanted - ahead, sum(row[2] for row in self.ledger.under_way))
        received = 0.0
        for period in self.periods:
            received += period.received
            if received > allowed + 10 * self._tolerance:
                what = (
                    f"has no tank for {self.tank.product} and receives more than its demand of {allowed:.9g}"
                )
                self.fault = period, False, what
                return


def run_stock(
    case: Case, pair: Pair, ledger: StockLedger, marks: Sequence[float] = (), *, bends: bool = True
) -> Stock:
    """A plan must leave room for shipments under way, but no more than doing nothing would leave."""
    run = Stock(case, pair, ledger, marks, bends)
    if not (run.fault and ledger.under_way):
        return run
    idle = replace(ledger, received=[], given=[], under_way=[])
    for start, end, volume in sorted(ledger.under_way):
        curve = Stock(
            case, pair, replace(idle, under_way=[*idle.under_way, (start, end, volume)]), [end], True
        ).curve
        level = [level for hour, level in zip(curve.hours, curve.level, strict=True) if hour <= end][-1]
        idle.under_way.append((start, end, volume - min(volume, max(0.0, level - run.tank.capacity))))
    return Stock(case, pair, replace(ledger, under_way=idle.under_way), marks, bends)


def blamed(run: Stock, steps: Iterable[Flows], trips: Iterable[Haul]) -> Fault:
    """A stock's fault, with the step or shipment that moves its product then."""
    assert run.fault
    (period, giving, what), station, product = run.fault, run.tank.station, run.tank.product
    fault = Fault("stock", period.end, f"{station} {what}", station)
    for trip in trips if period.start == period.end else ():
        end = (trip.route.origin, trip.departs) if giving else (trip.route.destination, trip.arrives)
        if (trip.product, *end) == (product, station, period.end):
            return replace(fault, shipment=trip.index)
    for flows in steps:
        moved = (flows.injected if giving else flows.taken).get(station, ())
        if product in moved and flows.end >= period.end:
            return replace(fault, step=flows.index)
    return fault


def injected_volumes(case: Case, steps: Iterable[Flows], faults: list[Fault]) -> dict[Pair, float]:
    """The total of each source and product, held against the greatest volume of its quota."""
    totals: dict[Pair, float] = defaultdict(float)
    for flows in steps:
        for row in flows.injections:
            pair = row.station, row.product
            before = totals[pair]
            totals[pair] += row.volume
            quota = case.quotas.get(pair)
            if quota and before <= quota.max_volume + case.tolerance < totals[pair]:
                message = f"{row.station} injects more {row.product} than its quota of {quota.max_volume:g}"
                faults.append(Fault("quotas", flows.start, message, row.station, step=flows.index))
    return dict(totals)


def below_quota(case: Case, injected: Mapping[Pair, float]) -> dict[Pair, float]:
    lacking = {pair: quota.min_volume - injected.get(pair, 0.0) for pair, quota in case.quotas.items()}
    return {pair: volume for pair, volume in lacking.items() if volume > 10 * case.tolerance}
