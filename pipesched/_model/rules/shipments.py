"""Shipments: loads leave and arrive at marks, within each route's limit for the day."""

from collections import defaultdict
from collections.abc import Iterable
from math import floor, inf

from pipesched._domain.case import SECOND, instant
from pipesched._domain.parts import Route
from pipesched._domain.plan import Shipment
from pipesched._model.formulation import Formulation, Term, total
from pipesched._model.rules.stock import stocked, wanted


def add(f: Formulation, until: float = inf, later: Iterable[Shipment] = ()) -> None:
    """Loads leave before `until`. Those that are `later` are fixed, and use up their days' limits."""
    case = f.case
    marks = {f.grid.hours[mark]: mark for mark in f.grid.marks}
    loads: dict[tuple[str, int], list[Term]] = defaultdict(list)

    def send(route: Route, product: str, hour: float, volume: Term) -> None:
        leaves, arrives = (min(marks, key=lambda at: abs(at - h)) for h in (hour, hour + route.lead_hours))
        f.given[route.origin, product][2 * marks[leaves]].append(volume)
        f.received[route.destination, product][2 * marks[arrives]].append(volume)
        loads[route.name, int((case.carried.hours_into_day + hour + SECOND) // 24)].append(volume)
        f.charge(route.cost * volume)

    for load in later:
        send(case.routes[load.route], load.product, load.departs, load.volume)
    for route in case.routes.values():
        for hour in (hour for hour in marks if hour < until and instant(hour + route.lead_hours) in marks):
            for product in _carried(f, route):
                f.shipped.append(
                    (route.name, product, hour, f.variable("shipped", route.name, product, hour))
                )
                send(route, product, *f.shipped[-1][2:])
    for (name, day), volumes in loads.items():
        used = 0.0 if day else case.carried.shipped_today.get(name, 0.0)
        if (most := case.routes[name].max_per_day) < inf and not all(isinstance(v, float) for v in volumes):
            f.require("shipments", total(volumes) <= max(0.0, most - used))


def add_on_average(f: Formulation) -> None:
    """A load may leave and arrive at any moment, no sooner than its lead time and the daily limits allow."""
    hours, moments = f.grid.hours, range(2 * len(f.grid.hours) - 1)
    for route in f.case.routes.values():
        arrived: list[list[Term]] = []
        for product in _carried(f, route):
            leaves = [f.variable("departs", route.name, product, moment) for moment in moments]
            arrived.append([f.variable("arrives", route.name, product, moment) for moment in moments])
            f.require("shipments", total(leaves) == total(arrived[-1]))
            f.charge(route.cost * total(leaves))
            for moment in moments:
                f.given[route.origin, product][moment].append(leaves[moment])
                f.received[route.destination, product][moment].append(arrived[-1][moment])
                latest = hours[(moment + 1) // 2] - route.lead_hours + 2 * SECOND
                in_time = [leaves[other] for other in moments if hours[other // 2] <= latest]
                f.require("shipments", total(arrived[-1][: moment + 1]) <= total(in_time))
        for moment in moments[::2] if arrived and route.max_per_day < inf else ():
            latest = f.case.carried.hours_into_day + hours[moment // 2] - route.lead_hours + 3 * SECOND
            so_far = total(volume for volumes in arrived for volume in volumes[: moment + 1])
            f.require("shipments", so_far <= max(0, floor(latest / 24) + 1) * route.max_per_day)


def _carried(f: Formulation, route: Route) -> list[str]:
    gives, takes = stocked(f.case), wanted(f.case)
    return [p for p in f.case.products if (route.origin, p) in gives and (route.destination, p) in takes]
