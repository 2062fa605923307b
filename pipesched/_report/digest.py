"""Everything that the mail, the report and the workbook say about a plan, worked out once."""

from dataclasses import asdict
from functools import cached_property, lru_cache

from pipesched._domain.errors import Finding
from pipesched._domain.parts import Event
from pipesched._replay.result import Contact
from pipesched._report import verdict
from pipesched._report.capacity import Capacity, SegmentUse, segment_uses
from pipesched._report.causes import Explanation, explain
from pipesched._report.changes import Notices, find_notices
from pipesched._report.operations import ChangeCount, Meter, PumpUse, meters, pump_uses, tallies
from pipesched._report.order_book import Agenda, OrderBook
from pipesched._report.orders import (
    Instruction,
    Order,
    RoutedShipment,
    list_loads,
    runs,
    steady_orders,
)
from pipesched._report.palette import paints
from pipesched._report.publication import Publication
from pipesched._report.tanks import Risks, TankUse, find_spells, tank_uses
from pipesched._report.tapes import branches, record_tapes
from pipesched._report.wording import Words, events_in_horizon, number, sentence


class Digest:
    def __init__(self, publication: Publication) -> None:
        self.publication = publication
        self.case, self.plan, self.replay = publication.case, publication.plan, publication.replay
        self.now = publication.now
        self.words = Words(self.case)
        self.paints = paints(self.case.products, publication.report.colours)
        self.tapes = record_tapes(self.case, self.replay)
        self.paths = branches(self.case.network, self.plan)
        self.orders = steady_orders(self.replay.valve_moves)
        self.book = OrderBook(self.case, self.plan, self.replay)
        self.spells = find_spells(self.case, self.replay)
        self.title = (
            f"{self.case.name}, plan {publication.version}" if publication.version else self.case.name
        )

    @cached_property
    def headline(self) -> str:
        if not self.replay.valid:
            return "This plan cannot be run"
        if self.publication.is_prorated and not self.spells:
            return "Nominations are cut; all allocated demand met"
        return verdict.headline(self.spells, self.now, self.words)

    @property
    def all_well(self) -> bool:
        return self.replay.valid and not self.spells and not self.publication.is_prorated

    @property
    def parent_name(self) -> str:
        return f"plan {self.publication.parent}" if self.publication.parent else "the last plan"

    @cached_property
    def shortage_in_brief(self) -> str:
        return verdict.shortage_in_brief(self.spells, self.now, self.words)

    @cached_property
    def cost_in_brief(self) -> str:
        return verdict.cost_in_brief(self.publication, self.words)

    @cached_property
    def edit_in_brief(self) -> str:
        """The last two sentences give its cost and whom it leaves short, so those are never cut."""
        lines = self.publication.edit
        if len(lines) > 8:
            lines = (*lines[:5], f"{len(lines) - 7} more are in the report.", *lines[-2:])
        return " ".join(lines)

    @cached_property
    def cautions(self) -> list[str]:
        return list(verdict.cautions(self.publication, self.words))

    @cached_property
    def notices(self) -> Notices | None:
        changes = self.publication.changes
        return find_notices(self.publication, changes) if changes else None

    @cached_property
    def explanations(self) -> list[Explanation]:
        return explain(self.publication, self.tapes, self.spells)

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity(self.case)

    @cached_property
    def tanks(self) -> list[TankUse]:
        return tank_uses(self.case, self.replay)

    @cached_property
    def risks(self) -> Risks:
        return Risks(self.publication, self.spells, self.words)

    @cached_property
    def segments(self) -> list[SegmentUse]:
        return segment_uses(self.case, self.tapes, self.capacity)

    @cached_property
    def operations(self) -> list[ChangeCount]:
        return tallies(self.replay)

    @cached_property
    def pumps(self) -> list[PumpUse]:
        return pump_uses(self.case, self.replay)

    @cached_property
    def meters(self) -> list[Meter]:
        return meters(self.case, self.replay)

    @cached_property
    def loads(self) -> list[RoutedShipment]:
        return list_loads(self.case, self.plan)

    @cached_property
    def agenda(self) -> Agenda:
        return self.agenda_from(
            self.now, running=abs(self.case.hour_of(self.publication.made_at) - self.now) < 1
        )

    @cached_property
    def first_action(self) -> str:
        return self.book.in_brief(self.agenda)

    @cached_property
    def orders_at(self) -> dict[str, list[Order]]:
        """By station, in the order of the line. Idle stations are left out."""
        found: dict[str, list[Order]] = {station: [] for station in self.case.network.stations}
        for order in self.orders:
            found.setdefault(order.station, []).append(order)
        return {station: orders for station, orders in found.items() if orders}

    @cached_property
    def runs_at(self) -> dict[str, list[Order]]:
        return {station: runs(orders) for station, orders in self.orders_at.items()}

    @cached_property
    def arrivals_at(self) -> dict[str, list[Contact]]:
        found: dict[str, list[Contact]] = {station: [] for station in self.case.network.stations}
        for contact in self.replay.arrivals:
            found[contact.station].append(contact)
        return {station: contacts for station, contacts in found.items() if contacts}

    @cached_property
    def outages(self) -> list[Event]:
        return [event for event in events_in_horizon(self.case) if event.max_rate is not None]

    @cached_property
    def coming_outages(self) -> list[Event]:
        return [outage for outage in self.outages if outage.end > self.now]

    @cached_property
    def other_events(self) -> list[Event]:
        return [event for event in events_in_horizon(self.case) if event.max_rate is None]

    @cached_property
    def warnings(self) -> list[Finding]:
        return list(dict.fromkeys(self.publication.findings))

    @cached_property
    def input_warnings(self) -> list[Finding]:
        """Those that are not among the cautions."""
        return [finding for finding in self.warnings if finding not in self.publication.alerts]

    @cached_property
    def costs(self) -> list[tuple[str, float]]:
        """Each kind that is money."""
        costs = asdict(self.replay.cost)
        if self.words.hides_shortage(self.replay.cost):
            del costs["shortage"]
        return [(sentence(kind.replace("_", " ")), cost) for kind, cost in costs.items()]

    @cached_property
    def provenance(self) -> list[tuple[str, str]]:
        """The version and settings that made the plan."""
        shown, words = self.publication, self.words
        rows = [("Made", f"{words.dated(shown.made_at)} by pipesched {shown.software}")]
        if shown.version:
            rows.append(
                ("Plan", f"{shown.version}" + (f", from plan {shown.parent}" if shown.parent else ""))
            )
        rows += [
            ("Horizon", f"{words.dated(0.0)} to {words.dated(self.case.horizon)}"),
            ("Time zone", self.case.timezone),
        ]
        if any(row.penalty is None for row in self.case.demand):
            weight = number(self.case.default_penalty)
            rows.append(
                ("Default penalty", f"{weight} a unit short: a weight that puts demand first, not money")
            )
        for name, section in (("search", shown.search), ("replan", shown.replan)):
            values = section.model_dump(exclude_none=True) if section else {}
            rows += [
                (f"{name}.{key}", f"{v:g}" if isinstance(v, float) else str(v)) for key, v in values.items()
            ]
        return rows

    def marks(self, row: Instruction) -> list[str]:
        """How a line of the orders differs from the last plan's."""
        return self.notices.marks(row) if self.notices else []

    def agenda_from(self, hour: float, *, running: bool) -> Agenda:
        return self.book.agenda(self.loads, hour, self.publication.report.next_hours, running=running)


@lru_cache(maxsize=1)
def digest_of(publication: Publication) -> Digest:
    return Digest(publication)
