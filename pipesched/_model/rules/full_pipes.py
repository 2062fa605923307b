"""Full pipes: as much leaves a segment as enters it, and batches leave in the order in which they entered.

`gone[tail, r]` says that a batch's tail has passed an end of a way before step r. There a batch flows only
between the flag of the one ahead and its own, and once it has left, all of it has. No coordinates are
needed: the pipe is full, so equal totals in the same order put every batch in its place.
"""

from collections.abc import Mapping, Sequence

from pipesched._model.formulation import Cargo, Formulation, Term, Way, total
from pipesched._model.outline import End, Outline, Tail, first_open


class Batches:
    """The flow of each berth of an outline, whose tails may move `reach` steps."""

    def __init__(self, f: Formulation, outline: Outline, reach: int) -> None:
        self.lanes = outline.lanes
        self.entering: dict[tuple[Way, int], dict[int, Term]] = {}  # by berth and step
        self.leaving: dict[tuple[Way, int], dict[int, Term]] = {}
        self._f, self._position, self._count = f, outline.position, len(f.steps)
        self._gone = [self._flags(n, reach if row.tails else 0) for n, row in enumerate(outline.order)]
        for way, lane in self.lanes.items():
            for place in range(len(lane)):
                self.entering[way, place] = self._flows(way, "in", place) if place >= first_open(lane) else {}
                self.leaving[way, place] = self._flows(way, "out", place)
                self._conserve(way, place, tight=reach > 0)
            for r in f.steps:
                f.require("full_pipes", f.flow(way, r) == total(f.leaves[way, r].values()))

    def gone(self, way: Way, end: End, place: int, step: int) -> Term:
        if place < (first_open(self.lanes[way]) if end == "in" else 0):
            return 1
        return self._gone[self._position[Tail(way, end, place)]][step]

    def entered(self, way: Way, place: int) -> Term:
        return total(self.entering[way, place].values())

    def injected(self, way: Way, place: int) -> dict[int, Term]:
        """By step, once the stations have their rows."""
        load, injected = Cargo(self.lanes[way][place].product, place), self._f.injected
        return {r: injected[way, r][load] for r in self.entering[way, place] if load in injected[way, r]}

    def remaining(self, way: Way, place: int) -> Term:
        return (
            self.lanes[way][place].held + self.entered(way, place) - total(self.leaving[way, place].values())
        )

    def parents(self, way: Way, load: Cargo) -> list[tuple[Way, Cargo]]:
        origin = self.lanes[way][load.place].origin
        return [(origin[0], Cargo(load.product, origin[1]))] if origin else []

    def _flags(self, position: int, reach: int) -> list[Term]:
        at = min(position, self._count)
        flags: list[Term] = [int(r >= at) for r in range(self._count)]
        for r in range(max(0, at - reach), min(self._count, at + reach)):
            flags[r] = self._f.whole("gone", position, r, guess=flags[r])
            if r:
                self._f.require("full_pipes", flags[r] >= flags[r - 1])
        return flags

    def _flows(self, way: Way, end: End, place: int) -> dict[int, Term]:
        f, berth, flows = self._f, self.lanes[way][place], {}
        own = self._gone[self._position[Tail(way, end, place)]]
        turns = [(way, end, place)]
        if end == "in" and berth.origin:  # a source adds to a batch only while it is at the station
            turns.append((berth.origin[0], "out", berth.origin[1]))
        first = place <= (first_open(self.lanes[way]) if end == "in" else 0)
        ahead = [1] * self._count if first else self._gone[self._position[Tail(way, end, place - 1)]]
        for r in f.steps:
            if (_is(ahead[r], 0) and _is(own[r], 0)) or (_is(own[r], 1) and _is(ahead[r], 1)):
                continue
            f.require("full_pipes", own[r] <= ahead[r])
            spans = [(self.gone(w, e, n - 1, r), self.gone(w, e, n, r)) for w, e, n in turns]
            if any(_is(before, 0) or _is(after, 1) for before, after in spans):
                continue
            flows[r] = f.variable("enters" if end == "in" else "leaves", *way, place, r)
            (f.enters if end == "in" else f.leaves)[way, r][Cargo(berth.product, place)] = flows[r]
            for before, after in spans:
                if not _is(before - after, 1):
                    f.require("full_pipes", flows[r] <= f.most_flow(way, r) * (before - after))
        return flows

    def _conserve(self, way: Way, place: int, *, tight: bool) -> None:
        """With free flags, saying it for each step as well helps the solver."""
        f, berth, volume = self._f, self.lanes[way][place], self._f.case.segments[way.segment].volume
        ins, outs, last = self.entering[way, place], self.leaving[way, place], self._count - 1
        for r in sorted({*(outs if tight else ()), last}):
            holds = (
                berth.held
                + total(v for k, v in ins.items() if k <= r)
                - total(v for k, v in outs.items() if k <= r)
            )
            gone = self.gone(way, "out", place, min(r + 1, last))
            if r == last and berth.remains is not None:
                f.require("full_pipes", holds == berth.remains)
            f.require("full_pipes", holds == 0 if _is(gone, 1) else holds >= 0)
            if not isinstance(gone, int):
                f.require("full_pipes", holds <= volume * (1 - gone))


def _is(flag: Term, constant: int) -> bool:
    return isinstance(flag, int) and flag == constant


class Cells:
    """Each segment as a row of lots. In a step it stands, or moves all of them one cell in one direction."""

    def __init__(self, f: Formulation, lot: float, fills: Mapping[str, Sequence[str]]) -> None:
        """`fills` has the product of each lot, from each segment's `from` end."""
        self.lot = lot
        self.at: dict[tuple[str, int], list[dict[str, Term]]] = {}  # before each step: each cell's product
        self.enters: dict[tuple[Way, int], dict[str, Term]] = {}  # flags, by product
        self.moves: dict[tuple[Way, int], list[dict[str, Term]]] = {}  # what leaves each cell, inlet first
        self._f = f
        for name, fill in fills.items():
            self.at[name, 0] = [{p: int(p == held) for p in f.case.products} for held in fill]
            for r in f.steps:
                self._step(name, r)

    def along(self, way: Way, step: int) -> list[dict[str, Term]]:
        """The cells from a way's inlet to its outlet."""
        cells = self.at[way.segment, step]
        return cells if way.inlet == self._f.case.segments[way.segment].inlet else cells[::-1]

    def _step(self, name: str, r: int) -> None:
        f, products, count = self._f, list(self._f.case.products), len(self.at[name, r])
        ways = [way for way in f.ways if way.segment == name]
        self.at[name, r + 1] = [
            {p: f.variable("holds", name, c, p, r) for p in products} for c in range(count)
        ]
        gained: list[dict[str, list[Term]]] = [{p: [] for p in products} for _ in range(count)]
        lost: list[dict[str, list[Term]]] = [{p: [] for p in products} for _ in range(count)]
        for way in ways:
            flowing = f.whole("flowing", *way, r)
            f.set_flowing(way, r, flowing)
            enters = self.enters[way, r] = {p: f.whole("lot_enters", *way, p, r) for p in products}
            moves = self.moves[way, r] = [
                {p: f.variable("lot_moves", *way, c, p, r) for p in products} for c in range(count)
            ]
            cells = range(count) if way.inlet == f.case.segments[name].inlet else range(count)[::-1]
            f.require("full_pipes", total(enters.values()) == flowing)
            for c, coming, going in zip(cells, [enters, *moves], moves, strict=False):
                f.require("full_pipes", total(going.values()) == flowing)
                for p in products:
                    gained[c][p].append(coming[p])
                    lost[c][p].append(going[p])
            f.enters[way, r] = {Cargo(p): self.lot * enters[p] for p in products}
            f.leaves[way, r] = {Cargo(p): self.lot * moves[-1][p] for p in products}
        f.require("full_pipes", total(f.flowing(way, r) for way in ways) <= 1)
        for c, (before, after) in enumerate(zip(self.at[name, r], self.at[name, r + 1], strict=True)):
            for p in products:
                f.require("full_pipes", total(lost[c][p]) <= before[p])
                f.require("full_pipes", after[p] == before[p] - total(lost[c][p]) + total(gained[c][p]))
