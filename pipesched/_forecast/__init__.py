"""Uncertain demand: how far forecasts miss, what to keep in reserve for that, and the risk that is left.

`errors.py` holds the one model of a miss. `reserves.py` takes its variance, and `risk.py` draws from it.
"""

from pipesched._forecast.errors import Miss, estimated, forecast_between
from pipesched._forecast.reserves import Reserve, refill_hours, reserves
from pipesched._forecast.risk import TankRisk, tank_risk

__all__ = [
    "Miss",
    "Reserve",
    "TankRisk",
    "estimated",
    "forecast_between",
    "refill_hours",
    "reserves",
    "tank_risk",
]
