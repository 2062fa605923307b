"""What a planner is told of an edit: what is firm, what gives way, what it costs and who is left short."""

from collections.abc import Iterator
from dataclasses import asdict

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import FirmBatch, Pair
from pipesched._domain.verdict import money_in, shortage_is_money
from pipesched._replan.edit.rows import pumped_by_id
from pipesched._replan.outcome import volume_clause, volume_pumped
from pipesched._replay import Replay
from pipesched._replay.result import PumpedBatch

_MOST_LISTED = 10
_SLIGHT_SHARE, _SLIGHT_HOURS = 0.02, 0.5  # of a batch's volume, and of its start


def edit_lines(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    yield from [*_fixed(before, old, case, new)] or ["Nothing is changed in the sheet Batches."]
    if others := [*_given_way(case, old, new)]:
        yield f"Around it, {_listed(others)}."
    if not old.valid:
        yield "The plan before the edit cannot be run on these tables, so there is no cost to compare with."
        return
    was, costs = money_in(case, old.cost), money_in(case, new.cost)
    extra = f"{costs - was:+z,.2f} {case.currency}{_main_cause(case, old, new, costs - was)}"
    yield f"The edit costs {extra}: {was:,.2f} before, and {costs:,.2f} now."
    owed, owes = _most_owed(case, old), _most_owed(case, new)
    worse = sorted(
        (pair for pair in owes if owes[pair] > owed.get(pair, 0.0) + 10 * case.tolerance),
        key=lambda pair: -owes[pair],
    )
    short = [
        f"{pair[0]} short of {pair[1]} by up to {owes[pair]:,.2f} {case.volume_unit}"
        + f" from {case.time_text(_first_owed(case, new, pair))}"
        + (f" ({owed[pair]:,.2f} before)" if pair in owed else "")
        for pair in worse
    ]
    yield f"It leaves {_listed(short) or ('nobody shorter than before' if owes else 'nobody short')}."


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return "; ".join(items[:_MOST_LISTED] + [f"and {more} more"] * (more > 0))


def _given_way(case: Case, old: Replay, new: Replay) -> Iterator[str]:
    """The batches that are not firm and have changed more than slightly, in the order of pumping."""
    was, now, firm = pumped_by_id(old), pumped_by_id(new), {row.name for row in case.firm_batches}
    for name, batch in sorted((was | now).items(), key=lambda item: item[1].start):
        if name in firm:
            continue
        if name not in was:
            yield f"{name} is added, with {batch.volume:,.2f} {case.volume_unit}"
        elif name not in now:
            yield f"{name} is dropped"
        elif changes := [*_changes(case, was[name], batch)]:
            yield f"{name} {' and '.join(changes)}"


def _changes(case: Case, old: PumpedBatch, new: PumpedBatch) -> Iterator[str]:
    more, later = new.volume - old.volume, new.start - old.start
    if abs(more) > max(_SLIGHT_SHARE * old.volume, 10 * case.tolerance):
        yield f"is {abs(more):,.2f} {case.volume_unit} {'larger' if more > 0 else 'smaller'}"
    if abs(later) > _SLIGHT_HOURS:
        yield f"starts {abs(later):.1f} h {'later' if later > 0 else 'sooner'}"


def _main_cause(case: Case, old: Replay, new: Replay, extra: float) -> str:
    if extra < 0.005:
        pumped = volume_pumped(old.moves), volume_pumped(new.moves)
        return volume_clause(extra, old.cost, *pumped, lambda volume: f"{volume:,.2f} {case.volume_unit}")
    rises = {kind: cost - getattr(old.cost, kind) for kind, cost in asdict(new.cost).items()}
    if not shortage_is_money(case):
        del rises["shortage"]
    kind = max(rises, key=rises.__getitem__)
    return f", mostly in {kind.replace('_', ' ')}" if extra < 2 * rises[kind] else ""


def _most_owed(case: Case, played: Replay) -> dict[Pair, float]:
    """At any time where there is a tank, and otherwise when it is due."""
    owed = {pair: max(curve.backlog) for pair, curve in played.stock.items() if pair in case.tanks}
    for row in played.shortages:
        owed[row.station, row.product] = max(row.volume, owed.get((row.station, row.product), 0.0))
    return {pair: volume for pair, volume in owed.items() if volume > 10 * case.tolerance}


def _first_owed(case: Case, played: Replay, pair: Pair) -> float:
    hours = [row.hour for row in played.shortages if (row.station, row.product) == pair]
    if pair in case.tanks:
        curve = played.stock[pair]
        owing = (n for n, owed in enumerate(curve.backlog) if owed > 10 * case.tolerance)
        hours += [curve.hours[max(n - 1, 0)] for n in owing]
    return min(hours)


def _fixed(before: Case, old: Replay, case: Case, new: Replay) -> Iterator[str]:
    known, unit = {firm.name: firm for firm in before.firm_batches}, case.volume_unit
    was, pumped = pumped_by_id(old), pumped_by_id(new)
    for firm in case.firm_batches:
        if _is_same(case, firm, known.pop(firm.name, None)):
            continue
        if not firm.volume:
            yield f"{firm.name} is deleted."
        elif batch := pumped.get(firm.name):
            text = f"{firm.name} is firm: {firm.volume:,.2f} {unit} from {case.time_text(batch.start)}"
            if (earlier := was.get(firm.name)) is None:
                text += ", as a new batch"
            elif (
                abs(earlier.volume - firm.volume) > 10 * case.tolerance
                or abs(earlier.start - batch.start) > 1 / 60
            ):
                text += f", in place of {earlier.volume:,.2f} from {case.time_text(earlier.start)}"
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
