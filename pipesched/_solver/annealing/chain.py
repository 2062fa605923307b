"""One set of controls, and the cooling that improves it."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pipesched._domain.plan import Operation, Pass, Plan, Shipment, Step, unrouted
from pipesched._solver.annealing import moves
from pipesched._solver.annealing.editing import EDIT, Editor, Menu
from pipesched._solver.annealing.loop import CHAIN, Notes, anneal
from pipesched._solver.problem import Floats, Ints
from pipesched._solver.simulation.build import (
    build_ledger,
    build_limits,
    build_line,
    build_pumping,
    filled,
    tariff_tracks,
)
from pipesched._solver.simulation.layout import NEVER, NONE, SETTING, Controls
from pipesched._solver.simulation.start import build_state
from pipesched._solver.simulation.wiring import Tracks, Wiring
from pipesched._solver.steering import Promise, Steering
from pipesched._solver.timeline import RateLimits, Timeline

ODDS = {
    moves.RATE: 3.0,
    moves.TRANSFER: 2.0,
    moves.LEVEL: 1.5,
    moves.VALVE: 1.5,
    moves.COMPRESS: 1.0,
    moves.SHIFT: 2.0,
    moves.SCALE: 0.5,
    moves.RESIZE: 2.0,
    moves.RESEQUENCE: 1.2,
    moves.THROTTLE: 1.0,
    moves.GATE: 0.7,
    moves.REROUTE: 1.1,
    moves.SHIP: 1.0,
    moves.SEND: 0.5,
    moves.SLIDE: 1.2,
}


# A difference too small to follow can let a trace into a branch days later, and block it. Moves are taken
# back if they prove a loss, and cost so many changes more than they seemed to.
UPSET = 30.0
MOST_WEIGHT, RANKING_WEIGHT = 10.0, 2.0  # on the price of an account's stock


@dataclass(frozen=True)
class Climate:
    """How loosely the search goes."""

    temperature: float  # in the price of a change, and a little more
    softness: float  # the width of a limit's corner, in days of a tank's turnover
    dearest: float  # no unit of stock is priced higher
    calm: float = 0.0  # what a change costs beyond its price, in hours of pumping
    strictness: float = 1.0  # the share of their price that stocks are charged before the end

    @staticmethod
    def at(cooled: float) -> "Climate":
        """Changes are dear at first, since a busy plan is easily made and hard to calm."""

        def between(first: float, last: float) -> float:
            return float(first * (last / first) ** cooled)

        return Climate(
            between(0.7, 0.025),
            between(0.3, 0.01),
            between(5.0, 100.0),
            0.4 * (1 - cooled),
        )

    @staticmethod
    def fitting() -> "Climate":
        return replace(Climate.at(0.0), strictness=0.1)

    @staticmethod
    def mending(cooled: float) -> "Climate":
        """Limits are nearly hard, since soft ones would stir up the whole of a plan that runs near them."""
        return Climate(0.03 * 0.03**cooled, 0.01 * 0.4**cooled, 20.0 * 5.0**cooled)

    @staticmethod
    def frozen(tries: int) -> "Climate":
        return Climate(0.0, 0.004 / (1 + tries), 300.0 * 1.5**tries)


@dataclass(frozen=True)
class Checkpoint:
    controls: Controls
    weights: Floats


class Chain:
    def __init__(self, timeline: Timeline, steer: Steering, random: np.random.Generator) -> None:
        self.timeline, self.steer, self._random = timeline, steer, random
        self.wiring = wiring = Wiring.of(timeline)
        problem = timeline.problem
        self.line, self.ledger = build_line(timeline, wiring, steer), build_ledger(timeline, wiring, steer)
        self._pumping = build_pumping(timeline, wiring)
        self._now, self._past, self.trace = build_state(timeline, wiring)
        self._true_accounts, self._true_dues = (
            self.ledger.accounts.copy(),
            self.ledger.entries["due_price"].copy(),
        )
        self._make_room(64 + int(problem.horizon / 4))
        self._menu = self._list_choices()
        pains = np.zeros(self.ledger.entries.shape)
        self.notes = Notes(
            np.zeros(1, CHAIN),
            pains,
            pains.copy(),
            np.zeros(wiring.tracks),
        )
        self.weights = np.ones(len(problem.accounts))
        self._quantum = min(float(steer.change.max(initial=0.0)), steer.hour) + 0.1 * steer.hour
        self._given = tariff_tracks(wiring)
        turnover = np.array([max(row.demand.total, row.supply.total / 4) for row in problem.accounts])
        self._daily = np.maximum(turnover * min(24.0, problem.horizon / 7) / problem.horizon, 0.5)

    def _make_room(self, settings: int) -> None:
        tracks, horizon = self.wiring.tracks, self.timeline.problem.horizon
        self.controls, saved = (
            Controls(np.zeros((tracks, settings), SETTING), np.ones(tracks, np.int64)) for _ in range(2)
        )
        edit = filled(EDIT, 1, horizon=horizon, movable=self.wiring.kept(0))
        self._editor = Editor(self.controls, saved, saved.counts.copy(), edit)

    def _list_choices(self) -> Menu:
        wiring, problem = self.wiring, self.timeline.problem
        feeds = np.full((wiring.segments, 2 * wiring.links + 2), NONE)
        for link in range(wiring.segments):
            own = [
                feed for arc in (2 * link, 2 * link + 1) if arc in problem.arcs for feed in wiring.feeds(arc)
            ]
            feeds[link, : len(own)] = own
        odds = np.array([ODDS[kind] for kind in range(moves.KINDS)])
        odds[moves.REROUTE] *= (feeds[:, 1] != NONE).any()
        odds[moves.SHIP] *= bool(wiring.loads)
        bridges = np.array([problem.sequencers[station].bridges() for station in wiring.streams])
        return Menu(feeds, bridges, np.append(np.cumsum(odds)[:-1] / odds.sum(), 1.0))

    def keep(self, tracks: Tracks, promise: Promise) -> None:
        """From now on, price what differs from the `kept` ones of these tracks."""
        kept = range(self.wiring.kept(0), self.wiring.kept(self.wiring.links))
        self._given |= {track: tracks[track] for track in kept if track in tracks}
        self.line.periods["change_price"] = self.steer.hour * promise.price(self.timeline.middles)
        self.line.periods["days"] *= promise.reserve_weight(self.timeline.middles)
        self._allow_trickles(tracks)

    def _allow_trickles(self, tracks: Tracks) -> None:
        """Where a promised plan runs an asset under the steady aim's least rate, it could not be followed."""
        usual, true = self.line.limits["least"].copy(), build_limits(self.timeline, 0.0)["least"]
        self.line.limits["least"] = true
        self.load(tracks)
        if (usual == true).all():
            self._draw_seed()  # as the run would, so that skipping it changes no later move
            return
        self.run(0, Climate.frozen(0))
        slowest = build_limits(self._with_slowest_rates(), 0.0)["least"]
        self.line.limits["least"] = np.maximum(np.minimum(usual, slowest), true)

    def _with_slowest_rates(self) -> Timeline:
        """A timeline whose least rates are the slowest of the last run, and infinite where nothing ran."""
        timeline, wiring, count = copy(self.timeline), self.wiring, int(self.trace.steps[0])
        periods = np.searchsorted(timeline.marks[1:-1], self.trace.hours[:count] + 1e-6)[:, None]
        pipes, streams = np.hsplit(self.trace.cells[:count], [wiring.segments])
        arcs = 2 * np.arange(wiring.segments) + pipes["side"]

        def slowest(limits: RateLimits, assets: Ints, rates: Floats) -> RateLimits:
            least = np.full(limits.least.shape, np.inf)
            np.minimum.at(least, (periods, assets), np.where(rates > 0, rates, np.inf))
            return replace(limits, least=least)

        timeline.arc = slowest(timeline.arc, arcs, pipes["flow"])
        timeline.source = slowest(timeline.source, np.array(wiring.streams, int), streams["flow"])
        timeline.depot = slowest(timeline.depot, np.array(timeline.problem.outlet)[arcs], pipes["take"])
        return timeline

    def load(self, tracks: Tracks) -> None:
        """A track that is not given is 0 throughout."""
        self.weights = np.ones(len(self.weights))
        most = max(map(len, (tracks | self._given).values()))
        if 1.5 * most > self.controls.settings.shape[1]:
            self._make_room(2 * most)
        settings, counts = self.controls
        settings[:, 0], counts[:] = (0.0, 0.0), 1
        for track, given in (tracks | self._given).items():
            kept = [(0.0, given[0][1])]
            for hour, value in given:
                if hour <= kept[-1][0]:
                    kept[-1] = kept[-1][0], value
                elif value != kept[-1][1]:
                    kept.append((hour, value))
            counts[track], settings[track, : len(kept)] = len(kept), kept

    def lay(self, tracks: Ints, hours: Floats, values: Floats) -> None:
        """Set some whole tracks at the same hours, of which the first is not after 0."""
        settings, counts = self.controls
        first = int(np.searchsorted(hours, 0.0, side="right")) - 1
        count = counts[tracks] = min(len(hours) - first, settings.shape[1])
        settings["hour"][tracks, :count] = np.maximum(hours[first : first + count], 0.0)
        settings["value"][tracks, :count] = values[:, first : first + count]

    def track(self, track: int) -> list[tuple[float, float]]:
        return list(self.controls.settings[track, : self.controls.counts[track]].tolist())

    def paint(self, track: int, start: float, end: float, value: float) -> None:
        """Set a track between two hours."""
        settings, counts = self.controls
        old = self.track(track)
        after = [(end, [row for row in old if row[0] <= end][-1][1]), *(row for row in old if row[0] > end)]
        new = [*(row for row in old if row[0] < start), (start, value), *after]
        if len(new) <= settings.shape[1] and start < end:
            counts[track], settings[track, : len(new)] = len(new), new

    def checkpoint(self) -> Checkpoint:
        settings, counts = self.controls
        return Checkpoint(Controls(settings[:, : counts.max()].copy(), counts.copy()), self.weights)

    def restore(self, checkpoint: Checkpoint) -> None:
        (settings, counts), self.weights = checkpoint.controls, checkpoint.weights
        self.controls.settings[:, : settings.shape[1]], self.controls.counts[:] = settings, counts

    def rank(self, climate: Climate) -> float:
        """The cost by which chains are compared, which counts all trouble alike."""
        weights, self.weights = self.weights, np.full(len(self.weights), RANKING_WEIGHT)
        self.run(0, climate)
        self.weights = weights
        return self.cost

    @property
    def cost(self) -> float:
        """Of the last run, in its climate."""
        return float(self.notes.chain[0]["cost"])

    def run(self, count: int, climate: Climate, span: tuple[float, float] | None = None) -> int:
        """Try some moves, at hours inside a span. Gives the work, in steps of one link."""
        self._set_prices(climate)
        chain = self.notes.chain[0]
        chain["seed"], chain["moves"] = self._draw_seed(), count
        chain["temperature"] = climate.temperature * self._quantum
        chain["first"], chain["last"] = np.clip(span or (0.0, NEVER), 0.0, self.timeline.problem.horizon)
        before = self.checkpoint() if count else None
        self._anneal()
        work = chain["work"] * self.trace.steps[0] * self.wiring.links / self.timeline.periods
        if before and chain["unforeseen"] > max(chain["gained"], 0.0) + UPSET * self._quantum:
            self.restore(before)
            chain["moves"] = 0
            self._anneal()
        return int(work)

    def _draw_seed(self) -> int:
        return int(self._random.integers(2**31))

    def _set_prices(self, climate: Climate) -> None:
        accounts, dearest = self.ledger.accounts, climate.dearest * self.weights
        daily = dearest * climate.strictness
        for name in ("target_price", "quota_price", "refusal_price"):
            accounts[name] = np.minimum(self._true_accounts[name], dearest)
        accounts["safety_price"] = np.minimum(self._true_accounts["safety_price"], daily)
        # Above the true price while a run-out lasts, since to have none at all has a worth of its own.
        accounts["run_out_price"] = np.minimum(self._true_accounts["run_out_price"] * self.weights**2, daily)
        self.ledger.entries["due_price"] = np.minimum(self._true_dues, daily[:, None])
        accounts["breach_price"] = 3 * daily
        accounts["reserve_price"] = self._true_accounts["reserve_price"] * climate.strictness**0.5
        self.line.stations["change_price"] = self.steer.change.T + climate.calm * self.steer.hour
        accounts["softness"] = climate.softness * self._daily
        self.line.prices["breach"] = 3 * dearest.max(initial=climate.dearest)
        self.line.prices["firm"] = self.line.prices["breach"] / 2

    def _anneal(self) -> None:
        anneal(
            self.line,
            self.ledger,
            self._pumping,
            self._now,
            self._past,
            self.trace,
            self._editor,
            self._menu,
            self.notes,
        )

    @property
    def running_cost(self) -> float:
        """The part of it that is not for stock."""
        return float(self._past.tallies["cost"][self._past.page, np.arange(self.timeline.periods)].sum())

    @property
    def taken(self) -> Floats:
        """By arc and product: what the depot at its outlet took in the last run."""
        count, links = int(self.trace.steps[0]), np.arange(self.wiring.segments)
        cells, products = self.trace.cells[:count, : len(links)], len(self.timeline.problem.products)
        volumes = cells["take"] * np.diff(self.trace.hours[: count + 1])[:, None]
        places = (2 * links + cells["side"]) * products + cells["product"]
        sums = np.bincount(places.ravel(), volumes.ravel(), 2 * len(links) * products)
        return np.asarray(sums, float).reshape(-1, products)

    @property
    def troubles(self) -> Floats:
        """By account: the worst that its customers lack, or that one of its limits is broken by."""
        return np.asarray(self.notes.pains[:, -1])

    @property
    def lasting_troubles(self) -> Floats:
        """The same, of those that a far higher price has not ended."""
        return np.asarray(self.troubles * (self.troubles > 1e-3) * (self.weights > 0.9 * MOST_WEIGHT))

    def reweigh(self) -> None:
        """Stock grows dearer where trouble lasts, and cheaper again where it has gone."""
        troubled = self.troubles > 1e-3
        self.weights = np.clip(self.weights * np.where(troubled, 1.1, 0.97), 1.0, MOST_WEIGHT)

    @property
    def trouble(self) -> float:
        """The volume by which limits are broken, or customers wait."""
        return self.breach + float(self.troubles.clip(0.0).sum())

    @property
    def breach(self) -> float:
        """The volume by which the last run breaks limits."""
        breach = float(self.notes.chain[0]["breach"])
        return breach if breach > 1e-9 else 0.0

    def plan(self) -> Plan:
        """The last run. Steps that differ only in what passes between stations are joined."""
        problem, count = self.timeline.problem, int(self.trace.steps[0])
        cells, hours = self.trace.cells[:count], self.trace.hours[: count + 1]
        flows, taking = cells["flow"], cells["take"] > 0
        state = np.hstack(
            [
                flows,
                cells["pumps"],
                cells["take"],
                taking * cells["product"],
                (flows > 0) * (2 * cells["feeder"] + cells["side"]),
            ]
        )
        begins = np.flatnonzero(np.append(True, np.abs(np.diff(state, axis=0)).max(axis=1) > 1e-11))
        steps = [
            self._step(cells[first], float(hours[first]), float(hours[last]))
            for first, last in zip(begins, [*begins[1:], count], strict=True)
            if flows[first].any() and hours[last] > hours[first]
        ]
        settings, counts = self.controls
        shipments = []
        for load, track in zip(self.timeline.loads, self.ledger.loads["track"], strict=True):
            own = settings[track, : counts[track]]
            if (volume := own["value"][own["hour"] <= load.departs + 1e-9][-1]) > 0:
                shipments.append(
                    Shipment(
                        load.route, problem.products[load.product], float(volume * problem.unit), load.departs
                    )
                )
        return unrouted(problem.case, Plan(problem.case.start, tuple(steps), tuple(shipments)))

    def _step(self, cells: np.ndarray, start: float, end: float) -> Step:
        problem, scale = self.timeline.problem, (end - start) * self.timeline.problem.unit
        # So that rounding never lets a trace of the next product into a pump before its step has ended.
        scale *= 1 - 1e-7 * bool(problem.case.pumps)
        rows, injections, deliveries, passes, pumps = cells.tolist(), [], [], [], []
        for link, segment in enumerate(problem.segments):
            side, feeder, entering, product, running, flow, take = rows[link]
            pumps += [
                pump.name for bit, pump in enumerate(self.wiring.pumps(2 * link + side)) if running >> bit & 1
            ]
            inlet, outlet = (problem.stations[at[2 * link + side]] for at in (problem.inlet, problem.outlet))
            if flow > 0 and feeder >= len(problem.segments):
                injections.append(
                    Operation(inlet, problem.products[entering], flow * scale, None, segment.name)
                )
            elif flow > 0:
                passes.append(Pass(inlet, problem.segments[feeder].name, segment.name, flow * scale))
            if take > 0:
                deliveries.append(
                    Operation(outlet, problem.products[product], take * scale, None, segment.name)
                )
        return Step(start, end, tuple(injections), tuple(deliveries), tuple(passes), tuple(pumps))
