"""Safety stock: each day's deepest dip under it is charged."""

from pipesched._solver.simulation.layout import Record, inlined


@inlined
def price_dip(tank: Record, period: Record, deepest: float, dip: float) -> tuple[float, float]:
    """After a period with some dip: the charge, and the deepest dip of the day that goes on."""
    deepest = max(deepest, dip)
    return (tank.safety_price * deepest, 0.0) if period.ends_day else (0.0, deepest)
