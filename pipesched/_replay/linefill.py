"""From a case's linefill to the pipes that a replay moves and back, and the names of batches."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from pipesched._domain.case import Case
from pipesched._domain.parts import Segment, Slug, joined_slugs
from pipesched._replay.rules.full_pipes import Parcel, Pipe
from pipesched._replay.rules.interfaces import starting_rights


class BatchNames:
    """Gives `diesel-007` to a new batch and `diesel-L2` to one found in the line, never a name in use."""

    def __init__(self, taken: Iterable[str | None], first_number: int = 1) -> None:
        self._next = {"": first_number, "L": 1}
        self._numbers: set[str] = set()
        self.reserve(taken)

    def reserve(self, names: Iterable[str | None]) -> None:
        self._numbers |= {name.rpartition("-")[2] for name in names if name}

    def new(self, product: str) -> str:
        return self._free(product, "", 3)

    def found(self, product: str) -> str:
        return self._free(product, "L", 1)

    def _free(self, product: str, series: str, digits: int) -> str:
        while True:
            number = f"{series}{self._next[series]:0{digits}d}"
            self._next[series] += 1
            if number not in self._numbers:
                return f"{product}-{number}"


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
