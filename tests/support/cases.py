"""Small cases and plans, built in a line or two.

The default line, with products A, B and C and unlimited supply of each at every source:

    S --P1 (100 of A)--> M --P2 (100 of A)--> E        S injects up to 10 an hour; M and E are depots
"""

from datetime import UTC, datetime
from pathlib import Path

from pipesched._domain.case import Case
from pipesched._domain.parts import (
    Demand,
    Depot,
    Interface,
    Product,
    Segment,
    Slug,
    Source,
    Supply,
    Tank,
)
from pipesched._domain.plan import Operation, Plan, Step

START = datetime(2027, 1, 4, tzinfo=UTC)
EXAMPLES = Path(__file__).parents[2] / "examples"
PLANS = Path(__file__).parents[1] / "plans"
LINE = (Segment("P1", "S", "M", 100), Segment("P2", "M", "E", 100))
FORK = (*LINE, Segment("P3", "M", "F", 100))
PRICES = {("S", product): 1.0 for product in "ABC"}


def make_case(
    *,
    horizon=100.0,
    segments=LINE,
    sources=None,
    depots=None,
    products=(),
    linefill=None,
    supply=None,
    tanks=(),
    interfaces=(),
    quotas=(),
    routes=(),
    demand=(),
    events=(),
    **other_fields,
):
    """Tables are lists of rows. `depots` and `products` change the default rows that they name.

    `linefill` is like {"P1": "B 30, A 70"}, inlet first; a segment not named is full of A.
    """
    sources = [Source("S", 10)] if sources is None else sources
    products = {name: Product(name) for name in "ABC"} | {row.name: row for row in products}
    if supply is None:
        supply = [Supply(source.station, product, 1e5) for source in sources for product in products]
    fill = {segment.name: f"A {segment.volume}" for segment in segments} | (linefill or {})
    return Case(
        **{"name": "Test line", "start": START} | other_fields,
        horizon=horizon,
        segments={row.name: row for row in segments},
        sources={row.station: row for row in sources},
        depots={row.outlet: Depot(row.outlet) for row in segments}
        | {row.station: row for row in depots or ()},
        products=products,
        linefill={name: slugs(row) if isinstance(row, str) else tuple(row) for name, row in fill.items()},
        demand=tuple(demand),
        supply=tuple(supply),
        tanks={(row.station, row.product): row for row in tanks},
        interfaces={(row.ahead, row.behind): row for row in interfaces},
        events=tuple(events),
        quotas={(row.station, row.product): row for row in quotas},
        routes={row.name: row for row in routes},
    )


def slugs(text):
    return tuple(Slug(product, float(volume)) for product, volume in map(str.split, text.split(",")))


def order(station, product, volume, due=100.0, *, start=None, penalty=1000.0):
    return Demand(station, product, volume, due if start is None else start, due, penalty)


def open_tanks(stations="ME", products="ABC"):
    """Empty tanks without limit, so that depots can take anything."""
    return [Tank(station, product, 0.0) for station in stations for product in products]


def every_interface(cost, products="ABC"):
    return [Interface(ahead, behind, cost) for ahead in products for behind in products if ahead != behind]


def priced(**tables):
    """Each unit from S costs 1, and each interface 7."""
    return make_case(**{"pumping_costs": PRICES, "interfaces": every_interface(7)} | tables)


def step(start, end, injections="", deliveries=""):
    """step(0, 5, "S B 50", "M A 20, E A 30")"""
    return Step(start, end, _operations(injections), _operations(deliveries))


def make_plan(*steps, shipments=()):
    return Plan(START, steps, tuple(shipments))


def example_case(name):
    from pipesched._ingest import read_case

    return read_case(EXAMPLES / name)


def example_plan(name):
    """example_plan("week.best") gives the case and that known plan on its clock."""
    from pipesched._planfile import plan_from_json

    case, path = example_case(name.partition(".")[0]), PLANS / f"{name}.json"
    return case, plan_from_json(path.read_text("utf-8"), path.name).on_clock(case.start)


def _operations(text):
    rows = [row.split() for row in text.split(",") if row]
    return tuple(Operation(station, product, float(volume)) for station, product, volume in rows)
