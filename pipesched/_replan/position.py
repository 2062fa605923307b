"""The line at one instant, with what the tables say kept apart from what earlier plans and edits left."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from pipesched._domain.case import SECOND, Case, earlier_supply
from pipesched._domain.errors import Finding
from pipesched._domain.parts import Carried, FirmBatch, Pair, Quota, Supply
from pipesched._domain.plan import Plan
from pipesched._replan.incidents import with_incidents
from pipesched._replan.records import Edition, Incident, Reading
from pipesched._replay import case_from, state_at


@dataclass(frozen=True)
class Position:
    case: Case  # holds the state, but neither incidents nor the supply below
    in_stock: tuple[Supply, ...] = ()
    under_way: tuple[Supply, ...] = ()

    @classmethod
    def of_tables(cls, case: Case, readings: Iterable[Reading]) -> "Position":
        in_stock = tuple(Supply(row.place, *row.contents[0]) for row in readings if row.table == "supply")
        return cls(replace(case, supply=_less(case.supply, in_stock)), in_stock)

    @classmethod
    def of_edition(cls, edition: Edition) -> "Position":
        ledger = edition.ledger
        case = ledger.without_incidents or edition.case
        supply = _less(case.supply, (*ledger.in_stock, *ledger.under_way))
        return cls(replace(case, supply=supply), ledger.in_stock, ledger.under_way)

    def whole(self, incidents: Sequence[Incident] = ()) -> Case:
        case = with_incidents(self.case, incidents)
        return replace(case, supply=(*case.supply, *self.in_stock, *self.under_way))

    def after(self, plan: Plan, hour: float, incidents: Sequence[Incident]) -> "Position":
        """Where a plan leads by an hour. Its clock starts there."""
        if hour <= 0:
            return self
        case = self.case
        state = state_at(self.whole(incidents), plan, hour)
        sent = [
            Supply(route.destination, load.product, load.volume, arrives, arrives)
            for load in state.under_way
            for route in [case.routes[load.route]]
            for arrives in [max(hour, load.departs + route.lead_hours)]
        ]
        rest = case_from(case, state)
        later = replace(
            case.starting_at(hour),
            linefill=state.linefill,
            # A measurement can show that the plan drew more than there was.
            tanks={
                pair: replace(tank, level=max(0.0, state.stock[pair])) for pair, tank in case.tanks.items()
            },
            backlog=state.backlog,
            received=state.received,
            quotas=rest.quotas,
            firm_batches=rest.firm_batches,
            carried=replace(state.carried, arrivals=()),  # `under_way` has them
        )
        held = [Supply(*pair, volume) for pair, volume in state.stock.items() if pair not in case.tanks]
        return Position(
            later,
            tuple(row for row in held if row.volume > case.tolerance),
            tuple(row for row in earlier_supply([*self.under_way, *sent], hour) if row.start >= 0),
        )

    def with_state_of(self, other: "Position") -> "Position":
        """These tables in the other's state, as far as it fits them. Both start at the same instant."""
        case, source = self.case, other.case
        stations = {*case.network.stations, *case.sources, *case.depots}

        def known(station: str, product: str) -> bool:
            return station in stations and product in case.products

        tanks = {
            pair: replace(tank, level=source.tanks[pair].level) if pair in source.tanks else tank
            for pair, tank in case.tanks.items()
        }
        return Position(
            replace(
                case,
                linefill=source.linefill if same_pipes(source, case) else case.linefill,
                tanks=tanks,
                backlog={pair: owed for pair, owed in source.backlog.items() if known(*pair)},
                received={
                    pair: v for pair, v in source.received.items() if known(*pair) and pair not in tanks
                },
                quotas=_quotas_left(case, source),
                firm_batches=tuple(row for row in case.firm_batches if row.name not in source.carried.held),
                carried=_carried_into(case, source),
            ),
            tuple(row for row in other.in_stock if known(row.station, row.product)),
            tuple(row for row in other.under_way if known(row.station, row.product)),
        )


def _carried_into(case: Case, source: Case) -> Carried:
    """What was running in other pipes says nothing of these."""
    old = source.carried
    if not same_pipes(source, case):
        old = Carried(
            settling=old.settling,
            hours_into_day=old.hours_into_day,
            shipped_today=old.shipped_today,
            held=old.held,
            taken=old.taken,
        )
    listed = {row.name for row in case.firm_batches}
    return replace(
        old,
        turned=tuple(name for name in old.turned if case.segments[name].reversible),
        batches=tuple(row for row in old.batches if row.product in case.products),
        held=tuple(name for name in old.held if name in listed),
        quotas=case.quotas,
    )


def _quotas_left(case: Case, source: Case) -> dict[Pair, Quota]:
    """What is left of each, plus its share of the hours gained. A row that has changed starts anew."""
    gained, quotas = max(0.0, 1 - source.horizon / case.horizon), dict(case.quotas)
    for pair, stated in case.quotas.items():
        if source.carried.quotas.get(pair) == stated:
            left = source.quotas[pair]
            most = left.max_volume + (gained and gained * stated.max_volume)
            least = min(stated.min_volume, left.min_volume + gained * stated.min_volume)
            quotas[pair] = replace(stated, min_volume=least, max_volume=min(stated.max_volume, most))
    return quotas


def same_pipes(old: Case, new: Case) -> bool:
    """Whether what one case's pipes hold can be put into the other's."""

    def pipes(case: Case) -> set[tuple[str, str, str, float]]:
        return {(row.name, row.inlet, row.outlet, row.volume) for row in case.segments.values()}

    held = {slug.product for slugs in old.linefill.values() for slug in slugs}
    return pipes(old) == pipes(new) and held <= new.products.keys()


def _less(supply: Iterable[Supply], parts: Iterable[Supply]) -> tuple[Supply, ...]:
    left: dict[Supply, float] = {}
    for part in parts:
        kind = replace(part, volume=0.0)
        left[kind] = left.get(kind, 0.0) + part.volume
    rows = []
    for row in supply:
        kind = replace(row, volume=0.0)
        taken = min(row.volume, left.get(kind, 0.0))
        if taken:
            left[kind] -= taken
        if row.volume - taken > 1e-9 * taken:
            rows.append(replace(row, volume=row.volume - taken))
    return tuple(rows)


def with_edits_of(old: Case, position: Position) -> tuple[Position, tuple[Finding, ...]]:
    """`old` is on the same clock. A table's row takes the place of an edit of the same batch."""
    case = position.case
    listed = {row.name for row in case.firm_batches}
    batches, findings = list(case.firm_batches), []
    for firm in (row for row in old.firm_batches if row.edited and row.name not in listed):
        if not (why := _lapse(case, firm)):
            batches.append(firm)
        elif firm.volume:
            findings.append(Finding("warning", f"Batch {firm.name} is no longer firm: {why}."))
    alive = {row.name for row in batches} | {slug.batch for slugs in case.linefill.values() for slug in slugs}
    stated = {(row.batch, row.station) for row in case.firm_deliveries}
    kept = (
        row
        for row in old.firm_deliveries
        if row.edited
        and row.batch in alive
        and row.station in case.depots
        and (row.batch, row.station) not in stated
    )
    case = replace(case, firm_batches=tuple(batches), firm_deliveries=(*case.firm_deliveries, *kept))
    return replace(position, case=case), tuple(findings)


def _lapse(case: Case, firm: FirmBatch) -> str | None:
    if firm.station not in case.sources or firm.product not in case.products:
        return f"the case no longer has {firm.product} at {firm.station}"
    begun = [
        batch
        for batch in case.carried.batches
        if (batch.station, batch.product) == (firm.station, firm.product)
        and firm.earliest - SECOND <= batch.start <= firm.latest + SECOND
    ]
    if firm.latest >= 0 or any(batch.volume <= firm.volume + 10 * case.tolerance for batch in begun):
        return None
    return "more than its volume has been pumped" if begun else "the time for its start has passed"
