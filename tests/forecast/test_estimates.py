import math
import random
from datetime import timedelta

import pytest

from pipesched import InputError
from pipesched._domain.parts import Forecast, ForecastError, Supply, Tank
from pipesched._forecast import Miss, estimated
from pipesched._ingest import build_case, read_case
from pipesched._replan.measurements import misses_of
from pipesched._replan.records import Drift, Edition, PlanLedger, Reading, TankDrift
from pipesched._stages.inputs import Inputs, pull
from pipesched._stages.solve import prepare, solve
from pipesched._store import PlanRecord, Store
from tests.support.cases import START, make_case, make_plan, order
from tests.support.small_line import remembering, run_of, write_line


def misses(station, nights, daily, bias=0.0, days=1):
    rng = random.Random(station)
    for night in range(nights):
        volumes = [rng.uniform(50, 150) for _ in range(days)]
        excess = sum(volume * rng.gauss(bias, daily) for volume in volumes)
        yield Miss(station, "A", START + timedelta(night), 24 * days, sum(volumes), excess)


@pytest.mark.parametrize(("daily", "bias", "days"), [(0.05, 0, 1), (0.2, 0, 3), (0.05, -0.08, 1)])
def test_many_gauges_give_the_true_error(daily, bias, days):
    found = estimated(Forecast(), misses("E", 1000, daily, bias, days)).error_of(("E", "A"))

    assert (found.daily, found.basis) == (pytest.approx(daily, rel=0.1), "estimated")
    assert found.bias == pytest.approx(abs(bias), abs=0.01)


def test_a_tank_with_few_gauges_leans_on_the_line():
    erratic = list(misses("M", 28, 0.15))
    found = estimated(Forecast(), [*misses("E", 300, 0.03), *erratic, *misses("F", 1, 0.0)])

    calm, wild, new, unseen = (found.error_of((station, "A")).daily for station in "EMFG")
    own = math.hypot(*(miss.excess for miss in erratic)) / math.hypot(*(miss.forecast for miss in erratic))
    assert calm < 0.04 < new < unseen < 0.07 and 0.8 * own < wild < own


def test_a_mistyped_gauge_does_not_set_the_error():
    slip = Miss("E", "A", START, 24, 100, 9000)

    assert estimated(Forecast(), [*misses("E", 27, 0.05), slip]).error_of(("E", "A")).daily < 0.09


def test_a_stated_error_is_not_estimated(tmp_path):
    case = read_case(write_line(tmp_path, more="[forecast]\nerror = 0.04\nservice_level = 0.9"))

    assert case.forecast == Forecast(ForecastError(0.04, 0.0, "stated"), service_level=0.9)
    assert estimated(case.forecast, misses("E", 28, 0.2)) == case.forecast


@pytest.mark.parametrize("setting", ["error = 5", "bias = -0.1", "service_level = 95", "service_level = 1"])
def test_a_share_is_not_a_percentage(tmp_path, setting):
    with pytest.raises(InputError, match=f"forecast.{setting.split()[0]}: should be"):
        read_case(write_line(tmp_path, more=f"[forecast]\n{setting}"))


def test_a_gauge_is_held_against_the_forecasts_since_the_gauge_before():
    def edition(night, daily, level, **fields):
        demand, tanks = [order("E", "A", 10 * daily, 240, start=0)], [Tank("E", "A", level, minimum=50)]
        case = make_case(start=START + timedelta(night), demand=demand, tanks=tanks, **fields)
        return Edition(case, make_plan(), PlanLedger((Reading("tanks", "E", (("A", level),)),)))

    def found(editions, planned=600, measured=560, night=3):
        drift = Drift((TankDrift("E", "A", START + timedelta(night), planned, measured),))
        return [(miss.hours, miss.forecast, miss.excess) for miss in misses_of(drift, editions)]

    editions = [edition(2, 200, 900), edition(1, 100, 900), edition(0, 100, 1000)]
    assert found(editions) == [pytest.approx((48, 100 + 200, 40))]  # over a night with no new gauge
    assert not found(editions, planned=50), "the plan had it at the heel"
    assert not found(editions, measured=900), "nobody has updated the table"
    assert not found(editions[2:], night=0.25), "too soon"
    assert not found([edition(2, 200, 900, supply=[Supply("E", "A", 100, 0, 48)])])


@remembering()
def test_the_store_keeps_the_misses_for_later_nights(tmp_path):
    store, demand = (
        Store(tmp_path),
        "station,product,volume,start,due\nE,A,400,2027-01-04 00:00,2027-01-08 00:00",
    )
    for night, level in enumerate([5000, 4870]):
        folder = write_line(
            tmp_path / "north", top="", tanks=f"station,product,level\nE,A,{level}", demand=demand
        )
        inputs = inputs_of(run_of(folder, now=START + timedelta(night)))
        job = prepare(inputs, store)
        record = PlanRecord(job.run, solve(job), basis=job.basis, version=night + 1)
        assert store.add_plan(record, inputs.snapshot)

    [miss] = store.misses("North line", since=START)
    assert (miss.hours, miss.forecast, miss.excess) == pytest.approx((24, 100, 30))
    assert prepare(inputs, store).request.case.forecast == estimated(Forecast(), [miss]) != Forecast()
    month_later = inputs_of(run_of(folder, now=START + timedelta(30)))
    assert prepare(month_later, store).request.case.forecast == Forecast()


def inputs_of(run):
    snapshot = pull(run)
    return Inputs(run, snapshot, (), build_case(run.settings, snapshot))
