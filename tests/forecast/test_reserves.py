from dataclasses import replace
from math import inf, sqrt

import pytest

from pipesched._domain.parts import Forecast, ForecastError, Product, Route, Segment, Source, Supply, Tank
from pipesched._forecast import refill_hours, reserves
from tests.support.cases import LINE, make_case, order

AT_END, TWO_SIGMA = ("E", "A"), 0.97725


def line(*, rows=1, tank=None, demand=(), **fields):
    """E lifts 5 an hour of A for ten days, so a batch takes 40 hours through the 200 of pipe."""
    hours = 240 / rows
    orders = [order(*AT_END, 5 * hours, hours * (n + 1), start=hours * n) for n in range(rows)]
    tanks = [tank or Tank(*AT_END, 500, 50, 1000), Tank("M", "B", 0)]
    return make_case(horizon=240.0, demand=[*orders, *demand], tanks=tanks, **fields)


def test_a_batch_waits_for_the_other_products_and_runs_at_the_pace_of_demand():
    assert refill_hours(line()) == {AT_END: 40}
    shared = line(demand=[order("M", "B", 720, 240, start=0)])  # P1 carries 8 an hour, in batches of 100
    assert refill_hours(shared) == {AT_END: 100 / 8 + 100 / 8 + 100 / 5, ("M", "B"): 100 / 8 + 100 / 8}
    large = replace(shared, products={**shared.products, "B": Product("B", min_batch=400)})
    assert refill_hours(large)[AT_END] == 400 / 8 + 100 / 8 + 100 / 5


def test_a_batch_comes_from_the_nearest_source_that_has_the_product():
    sources, only_at_s = [Source("S", 10), Source("M", 10)], [Supply("S", "A", 1e5), Supply("M", "B", 1e5)]
    assert refill_hours(line(sources=sources)) == {AT_END: 20}
    assert refill_hours(line(sources=sources, supply=only_at_s)) == {AT_END: 40}
    back = Segment("P3", "E", "F", 10, reversible=True, reverse_max_rate=2)
    assert refill_hours(line(segments=[*LINE, back], sources=[Source("F", 10)])) == {AT_END: 5}
    assert refill_hours(line(supply=[], routes=[Route("R", "S", "E", lead_hours=7)])) == {AT_END: 7}


@pytest.mark.parametrize("rows", [1, 10, 240])
def test_a_reserve_covers_the_days_until_a_new_batch_however_the_rows_are_cut(rows):
    found = reserves(line(rows=rows), TWO_SIGMA)

    sigma = 0.1 * sqrt(120**2 + 120**2 + 80**2)  # 64 hours
    assert found == {AT_END: pytest.approx((2 * sigma, 2 * sigma), rel=1e-3), ("M", "B"): (0, 0)}


def test_a_bias_and_a_rows_own_error_add_up_with_the_hours():
    biased = line(forecast=Forecast(ForecastError(0.0, 0.1), service_level=TWO_SIGMA))
    whole = replace(line(), demand=tuple(replace(row, forecast_error=0.1) for row in line().demand))
    assert reserves(biased)[AT_END] == pytest.approx((64, 64), rel=1e-3)
    assert reserves(whole, TWO_SIGMA)[AT_END] == pytest.approx((64, 64), rel=1e-3)


def test_a_firm_order_needs_no_reserve_and_one_that_may_miss_does():
    firm = replace(order(*AT_END, 300, 100), forecast_error=0.0)
    assert reserves(replace(line(), demand=(firm,)))[AT_END] == (0, 0)
    alone = replace(line(), demand=(replace(firm, forecast_error=0.2),))
    assert reserves(alone, TWO_SIGMA)[AT_END] == pytest.approx((120, 120), rel=1e-3)


def test_settling_adds_to_the_lower_reserve_and_a_small_tank_keeps_half_its_room():
    low, high = reserves(line(tank=Tank(*AT_END, 500, capacity=1000, settling_hours=24)))[AT_END]
    assert low > high == reserves(line())[AT_END].under_capacity
    assert reserves(line(tank=Tank(*AT_END, 50, 20, 60)))[AT_END] == pytest.approx((10, 10))
    assert reserves(line(tank=Tank(*AT_END, 50, capacity=inf)))[AT_END] == (high, 0)


def test_a_service_level_is_a_chance():
    assert reserves(line(), 0.5)[AT_END] == (0, 0)
    with pytest.raises(ValueError, match="below 1, not 95"):
        reserves(line(), 95)
