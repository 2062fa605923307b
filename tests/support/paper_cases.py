"""Cases that the paper's formulation can express: some solved by hand, and random ones."""

from dataclasses import replace
from itertools import count
from math import inf

from benchmarks.generator import random_case
from pipesched._domain.parts import Depot, Event, Interface, Product, Quota, Source, Supply, Tank
from pipesched._reference.instance import obstacles
from tests.support.cases import every_interface, make_case, order

TWO_SOURCES = [Source("S", 10), Source("M", 10)]
BOTH_SOURCES_NEEDED = {
    "sources": TWO_SOURCES,
    "supply": [Supply("S", "A", 50), Supply("M", "B", 50)],
    "demand": [order(station, "A", 50) for station in "ME"],
}
ONE_EACH = {(station, product): 1.0 for station in "SM" for product in "ABC"}

# what differs from the default case, and the least cost
OPTIMA = {
    "supply is limited": ({"supply": [Supply("S", "A", 30)], "demand": [order("E", "A", 50)]}, 30 + 20_000),
    "a batch is pushed to its depot": (
        {"demand": [order("M", "B", 40), order("E", "A", 100)], "interfaces": every_interface(7)},
        140 + 7,
    ),
    "two sources do not merge": (
        {"horizon": 5, "sources": TWO_SOURCES, "demand": [order("E", "A", 100, 5)]},
        50 + 50_000,
    ),
    "two sources pump at once": (
        {"events": [Event("S", 5, inf, 0), Event("M", 5, inf, 0)], **BOTH_SOURCES_NEEDED},
        100,
    ),
    "a source in mid-line works through an outage": (
        {"sources": TWO_SOURCES, "events": [Event("P1", 0, inf, 0)], "demand": [order("E", "A", 50)]},
        50,
    ),
    "a forbidden pair needs a batch between": (
        {
            "supply": [Supply("S", "B", 500), Supply("S", "C", 500)],
            "products": [Product("C", 20)],
            "interfaces": [Interface("A", "B", forbidden=True)],
            "pumping_costs": {("S", "C"): 5.0},
            "tanks": [Tank("E", "A", 0)],
            "demand": [order("M", "B", 10)],
        },
        20 * 5,
    ),
    "taking a whole batch makes an interface": (
        {
            "linefill": {"P1": "C 60, B 40"},
            "interfaces": every_interface(7),
            "demand": [order("M", "B", 40), order("E", "A", 10)],
        },
        50 + 7,
    ),
    "a least batch goes on across an event": (
        {
            "horizon": 15,
            "supply": [Supply("S", "B", 60), Supply("S", "C", 500)],
            "products": [Product("B", 60)],
            "events": [Event("S", 3, 4, 0)],
            "demand": [order("M", "B", 40, 15), order("E", "A", 100, 15)],
        },
        140,
    ),
    "a greatest batch needs another product": (
        {
            "products": [Product(name, max_batch=30) for name in "ABC"],
            "interfaces": every_interface(7),
            "demand": [order("E", "A", 50)],
        },
        50 + 7,
    ),
    "each interval has its own greatest delivery": (
        {
            "depots": [Depot("E", max_delivery=10)],
            "events": [Event("E", 50, inf, max_delivery=30)],
            "demand": [order("E", "A", 50)],
        },
        40 + 10_000,
    ),
    "a tariff is used while it lasts": (
        {"events": [Event("S", 20, 23, pumping_cost=0.25)], "demand": [order("E", "A", 50)]},
        30 * 0.25 + 20,
    ),
    "a quota is soft": (
        {"quotas": [Quota("S", "B", min_volume=80, penalty=4)], "demand": [order("E", "A", 50)]},
        50 + 30 * 4,
    ),
}


def hand_case(name):
    changes, least = OPTIMA[name]
    return make_case(**{"pumping_costs": ONE_EACH} | changes), least


def paper_case(seed, *, most_segments=3, extras=True):
    for attempt in count(1000 * seed):
        case = _cut_down(random_case(attempt, extras=extras))
        if len(case.segments) <= most_segments and len(case.products) <= 3 and not obstacles(case):
            return case
    return None


def _cut_down(case):
    end = case.horizon
    return replace(
        case,
        segments={name: replace(row, min_rate=0.0, max_rate=inf) for name, row in case.segments.items()},
        depots={name: replace(row, min_rate=0.0, max_rate=inf) for name, row in case.depots.items()},
        demand=tuple(replace(row, start=end, due=end) for row in case.demand),
        supply=tuple(replace(row, start=0.0, end=0.0) for row in case.supply),
        tanks={
            pair: replace(tank, level=max(tank.level, tank.minimum), target=0.0)
            for pair, tank in case.tanks.items()
        },
        routes={},
    )
