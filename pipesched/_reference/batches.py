"""The set I: the batches of the linefill, and new ones between and behind them."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

from pipesched._domain.case import Case
from pipesched._domain.parts import Slug
from pipesched._reference.intervals import sources_of

PV = 100.0  # the model counts volume in hundredths of the line, which keeps the solver's tolerances harmless

Place = tuple[int, int]  # the old batch that a batch is or follows, and its turn behind that one
NewBatches = Mapping[Place, str | None]  # with no product where the solver chooses


@dataclass(frozen=True)
class Batch:
    place: Place
    product: str | None
    front: float  # F at the start
    volume: float = 0.0
    segment: int | None = None  # that holds an old batch at the start
    slug: Slug | None = None  # of an old batch


def line_up(case: Case, new: NewBatches) -> list[Batch]:
    """The farthest batch first. A new one has no volume until a source fills it."""
    old = _old_batches(case)
    empty = [Batch(place, name, old[place[0]].front - old[place[0]].volume) for place, name in new.items()]
    return sorted([*old, *empty], key=attrgetter("place"))


def empty_batches(case: Case, behind: int, between: int) -> NewBatches:
    """So many behind the linefill, and so many between each two old batches that have a source to pass."""
    old, network = _old_batches(case), case.network
    last_source = max((network.stations.index(name) for name in sources_of(case)), default=0)
    reach = sum(pipe.volume for pipe in network.segments[:last_source]) * PV / network.volume
    counts = [between if batch.front - batch.volume <= reach + PV * 1e-12 else 0 for batch in old[:-1]]
    return {(n, turn + 1): None for n, count in enumerate([*counts, behind]) for turn in range(count)}


def _old_batches(case: Case) -> list[Batch]:
    pipes, unit = case.network.segments, case.network.volume / PV
    old: list[Batch] = []
    for g, pipe in reversed(list(enumerate(pipes))):
        inlet = sum(other.volume / unit for other in pipes[:g])
        slugs, front = _from_the_outlet(case.linefill[pipe.name]), inlet + pipe.volume / unit
        for slug in slugs:
            tail = inlet if slug is slugs[-1] else front - slug.volume / unit
            old.append(Batch((len(old), 0), slug.product, front, front - tail, g, slug))
            front = tail
    return old


def _from_the_outlet(slugs: tuple[Slug, ...]) -> list[Slug]:
    """Neighbours of one product become one slug, with the rights of the one in front."""
    joined = []
    for product, group in groupby((s for s in reversed(slugs) if s.volume > 0), attrgetter("product")):
        parts = list(group)
        entered = [part.entered for part in parts if part.entered is not None]
        joined.append(
            Slug(
                product,
                sum(part.volume for part in parts),
                entered=sum(entered) if len(entered) == len(parts) else None,
                injected=sum(part.injected for part in parts),
                follows=parts[0].follows,
                delivered=parts[0].delivered,
            )
        )
    return joined
