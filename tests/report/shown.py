"""Publications for the tests of this folder."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

from pipesched._domain.errors import Finding
from pipesched._domain.parts import (
    Depot,
    Event,
    Product,
    Pump,
    Route,
    Segment,
    Slug,
    Source,
    Station,
    Tank,
    Tariff,
)
from pipesched._domain.plan import Cost, Operation, Pass, Shipment, Step
from pipesched._domain.snapshot import Origin
from pipesched._replan import records
from pipesched._replay import name_batches, replay
from pipesched._report import Publication, compose_mail
from tests.support.cases import FORK, LINE, START, example_plan, make_case, make_plan, open_tanks, order, step

MARKUP = "</script><img src=x onerror=document.title='ran'>{{7*7}}$\\frac$&amp;\""


def publish(case, plan=None, **more):
    plan = name_batches(case, plan or replace(make_plan(), start=case.start))
    played = replay(case, plan)
    assert played.faults == ()
    return Publication(case, plan, played, **{"made_at": case.start} | more)


@cache
def known(name):
    return publish(*example_plan(name))


def simple(*, demand=(), **more):
    """S pumps 150 of B in hours 0 to 15; M takes 100 of A, and then 50 of B."""
    demand = [order("M", "A", 100), order("M", "B", 50), *demand]
    case = make_case(demand=demand, **more.pop("case", {}))
    plan = make_plan(step(0, 10, "S B 100", "M A 100"), step(10, 15, "S B 50", "M B 50"))
    return publish(case, replace(plan, start=case.start), **more)


def moving(start, end, injection, delivery, *passes):
    """A step of a network: moving(0, 5, "S B 50 P1", "E A 50 P2", "M P1 P2 50")"""
    rows = [
        Operation(s, p, float(v), segment=pipe) for s, p, v, pipe in map(str.split, (injection, delivery))
    ]
    past = tuple(Pass(*row[:3], float(row[3])) for row in map(str.split, passes))
    return Step(start, end, (rows[0],), (rows[1],), past)


def two_way_case(**tables):
    """S feeds the junction M, from which P3 goes to F and the reversible P2 to E, which is a source too."""
    segments = [FORK[0], replace(FORK[1], reversible=True, reversal_cost=9), FORK[2]]
    sources = [Source("S", 10), Source("E", 10)]
    return make_case(**{"segments": segments, "sources": sources, "tanks": open_tanks("MF")} | tables)


def two_way():
    there, back = ("S B 150 P1", "E A 150 P2", "M P1 P2 150"), ("E C 30 P2", "F A 30 P3", "M P2 P3 30")
    case = two_way_case(demand=[order("E", "A", 150)])
    return publish(case, make_plan(moving(0, 15, *there), moving(20, 23, *back)))


def pumped(**tables):
    """B, which is heavier, displaces A up a hill. Power costs 1 a kWh until hour 10, and then 3."""
    pipe = {"length_km": 40, "diameter_mm": 56, "max_pressure_bar": 100}
    case = make_case(
        segments=[replace(segment, **pipe) for segment in LINE],
        products=[
            Product(name, density_kg_m3=kg, viscosity_cst=1)
            for name, kg in zip("ABC", (700, 850, 800), strict=True)
        ],
        tanks=open_tanks(),
        stations={"S": Station("S", suction_bar=2), "E": Station("E", 200, min_pressure_bar=1)},
        pumps={
            name: Pump(name, name[0], pipe, 1000, 5, 900, 0.8, 7)
            for name, pipe in (("S1", "P1"), ("M1", "P2"))
        },
        tariffs=(Tariff(0, 10, 1), Tariff(10, 100, 3)),
        **tables,
    )
    alone, both = step(0, 8, "S B 32", "M A 32"), step(8, 20, "S B 48", "E A 48")
    return publish(case, make_plan(replace(alone, pumps=("S1",)), replace(both, pumps=("S1", "M1"))))


def mail_of(shown):
    return compose_mail(shown, report="<p>report</p>", workbook=b"workbook")


def bodies(message):
    return [message.get_body((kind,)).get_content() for kind in ("html", "plain")]


def at(hour):
    return START + timedelta(hours=hour)


def with_every_part(text):
    """A replan that shows every section, with `text` in each name that a user gives."""
    head, end, pipe, first, second = (f"{text}{name}" for name in ("S", "E", "P", "A", "B"))
    case = make_case(
        name=text,
        volume_unit=text,
        currency=text,
        segments=[Segment(pipe, head, end, 100)],
        sources=[Source(head, 10)],
        depots=[Depot(end)],
        products=[Product(first), Product(second)],
        linefill={pipe: [Slug(first, 100, batch=text)]},
        tanks=[Tank(end, first, 5, 5, 500, 20, 1)],
        demand=[order(end, first, 100), order(end, second, 900, 50)],
        events=[Event(pipe, 20, 30, max_rate=0, id=text, description=text)],
        routes=[Route(text, head, end, mode=text, max_per_day=5)],
    )
    pumped = Step(0, 10, (Operation(head, second, 100),), (Operation(end, first, 100),))
    old, new = records.BatchRun(at(0), at(5), 50), records.BatchRun(at(2), at(12), 100)
    change = records.BatchChange(text, second, head, ("moved", "resized"), old, new)
    drift = records.Drift(
        (records.TankDrift(end, first, at(0), 40, 25),),
        (records.LineDrift(pipe, at(0), ((first, 100),), ((second, 30), (first, 70)), 30),),
    )
    outcomes = records.Outcome(213.33, 36, Cost(shortage=3600)), records.Outcome(10, 0, Cost(pumping=100))
    return publish(
        case,
        make_plan(pumped, shipments=[Shipment(text, second, 5, 3)]),
        acts_from=at(2),
        version=8,
        parent=7,
        findings=(Finding("warning", text, file=text, row=3, column=text, value=text),),
        origins=(Origin("demand", text, 2, "0" * 64),),
        incidents=(records.Incident("outage", pipe, at(20), at(30), reason=text, id="I1"),),
        changes=records.Changes(at(0), at(100), (change,), 1, Cost(100), Cost(130), 0, 20, at(2)),
        comparison=records.Comparison(*outcomes, fault=text),
        drift=drift,
    )
