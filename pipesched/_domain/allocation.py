"""What each shipper gets of a line that cannot carry all that is nominated."""

from dataclasses import dataclass
from datetime import datetime

from pipesched._domain.errors import Finding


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

    @property
    def cuts_nominations(self) -> bool:
        return any(row.limited_by for row in self.allotments)

    def totals(self) -> dict[str, tuple[float, float]]:
        """By shipper: what it nominated, and what it gets."""
        totals: dict[str, tuple[float, float]] = {}
        for row in self.allotments:
            nominated, allocated = totals.get(row.shipper, (0.0, 0.0))
            totals[row.shipper] = nominated + row.nominated, allocated + row.allocated
        return dict(sorted(totals.items()))

    def notices(self, unit: str) -> tuple[Finding, ...]:
        """For the planners, who must not take "all demand met" for all that was nominated."""
        cut = [row for row in self.allotments if row.limited_by]
        if not cut:
            return ()
        places = ", ".join(dict.fromkeys(name for row in cut for name in row.limited_by))
        shippers = "; ".join(
            f"{name} {_volume(allocated)} of {_volume(nominated)}"
            for name, (nominated, allocated) in self.totals().items()
            if any(row.shipper == name for row in cut)
        )
        less = _volume(sum(row.nominated - row.allocated for row in cut))
        text = f"Nominations are cut by {less} {unit} to fit {places}. "
        text += f"Demand here is what is allocated: {shippers}."
        if unnamed := max(row.unnamed for row in self.prorations):
            text += f" Demand that names no shipper went first, and took up to {_volume(unnamed)} {unit}."
        return (Finding("warning", text),)


def _volume(volume: float) -> str:
    return f"{volume:,.0f}" if volume >= 100 else f"{volume:.3g}"
