"""Shipments: each leaves and arrives inside the horizon, within its route's limit for the day."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pipesched._domain.case import SECOND, Case, instant
from pipesched._domain.parts import Route
from pipesched._domain.plan import Shipment
from pipesched._replay.result import Fault
from pipesched._replay.rules.stations import unusable


@dataclass(frozen=True)
class Haul:
    """A shipment at the times when it counts as leaving and arriving."""

    index: int  # in the plan
    route: Route
    product: str
    volume: float
    departs: float
    arrives: float
    day: int


def run_shipments(case: Case, shipments: Iterable[Shipment], faults: list[Fault]) -> list[Haul]:
    trips: list[Haul] = []
    marks: list[float] = []
    for index, load in enumerate(shipments):
        route = case.routes.get(load.route)
        problem = unusable(case, load.product, load.volume) if route else "names no route of the case"
        if route and not problem:
            marks = marks or _marks(case)
            departs, arrives = _snap(marks, load.departs), _snap(marks, load.departs + route.lead_hours)
            if departs >= 0 and arrives <= marks[-1]:
                day = int((case.carried.hours_into_day + departs + SECOND) // 24)
                trips.append(Haul(index, route, load.product, load.volume, departs, arrives, day))
                continue
            problem = f"arrives at {case.time_text(arrives)}, and so lies outside the horizon"
        faults.append(
            Fault("shipments", load.departs, f"the shipment on {load.route} {problem}", shipment=index)
        )
    shipped = shipped_by_day(case, trips)
    for key, trip in {(trip.route.name, trip.day): trip for trip in trips if trip.volume > 0}.items():
        if shipped[key] > (most := trip.route.max_per_day) + case.tolerance:
            message = f"{key[0]} carries {shipped[key]:.9g} on day {trip.day + 1}, over its limit of {most:g}"
            faults.append(Fault("shipments", trip.departs, message, shipment=trip.index))
    return trips


def shipped_by_day(case: Case, trips: Iterable[Haul]) -> dict[tuple[str, int], float]:
    """By route and day, with what an earlier plan sent on the first."""
    shipped = defaultdict(float, {(name, 0): volume for name, volume in case.carried.shipped_today.items()})
    for trip in trips:
        shipped[trip.route.name, trip.day] += trip.volume
    return shipped


def _marks(case: Case) -> list[float]:
    hours = {hour for row in case.supply for hour in (row.start, row.end)}
    hours |= {hour for row in case.demand for hour in (row.start, row.due)}
    return sorted({0.0, instant(case.horizon), *(instant(hour) for hour in hours if 0 < hour < case.horizon)})


def _snap(marks: list[float], hour: float) -> float:
    after = bisect_left(marks, hour)
    nearest = min(marks[max(0, after - 1) : after + 1], key=lambda mark: abs(mark - hour))
    return nearest if abs(nearest - instant(hour)) <= SECOND else instant(hour)
