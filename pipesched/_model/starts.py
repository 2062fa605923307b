"""Outlines to start from: each source cycles through its products, and every pipe flows at a mean rate.

Time here is the share of the window's capacity that has gone by, so an outage holds everything up.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, permutations
from math import inf
from random import Random

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from pipesched._domain.case import SECOND, Case
from pipesched._model.bound import mixing_model
from pipesched._model.formulation import StepGrid, Way, marks_of, solved
from pipesched._model.outline import Berth, Lanes, Outline, Tail, first_open, linefill_berths
from pipesched._model.rules.rates import Asset
from pipesched._model.rules.reversal import present_way
from pipesched._model.rules.stations import feeds_of
from pipesched._model.rules.stock import accounts, accrued, stocked, wanted

Timetable = Sequence[tuple[str, float]]  # each batch of a source: its product, and when it ends
_TimedLanes = tuple[dict[Way, list[Berth]], dict[Tail, float]]
MOST_BATCHES = 60
MORE_BATCHES = 3  # in an open outline, after one round
MOST_SPARE = 8  # steps in an open outline


class Starts:
    def __init__(self, case: Case, end: float, seconds: float) -> None:
        """Routes, directions and volumes are those of the model in which products may mix."""
        self._case, self.marks = case, marks_of(case, end)
        f = mixing_model(case, StepGrid.fixed([0.0, end]))
        f.solve(seconds, gap=1e-3)
        self._flow = {way: solved(f.flow(way, 0)) for way in f.ways}
        self._ways = [self._direction(name) for name in case.segments]
        self._injected, self._entered = (
            {
                way: {load.product: v for load, x in flows[way, 0].items() if (v := solved(x)) > f.trace}
                for way in self._ways
            }
            for flows in (f.injected, f.enters)
        )
        self._passed = {
            way: [
                feed
                for feed in feeds_of(self._ways, way)
                if sum(map(solved, f.passed[way, 0].get(feed, ()))) > f.trace
            ]
            for way in self._ways
        }
        takes = wanted(case)
        self._taken = {
            way: {p for at, p in takes if at in (way.outlet, *case.network.below(way.outlet))}
            for way in self._ways
        }
        self._gone_by = self._capacity_clock()
        self._lifting = {
            pair: (account.tank, lifted / end, max(account.penalties.values()))
            for pair, account in accounts(case).items()
            if (lifted := float(accrued(account.ordered, [end])[0] - accrued(account.offered, [end])[0])) > 0
        }
        lasts = [(tank.capacity - tank.minimum) / pace for tank, pace, _ in self._lifting.values()]
        self._cover = max(end / 12, min([end, *lasts]))  # about how often a cycle must come round

    def outline(self, random: Random, draws: int = 1) -> Outline:
        """The most promising of so many drawn at random."""
        lanes, times = min((self._drawn(random) for _ in range(draws)), key=self._rough_cost)
        self._place_firm_batches(lanes, times)
        return Outline.timed(lanes, self._in_hours(times), self.marks)

    def open_outline(self, random: Random) -> Outline:
        """For a small case: every product at every source, and spare steps.

        Its order is a poor guess, so it is for a model in which the tails are free.
        """
        tables = {}
        for station in (name for name in self._case.sources if any(way.inlet == name for way in self._ways)):
            cycle = _cycle(self._case, station, self._first(station), list(self._case.products), random)
            products = [*cycle, *cycle][: len(cycle) + MORE_BATCHES] if cycle[1:] else cycle
            tables[station] = [
                (p, n / len(products) if n < len(products) else inf) for n, p in enumerate(products, 1)
            ]
        lanes, times = self._laid_out(tables, everywhere=True)
        self._place_firm_batches(lanes, times)
        outline = Outline.timed(lanes, self._in_hours(times), self.marks)
        spare = max(0, min(MOST_SPARE, len(outline.order) - len(outline.grid.hours)))
        cuts = np.linspace(0.0, self.marks[-1], spare + 2)[1:-1].tolist()
        return Outline.timed(lanes, self._in_hours(times), self.marks, cuts).with_use({})

    def _drawn(self, random: Random) -> _TimedLanes:
        period = self._cover * random.uniform(0.7, 1.9)
        heads = dict.fromkeys(way.inlet for way in self._ways if self._own(way))
        return self._laid_out({at: self._timetable(at, random, period) for at in heads}, everywhere=False)

    def _own(self, way: Way) -> dict[str, float]:
        """The volumes that a station puts into a way in an order of its own choosing."""
        firm = {
            row.product: row.volume
            for row in self._case.firm_batches
            if row.station == way.inlet and row.volume
        }
        return firm | (self._entered[way] if len(self._passed[way]) > 1 else self._injected[way])

    def _first(self, station: str) -> str:
        ways = (way for way in self._ways if way.inlet == station)
        return linefill_berths(self._case, max(ways, key=self._flow.__getitem__))[-1].product

    def _laid_out(self, tables: Mapping[str, Timetable], *, everywhere: bool) -> _TimedLanes:
        lanes: dict[Way, list[Berth]] = {}
        times: dict[Tail, float] = {}

        def build(way: Way) -> None:
            if way not in lanes:
                lanes[way] = []
                for feed in feeds_of(self._ways, way):
                    build(feed)
                coming = self._coming(way, lanes, times, tables.get(way.inlet, ()), everywhere)
                self._fill(way, lanes, times, coming)

        for way in self._ways:
            build(way)
        return lanes, times

    def _in_hours(self, times: Mapping[Tail, float]) -> dict[Tail, float]:
        return dict(
            zip(
                times,
                np.interp(list(times.values()), self._gone_by, self.marks, right=inf).tolist(),
                strict=True,
            )
        )

    def _rough_cost(self, draft: _TimedLanes) -> float:
        """The interfaces at sources, and what runs short if each tank fills when its product passes."""
        (lanes, times), end, cost = draft, self.marks[-1], 0.0
        hours, visits = self._in_hours(times), defaultdict(list)
        for way, lane in lanes.items():
            since = 0.0
            for n, berth in enumerate(lane):
                until = min(end, max(since, hours[Tail(way, "out", n)]))
                visits[way.outlet, berth.product].append((since, until, self._flow[way] / end))
                since = until
                if not berth.origin and not berth.slug:
                    cost += self._case.interface(lane[n - 1].product, berth.product).cost
        for pair, (tank, pace, penalty) in self._lifting.items():
            level, now = tank.level - tank.minimum, 0.0
            for since, until, rate in [*sorted(visits[pair]), (end, end, 0.0)]:
                level -= pace * max(0.0, since - now)
                cost += penalty * max(0.0, -level) * (0.5 - level / pace / 48)  # as if charged each day
                level = min(tank.capacity - tank.minimum, level + (rate - pace) * (until - since))
                now = max(now, until)
            if end >= self._case.horizon - SECOND:
                cost += tank.target_penalty * max(0.0, tank.target - tank.minimum - level)
        return cost

    def _direction(self, name: str) -> Way:
        onward = present_way(self._case, name)
        back = Way(name, onward.outlet, onward.inlet)
        entering = self._case.linefill[name][-1 if name in self._case.carried.turned else 0]
        may_end = (
            entering.entered is None or entering.entered >= self._case.products[entering.product].min_batch
        )
        return (
            back
            if may_end and self._flow.get(back, 0.0) > self._flow[onward] + self._case.tolerance
            else onward
        )

    def _capacity_clock(self) -> list[float]:
        case, end = self._case, self.marks[-1]
        needs: list[tuple[Asset, float]] = [
            (case.segments[way.segment], self._flow[way]) for way in self._ways
        ]
        total = sum(volume for way in self._ways for volume in self._injected[way].values())
        gains = [0.0]
        for start, stop in pairwise(self.marks):
            sourced = [
                (case.sources[way.inlet], sum(self._injected[way].values()))
                for way in self._ways
                if self._injected[way]
            ]
            limits = [
                (case.rate_limits(asset, start, stop)[1] * end, volume)
                for asset, volume in (*needs, *sourced)
            ]
            lost = max(
                (
                    min(1.0, volume / total) * max(0.0, 1 - most / volume)
                    for most, volume in limits
                    if volume > 0 < total
                ),
                default=0.0,
            )
            gains.append((stop - start) * max(1e-3, 1 - lost))
        return list(np.cumsum(gains) / sum(gains))

    def _timetable(self, station: str, random: Random, period: float) -> Timetable:
        case, ways = self._case, [way for way in self._ways if way.inlet == station]
        volumes = {p: sum(self._own(way).get(p, 0.0) for way in ways) for p in case.products}
        cycle = _cycle(case, station, self._first(station), [p for p in volumes if volumes[p]], random)
        rounds, whole = self.marks[-1] / period, sum(volumes.values())
        sizes = [
            max(volumes[p] / rounds / cycle.count(p), 1.5 * case.products[p].min_batch, whole / rounds / 50)
            / whole
            for p in cycle
        ]
        time, table = 0.0, []
        for n in range(MOST_BATCHES):
            time += sizes[n % len(cycle)] * (random.uniform(0.75, 1.25) if n else random.random())
            table.append((cycle[n % len(cycle)], time if time < 1 and len(cycle) > 1 else inf))
            if table[-1][1] == inf:
                break
        return table

    def _coming(
        self, way: Way, lanes: Lanes, times: Mapping[Tail, float], own: Timetable, everywhere: bool
    ) -> list[tuple[float, Berth]]:
        """What the feeds bring and the source adds, each in its turn, with the time of its tail."""
        fed = [feed for feed in feeds_of(self._ways, way) if lanes[feed]]
        feeds = fed if everywhere else [feed for feed in fed if feed in self._passed[way]]
        coming = [
            (times[Tail(feed, "out", n)], Berth(berth.product, origin=(feed, n)))
            for feed in feeds or ([] if self._injected[way] else fed[:1])
            for n, berth in enumerate(lanes[feed])
        ]
        coming.sort(key=lambda row: row[0])
        if len(feeds) > 1 and own:  # at a merge, each product comes from where it is next to be had
            return [
                (time, next((b for t, b in coming if b.product == p and t > since), Berth(p)))
                for (p, time), since in zip(own, [0.0, *(time for _, time in own)], strict=False)
            ]
        passing = {berth.product for _, berth in coming}
        added = [
            (time, Berth(p))
            for p, time in own
            if everywhere or not coming or p in self._own(way).keys() - passing
        ]
        return sorted([*coming, *added], key=lambda row: row[0])

    def _fill(
        self,
        way: Way,
        lanes: dict[Way, list[Berth]],
        times: dict[Tail, float],
        coming: list[tuple[float, Berth]],
    ) -> None:
        lane = linefill_berths(self._case, way)
        if not coming or coming[0][1].product != lane[-1].product:
            coming.insert(0, (0.0 if coming else inf, Berth(lane[-1].product)))
        lane[-1] = replace(lane[-1], origin=coming[0][1].origin)
        # Where there is no choice of turns, and each product has a place to go, every berth is first used.
        feeds = {berth.origin and berth.origin[0] for _, berth in coming[1:]}
        plain = len(feeds) <= 1 and all(
            berth.used or berth.slug for feed in feeds if feed for berth in lanes[feed]
        )
        used = (plain and all(berth.product in self._taken[way] for _, berth in coming)) or None
        lanes[way] = lane = [*lane, *(replace(berth, used=used) for _, berth in coming[1:])]
        pace = 1 / max(self._flow[way], self._case.tolerance)
        for n, held in enumerate(np.cumsum([berth.held for berth in lane[: first_open(lane)]])):
            times[Tail(way, "out", n)] = held * pace
        for n, (time, _) in enumerate(coming, first_open(lane)):
            times[Tail(way, "in", n)] = time
            times[Tail(way, "out", n)] = time + self._case.segments[way.segment].volume * pace

    def _place_firm_batches(self, lanes: dict[Way, list[Berth]], times: Mapping[Tail, float]) -> None:
        """Each takes the berth of its product that starts nearest to its time."""
        for firm in (
            firm for firm in self._case.firm_batches if firm.volume and firm.earliest < self.marks[-1]
        ):
            early, late = np.interp([firm.earliest, firm.latest], self.marks, self._gone_by)
            ways = [way for way in lanes if way.inlet == firm.station]
            starts = {
                (way, n): times.get(Tail(way, "in", n - 1), 0.0)
                for way in sorted(ways, key=self._flow.__getitem__)[-1:]
                for n, berth in enumerate(lanes[way])
                if n >= first_open(lanes[way]) and berth.product == firm.product and not berth.firm
            }
            if starts:
                way, n = min(starts, key=lambda berth: max(early - starts[berth], starts[berth] - late))
                lanes[way][n] = replace(lanes[way][n], firm=firm)


def _cycle(case: Case, station: str, first: str, needed: list[str], random: Random) -> list[str]:
    """A cheap round from `first` through the needed products, with spacers for forbidden contacts."""
    gives = stocked(case)
    passes = len(case.network.arriving(station)) > 1
    names = [p for p in case.products if p == first or (station, p) in gives or (passes and p in needed)]
    rules = [[case.interface(a, b) for b in names] for a in names]
    prices = np.array([[inf if rule.forbidden else rule.cost + 1e-6 for rule in row] for row in rules])
    costs, previous = shortest_path(csgraph_from_dense(prices, null_value=inf), return_predecessors=True)
    start, costs = names.index(first), np.minimum(costs, 1e12)
    stops = [
        names.index(p) for p in needed if p != first and p in names and costs[start, names.index(p)] < 1e12
    ]
    tours = (
        list(permutations(stops))
        if len(stops) <= 5
        else [tuple(random.sample(stops, len(stops))) for _ in range(500)]
    )
    rounds = []
    for tour in tours:
        walk = [start]
        for stop in (*tour, start):
            path = [stop]
            while path[-1] != walk[-1] and previous[walk[-1], path[-1]] >= 0:
                path.append(int(previous[walk[-1], path[-1]]))
            walk += path[-2::-1]
        price = sum(costs[a, b] for a, b in pairwise(walk)) * random.uniform(1, 1.1)
        rounds.append((price, walk))
    walk = min(rounds)[1]
    return [names[n] for n in (walk[:-1] if len(walk) > 1 and walk[-1] == start else walk)]
