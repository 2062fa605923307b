"""The shape of a plan: the batches that each segment carries, and the order in which their tails pass.

With that order fixed, every time and volume follows from a linear program. Given some `reach`, a tail may
move that many steps either way, and the model is a MILP.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import TopologicalSorter
from heapq import heappop, heappush
from itertools import pairwise
from math import inf
from typing import Literal, NamedTuple

from pipesched._domain.case import Case
from pipesched._domain.parts import FirmBatch, Slug, joined_slugs
from pipesched._model.formulation import StepGrid, Way

End = Literal["in", "out"]
ENDS: tuple[End, End] = ("in", "out")


@dataclass(frozen=True)
class Berth:
    """Room for one batch in one segment. It may stay empty."""

    product: str
    slug: Slug | None = None  # what it holds at the start
    origin: tuple[Way, int] | None = (
        None  # the berth that flows on into it; without one, only a source fills it
    )
    used: bool | None = None  # None leaves it to the model
    firm: FirmBatch | None = None
    remains: float | None = None  # what it must hold at the end

    @property
    def held(self) -> float:
        return self.slug.volume if self.slug else 0.0


Lanes = Mapping[Way, Sequence[Berth]]  # outlet first


class Tail(NamedTuple):
    """The last of a batch passing one end of a way."""

    way: Way
    end: End
    place: int


class Boundary(NamedTuple):
    """Between two steps: a mark, tails that pass a station together, or just a chance to change rates."""

    hour: float
    is_mark: bool = False
    tails: tuple[Tail, ...] = ()


@dataclass(frozen=True)
class Outline:
    lanes: Lanes
    order: Sequence[Boundary]  # from the first mark on; what follows the last mark does not happen

    @classmethod
    def timed(
        cls, lanes: Lanes, hours: Mapping[Tail, float], marks: Iterable[float], cuts: Iterable[float] = ()
    ) -> "Outline":
        """A tail goes on into the next way as it leaves its own, unless another batch is to enter before."""
        together: dict[Tail, list[Tail]] = defaultdict(list)
        for tail, hour in hours.items():
            origin = lanes[tail.way][tail.place].origin if tail.end == "in" else None
            parent = origin and Tail(origin[0], "out", origin[1])
            follower = lanes[tail.way][tail.place + 1 : tail.place + 2]
            shared = (
                parent and hours[parent] <= hour + 1e-9 and not (follower and follower[0].origin == origin)
            )
            together[parent if parent and shared else tail].append(tail)
        boundaries = [Boundary(hour, True) for hour in marks] + [Boundary(hour) for hour in cuts]
        boundaries += [Boundary(hours[tail], False, tuple(tails)) for tail, tails in together.items()]
        return cls(lanes, in_order(boundaries, [(row.hour, not row.is_mark) for row in boundaries]))

    @cached_property
    def grid(self) -> StepGrid:
        marks = [n for n, boundary in enumerate(self.order) if boundary.is_mark]
        return StepGrid([boundary.hour for boundary in self.order[: marks[-1] + 1]], marks)

    @cached_property
    def position(self) -> dict[Tail, int]:
        return {tail: n for n, boundary in enumerate(self.order) for tail in boundary.tails}

    def with_use(self, used: Mapping[tuple[Way, int], bool]) -> "Outline":
        """The use of every other berth is left to the model."""
        lanes = {
            way: [replace(berth, used=used.get((way, n))) for n, berth in enumerate(lane)]
            for way, lane in self.lanes.items()
        }
        return Outline(lanes, self.order)


def linefill_berths(case: Case, way: Way) -> list[Berth]:
    """Outlet first. More can enter the last of them."""
    slugs = joined_slugs(case.linefill[way.segment])
    forward = way.inlet == case.segments[way.segment].inlet
    return [Berth(slug.product, slug) for slug in (slugs[::-1] if forward else slugs)]


def first_open(lane: Sequence[Berth]) -> int:
    """The place of the first berth that flow can enter."""
    return sum(berth.slug is not None for berth in lane) - 1


def in_order(boundaries: Sequence[Boundary], keys: Sequence[tuple[float, float]]) -> list[Boundary]:
    """Sorted by their keys, as far as no tail overtakes another. The first mark comes first."""
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(boundaries)), ()))
    for (one, earlier), (other, later) in pairwise(
        sorted((tail, n) for n, boundary in enumerate(boundaries) for tail in boundary.tails)
    ):
        if one[:2] == other[:2] and earlier != later:
            sorter.add(later, earlier)
    sorter.prepare()
    ready: list[tuple[tuple[float, float], int]] = []
    order: list[Boundary] = []
    while sorter.is_active():
        for n in sorter.get_ready():
            heappush(ready, ((-inf, 0.0) if boundaries[n][:2] == (0.0, True) else keys[n], n))
        sorter.done(n := heappop(ready)[1])
        order.append(
            boundaries[n]._replace(hour=max(boundaries[n].hour, order[-1].hour if order else 0.0))
            if not boundaries[n].is_mark
            else boundaries[n]
        )
    return order
