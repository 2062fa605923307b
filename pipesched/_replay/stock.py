"""The rules on stock and shortage, for one product at one station."""

from collections.abc import Iterable

from pipesched._domain.case import Case, instant
from pipesched._domain.parts import Pair, Tank
from pipesched._replay.ledger import Ledger, Period
from pipesched._replay.result import Fault, Shortage, StockCurve


class Stock:
    """Runs a ledger. Customers are served, and supply is taken, as early as the plan leaves room for."""

    def __init__(
        self, case: Case, pair: Pair, ledger: Ledger, also_at: Iterable[float] = (), *, bends: bool = True
    ) -> None:
        self._bends = bends
        self.faults: list[Fault] = []
        self.shortages: list[Shortage] = []
        self._case, self._pair, self._tolerance = case, pair, case.tolerance
        self._tank = case.tanks.get(pair) or Tank(*pair, level=0.0)
        self.level, self.backlog = self._tank.level, case.backlog.get(pair, 0.0)
        self._points = [(0.0, self.level, self.backlog)]
        self._turned_away = self._overdrawn = self._overfilled = 0.0
        self.periods = ledger.periods(instant(case.horizon), also_at)
        if pair not in case.tanks:
            self._check_receipts()
        for period, (reserve, ceiling) in zip(self.periods, self._look_ahead(), strict=True):
            if period.start < period.end or any(period[2:]) or self.backlog:
                self._run(period, reserve, ceiling)
            if period.start == period.end and self.backlog > 10 * self._tolerance:
                self._charge(period.end, ledger.penalties.get(period.end))

    @property
    def curve(self) -> StockCurve:
        hours, level, backlog = zip(*self._points, strict=True)
        return StockCurve(hours, level, backlog, self._turned_away)

    def _look_ahead(self) -> list[tuple[float, float]]:
        """At each period's end, the stock that later outflows need and the most that later receipts allow."""
        capacity = self._tank.capacity
        reserve, ceiling, limits = 0.0, capacity, []
        for _, _, offered, received, given, ordered in reversed(self.periods):
            limits.append((reserve, ceiling))
            reserve = max(0.0, reserve + given - received - offered)
            ceiling = min(capacity, ceiling + given + ordered - received)
        return limits[::-1]

    def _run(self, period: Period, reserve: float, ceiling: float) -> None:
        level, backlog, refused = self._outcome(period, reserve, ceiling)
        if self._bends and period.start < period.end and (refused or backlog or self.backlog):
            self._trace_bends(period, reserve, ceiling)
        before = level if period.start == period.end else self.level  # an instant's movements are netted
        self._check_limits(period, min(before, level), max(before, level))
        self.level, self.backlog = level, backlog
        self._turned_away += refused
        if (period.end, level, backlog) != self._points[-1]:
            self._points.append((period.end, level, backlog))

    def _outcome(self, period: Period, reserve: float, ceiling: float) -> tuple[float, float, float]:
        """The level and backlog after a period, and the supply that it turned away."""
        start, end, offered, received, given, ordered = period
        tank, owed = self._tank, self.backlog + ordered
        usable = offered
        if self.level > tank.capacity and start < end:
            fall = given + ordered - received
            usable *= max(0.0, 1 - (self.level - tank.capacity) / fall) if fall > 0 else 0.0
        on_hand = self.level + received - given
        # Customers make room only as far as the reserve lets them lift.
        room = (ceiling + owed if tank.minimum + reserve <= ceiling + self._tolerance else ceiling) - on_hand
        accepted = max(0.0, min(usable, room))
        lifted = max(0.0, min(owed, on_hand + accepted - tank.minimum - reserve))
        return on_hand + accepted - lifted, owed - lifted, offered - accepted

    def _trace_bends(self, period: Period, reserve: float, ceiling: float) -> None:
        """Add the points inside a period at which the tank runs dry, fills up or catches up."""
        start, end, offered, received, given, ordered = period
        tank, net = self._tank, self.level - self.backlog
        inflow, outflow = offered + received - given, given + ordered - received
        gaps = [
            (tank.minimum - net, inflow - ordered),
            (tank.minimum + reserve - inflow - net, -ordered),
            (tank.minimum - self.level, inflow),
            (tank.capacity - net, inflow - ordered),
            (tank.capacity - net, -outflow),
            (ceiling + outflow - net, offered),
            (inflow - reserve, inflow),
            (ceiling + outflow - tank.capacity, outflow),
        ]
        for share in sorted({gap / speed for gap, speed in gaps if speed and 1e-6 < gap / speed < 1 - 1e-6}):
            part = Period(start, start + share * (end - start), *(share * volume for volume in period[2:]))
            level, backlog, _ = self._outcome(
                part,
                max(0.0, reserve - (1 - share) * inflow),
                min(tank.capacity, ceiling + (1 - share) * outflow),
            )
            self._points.append((part.end, level, backlog))

    def _check_limits(self, period: Period, lowest: float, highest: float) -> None:
        tank, tolerance = self._tank, self._tolerance
        if lowest < tank.minimum - 10 * tolerance:
            self._overdrawn += period.given
            if self._overdrawn > tolerance and not self.faults:
                self._fault(period.end, f"gives {tank.product} while {tank.minimum - lowest:g} short of it")
        if highest > tank.capacity + 10 * tolerance:
            self._overfilled += period.received
            if self._overfilled > tolerance and not self.faults:
                excess = highest - tank.capacity
                self._fault(period.end, f"receives {tank.product} while {excess:g} over its capacity")

    def _check_receipts(self) -> None:
        wanted = self.backlog + sum(period.ordered for period in self.periods)
        allowed = max(0.0, wanted - self._case.received.get(self._pair, 0.0))
        received = 0.0
        for period in self.periods:
            received += period.received
            if received > allowed + 10 * self._tolerance:
                what = f"has no tank for {self._pair[1]} and receives more than its demand of {allowed:.9g}"
                self._fault(period.end, what)
                return

    def _charge(self, hour: float, penalty: float | None) -> None:
        if penalty is not None:
            self.shortages.append(Shortage(*self._pair, hour, self.backlog, penalty * self.backlog))

    def _fault(self, hour: float, what: str) -> None:
        self.faults.append(Fault("stock", hour, f"{self._pair[0]} {what}"))
