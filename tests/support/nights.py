"""A line that is planned again and again, with no files and no store.

    S --P1 (100 of A)--> M --P2 (100 of A)--> E        S injects up to 10 an hour

In `RUNNING`, B pushes the A out at E, M takes 50 of B, and C then pushes B on to E.
"""

from dataclasses import replace
from datetime import timedelta

from pipesched._replan import revise
from pipesched._replan.records import Edition, Incident, PlanLedger, Reading, Request
from pipesched._replay import name_batches, replay, state_at
from pipesched._settings.sections import ReplanSettings, SearchSettings
from tests.support.cases import START, every_interface, make_case, make_plan, open_tanks, order, step

QUICK = SearchSettings(aim="cheapest", work_limit=2, workers=1)
RUNNING = make_plan(
    step(0, 10, "S B 100", "E A 100"),
    step(10, 15, "S B 50", "M B 50"),
    step(15, 25, "S C 100", "E A 100"),
    step(25, 30, "S C 50", "E B 50"),
)
ORDERS = (order("E", "A", 200, 60), order("M", "B", 50, 60), order("E", "B", 50, 60))


def at(hour):
    return START + timedelta(hours=hour)


def running_case(**changes):
    prices = {("S", "A"): 3.0, ("S", "B"): 1.0, ("S", "C"): 1.0}
    usual = {"demand": ORDERS, "tanks": open_tanks(), "interfaces": every_interface(10)}
    return make_case(**{"horizon": 60.0, "pumping_costs": prices} | usual | changes)


def outage(asset, start, end=None, max_rate=0.0, id="I1"):
    return Incident("outage", asset, at(start), None if end is None else at(end), max_rate, id=id)


def volumes(slugs):
    """Like "B 30, A 70", inlet first."""
    return ", ".join(f"{slug.product} {slug.volume:.6g}" for slug in slugs if slug.volume > 1e-3)


class Nights:
    """`tables` count their hours from `START`. Each plan starts when it is made, as a site's does."""

    def __init__(self, tables, plan=None, **rules):
        self.tables, self.rules = tables, ReplanSettings(**rules)
        self.editions, self.incidents, self.measured_at = (), (), {}
        if plan:
            named = replace(tables, linefill=state_at(tables, plan, 0).linefill)
            assert replay(named, plan).valid
            ledger = PlanLedger(
                self._readings(), in_stock=tuple(row for row in tables.supply if row.end == 0)
            )
            self.editions = (Edition(named, name_batches(named, plan), ledger),)

    def change(self, **tables):
        self.tables = replace(self.tables, **tables)

    def measure(self, hour, linefill=None, levels=None):
        linefill, levels, tanks = linefill or {}, levels or {}, self.tables.tanks
        self.change(
            linefill=self.tables.linefill | linefill,
            tanks=tanks | {pair: replace(tanks[pair], level=level) for pair, level in levels.items()},
        )
        self.measured_at |= dict.fromkeys([*linefill, *levels], at(hour))

    def request(self, hour, **asked):
        case = replace(self.tables.starting_at(hour), horizon=self.tables.horizon)
        supply = (
            old if old.end == 0 else new for old, new in zip(self.tables.supply, case.supply, strict=True)
        )
        usual = {"now": at(hour), "fixed_start": False, "readings": self._readings()}
        known = {"editions": self.editions, "incidents": self.incidents}
        return Request(replace(case, supply=tuple(supply)), **usual | known | asked)

    def plan(self, hour, search=QUICK, **asked):
        revision = revise(self.request(hour, **asked), self.rules, search)
        assert replay(revision.case, revision.solution.plan).faults == ()
        self.editions = (Edition(revision.case, revision.solution.plan, revision.ledger), *self.editions)
        return revision

    def report(self, hour, incident):
        self.incidents = (*(row for row in self.incidents if row.id != incident.id), incident)
        return self.plan(hour, at=at(hour))

    def _readings(self):
        tables, when = self.tables, self.measured_at.get
        fills = {name: tuple((s.product, s.volume) for s in row) for name, row in tables.linefill.items()}
        return (
            *(Reading("linefill", name, contents, when(name)) for name, contents in fills.items()),
            *(Reading("tanks", t.station, ((t.product, t.level),), when(p)) for p, t in tables.tanks.items()),
            *(Reading("supply", s.station, ((s.product, s.volume),)) for s in tables.supply if s.end == 0),
        )
