"""A broken plan for every rule, on the default line: S --P1 (100)--> M --P2 (100)--> E."""

from dataclasses import replace
from math import inf, nan
from pathlib import Path

import pytest

from pipesched._domain.case import SECOND
from pipesched._domain.parts import (
    Depot,
    Event,
    Interface,
    Product,
    Quota,
    Route,
    Segment,
    Source,
    Supply,
    Tank,
)
from pipesched._domain.plan import Cost, Shipment
from pipesched._replay import check_claims, replay
from tests.support.cases import LINE, make_case, make_plan, open_tanks, order, step

TOLERANCE = 200 / 1e6
PUSH = step(0, 5, "S A 50", "E A 50")
TWO_SOURCES = [Source("S", 10), Source("M", 10)]
ROAD = [Route("R", "S", "E", max_per_day=10, lead_hours=5)]
NO_B_AFTER_A = [Interface("A", "B", forbidden=True)]

# rule, part of the message, what differs from the default case, the plan's steps and shipments
BROKEN = [
    ("full pipes", "injects 50 while 40", {}, [step(0, 5, "S A 50", "E A 40")]),
    ("full pipes", "injects 0 while 40", {}, [step(0, 5, "", "E A 40")]),
    ("steady steps", "more than one delivery", {}, [step(0, 5, "S A 25", "E A 25, E A 25")]),
    ("steady steps", "before the step before", {}, [PUSH, step(4, 9, "S A 50", "E A 50")]),
    ("steady steps", "ends before it starts", {}, [step(5, 4)]),
    ("steady steps", "outside the horizon", {}, [step(99, 101)]),
    ("steady steps", "outside the horizon", {}, [step(-1, 1)]),
    ("steady steps", "unknown product Z", {}, [step(0, 5, "S Z 0")]),
    ("steady steps", "volume of -5", {}, [step(0, 5, "S A -5")]),
    ("steady steps", "volume of nan", {}, [step(0, 5, "S A nan")]),
    ("steady steps", "names no station", {}, [step(0, 5, "X A 5")]),
    ("steady steps", "M is not a source", {}, [step(0, 5, "M A 5")]),
    ("delivery", "S is not a depot", {"depots": [Depot("S")]}, [step(0, 5, "", "S A 5")]),
    ("delivery", "E takes A while B arrives", {"linefill": {"P2": "B 51, A 49"}}, [PUSH]),
    (
        "no merging",
        "M injects 20 while 50",
        {"sources": TWO_SOURCES},
        [step(0, 5, "S A 30, M A 20", "E A 50")],
    ),
    ("rates", "above its maximum of 10", {}, [step(0, 5, "S A 51", "E A 51")]),
    ("rates", "above its maximum of 10", {}, [step(0, 5, "S B 1e18", "E A 1e18")]),
    ("rates", "in no time", {}, [step(5, 5, "S A 1", "E A 1")]),
    ("rates", "below its minimum of 11", {"sources": [Source("S", 20, 11)]}, [PUSH]),
    ("rates", "E takes 10 m3/h above", {"depots": [Depot("E", max_rate=9)]}, [PUSH]),
    ("rates", "P2 carries 10 m3/h below", {"segments": [LINE[0], Segment("P2", "M", "E", 100, 11)]}, [PUSH]),
    ("rates", "P1 carries 10 m3/h while shut", {"events": [Event("P1", 4.9, inf, 0)]}, [PUSH]),
    ("rates", "maximum of 7", {"events": [Event("E", 0, 9, 8), Event("E", 1, 2, 7)]}, [PUSH]),
    ("rates", "minimum of 12", {"events": [Event("P2", 1, 2, min_rate=12)]}, [PUSH]),
    ("interfaces", "B follows A into P1", {"interfaces": NO_B_AFTER_A}, [step(0, 5, "S B 50", "E A 50")]),
    (
        "interfaces",
        "B follows A into P2",
        {"interfaces": NO_B_AFTER_A, "linefill": {"P1": "B 90, C 10"}},
        [step(0, 1, "S B 10", "M C 10"), step(1, 2, "S B 10", "E A 10")],
    ),
    (
        "batch sizes",
        "10 B enters P1",
        {"products": [Product("B", 20)]},
        [step(0, 1, "S B 10", "E A 10"), step(1, 2, "S A 10", "E A 10")],
    ),
    (
        "batch sizes",
        "15 B enters P2",
        {"products": [Product("B", 20)]},
        [
            step(0, 3, "S B 30", "E A 30"),
            step(3, 10, "S A 70", "E A 70"),
            step(10, 14, "S A 15", "M B 15"),
            step(14, 20, "S A 20", "E A 20"),
        ],
    ),
    ("batch sizes", "maximum batch of 49", {"products": [Product("A", max_batch=49)]}, [PUSH]),
    ("delivery sizes", "maximum of 49", {"depots": [Depot("E", max_delivery=49)]}, [PUSH]),
    ("delivery sizes", "maximum of 9", {"events": [Event("E", 2, 3, max_delivery=9)]}, [PUSH]),
    (
        "delivery sizes",
        "10 B from a batch, under the minimum of 15",
        {"depots": [Depot("M", min_delivery=15)], "linefill": {"P1": "A 70, B 30"}},
        [step(0, 1, "S A 10", "M B 10"), step(1, 6, "S A 50", "E A 50")],
    ),
    ("quotas", "quota of 49", {"quotas": [Quota("S", "A", max_volume=49)]}, [PUSH]),
    ("stock", "1 short", {"supply": [Supply("S", "A", 49)]}, [PUSH]),
    ("stock", "short", {"supply": [Supply("S", "A", 500, 1, 1)]}, [PUSH]),
    ("stock", "5 short", {"supply": [], "tanks": [*open_tanks(), Tank("S", "A", 55, minimum=10)]}, [PUSH]),
    ("stock", "1 over its capacity", {"tanks": [Tank("E", "A", 0, capacity=49)]}, [PUSH]),
    ("stock", "more than its demand of 49", {"tanks": [], "demand": [order("E", "A", 49)]}, [PUSH]),
    (
        "stock",
        "40 short",  # a tank of 10 cannot hold back 50, however much customers are owed
        {
            "tanks": [*open_tanks(), Tank("S", "A", 0, capacity=10)],
            "supply": [Supply("S", "A", 100)],
            "demand": [order("S", "A", 100, 0)],
        },
        [PUSH],
    ),
    ("stock", "short", {"routes": ROAD, "supply": []}, [Shipment("R", "A", 5, 0)]),
    ("shipments", "names no route", {}, [Shipment("R", "A", 5, 0)]),
    ("shipments", "volume of inf", {"routes": ROAD}, [Shipment("R", "A", inf, 0)]),
    ("shipments", "outside the horizon", {"routes": ROAD}, [Shipment("R", "A", 5, 95.1)]),
    ("shipments", "11 on day 2", {"routes": ROAD}, [Shipment("R", "A", 5, 24), Shipment("R", "B", 6, 47.9)]),
]


def faults(changes, moves):
    loads = [move for move in moves if isinstance(move, Shipment)]
    plan = make_plan(*(move for move in moves if move not in loads), shipments=loads)
    return replay(make_case(**{"tanks": open_tanks()} | changes), plan).faults


@pytest.mark.parametrize(("rule", "words", "changes", "moves"), BROKEN, ids=[row[1] for row in BROKEN])
def test_a_broken_plan_is_refused(rule, words, changes, moves):
    first = faults(changes, moves)[0]
    assert first.rule == rule
    assert words in first.message


def test_every_rule_is_documented_under_its_name():
    page = (Path(__file__).parents[2] / "docs/rules.md").read_text("utf-8")
    assert [rule for rule in {"stated costs", *(row[0] for row in BROKEN)} if f"`{rule}`" not in page] == []


@pytest.mark.parametrize(
    ("changes", "moves"),
    [
        ({}, [step(0, 5, "S A 50, S B 0", "E A 50, M C 0")]),
        ({}, [step(0, 5 - SECOND, "S A 50", "E A 50")]),
        ({}, [step(0, 5, "S A 50", f"E A {50 + 0.9 * TOLERANCE}")]),
        ({}, [PUSH, step(5 - 0.9 * SECOND, 10, "S A 50", "E A 50")]),
        ({"events": [Event("M", 0, inf, 0)]}, [PUSH]),
        ({"events": [Event("P1", 5 - 0.9 * SECOND, inf, 0)]}, [PUSH]),
        ({"events": [Event("S", 0, 5, min_rate=2)], "sources": [Source("S", 20, 15)]}, [PUSH]),
        ({"sources": TWO_SOURCES}, [step(0, 5, "S A 50, M B 50", "M A 50, E A 50")]),
        ({"supply": [Supply("S", "A", 50 - 9 * TOLERANCE)]}, [PUSH]),
        ({"interfaces": NO_B_AFTER_A}, [step(0, 1, f"S B {TOLERANCE / 2}", f"E A {TOLERANCE / 2}")]),
        (
            {"routes": ROAD},
            [Shipment("R", "A", 10, 23), Shipment("R", "A", 10, 24), Shipment("R", "A", 1, 95)],
        ),
    ],
)
def test_what_the_rules_allow_or_forgive(changes, moves):
    assert faults(changes, moves) == ()


@pytest.mark.parametrize(
    ("rule", "changes", "injections", "deliveries"),
    [
        ("rates", {}, "S A 10.003", "E A 10.003"),  # a second's flow too much in every step
        ("rates", {"sources": [Source("S", 20, 10)]}, "S A 9.997", "E A 9.997"),
        ("rates", {"events": [Event("P2", 0, inf, 0)]}, "S A 0.0001", "E A 0.0001"),
        ("full pipes", {}, "S A 5", "E A 5.00015"),
        ("interfaces", {"interfaces": NO_B_AFTER_A}, "S B 0.0001", "E A 0.0001"),
        ("delivery", {}, "S A 0.0001", "E B 0.0001"),
    ],
)
def test_tolerances_do_not_add_up(rule, changes, injections, deliveries):
    steps = [step(hour, hour + 1, injections, deliveries) for hour in range(20)]
    assert faults(changes, steps[:1]) == ()
    assert {fault.rule for fault in faults(changes, steps)} == {rule}


@pytest.mark.parametrize(
    ("claims", "wrong"),
    [
        ({"cost": Cost(pumping=100.019), "lower_bound": 100.019}, []),  # 0.01 + 100 / 10,000 is forgiven
        ({"cost": Cost(pumping=100.021)}, ["pumping", "total"]),
        ({"cost": Cost(pumping=90, interface=10)}, ["pumping", "interface"]),
        ({"cost": Cost(pumping=nan)}, []),
        ({"lower_bound": 100.021}, ["lower bound"]),
    ],
)
def test_stated_costs_must_be_true(claims, wrong):
    plan = replace(make_plan(PUSH), **claims)
    found = check_claims(plan, replay(make_case(tanks=open_tanks(), pumping_costs={("S", "A"): 2.0}), plan))
    assert len(found) == len(wrong)
    assert all(word in fault.message for word, fault in zip(wrong, found, strict=True))
