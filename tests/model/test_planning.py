"""Planning with the model alone, and planning one window again."""

from dataclasses import replace
from math import inf
from random import Random
from time import monotonic

import pytest

from pipesched._domain.parts import Depot, Interface, Segment, Source, Tank
from pipesched._model import windows
from pipesched._model.lots import LotModel, Lots, lot_plans
from pipesched._model.rules.pressure import with_pumps
from pipesched._model.windows import improve_window
from pipesched._replay import replay
from tests.support.cases import every_interface, example_case, make_case, make_plan, open_tanks, order, step


def puzzle():
    """X ==P (2 lots)== Y ==Q (1 lot)== Z. B lies at Z and is wanted at X, and may not touch A."""
    return make_case(
        horizon=8,
        segments=[
            Segment("P", "X", "Y", 20, reversible=True, reversal_cost=3),
            Segment("Q", "Y", "Z", 10, reversible=True),
        ],
        sources=[Source(name, 10) for name in "XYZ"],
        depots=[Depot("X")],
        supply=[],
        tanks=[Tank(at, p, {"ZB": 10, "ZC": 40}.get(at + p, 0)) for at in "XYZ" for p in "ABC"],
        interfaces=[Interface("A", "B", forbidden=True), Interface("B", "A", forbidden=True)],
        pumping_costs={(at, product): 0.1 for at in "XYZ" for product in "ABC"},
        demand=[order("X", "B", 10, 8)],
    )


def test_the_lot_model_reverses_pipes_and_uses_a_spacer():
    case = puzzle()
    model = LotModel(case, Lots.of(case), ticks=5)
    outcome = model.f.solve(inf)
    result = replay(case, model.plan())
    assert (result.faults, result.reversals) == ((), 2)
    assert result.cost.total == pytest.approx(outcome.cost) == 5 + 3  # C, B and three more C, and one turn


def test_the_lot_model_pays_once_for_an_interface_that_flows_on():
    case = make_case(
        horizon=50, interfaces=every_interface(7), demand=[order("E", "B", 100, 50)], tanks=open_tanks("E")
    )
    model = LotModel(case, Lots.of(case), ticks=5)
    assert model.f.solve(inf).cost == pytest.approx(7) == replay(case, model.plan()).cost.total


def test_pushes_meet_demand_before_the_milp_starts():
    case = puzzle()
    first = next(lot_plans(case, Lots.of(case), inf, Random(0)))
    result = replay(case, first)
    assert (result.faults, result.cost.shortage) == ((), 0)


def test_volumes_with_no_common_lot_have_no_lot_model():
    assert Lots.of(example_case("week")) is None


def test_windows_carry_the_line_through_a_long_horizon(monkeypatch):
    monkeypatch.setattr(windows, "STEPS", 9)
    monkeypatch.setattr(windows, "MOST_STEPS", 9)
    monkeypatch.setattr(windows, "MOST_STARTS", 2)
    monkeypatch.setattr(windows, "SMALL", 0)
    days = [
        order("E", product, 40, 24 * day, start=24 * (day - 1)) for product in "AB" for day in range(1, 9)
    ]
    case = make_case(
        horizon=192,
        demand=days,
        interfaces=every_interface(7),
        tanks=[Tank("E", p, 120, capacity=200) for p in "AB"],
    )
    assert windows._span(case, inf, Random(0)) < case.horizon / 1.2
    first, *_, last = windows.rolled(case, inf, Random(0))
    assert first.steps[-1].end < last.steps[-1].end  # each is handed over as it is found
    result = replay(case, last)
    assert result.valid and result.cost.shortage < replay(case, make_plan()).cost.shortage / 10


def test_a_plain_month_is_taken_whole_only_if_there_is_time():
    case = example_case("month")
    assert windows._span(case, inf, Random(0)) == case.horizon
    assert windows._span(case, monotonic() + 5, Random(0)) < case.horizon / 1.5


def test_with_no_time_there_is_no_plan():
    assert list(windows.plan_by_windows(example_case("week"), seconds=0)) == []


LATE = make_plan(
    step(0, 5, "S B 50", "E A 50"), step(20, 25, "S B 50", "M A 50"), step(40, 45, "S C 50", "M B 50")
)


def test_a_window_is_planned_again_and_the_rest_stays():
    case = make_case(tanks=open_tanks(), demand=[order("M", "A", 50, 18)])
    better = improve_window(case, LATE, 10, 30, seconds=inf)
    assert (replay(case, LATE).cost.total, replay(case, better).cost.total) == (50_000, 0)
    assert (better.steps[0], better.steps[-1]) == (LATE.steps[0], LATE.steps[-1])


def test_a_late_window_follows_an_interface_that_passes_within_a_step():
    case = make_case(linefill={"P1": "B 70, A 30"}, tanks=open_tanks(), demand=[order("E", "A", 60, 41)])
    plan = make_plan(step(40, 46, "S B 60", "E A 60"), step(70, 71, "S B 10", "M B 10"))
    assert replay(case, improve_window(case, plan, 30, 50, seconds=inf)).cost.total == pytest.approx(0)


def test_a_window_with_nothing_to_gain_gives_no_plan():
    assert improve_window(make_case(tanks=open_tanks()), LATE, 10, 30, seconds=inf) is None


def test_a_step_gets_the_fewest_pumps_that_hold_its_pressure():
    case = example_case("hills")

    def pumps(rate):
        plan = replace(
            make_plan(step(0, 1, f"Coast diesel {rate}", f"Valley gasoline {rate}")), start=case.start
        )
        plan = with_pumps(case, plan)
        assert replay(case, plan).valid
        return len(plan.steps[0].pumps)

    assert 0 < pumps(200) < pumps(700)
