"""What each shipper gets of a line that cannot carry all that is nominated."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class Allotment:
    """One shipper's product at one station in one period. Demand that names no shipper has the name ""."""

    shipper: str
    station: str
    product: str
    start: datetime
    end: datetime
    nominated: float
    allocated: float
    limited_by: tuple[str, ...] = ()  # the full bottlenecks on its way, if it is cut


@dataclass(frozen=True)
class Proration:
    """A bottleneck for which more is nominated in a period than it can carry."""

    name: str
    start: datetime
    end: datetime
    capacity: float
    nominated: float
    allocated: float
    unnamed: float  # of both: demand that names no shipper, which is never cut


@dataclass(frozen=True)
class Allocation:
    policy: str
    allotments: tuple[Allotment, ...]
    prorations: tuple[Proration, ...]

    def totals(self) -> dict[str, tuple[float, float]]:
        """By shipper: what it nominated, and what it gets."""
        totals: dict[str, tuple[float, float]] = {}
        for row in self.allotments:
            nominated, allocated = totals.get(row.shipper, (0.0, 0.0))
            totals[row.shipper] = nominated + row.nominated, allocated + row.allocated
        return dict(sorted(totals.items()))
