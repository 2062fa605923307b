"""The stated chances against the replay itself, run on fresh samples of demand."""

import random
from dataclasses import replace
from math import sqrt
from statistics import NormalDist

import numpy as np
import pytest

from pipesched._domain.parts import Carried, Forecast, ForecastError, Route, Source, Supply, Tank
from pipesched._domain.plan import Shipment
from pipesched._forecast import reserves, tank_risk
from pipesched._replay import replay
from tests.support.cases import example_plan, make_case, make_plan, order, step

DAILY, BIAS, FRESH = 0.15, 0.05, 1500
AT_M, AT_E = ("M", "A"), ("E", "A")


def days(station, volume):
    return [order(station, "A", volume, 24 * day + 24, start=24 * day) for day in range(4)]


# E's receipts settle, and one comes by road. M injects, and has more supply than room.
CASE = make_case(
    horizon=96.0,
    sources=[Source("S", 10), Source("M", 10)],
    supply=[Supply("S", "A", 1e4), Supply("M", "A", 200, 0, 50)],
    tanks=[Tank(*AT_E, 115, 10, 134, settling_hours=6), Tank(*AT_M, 60, 22, 100)],
    demand=[*days("E", 48), *days("M", 48), replace(order(*AT_E, 20, 60), forecast_error=0.4)],
    routes=[Route("R", "S", "E", lead_hours=5)],
    carried=Carried(settling=(Supply(*AT_E, 30, -2, 4),)),
    forecast=Forecast(ForecastError(DAILY, BIAS, "stated")),
)
PLAN = make_plan(
    step(40, 52, "S A 100", "E A 100"),
    step(52, 54, "M A 20", "E A 20"),
    step(54, 60, "S A 60", "M A 60"),
    shipments=[Shipment("R", "A", 5, 70)],
)


def risk_of(case, pair, plan=PLAN, **more):
    played = replay(case, plan)
    assert played.valid
    return tank_risk(case, pair, played.stock[pair].received, played.stock[pair].given, **more)


def sampled(rng):
    bias = {station: rng.gauss(0, BIAS) for station in "ME"}

    def share(row):
        return (
            rng.gauss(1, row.forecast_error)
            if row.forecast_error
            else rng.gauss(1 + bias[row.station], DAILY)
        )

    return replace(
        CASE, demand=tuple(replace(row, volume=row.volume * max(0, share(row))) for row in CASE.demand)
    )


@pytest.fixture(scope="module")
def fresh():
    rng = random.Random(1)
    return [replay(sampled(rng), PLAN) for _ in range(FRESH)]


@pytest.mark.parametrize("pair", [AT_E, AT_M])
def test_stated_chances_are_the_frequencies_in_fresh_samples(fresh, pair):
    risk = risk_of(CASE, pair, marks=[50])
    for hour in (50, 96):
        dry = overflow = 0
        for played in fresh:
            curve = played.stock[pair]
            until = np.array(curve.hours) <= hour
            dry += max(np.interp(hour, curve.hours, curve.backlog), *np.array(curve.backlog)[until]) > 1e-2
            overflow += np.array(curve.level)[until].max() > CASE.tanks[pair].capacity + 1e-2
        for stated, seen in zip(risk.chances_by(hour), (dry, overflow), strict=True):
            spread = sqrt(stated * (1 - stated) * (1 / FRESH + 1 / 2000))
            assert seen / FRESH == pytest.approx(stated, abs=3 * spread + 1 / FRESH)
    assert 0.05 < risk.chances_by(96)[0] < 0.6


def test_nine_in_ten_fresh_samples_lie_in_the_band(fresh):
    risk = risk_of(CASE, AT_E)
    for hour in (24, 52, 96):
        curves = [played.stock[AT_E] for played in fresh]
        net = np.array([np.interp(hour, c.hours, np.subtract(c.level, c.backlog)) for c in curves])
        low, high = (np.interp(hour, risk.hours, edge) for edge in (risk.low, risk.high))
        assert np.mean((low <= net) & (net <= high)) == pytest.approx(0.9, abs=0.04)


def test_a_reserve_lasts_as_often_as_its_service_level_says():
    """The plan brings nothing in the 24 hours and the 48 that a batch takes."""
    case = make_case(horizon=72.0, tanks=[Tank(*AT_E, 0, 20)], demand=[order(*AT_E, 300, 72, start=0)])
    case = replace(case, sources={"S": Source("S", 100 / 24)})
    level = 20 + 300 + reserves(case, 0.9)[AT_E].above_heel

    risk = risk_of(replace(case, tanks={AT_E: Tank(*AT_E, level, 20)}), AT_E, make_plan())

    assert level == pytest.approx(320 + NormalDist().inv_cdf(0.9) * 10 * sqrt(3))
    assert risk.chances_by(72) == (pytest.approx(0.1, abs=0.02), 0)


def test_what_is_past_is_no_risk_and_the_same_plan_gives_the_same_chances():
    assert risk_of(CASE, AT_E, since=61).chances_by(96)[1] < 0.01 < risk_of(CASE, AT_E).chances_by(96)[1]
    assert risk_of(CASE, AT_E).chances_by(96) == risk_of(CASE, AT_E).chances_by(96)


def test_with_next_to_no_error_the_samples_are_the_replay():
    case, plan = example_plan("week.best")
    case = replace(case, forecast=Forecast(ForecastError(1e-9)))
    played = replay(case, plan)
    for pair in {(row.station, row.product) for row in case.demand}:
        curve = played.stock[pair]
        risk = tank_risk(case, pair, curve.received, curve.given)
        net = np.interp(risk.hours, curve.hours, np.subtract(curve.level, curve.backlog))
        assert risk.low == pytest.approx(net, abs=0.01)
        assert risk.chances_by(case.horizon) == (max(curve.backlog) > 10 * case.tolerance, 0)


def test_certain_demand_has_no_risk():
    assert risk_of(replace(CASE, forecast=Forecast(ForecastError(0.0))), AT_M) is None
