"""Neighbours of a batch sequence: batches put in, taken out, swapped, sent on or timed afresh."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pipesched._solver.problem import Floats
from pipesched._solver.sequence.edits import SequenceEditor
from pipesched._solver.sequence.starts import Cycles
from pipesched._solver.timing.batches import BatchSequence, Traffic
from pipesched._solver.timing.routing import Routing

Item = TypeVar("Item")

ODDS = {
    "drop": 2.5,
    "trim": 2.5,
    "serve": 4.0,
    "insert": 1.0,
    "relocate": 2.0,
    "swap": 2.0,
    "push": 3.0,
    "shake": 1.5,
    "flush": 0.7,
}


class _NothingToChooseError(Exception):
    pass


class SequenceMoves:
    """Each kind of move is drawn by its `ODDS`, and made by the method of its name."""

    def __init__(self, cycles: Cycles, random: np.random.Generator) -> None:
        self._cycles, self._problem, self._random = cycles, cycles.problem, random
        self._shortage = np.zeros((0, 0))

    def neighbour(self, sequence: BatchSequence, shortage: Floats) -> tuple[str, BatchSequence]:
        """`shortage` is what it costs, by account and mark of the cycles' grid."""
        self._shortage = shortage
        names, weights = list(ODDS), np.array(list(ODDS.values()))
        for _ in range(20):
            editor = SequenceEditor(sequence, self._cycles)
            chosen = self._random.choice(
                len(names), self._random.choice([1, 1, 1, 2]), p=weights / weights.sum()
            )
            try:
                for kind in chosen:
                    getattr(self, f"_{names[kind]}")(editor)
            except _NothingToChooseError:
                continue
            for source in self._problem.sources:
                editor.bridge(source)
            return "+".join(names[kind] for kind in chosen), editor.sequence()
        return "none", sequence

    def retimed(self, sequence: BatchSequence) -> BatchSequence:
        """The same batches, with other times."""
        editor = SequenceEditor(sequence, self._cycles)
        with suppress(_NothingToChooseError):
            (self._shake if self._random.random() < 0.75 else self._flush)(editor)
        return editor.sequence()

    def with_local_products(self, sequence: BatchSequence, repeats: float) -> BatchSequence:
        """Add batches of what only a source along the line can give."""
        problem, editor = self._problem, SequenceEditor(sequence, self._cycles)
        for source in set(problem.mid_sources) - set(self._problem.heads):
            needed = problem.below[source] @ problem.needs - problem.needs[source] > 0
            local = needed & problem.gives[source] & ~problem.offered_above[source]
            for product in np.flatnonzero(local).tolist():
                for turn in np.arange(self._random.uniform(0, 0.7), repeats):
                    self._put(editor, source, product, turn * problem.horizon / repeats)
            if self._random.random() < 0.2:  # whatever it has may push the line below it
                pusher = int(self._random.choice(np.flatnonzero(problem.gives[source])))
                editor.insert(
                    editor.passing(source)[0], source, pusher, self._random.uniform(0, problem.horizon)
                )
            editor.bridge(source)
        return editor.sequence()

    def _pick(self, items: list[Item]) -> Item:
        if not items:
            raise _NothingToChooseError
        return items[self._random.integers(len(items))]

    def _injected(self, editor: SequenceEditor) -> tuple[int, list[int]]:
        """A source, chosen by how many batches it injects, and those batches."""
        source = self._pick([batch.origin for batch, _ in editor.timed if not batch.slug])
        return source, editor.injected_at(source)

    def _sellable(self, source: int) -> list[int]:
        problem = self._problem
        wanted = problem.sold_below[problem.onward[source]].any(axis=0) | (self._random.random() < 0.2)
        return np.flatnonzero(problem.gives[source] & wanted).tolist()

    def _drop(self, editor: SequenceEditor) -> None:
        """One batch, or a few up to where the product ahead of them comes again."""
        _, places = self._injected(editor)
        first, backwards = int(self._random.integers(len(places))), self._random.random() < 0.5
        products = [editor.timed[place][0].product for place in places]
        loops = [
            n for n in range(2, 12) if first and products[first + n - 1 : first + n] == [products[first - 1]]
        ]
        count = self._pick([1, 1, 2, *loops[:1], *loops[:1], *loops[1:3]])
        for place in reversed(places[first : first + count]):
            editor.drop(place, backwards)
        if count > 2:
            self._even_out(editor, places[0])

    def _even_out(self, editor: SequenceEditor, first: int) -> None:
        """Spread the time that dropped batches leave among all of the source's others."""
        source = editor.timed[first][0].origin if first < len(editor.timed) else -1
        if source in self._problem.heads and len(places := editor.injected_at(source)) > 2:
            lengths = np.diff(
                np.minimum([0.0, *(editor.end(place, source) for place in places)], self._problem.horizon)
            )
            lengths[lengths.argmax()] = np.sort(lengths)[-2]
            ends = np.cumsum(lengths) * self._problem.horizon / max(lengths.sum(), 1e-9)
            for place, end in zip(places[:-1], ends, strict=False):
                editor.retime(place, end)

    def _trim(self, editor: SequenceEditor) -> None:
        """The last batches mostly push others home, so fewer or cheaper ones may do."""
        source, places = self._injected(editor)
        for place in reversed(places[len(places) - self._pick([0, 1, 1, 2, 3]) :]):
            editor.drop(place, backwards=True)
        if self._random.random() < 0.4 or len(editor.injected_at(source)) == len(places):
            last = editor.passing(source)[-1:] or [len(editor.timed) - 1]
            hour = self._random.uniform(
                min(editor.start(last[0], source), self._problem.horizon), self._problem.horizon
            )
            self._put(editor, source, self._pick(self._sellable(source)), hour, to_the_end=True)

    def _serve(self, editor: SequenceEditor) -> None:
        """Send what a depot is short of, to arrive a little before that."""
        problem, random, shortage = self._problem, self._random, self._shortage
        onset = np.maximum(np.diff(shortage, axis=1, prepend=0.0), 0.0).ravel()
        if not onset.sum() > 1e-6:
            raise _NothingToChooseError
        account, mark = divmod(int(random.choice(len(onset), p=onset / onset.sum())), shortage.shape[1])
        depot, product = np.argwhere(problem.account_of == account)[0].tolist()
        above = [j for j in problem.sources if j != depot and problem.below[j, depot]]
        source = self._pick([j for j in above if problem.gives[j, product]])
        marks = self._cycles.marks
        arrival = marks[min(mark, len(marks) - 1)] - random.exponential(min(36.0, problem.horizon / 6))
        hour = editor.traffic.trace_back(problem, depot, arrival, source)
        self._put(
            editor, source, product, hour if random.random() < 0.8 else random.uniform(0, max(arrival, 0.0))
        )

    def _insert(self, editor: SequenceEditor) -> None:
        source = self._pick(self._problem.sources)
        self._put(
            editor, source, self._pick(self._sellable(source)), self._random.uniform(0, self._problem.horizon)
        )

    def _relocate(self, editor: SequenceEditor) -> None:
        source, places = self._injected(editor)
        place = self._pick(places)
        product, hour = (
            editor.timed[place][0].product,
            min(editor.start(place, source), self._problem.horizon),
        )
        editor.drop(place, self._random.random() < 0.5)
        spread = 4 * self._problem.horizon / (len(places) + 4)
        if self._random.random() < 0.2:
            source = self._pick([j for j in self._problem.sources if self._problem.gives[j, product]])
        self._put(editor, source, product, hour + self._random.normal(0, spread))

    def _put(
        self, editor: SequenceEditor, source: int, product: int, hour: float, to_the_end: bool = False
    ) -> None:
        """Near an hour, where the interfaces cost least: between two batches, or in the midst of one."""
        problem, random = self._problem, self._random
        hour, passing = float(np.clip(hour, 0.0, problem.horizon * 0.999)), editor.passing(source)
        at = editor.place_at(source, hour)
        products = [
            self._cycles.inlet_product(source),
            *(editor.timed[place][0].product for place in passing),
            -1,
        ]
        rank, options = int(np.searchsorted(passing, at)), []
        for k in [rank] if to_the_end else range(max(0, rank - 2), min(len(passing), rank + 2) + 1):
            ahead, behind, blur = products[k], products[k + 1], 0.3 * abs(k - rank)
            if not to_the_end or behind < 0:
                options.append((self._detour(source, ahead, product, behind) + blur, k, False))
            if behind >= 0:
                options.append((self._detour(source, behind, product, behind) + blur, k, True))
        _, k, splits = min(options, key=lambda option: option[0] + random.exponential(0.4))
        place = passing[k] if k < len(passing) else len(editor.timed)
        start = min(editor.start(place, source), problem.horizon * 0.999)
        end = min(editor.end(place, source), problem.horizon) if k < len(passing) else problem.horizon
        if splits:
            start = hour if start < hour < end else random.uniform(start, max(start, end))
            editor.split(place, source, start)
            place += 1
        elif k == len(passing) and passing:  # the last batch had no end
            start = max(hour, min(editor.start(passing[-1], source), problem.horizon * 0.999))
            editor.split(passing[-1], source, start)
            del editor.timed[passing[-1] + 1]
        editor.insert(place, source, product, start + random.uniform(0.1, 0.5) * max(end - start, 0.0))
        if to_the_end and splits and source in self._problem.heads:
            del editor.timed[place + 1]

    def _detour(self, source: int, ahead: int, product: int, behind: int) -> float:
        """In units of the dearest interface. Beside its own product a batch adds nothing new."""
        if product in (ahead, behind) and source in self._problem.heads:
            return 5.0
        way = self._cycles.distance(source)
        return float(
            way[ahead, product] + (way[product, behind] - way[ahead, behind] if behind >= 0 else 0.0)
        )

    def _swap(self, editor: SequenceEditor) -> None:
        """Two products that a source injects in a row change places, in every cycle."""
        source, places = self._injected(editor)
        products = [editor.timed[place][0].product for place in places]
        pairs, problem = list(pairwise(products)), self._problem
        around = zip(products, pairs[1:], products[3:], strict=False)
        allowed = [
            (a, b)
            for ahead, (a, b), behind in around
            if not problem.forbidden[[ahead, b, a], [b, a, behind]].any()
        ]
        chosen = self._pick([(a, b) for a, b in allowed if a != b])
        for (first, second), pair in zip(pairwise(places), pairs, strict=True):
            if pair == chosen:
                start, end = editor.start(first, source), min(editor.end(second, source), problem.horizon)
                (one, between), (other, ends) = editor.timed[first], editor.timed[second]
                editor.timed[first], editor.timed[second] = (other, between), (one, ends)
                editor.retime(first, start + max(0.0, end - editor.end(first, source)))

    def _push(self, editor: SequenceEditor) -> None:
        """Where a depot is short at the end, let a late batch that it does not take push others home."""
        problem, random = self._problem, self._random
        owed = np.maximum(self._shortage[:, -2:], 0.0).sum(axis=1)  # rounding can leave less than nothing
        if not owed.sum() > 1e-6:
            raise _NothingToChooseError
        depot = int(np.argwhere(problem.account_of == random.choice(len(owed), p=owed / owed.sum()))[0, 0])
        routing = Routing(problem, editor.sequence())
        on_the_way = [j for j in problem.pipes if problem.leads_to[j, depot]]
        kept_out = [
            (place, segment)
            for segment in on_the_way
            for place in routing.arrivals(problem.upper[segment])
            if place not in routing.leg_of[segment]
            and editor.start(place, problem.upper[segment]) < problem.horizon
        ]
        latest = sorted(kept_out)[-self._pick([1, 2, 3]) :]
        for place, segment in latest if random.random() < 0.5 else [self._pick(latest)]:
            batch, ends = editor.timed[place]
            batch = replace(batch, barred=batch.barred - {segment}, forced=batch.forced | {segment})
            editor.timed[place] = batch, ends
        if random.random() < 0.4:
            self._serve(editor)

    def _shake(self, editor: SequenceEditor) -> None:
        """Move the ends of some batches in a row, all the same way or each its own."""
        source, places = self._injected(editor)
        random, horizon = self._random, self._problem.horizon
        first = int(random.integers(len(places)))
        spread, shared = horizon / (len(places) + 2), random.random() < 0.5
        places = places[first : first + int(random.integers(1, 9))]
        hours = np.minimum([editor.end(place, source) for place in places], horizon)
        hours = np.sort(np.maximum(hours + random.normal(0, spread, 1 if shared else len(places)), 0.0))
        for place, hour in zip(places, hours, strict=True):
            editor.retime(place, hour)

    def _flush(self, editor: SequenceEditor) -> None:
        """Move more through the line than now pays, so that batches arrive that do not yet."""
        now = editor.traffic
        if self._random.random() < 0.5:
            editor.follow(self._cycles.steady_traffic(self._random.uniform(0.0, 1.2)))
        else:
            more = (
                self._random.uniform(0.02, 0.5)
                * self._problem.volume.sum()
                * now.hours
                / self._problem.horizon
            )
            editor.follow(
                Traffic(
                    now.hours,
                    now.flowed + more[:, None] * (self._problem.needs.any(axis=1) @ self._problem.leads_to.T),
                )
            )
