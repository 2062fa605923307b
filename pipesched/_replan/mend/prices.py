"""What mending weighs, by the hour. A unit short costs 1 at the highest penalty."""

from dataclasses import dataclass
from math import inf

from pipesched._domain.case import SECOND
from pipesched._replan.mend.program import Price

_WHILE_FROZEN, _WHILE_STEADY, _LATER = Price(1e3), Price(1e-2), Price(second=1e-4)
IN_RESERVE = Price(second=2e-3)  # each time that a stock is looked at
# Hours after the steady ones. A later shortage can be met by later changes, and is a forecast anyway.
_URGENT_HOURS = 48.0
_RESERVED_HOURS = 168.0  # likewise; what lies further is mended again before it comes


@dataclass(frozen=True)
class Prices:
    frozen: float  # before this hour the plan changes only to be valid
    steady: float = 0.0  # and before this one only to meet the next days' orders
    reserve_hours: float = 0.0  # of mean demand, kept after that above each heel and below each capacity

    def of_change(self, hour: float) -> Price:
        if hour < self.frozen - SECOND:
            return _WHILE_FROZEN
        return _WHILE_STEADY if hour < self.steady - SECOND else _LATER

    def of_shortage(self, hour: float, share: float) -> Price:
        urgent_until = self.steady + _URGENT_HOURS if self.steady else inf
        return Price(share) if hour <= urgent_until else Price(second=share)

    def reserve_at(self, hour: float) -> float:
        return self.reserve_hours if hour < self.steady + _RESERVED_HOURS else 0.0
