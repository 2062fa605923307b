"""Full pipes: each segment is first in and first out, and as much leaves it as enters."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from math import inf

from pipesched._domain.parts import Segment, Slug


@dataclass(slots=True, eq=False)
class Parcel:
    """A slug that can change. Its volumes and rights go by the present direction of flow."""

    product: str
    volume: float
    batch: str
    follows: dict[str, str] = field(default_factory=dict)  # next segment -> what it may follow there free
    follows_back: dict[str, str] = field(default_factory=dict)  # the same, should the segment reverse
    from_linefill: bool = False
    entered: float = 0.0
    injected: float = 0.0
    delivered: float = 0.0
    oversized: bool = False  # already reported
    trace_behind: "Parcel | None" = None  # set until more than the tolerance has entered
    passed: dict[str, float] = field(default_factory=dict)  # by next segment, while at the station


class Pipe:
    """A segment's contents. `inlet` and `outlet` are those of the present direction."""

    def __init__(self, segment: Segment, parcels: deque[Parcel], turned: bool, tolerance: float) -> None:
        self.segment, self.name, self.turned = segment, segment.name, turned
        self.inlet = segment.outlet if turned else segment.inlet
        self.outlet = segment.other_end(self.inlet)
        self.parcels = parcels  # outlet first
        self._tolerance = tolerance
        self._picture: tuple[Slug, ...] | None = None

    def listed(self) -> list[Parcel]:
        """From the segment's `from` end, as a linefill is."""
        return list(self.parcels if self.turned else reversed(self.parcels))

    def picture(self) -> tuple[Slug, ...]:
        if self._picture is None:
            self._picture = tuple([Slug(p.product, p.volume, p.batch) for p in self.listed()])
        return self._picture

    def at_outlet(self) -> Parcel:
        """The batch at the station, looking past what little is left of the one before."""
        for parcel in self.parcels:
            if parcel.volume > self._tolerance:
                return parcel
        return self.parcels[0]

    def until_change(self, entering: str) -> float:
        """The volume that can flow before another product reaches the outlet."""
        first = self.parcels[0]
        return inf if len(self.parcels) == 1 and first.product == entering else first.volume

    def push(self, product: str, batch: str, volume: float) -> Parcel:
        """Move the contents no further than `until_change` allows, and give the parcel at the inlet."""
        self._picture = None
        last = self.parcels[-1]
        if last.product != product:
            last = self._change_to(product, batch)
        last.entered += volume
        if last is not self.parcels[0]:
            last.volume += volume
            self.parcels[0].volume -= volume
        return last

    def drop_spent(self) -> Parcel:
        """Remove the parcel at the outlet. What is left of it joins the next."""
        self._picture = None
        spent = self.parcels.popleft()
        self.parcels[0].volume += spent.volume
        return spent

    def turn(self) -> None:
        """Swap the ends. A trace at either is no batch, and joins its neighbour."""
        for _ in range(2):
            self.parcels.reverse()
            if len(self.parcels) > 1 and self.parcels[0].volume <= self._tolerance:
                self.drop_spent()
        self.parcels.reverse()
        self.inlet, self.outlet, self.turned = self.outlet, self.inlet, not self.turned
        for parcel in self.parcels:
            parcel.follows, parcel.follows_back = parcel.follows_back, parcel.follows
            parcel.delivered, parcel.trace_behind, parcel.passed = 0.0, None, {}

    def _change_to(self, product: str, batch: str) -> Parcel:
        parcels = self.parcels
        last = parcels[-1]
        if before := last.trace_behind:
            parcels.pop()
            if not parcels:  # a segment smaller than the tolerance
                before.volume = 0.0
                parcels.append(before)
            before.volume += last.volume
            before.entered += last.entered
            last = before
        if last.product != product:
            last = Parcel(product, 0.0, batch, trace_behind=last)
            parcels.append(last)
        return last


class FlowBalance:
    """Holds what enters against what leaves, in each step and over all of them."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._drift: dict[str, float] = defaultdict(float)

    def is_off(self, place: str, entering: float, leaving: float) -> bool:
        self._drift[place] += leaving - entering
        if abs(leaving - entering) <= self._tolerance and abs(self._drift[place]) <= 10 * self._tolerance:
            return False
        self._drift[place] = 0.0
        return True

    def remark(self, entering: float, leaving: float) -> str:
        """The end of a message, where only the sum over several steps is at fault."""
        return "" if abs(leaving - entering) > self._tolerance else ", and such small differences add up"
