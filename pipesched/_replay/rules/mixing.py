"""Mixing: half of an interface's mixed volume arrives before its middle, and half after.

Meanwhile a depot takes nothing, unless it can take the mix. What it then draws goes to the product that the
pair's cut names. A plan's rows still name the product by the middle of each interface, as the pipes do.

A mix that goes on into a segment must lie at an end of its batch there, or no depot could cut it out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from pipesched._domain.case import Case, instant
from pipesched._domain.mixing import STRICTNESS, mixed_volume, starting_mix, starting_reach, takes_mix
from pipesched._domain.parts import Interface, Mix, Reach
from pipesched._replay.result import Cut, Fault, Move
from pipesched._replay.rules.full_pipes import Pipe
from pipesched._replay.rules.stations import Stream


@dataclass(slots=True)
class _Passing:
    """One interface's mix at one outlet."""

    rule: Interface
    left: float = 0.0  # once the middle has passed: what is still to arrive
    record: int | None = None  # its place among the cuts, once it has begun to arrive


class Mixing:
    def __init__(self, case: Case, pipes: Mapping[str, Pipe], faults: list[Fault]) -> None:
        self.cuts: list[Cut] = []
        self.receipts: list[Move] = []  # every delivery, by the tank that it goes into
        self.cost = 0.0
        self.entering = {name: starting_reach(case, p.segment, p.inlet) for name, p in pipes.items()}
        self._case, self._faults, self._tolerance = case, faults, case.tolerance
        self._halves: dict[tuple[str, str, str, str], float] = {}
        self._coming: dict[str, _Passing] = {}  # by segment, as are the next
        self._leaving: dict[str, _Passing] = {}
        self._spoilt = dict.fromkeys(pipes, 0.0)  # drawn in spite of a mix, since pure product last came
        self._latest: dict[str, int] = {}  # the place of its last receipt
        self._outflow: dict[str, list[tuple[float, float, Interface | None]]] = {}  # shares, hours and mixes
        for name, pipe in pipes.items():
            mix = starting_mix(case, pipe.segment, pipe.outlet)
            self._leaving[name] = _Passing(case.interface(mix.ahead, mix.behind), mix.left)

    def watch(
        self, pipe: Pipe, stream: Stream, entering: str, share: float, start: float, end: float
    ) -> None:
        """A share of a step, during which one parcel arrives. The pipe is as that time begins."""
        volume, name = stream.volume * share, pipe.name
        self._outflow[name] = []
        if volume <= 0:
            return
        for part, hour, rule in self._outflow.get(stream.feed or "", [(1.0, start, None)]):
            if part * volume > self._tolerance:
                self._enter(pipe, entering, rule, hour)
        leaving, coming = self._leaving[name], self._next(pipe, entering)
        head = pipe.parcels[0].volume - self._half(pipe, coming.rule)  # what flows before its mix begins
        edges = sorted({0.0, volume, *(edge for edge in (leaving.left, head) if 0 < edge < volume)})
        for low, high in pairwise(edges):
            since, until = (start + (end - start) * edge / volume for edge in (low, high))
            mixes = [mix for mix, there in ((leaving, low < leaving.left), (coming, low >= head)) if there]
            mix = max((mix for mix in mixes if mix.rule.cut), key=_strictness, default=None)
            self._arrive(pipe, stream, mix, high - low, since, until)
            self._outflow[name].append(((high - low) / volume, since, mix.rule if mix else None))
        leaving.left = max(0.0, leaving.left - volume)

    def pass_middle(self, pipe: Pipe, ahead: str, behind: str) -> None:
        rule, mix = self._case.interface(ahead, behind), self._coming.pop(pipe.name, None)
        record = mix.record if mix and mix.rule == rule else None
        self._leaving[pipe.name] = _Passing(rule, self._half(pipe, rule), record)

    def turn(self, pipe: Pipe) -> None:
        """After a reversal, only the interfaces inside the segment count."""
        product = pipe.parcels[0].product
        self._leaving[pipe.name] = _Passing(Interface(product, product))
        self._coming.pop(pipe.name, None)
        self.entering[pipe.name] = pipe.parcels[-1].product, "pure"

    def carried(self) -> dict[str, Mix]:
        return {name: Mix(mix.rule.ahead, mix.rule.behind, mix.left) for name, mix in self._leaving.items()}

    def _enter(self, pipe: Pipe, product: str, mix: Interface | None, hour: float) -> None:
        """A mix that would be cut to this very product does not spoil it."""
        inside, reach = self.entering[pipe.name]
        begun: Reach = reach if inside == product else "head"
        if mix and mix.cut_to not in (None, product):
            self.entering[pipe.name] = product, "head" if begun == "head" else "tail"
            return
        self.entering[pipe.name] = product, "pure"
        if begun == "tail":
            message = (
                f"a mix has entered {pipe.name} in the midst of {product}, where no depot can cut it out"
            )
            self._faults.append(Fault("mixing", hour, message, pipe.name, pipe.parcels[-1].batch))

    def _next(self, pipe: Pipe, entering: str) -> _Passing:
        """The interface that is nearest to the outlet. A trace at the inlet is no batch."""
        later = (parcel.product for parcel in islice(pipe.parcels, 1, None) if not parcel.trace_behind)
        rule = self._case.interface(pipe.parcels[0].product, next(later, entering))
        if pipe.name not in self._coming or self._coming[pipe.name].rule != rule:
            self._coming[pipe.name] = _Passing(rule)
        return self._coming[pipe.name]

    def _half(self, pipe: Pipe, rule: Interface) -> float:
        key = pipe.name, pipe.outlet, rule.ahead, rule.behind
        if key not in self._halves:
            self._halves[key] = mixed_volume(self._case, rule, pipe.segment, pipe.outlet) / 2
        return self._halves[key]

    def _arrive(
        self, pipe: Pipe, stream: Stream, mix: _Passing | None, volume: float, start: float, end: float
    ) -> None:
        """A volume that is all pure, or all of one mix."""
        row, station, parcel = stream.delivery, pipe.outlet, pipe.parcels[0]
        drawn = row.volume * volume / stream.volume if row else 0.0
        cuts = mix is not None and takes_mix(self._case, pipe.segment, station)
        product = (mix.rule.cut_to if mix and cuts else None) or (row.product if row else "")
        downgraded = drawn if row and product != row.product else 0.0
        if row:
            times = instant(start), instant(end)
            move = Move(
                "delivery", station, parcel.batch, product, *times, drawn, row.segment, downgraded > 0
            )
            self._receive(pipe.name, move)
        if mix is None:
            self._spoilt[pipe.name] *= volume <= self._tolerance
            return
        self.cost += downgraded * mix.rule.downgrade_cost
        if station in self._case.depots and (mix.record is not None or volume > self._tolerance):
            self._note(pipe, mix, cuts, (start, end), volume, drawn, downgraded)
        if not cuts:
            self._check_heart(pipe, mix.rule, drawn, start)

    def _receive(self, segment: str, move: Move) -> None:
        """What goes on at the same rate into the same tank is one receipt."""
        at = self._latest.get(segment)
        if at is not None and self.receipts[at].is_continued_by(move):
            last = self.receipts[at]
            self.receipts[at] = replace(last, end=move.end, volume=last.volume + move.volume)
        else:
            self._latest[segment] = len(self.receipts)
            self.receipts.append(move)

    def _note(
        self, pipe: Pipe, mix: _Passing, cuts: bool, span: tuple[float, float], *volumes: float
    ) -> None:
        rule, (volume, drawn, downgraded) = mix.rule, volumes
        if mix.record is None:
            mix.record, kind = len(self.cuts), rule.cut if cuts and rule.cut else "heart"
            into = rule.cut_to if cuts else None
            self.cuts.append(Cut(pipe.outlet, pipe.name, rule.ahead, rule.behind, kind, into, *span))
        cut, of_ahead = self.cuts[mix.record], pipe.parcels[0].product == rule.ahead
        self.cuts[mix.record] = replace(
            cut,
            end=span[1],
            volume=cut.volume + volume,
            drawn=cut.drawn + drawn,
            lost_ahead=cut.lost_ahead + downgraded * of_ahead,
            lost_behind=cut.lost_behind + downgraded * (not of_ahead),
        )

    def _check_heart(self, pipe: Pipe, rule: Interface, drawn: float, hour: float) -> None:
        before = self._spoilt[pipe.name]
        self._spoilt[pipe.name] += drawn
        if before <= self._tolerance < self._spoilt[pipe.name]:
            message = (
                f"{pipe.outlet} takes only pure product, but draws while "
                f"the mix of {rule.ahead} and {rule.behind} goes by"
            )
            self._faults.append(Fault("mixing", hour, message, pipe.outlet, pipe.parcels[0].batch))


def _strictness(mix: _Passing) -> int:
    return STRICTNESS[mix.rule.cut or "mid"]
