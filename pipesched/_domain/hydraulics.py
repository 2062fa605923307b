"""The physics of one segment at a steady rate, which the solver and the replay share.

Rates are in the case's volume unit per hour, and pressures in bar. In a batched line it is pressures
that add up, not heads: a segment's loss is the mean of its products' losses, weighted by volume.
"""

from functools import lru_cache
from math import inf, pi

from pipesched._domain.case import Case
from pipesched._domain.parts import Pump, Segment

GRAVITY = 9.80665  # m/s2
BAR = 1e5  # Pa
LAMINAR_BELOW = 2300  # Reynolds number


def pump_head(pump: Pump, rate: float) -> float:
    """Metres: the parabola from the shutoff head through the rated point. Below 0 the pump cannot run."""
    return pump.shutoff_head_m - (pump.shutoff_head_m - pump.rated_head_m) * (rate / pump.rated_rate) ** 2


def pump_boost(case: Case, pump: Pump, product: str, rate: float) -> float:
    """The pressure that a pump adds: density * g * head."""
    return _properties(case, product)[0] * GRAVITY * pump_head(pump, rate) / BAR


def pump_power(case: Case, pump: Pump, product: str, rate: float) -> float:
    """The kW that a pump draws: rate * added pressure / efficiency."""
    watts = pump_boost(case, pump, product, rate) * BAR * rate * case.unit_m3 / 3600
    return watts / pump.efficiency / 1000


def after_valve(segment: Segment, bar: float) -> float:
    """The pressure at which flow enters a segment, once its valve has held it to the limit."""
    return min(bar, inf if segment.max_pressure_bar is None else segment.max_pressure_bar)


def pressure_loss(case: Case, segment: Segment, product: str, rate: float, reverse: bool = False) -> float:
    """Over a whole segment full of one product: density * (f * L / D * v^2 / 2 + g * climb)."""
    if segment.length_km is None or segment.diameter_mm is None:
        raise ValueError(f"{segment.name} has no length or no diameter")
    density, viscosity = _properties(case, product)
    bore = segment.diameter_mm / 1000
    speed = rate * case.unit_m3 / 3600 / (pi * bore**2 / 4)
    factor = friction_factor(speed * bore / viscosity, segment.roughness_mm / 1000 / bore) if speed else 0.0
    climb = case.station(segment.outlet).elevation_m - case.station(segment.inlet).elevation_m
    friction = factor * segment.length_km * 1000 / bore * speed**2 / 2
    return density * (friction + GRAVITY * (-climb if reverse else climb)) / BAR


@lru_cache(maxsize=4096)
def friction_factor(reynolds: float, relative_roughness: float) -> float:
    """Darcy's: 64 / Re in laminar flow, else the root of Colebrook's equation by Clamond's method."""
    if reynolds < LAMINAR_BELOW:
        return 64 / reynolds
    from fluids.friction import Clamond  # slow to import, and only a line with pumps needs it

    return float(Clamond(reynolds, relative_roughness))


def _properties(case: Case, name: str) -> tuple[float, float]:
    """Density in kg/m3 and kinematic viscosity in m2/s."""
    product = case.products[name]
    if product.density_kg_m3 is None or product.viscosity_cst is None:
        raise ValueError(f"{name} has no density or no viscosity")
    return product.density_kg_m3, product.viscosity_cst * 1e-6
