"""The rule on shipments by road, rail or barge."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.parts import Route
from pipesched._domain.plan import Shipment
from pipesched._replay.flows import unusable
from pipesched._replay.result import Fault


@dataclass(frozen=True)
class Trip:
    """A shipment at the times when it counts as leaving and arriving."""

    route: Route
    product: str
    volume: float
    departs: float
    arrives: float

    @property
    def day(self) -> int:
        return int((self.departs + SECOND) // 24)


def run_shipments(case: Case, shipments: Iterable[Shipment], faults: list[Fault]) -> list[Trip]:
    trips: list[Trip] = []
    marks: list[float] = []
    for load in shipments:
        route = case.routes.get(load.route)
        problem = unusable(case, load.product, load.volume) if route else "names no route of the case"
        if route is None or problem:
            faults.append(Fault("shipments", load.departs, f"the shipment on {load.route} {problem}"))
            continue
        marks = marks or _marks(case)
        departs, arrives = _snap(marks, load.departs), _snap(marks, load.departs + route.lead_hours)
        if departs >= 0 and arrives <= marks[-1]:
            trips.append(Trip(route, load.product, load.volume, departs, arrives))
        else:
            message = (
                f"the shipment on {route.name}, arriving at hour {arrives:.4f}, lies outside the horizon"
            )
            faults.append(Fault("shipments", departs, message))
    faults += _over_daily_limits(trips, case.tolerance)
    return trips


def _over_daily_limits(trips: list[Trip], tolerance: float) -> list[Fault]:
    carried: dict[tuple[Route, int], float] = defaultdict(float)
    for trip in trips:
        carried[trip.route, trip.day] += trip.volume
    return [
        Fault(
            "shipments",
            24.0 * day,
            f"{route.name} carries {volume:.9g} on day {day + 1}, over its limit of {route.max_per_day:g}",
        )
        for (route, day), volume in carried.items()
        if volume > route.max_per_day + tolerance
    ]


def _marks(case: Case) -> list[float]:
    hours = {hour for row in case.supply for hour in (row.start, row.end)}
    hours |= {hour for row in case.demand for hour in (row.start, row.due)}
    return sorted({0.0, instant(case.horizon), *(instant(hour) for hour in hours if 0 < hour < case.horizon)})


def _snap(marks: list[float], hour: float) -> float:
    after = bisect_left(marks, hour)
    nearest = min(marks[max(0, after - 1) : after + 1], key=lambda mark: abs(mark - hour))
    return nearest if abs(nearest - instant(hour)) <= SECOND else instant(hour)
