"""What replanning came to, in a few figures and lines of plain text."""

from collections.abc import Callable, Iterable
from datetime import datetime

from pipesched._domain.case import Case, site_time
from pipesched._domain.parts import Pair
from pipesched._domain.plan import Cost
from pipesched._domain.verdict import money_in
from pipesched._replan.incidents import is_cancelled
from pipesched._replan.records import BatchRun, Changes, Comparison, DryTank, Incident, Outcome
from pipesched._replay.result import Move, Replay, Shortage, StockCurve

_IN_PART, _WHOLLY = 0.25, 0.9  # shares of a difference in cost


def outcome_of(played: Replay) -> Outcome:
    return Outcome(played.finish, volume_short(played.shortages), played.cost, volume_pumped(played.moves))


def volume_pumped(moves: Iterable[Move]) -> float:
    return sum((move.volume for move in moves if move.kind == "injection"), 0.0)


def volume_clause(extra: float, old: Cost, before: float, after: float, text: Callable[[float], str]) -> str:
    """Ends a sentence on an `extra` cost, if it comes of the volume pumped: what is put off is no saving."""
    running = old.pumping + old.energy + old.interface + old.operations
    share = (after - before) * running / before / extra if before and abs(extra) >= 0.005 else 0.0
    if share < _IN_PART:
        return ""
    volume = text(abs(after - before))
    cause = f"{volume} more is pumped" if after > before else f"the pumping of {volume} is put off"
    return f", {'only' if share >= _WHOLLY else 'in part'} because {cause}"


def volume_short(shortages: Iterable[Shortage]) -> float:
    return sum((row.volume for row in _worst(shortages).values()), 0.0)


def dry_tanks(case: Case, played: Replay) -> tuple[DryTank, ...]:
    first_charged: dict[Pair, float] = {}
    for row in sorted(played.shortages, key=lambda row: row.hour):
        first_charged.setdefault((row.station, row.product), row.hour)
    dry = [
        (_owed_since(case, played.stock.get(pair), first_charged[pair]), -row.volume, pair)
        for pair, row in _worst(played.shortages).items()
    ]
    return tuple(DryTank(*pair, case.time_at(hour), -volume) for hour, volume, pair in sorted(dry))


def _worst(shortages: Iterable[Shortage]) -> dict[Pair, Shortage]:
    return {(row.station, row.product): row for row in sorted(shortages, key=lambda row: row.volume)}


def _owed_since(case: Case, curve: StockCurve | None, charged: float) -> float:
    """When the backlog that is charged at an hour began."""
    if curve is None:
        return charged
    points = zip(curve.hours, curve.backlog, strict=True)
    return max((hour for hour, owed in points if hour <= charged and owed <= case.tolerance), default=0.0)


def incident_line(incident: Incident, timezone: str, now: datetime) -> str:
    start = site_time(incident.start, timezone)
    end = site_time(incident.end, timezone) if incident.end else "further notice"
    goods = " of ".join(
        filter(None, (f"{incident.volume:,.10g}" if incident.volume else "", incident.product))
    )
    if incident.kind == "sudden_order":
        what = f"{incident.asset} orders {goods}, due {end}"
    elif incident.kind == "lost_supply":
        what = f"{incident.asset} loses its supply{f' ({goods})' if goods else ''} from {start} until {end}"
    else:
        limit = f"runs at {incident.max_rate:,.10g} an hour at most" if incident.max_rate else "is shut"
        what = f"{incident.asset} {limit} from {start} until {end}"
    ended = incident.end is not None and incident.end <= now
    status = "cancelled" if is_cancelled(incident) else "ended" if ended else "open"
    return f"{incident.id} ({status}): {what}." + (f" {incident.reason}" if incident.reason else "")


def comparison_lines(comparison: Comparison, case: Case) -> list[str]:
    def told(outcome: Outcome) -> str:
        finish = "never finishes" if outcome.finish is None else f"finishes after {outcome.finish:.2f} h"
        cost = money_in(case, outcome.cost)
        volumes = f"{outcome.short:,.2f} {case.volume_unit} short when due, {outcome.pumped:,.2f} pumped"
        return f"{finish}, {volumes}, cost {cost:,.2f}."

    broken = f" It cannot be run to its end: {comparison.fault}." if comparison.fault else ""
    return [
        f"Replanned: {told(comparison.replanned)}",
        f"Stop and resume: {told(comparison.resumed)}{broken}",
    ]


def change_lines(changes: Changes, case: Case) -> list[str]:
    def run(batch: BatchRun) -> str:
        start, end = (site_time(moment, case.timezone) for moment in (batch.start, batch.end))
        return f"{batch.volume:,.2f} {case.volume_unit}, {start} to {end}"

    return [
        f"{row.batch} ({row.product} at {row.station}) is {' and '.join(row.kinds)}: "
        + " -> ".join(run(batch) for batch in (row.before, row.after) if batch)
        for row in changes.batches
    ]


def change_summary(changes: Changes, case: Case) -> list[str]:
    start, end = (site_time(moment, case.timezone) for moment in (changes.start, changes.end))
    first = changes.first_change
    before, after = money_in(case, changes.cost_before), money_in(case, changes.cost_after)
    why = volume_clause(
        after - before,
        changes.cost_before,
        changes.pumped_before,
        changes.pumped_after,
        lambda volume: f"{volume:,.2f} {case.volume_unit}",
    )
    span = f"From {start} to {end}"
    if changes.covers_part_of(case):
        span = f"In the time that both plans cover, {start} to {end}, closing stock aside"
    return [
        f"Batches: {len(changes.batches)} changed, {changes.unchanged} unchanged. "
        + (
            f"The orders first differ at {site_time(first, case.timezone)}."
            if first
            else "The orders are the same."
        ),
        f"{span}: cost {before:,.2f} -> {after:,.2f} ({round(after - before, 2) or 0:+,.2f}{why}), "
        f"short when due {changes.short_before:,.2f} -> {changes.short_after:,.2f} {case.volume_unit}.",
    ]
