"""Why a firm batch is not held: what in the case rules it out, or else how near the plan comes."""

from collections.abc import Iterator
from itertools import chain
from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import FirmBatch, FirmDelivery
from pipesched._replay import Replay
from pipesched._replay.rules.firm_batches import missed
from pipesched._report.capacity import Capacity
from pipesched._report.wording import Words

_NOT_FOUND = "the search found no plan that does; it may with more time, or with less fixed"


def unheld_reasons(case: Case, played: Replay) -> Iterator[tuple[str, str]]:
    """Each batch's id, with a sentence."""
    if not played.unheld:
        return
    reasons, pumped = _UnheldReasons(case, played), {batch.name for batch in played.batches}
    for firm in case.firm_batches:
        if firm.name not in played.unheld:
            continue
        if not firm.volume:
            yield firm.name, f"Batch {firm.name} was deleted, but {reasons.of_deleted(firm)}."
        elif firm.name not in pumped and not reasons.is_done(firm):
            yield firm.name, f"Firm batch {firm.name} is not held: {reasons.of_batch(firm)}."
    for row in missed(case, played.taken):
        yield row.batch, f"The firm delivery of {row.batch} is not held: {reasons.of_delivery(row)}."


def ruled_out(case: Case, played: Replay) -> Iterator[tuple[str, str]]:
    """Those of the missed batches that no plan can hold, so that no search need be waited for."""
    reasons = _UnheldReasons(case, played)
    for firm in case.firm_batches:
        is_to_come = firm.name in played.unheld and firm.volume and firm.latest >= 0
        if is_to_come and not reasons.is_begun(firm) and (cause := reasons.bar_to(firm)):
            yield firm.name, f"Firm batch {firm.name} cannot be held: {cause}."


class _UnheldReasons:
    def __init__(self, case: Case, played: Replay) -> None:
        self._case, self._played, self._words = case, played, Words(case)
        self._capacity, self._slack = Capacity(case), 10 * case.tolerance

    def is_done(self, firm: FirmBatch) -> bool:
        """Whether the last plan finished it at its source, so that only a depot can miss it."""
        return any(
            (b.station, b.product) == (firm.station, firm.product)
            and abs(b.volume - firm.volume) <= self._slack
            and firm.earliest - SECOND <= b.start <= firm.latest + SECOND
            for b in self._case.carried.batches
        )

    def is_begun(self, firm: FirmBatch) -> bool:
        return any(
            (b.station, b.product) == (firm.station, firm.product) and b.start >= firm.earliest - SECOND
            for b in self._case.carried.batches
        )

    def bar_to(self, firm: FirmBatch) -> str | None:
        return next(chain(self._time(firm), self._stock(firm), self._rivals(firm)), None)

    def of_deleted(self, firm: FirmBatch) -> str:
        span = self._words.span(firm.earliest, firm.latest)
        text = f"{firm.station} still starts a batch of {firm.product} from {span}"
        own = [batch for batch in self._played.batches if batch.station == firm.station]
        for ahead, batch, behind in zip(own, own[1:], own[2:], strict=False):
            is_it = batch.product == firm.product and firm.earliest <= batch.start <= firm.latest
            if is_it and self._case.interface(ahead.product, behind.product).forbidden:
                return f"{text}, as {behind.product} may not follow {ahead.product}"
        return text

    def of_batch(self, firm: FirmBatch) -> str:
        if cause := self.bar_to(firm) or next(self._size(firm), None):
            return cause
        words, pair = self._words, (firm.station, firm.product)
        wanted = (
            f"{words.volume(firm.volume)} of {firm.product} from {words.span(firm.earliest, firm.latest)}"
        )
        own = [batch for batch in self._played.batches if (batch.station, batch.product) == pair]
        near = min(own, key=lambda b: max(firm.earliest - b.start, b.start - firm.latest), default=None)
        nearest = f". The nearest is {words.volume(near.volume)} at {words.when(near.start)}" if near else ""
        return f"{firm.station} is to start {wanted}, and {_NOT_FOUND}{nearest}"

    def of_delivery(self, row: FirmDelivery) -> str:
        case, volume = self._case, self._words.volume
        taken, depot = self._played.taken.get((row.batch, row.station), 0.0), case.depots[row.station]
        products = {s.batch: s.product for slugs in case.linefill.values() for s in slugs}
        product = (products | {firm.name: firm.product for firm in case.firm_batches}).get(row.batch)
        pair = row.station, product or ""
        if product is None:
            cause = "the batch has left the line"
        elif row.volume > depot.max_delivery or 0 < row.volume < depot.min_delivery:
            cause = "that is outside its limits on a delivery"
        elif pair not in case.tanks and row.volume > self._ordered(*pair) + self._slack:
            cause = f"it has no tank for {product}, and orders only {volume(self._ordered(*pair))}"
        else:
            cause = _NOT_FOUND
        return f"{row.station} is to take {volume(row.volume)} but takes {volume(taken)}, as {cause}"

    def _ordered(self, station: str, product: str) -> float:
        rows = (row for row in self._case.demand if (row.station, row.product) == (station, product))
        return sum(row.volume for row in rows if row.due >= 0 and row.start <= self._case.horizon)

    def _time(self, firm: FirmBatch) -> Iterator[str]:
        case, words = self._case, self._words
        if firm.latest < 0:
            yield f"it had to start by {words.when(firm.latest)}, before this plan begins"
        if firm.earliest >= case.horizon:
            yield f"it may not start until {words.when(firm.earliest)}, after this plan ends"
        flow, first = self._capacity.out_of(firm.station), max(0.0, firm.earliest)
        if firm.latest < inf and not flow.between(first, firm.latest + SECOND):
            yield f"an outage keeps {firm.station} from pumping from {words.span(first, firm.latest)}"
        if (most := flow.between(first, case.horizon)) < firm.volume - self._slack:
            yield f"{firm.station} can pump only {words.volume(most)} from {words.when(first)} to the end"

    def _size(self, firm: FirmBatch) -> Iterator[str]:
        product, volume = self._case.products[firm.product], self._words.volume
        branches = len(self._case.network.leaving(firm.station))
        if firm.volume > product.max_batch * branches + self._slack:
            yield f"{volume(firm.volume)} is over the max_batch of {volume(product.max_batch)}"
        if firm.volume < product.min_batch - self._slack:
            yield f"{volume(firm.volume)} is under the min_batch of {volume(product.min_batch)}"
        if product.lot_size and (firm.volume + self._slack) % product.lot_size > 2 * self._slack:
            yield f"{volume(firm.volume)} is not a whole number of lots of {volume(product.lot_size)}"

    def _stock(self, firm: FirmBatch) -> Iterator[str]:
        case, pair, volume = self._case, (firm.station, firm.product), self._words.volume
        if pair in case.quotas and (most := case.quotas[pair].max_volume) < firm.volume - self._slack:
            yield f"the quota of {firm.station} leaves only {volume(most)} of {firm.product}"
        if case.network.arriving(firm.station) or any(r.destination == pair[0] for r in case.routes.values()):
            return
        rows = (row for row in (*case.supply, *case.carried.arrivals) if (row.station, row.product) == pair)
        most = sum(row.volume for row in rows if row.end >= 0 and row.start <= case.horizon)
        most += case.tanks[pair].level - case.tanks[pair].minimum if pair in case.tanks else 0.0
        if most < firm.volume - self._slack:
            yield f"{firm.station} has only {volume(max(0.0, most))} of {firm.product}, with all its supply"

    def _rivals(self, firm: FirmBatch) -> Iterator[str]:
        flow = self._capacity.out_of(firm.station)

        def outlasts(first: FirmBatch, second: FirmBatch) -> bool:
            return flow.time_to_pass(first.volume, max(0.0, first.earliest)) > second.latest + SECOND

        for other in self._case.firm_batches if self._case.sources[firm.station].streams == 1 else ():
            beside = other is not firm and other.volume and other.station == firm.station
            if beside and outlasts(firm, other) and outlasts(other, firm):
                yield f"whichever of it and {other.name} goes first cannot end before the other must start"
