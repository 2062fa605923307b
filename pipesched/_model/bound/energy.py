"""The least that the pumps can cost.

At any instant their power is at least what friction and the climb take, plus the pressure that is delivered,
less the suction that sources give. Friction grows faster than the rate, so flow spread over cheap hours is
the best that any plan can do.
"""

from collections import defaultdict
from itertools import pairwise
from math import inf

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.hydraulics import BAR, pressure_loss, pump_power
from pipesched._model.formulation import Formulation, Term, Way, total
from pipesched._model.rules.rates import top_rate

FORGIVEN_BAR = 0.2
MOST_PRICES = 6  # in a period; dearer hours count at the next lower of them


def add(f: Formulation) -> None:
    case = f.case
    if not case.pumps or not case.tariffs:
        return
    kwh = case.unit_m3 * BAR / 3.6e6 / max(pump.efficiency for pump in case.pumps.values())  # a unit and bar
    lines = {way: _work_lines(case, way) for way in f.ways}
    for r in f.steps:
        prices = _hours_by_price(case, *f.grid.periods[r])
        work: dict[float, list[Term]] = defaultdict(list)
        for way in f.ways:
            parts = {price: f.variable("pumped", *way, r, price) for price in prices}
            f.require("pressure", total(parts.values()) == f.flow(way, r))
            for price, hours in prices.items():
                f.require("pressure", parts[price] <= top_rate(case, way) * hours)
                work[price].append(f.variable("work", *way, r, price, least=-inf))
                for slope, base in lines[way]:
                    f.require("pressure", work[price][-1] >= slope * parts[price] + base * hours)
        for price, terms in work.items():
            drawn = f.variable("drawn", r, price)
            f.require("pressure", drawn >= kwh * total(terms))
            f.charge(price * drawn)


def most_earned(case: Case) -> float:
    """What prices below zero could pay, as a cost of zero or less."""
    earned = 0.0
    for pump in case.pumps.values():
        paid = sum(
            min(0.0, case.energy_price(pump.station, a, b)) for a, b in _spans(case, 0.0, case.horizon)
        )
        if paid:
            drop = 1 - pump.rated_head_m / pump.shutoff_head_m
            peak = (
                pump.rated_rate / (3 * drop) ** 0.5
                if drop > 0
                else sum(s.max_rate for s in case.sources.values())
            )
            earned += paid * max(pump_power(case, pump, product, peak) for product in case.products)
    return earned


def _spans(case: Case, start: float, end: float) -> list[tuple[float, float]]:
    hours = {hour for row in case.tariffs for hour in (row.start, row.end) if start < hour < end}
    return list(pairwise(sorted({start, end, *hours})))


def _hours_by_price(case: Case, start: float, end: float) -> dict[float, float]:
    stations = {pump.station for pump in case.pumps.values()}
    spans = [
        (max(0.0, round(min(case.energy_price(at, a, b) for at in stations) / (b - a) - 5e-9, 8)), b - a)
        for a, b in _spans(case, start, end)
    ]
    prices = sorted({price for price, _ in spans})
    kept = prices[:: -(-len(prices) // MOST_PRICES)]
    hours: dict[float, float] = defaultdict(float)
    for price, length in spans:
        hours[max(level for level in kept if level <= price)] += length
    return hours


def _work_lines(case: Case, way: Way) -> list[tuple[float, float]]:
    """Lines under rate * pressure, where the pressure is a way's least loss and its share of the ends'.

    Each station has a potential: its suction if it is a source, else its least pressure. Over a stream's
    path these add up to the potential where it is delivered, less the suction that it began with.
    """
    segment = case.segments[way.segment]

    def potential(name: str) -> float:
        station = case.station(name)
        return station.suction_bar if name in case.sources else station.min_pressure_bar - FORGIVEN_BAR

    arriving = case.station(way.outlet).min_pressure_bar - FORGIVEN_BAR
    ends = min(arriving, potential(way.outlet)) - potential(way.inlet)
    rates, reverse = np.linspace(0.0, top_rate(case, way), 201), way.inlet != segment.inlet
    bars = ends + np.array(
        [
            min(pressure_loss(case, segment, product, rate, reverse) for product in case.products)
            for rate in rates
        ]
    )
    slopes = np.gradient(rates * bars, rates)[::20] if rates[-1] else np.zeros(1)
    # The loss only grows with the rate, so between two rates it is at least the lower one's.
    corners = [(rates[:-1], bars[:-1]), (rates[1:], bars[:-1])]
    return [(float(m), float(min((q * (bar - m)).min() for q, bar in corners))) for m in slopes]
