"""A replay in a few figures."""

from collections.abc import Callable, Iterable

from pipesched._domain.case import Case
from pipesched._domain.parts import Pair
from pipesched._domain.plan import Cost
from pipesched._replan.records import DryTank, Outcome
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
