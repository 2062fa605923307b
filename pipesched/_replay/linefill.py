"""From a case's linefill to the pipes that a replay moves and back, and the names of batches."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import count

from pipesched._domain.case import Case
from pipesched._domain.parts import Segment, Slug, joined_slugs
from pipesched._replay.rules.full_pipes import Parcel, Pipe
from pipesched._replay.rules.interfaces import starting_rights


class BatchNames:
    """Names a new batch by the site's pattern, and one found in the line `diesel-L2`. No number is reused."""

    def __init__(self, case: Case, first_number: int = 1) -> None:
        self._case, self._numbers, self._places = case, count(first_number), count(1)
        self._taken: set[str] = set()
        self.reserve(slug.batch for slugs in case.linefill.values() for slug in slugs)

    def reserve(self, names: Iterable[str | None]) -> None:
        self._taken.update(filter(None, names))
        self.__dict__.pop("_used", None)

    def new(self, product: str, source: str, hour: float) -> str:
        number = next(number for number in self._numbers if number not in self._used)
        start = self._case.time_at(min(max(hour, 0.0), self._case.horizon))  # a faulty step may lie anywhere
        return self._case.batch_ids.name(number, product, source, start)

    def found(self, product: str) -> str:
        endings = {name.rpartition("-")[2] for name in self._taken}
        return next(f"{product}-L{place}" for place in self._places if f"L{place}" not in endings)

    @cached_property
    def _used(self) -> set[int | None]:
        return set(map(self._case.batch_ids.number_in, self._taken))


def starting_pipes(case: Case, names: BatchNames) -> dict[str, Pipe]:
    """A batch that lies across a station has one name."""
    fills = {name: joined_slugs(case.linefill[name]) for name in case.segments}
    pipes: dict[str, Pipe] = {}
    for segment in case.network.segments:
        feed = case.network.feed(segment.inlet)
        behind = pipes[feed.name].listed()[-1] if feed else None
        turned = segment.reversible and segment.name in case.carried.turned
        parcels: deque[Parcel] = deque()
        for position, slug in enumerate(fills[segment.name]):
            continued = behind.batch if not position and behind and behind.product == slug.product else None
            rights = _rights(case, fills, segment, position)
            batch = slug.batch or continued or names.found(slug.product)
            parcel = Parcel(
                slug.product, slug.volume, batch, rights[turned], rights[not turned], slug.entered is None
            )
            parcel.entered, parcel.injected, parcel.delivered = (
                slug.entered or 0.0,
                slug.injected,
                slug.delivered,
            )
            parcels.insert(position if turned else 0, parcel)
        last = parcels[-1]
        if len(parcels) > 1 and not last.from_linefill and last.entered <= case.tolerance:
            last.trace_behind = parcels[-2]
        pipes[segment.name] = Pipe(segment, parcels, turned, case.tolerance)
    return pipes


def linefill_of(pipe: Pipe) -> tuple[Slug, ...]:
    """With all that a slug carries over."""
    slugs = []
    for parcel in pipe.listed():
        rights = dict(parcel.follows), dict(parcel.follows_back)
        entered = None if parcel.from_linefill else parcel.entered
        back = rights[not pipe.turned] if pipe.segment.reversible else None
        slugs.append(
            Slug(
                parcel.product,
                parcel.volume,
                parcel.batch,
                entered,
                parcel.injected,
                rights[pipe.turned],
                parcel.delivered,
                back,
            )
        )
    return tuple(slugs)


def _rights(
    case: Case, fills: Mapping[str, Sequence[Slug]], segment: Segment, position: int
) -> tuple[dict[str, str], dict[str, str]]:
    """At the segment's `to` end and at its `from` end."""
    slug = fills[segment.name][position]
    ahead, back = slug.follows, slug.follows_back if segment.reversible else {}
    return (
        starting_rights(case, fills, segment, position, segment.outlet) if ahead is None else dict(ahead),
        starting_rights(case, fills, segment, position, segment.inlet) if back is None else dict(back),
    )
