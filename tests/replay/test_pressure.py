"""Pressure on a two-pump line: S (0 m) --130.4 km--> M (7 m) --139.5 km--> E (111 m).

The pipes and products are those of a real line (Shao et al., arXiv:2611.02823); the pumps are invented.
"""

from dataclasses import replace

import pytest
from scipy.optimize import brentq

from pipesched._domain.hydraulics import BAR, GRAVITY, friction_factor, pump_power
from pipesched._domain.parts import Event, Product, Pump, Segment, Source, Station, Tariff
from pipesched._replay import pressure_profile, replay
from tests.support.cases import make_case, make_plan, open_tanks, step

DIESEL = Product("A", density_kg_m3=845, viscosity_cst=6.11)
GASOLINE = Product("B", density_kg_m3=740, viscosity_cst=2.05)
PIPES = [
    Segment("P1", "S", "M", 24_811, length_km=130.4, diameter_mm=492.2),
    Segment("P2", "M", "E", 26_543, length_km=139.5, diameter_mm=492.2),
]
PUMPS = {
    at: Pump(f"{at}1", at, pipe, 800, 1000, 600, 0.8, start_cost=9) for at, pipe in (("S", "P1"), ("M", "P2"))
}


def line(first=DIESEL, second=DIESEL, **changes):
    """There are 30 m of head at the first suction, and 30 m are needed at the end."""
    heads = [30 * product.density_kg_m3 * GRAVITY / BAR for product in (first, second)]
    stations = Station("S", 0, suction_bar=heads[0]), Station("M", 7), Station("E", 111, heads[1])
    return make_case(
        segments=PIPES,
        sources=[Source("S", 2000)],
        products=[DIESEL, GASOLINE, replace(GASOLINE, name="C")],
        linefill={
            pipe.name: f"{row.name} {pipe.volume}" for pipe, row in zip(PIPES, (first, second), strict=True)
        },
        tanks=open_tanks(),
        stations={row.name: row for row in stations},
        pumps={pump.name: pump for pump in PUMPS.values()},
        **changes,
    )


def pumped(case, rate, start=0.0, hours=1.0, pumps=("S1", "M1"), product=None):
    first, second = (case.linefill[name][0].product for name in ("P1", "P2"))
    moving = step(start, start + hours, f"S {product or first} {rate * hours}", f"E {second} {rate * hours}")
    return replay(case, make_plan(replace(moving, pumps=pumps)))


def top_rate(case):
    def spare(rate):
        return (
            pressure_profile(case, pumped(case, rate), 0)["P2"].points[-1][1]
            - case.station("E").min_pressure_bar
        )

    return brentq(spare, 500, 1500, xtol=0.01)


@pytest.mark.parametrize(
    ("product", "rate", "suction", "kilowatts"), [(DIESEL, 1007.7, 8.0, 1731), (GASOLINE, 1076.1, 7.0, 1541)]
)
def test_the_top_rate_with_one_product(product, rate, suction, kilowatts):
    case = line(product, product)
    assert top_rate(case) == pytest.approx(rate, abs=0.1)
    assert pressure_profile(case, pumped(case, rate), 0)["P2"].suction == pytest.approx(suction, abs=0.06)
    assert pump_power(case, PUMPS["S"], product.name, rate) == pytest.approx(kilowatts, abs=1)


@pytest.mark.parametrize("product", [DIESEL, GASOLINE], ids=["diesel", "gasoline"])
def test_epanet_finds_the_same_top_rate(product, tmp_path, monkeypatch):
    import wntr

    monkeypatch.chdir(tmp_path)
    model = wntr.network.WaterNetworkModel()
    with pytest.warns(UserWarning, match="headloss"):
        model.options.hydraulic.headloss = "D-W"
    model.options.hydraulic.viscosity = product.viscosity_cst / 1.0219  # relative to EPANET's water
    model.add_reservoir("S", base_head=30)
    model.add_reservoir("E", base_head=111 + 30)
    for name, elevation in ("a", 0), ("M", 7), ("b", 7):
        model.add_junction(name, elevation=elevation)
    model.add_curve("curve", "HEAD", [(0, 800), (1000 / 3600, 600), (2000 / 3600, 0)])
    for pipe, (suction, inlet, outlet) in zip(PIPES, ("SaM", "MbE"), strict=True):
        model.add_pump(f"pump{suction}", suction, inlet, "HEAD", "curve")
        model.add_pipe(pipe.name, inlet, outlet, pipe.length_km * 1000, 0.4922, 0.045e-3)
    flow = wntr.sim.EpanetSimulator(model).run_sim().link["flowrate"]["P2"].iloc[0] * 3600
    assert top_rate(line(product, product)) == pytest.approx(flow, rel=0.003)


@pytest.mark.parametrize(
    ("first", "second", "rate", "suction"),
    [(GASOLINE, DIESEL, 1032.5, 10.95), (DIESEL, GASOLINE, 1044.2, 3.87)],
)
def test_pressures_add_up_in_a_batched_line(first, second, rate, suction):
    """Each pump is full of the product in its own segment."""
    case = line(first, second)
    case = replace(
        case,
        linefill=case.linefill | {"P1": (*case.linefill["P1"], replace(case.linefill["P2"][0], volume=1))},
    )
    assert top_rate(case) == pytest.approx(rate, abs=0.2)
    assert pressure_profile(case, pumped(case, rate), 0)["P2"].suction == pytest.approx(suction, abs=0.02)


def test_laminar_flow_has_its_own_friction():
    assert friction_factor(1600, 1e-4) == 0.04


def test_a_rate_that_gasoline_allows_fails_once_diesel_has_come_in():
    case = line(GASOLINE, GASOLINE)
    assert pumped(case, 1070, hours=22).valid
    fault, *_ = pumped(case, 1070, hours=22, product="A").faults
    assert (fault.rule, fault.hour) == ("pressure", pytest.approx(22))


def test_power_is_paid_at_the_tariff_and_a_start_at_its_price():
    case = line(tariffs=(Tariff(0, 100, 0.1), Tariff(2, 100, 0.2, "M")))
    kilowatts = 845 * GRAVITY * 600 * (1000 / 3600) / 0.8 / 1000
    assert pumped(case, 1000, start=1, hours=2).cost.energy == pytest.approx(
        kilowatts * (4 * 0.1 + 0.2) + 2 * 9
    )


def test_with_one_pump_down_the_line_is_slower():
    case = line(events=[Event("M1", 0, 50, max_rate=0)])
    assert "while it is down" in pumped(case, 600).faults[0].message
    assert [pumped(case, rate, pumps=("S1",)).valid for rate in (600, 800)] == [True, False]
