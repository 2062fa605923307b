"""What an edit has fixed, what that costs, and whom it leaves short."""

from collections.abc import Iterator

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import FirmBatch, Pair
from pipesched._domain.verdict import money_in
from pipesched._replan.clock import hour_text
from pipesched._replan.edit.rows import pumped_by_id
from pipesched._replay import Replay

_MOST_LISTED = 10


def edit_lines(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    yield from _fixed(before, old, case, new)
    if not old.valid:
        yield "The plan before the edit cannot be run on these tables, so there is no cost to compare with."
        return
    was, costs = money_in(case, old.cost), money_in(case, new.cost)
    yield f"The edit costs {costs - was:+z,.2f} {case.currency}: {was:,.2f} before, and {costs:,.2f} now."
    owed, owes = _most_owed(case, old), _most_owed(case, new)
    worse = sorted(
        (pair for pair in owes if owes[pair] > owed.get(pair, 0.0) + 10 * case.tolerance),
        key=lambda pair: -owes[pair],
    )
    short = [
        f"{pair[0]} short of {pair[1]} by up to {owes[pair]:,.2f} {case.volume_unit}"
        + (f" ({owed[pair]:,.2f} before)" if pair in owed else "")
        for pair in worse[:_MOST_LISTED]
    ]
    short += [f"{len(worse) - _MOST_LISTED} more"] * (len(worse) > _MOST_LISTED)
    yield f"It leaves {'; '.join(short) or ('nobody shorter than before' if owes else 'nobody short')}."


def _most_owed(case: Case, played: Replay) -> dict[Pair, float]:
    """At any time where there is a tank, and otherwise when it is due."""
    owed = {pair: max(curve.backlog) for pair, curve in played.stock.items() if pair in case.tanks}
    for row in played.shortages:
        owed[row.station, row.product] = max(row.volume, owed.get((row.station, row.product), 0.0))
    return {pair: volume for pair, volume in owed.items() if volume > 10 * case.tolerance}


def _fixed(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    known, unit = {firm.name: firm for firm in before.firm_batches}, case.volume_unit
    was, pumped = pumped_by_id(old), pumped_by_id(new)
    for firm in case.firm_batches:
        if _is_same(case, firm, known.pop(firm.name, None)):
            continue
        if not firm.volume:
            yield f"{firm.name} is deleted."
        elif batch := pumped.get(firm.name):
            text = f"{firm.name} is firm: {firm.volume:,.2f} {unit} from {hour_text(case, batch.start)}"
            if (earlier := was.get(firm.name)) is None:
                text += ", as a new batch"
            elif (
                abs(earlier.volume - firm.volume) > 10 * case.tolerance
                or abs(earlier.start - batch.start) > 1 / 60
            ):
                text += f", in place of {earlier.volume:,.2f} from {hour_text(case, earlier.start)}"
            yield f"{text}."
    yield from (f"{name} is no longer firm." for name in known)
    volumes = {(row.batch, row.station): row.volume for row in before.firm_deliveries}
    for row in case.firm_deliveries:
        if abs(volumes.pop((row.batch, row.station), -1.0) - row.volume) > case.tolerance:
            yield f"{row.station} takes {row.volume:,.2f} {unit} of {row.batch}, firm."
    yield from (f"What {station} takes of {batch} is no longer firm." for batch, station in volumes)


def _is_same(case: Case, firm: FirmBatch, other: FirmBatch | None) -> bool:
    """A workbook rounds times."""
    if other is None or abs(firm.volume - other.volume) > case.tolerance:
        return False
    pairs = (firm.earliest, other.earliest), (firm.latest, other.latest)
    return all(one == two or abs(one - two) <= SECOND for one, two in pairs)
