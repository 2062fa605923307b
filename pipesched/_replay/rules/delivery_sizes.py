"""Delivery sizes: what a depot takes from one batch is nothing, or lies between its least and its most."""

from bisect import bisect_right
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.plan import Operation
from pipesched._replay.result import Fault
from pipesched._replay.rules.full_pipes import Parcel


def offtakes(case: Case, faults: list[Fault]) -> dict[tuple[str, str], "Offtake"]:
    """By depot and segment, only where some limit holds at some time."""
    limited = {e.asset for e in case.events if e.min_delivery is not None or e.max_delivery is not None}
    return {
        (station, segment.name): Offtake(case, station, faults)
        for station, depot in case.depots.items()
        if station in limited or depot.min_delivery or depot.max_delivery < inf
        for segment in case.network.arriving(station)
    }


class Offtake:
    """Measures the deliveries from one segment. The count starts again where the limits change."""

    def __init__(self, case: Case, station: str, faults: list[Fault]) -> None:
        self._station, self._faults, self._tolerance = station, faults, case.tolerance
        self._starts, self._limits = [0.0], [case.delivery_limits(station, 0.0)]
        for hour in case.event_hours():
            if (limits := case.delivery_limits(station, hour)) != self._limits[-1]:
                self._starts.append(hour)
                self._limits.append(limits)
        self._period = 0  # of the delivery under way

    def watch(self, parcel: Parcel, take: Operation | None, share: float, start: float, end: float) -> None:
        """A share of a step, during which one parcel arrives."""
        if take and take.product == parcel.product:
            self._measure(parcel, take.volume * share, start, end)

    def taken_from(self, parcel: Parcel, hour: float) -> float:
        """The size so far of the delivery that is open at an hour."""
        return parcel.delivered if self._period_at(hour + SECOND) == self._period else 0.0

    def close(self, parcel: Parcel, hour: float) -> None:
        """The last of a batch has arrived."""
        least, taken = self._limits[self._period][0], self.taken_from(parcel, hour)
        if self._tolerance < taken < least - self._tolerance:
            self._fault(
                parcel, hour, f"{taken:.9g} {parcel.product} from a batch, under the minimum of {least:g}"
            )

    def _measure(self, parcel: Parcel, volume: float, start: float, end: float) -> None:
        first = self._period_at(start + SECOND)
        last = max(first, self._period_at(end - SECOND))
        cuts = [start, *self._starts[first + 1 : last + 1], end]
        for period, since, until in zip(range(first, last + 1), cuts, cuts[1:], strict=False):
            if period != self._period:
                self._period, parcel.delivered = period, 0.0
            most, before = self._limits[period][1], parcel.delivered
            parcel.delivered += volume if first == last else volume * (until - since) / (end - start)
            if before <= most + self._tolerance < parcel.delivered:
                self._fault(parcel, since, f"more than the maximum of {most:g} {parcel.product} from a batch")

    def _period_at(self, hour: float) -> int:
        return max(0, bisect_right(self._starts, hour) - 1)

    def _fault(self, parcel: Parcel, hour: float, what: str) -> None:
        self._faults.append(
            Fault("delivery sizes", hour, f"{self._station} takes {what}", self._station, parcel.batch)
        )
