"""The prices and reserves by which a plan is steered towards what a control room would run.

They stand in where the case leaves those of operations and safety stock blank, and never enter a stated cost.
Prices are in *hours of pumping*: what the line costs to run for an hour at its mean rate. The annealing
minimises cost plus steering, and `Steering.charge` ranks any finished plan by the same prices.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipesched._domain.case import Case
from pipesched._domain.plan import Plan
from pipesched._forecast import reserves
from pipesched._replay.result import Replay
from pipesched._solver.problem import Floats, Problem

CHANGE = 1.0
RESTART = 0.2
DRIFT = 0.02  # for a rate that moves, but too little to count as a change
BRIEF_STEP, BRIEF_HOURS = 0.25, 0.1  # for a step that is shorter
SHORT_RUN, SHORT_HOURS = 0.15, 1.0  # for a setting that lasts no time, falling to nothing at this
SHORT_AT_ALL = 0.08  # for each stock whose customers wait, however little, and each hour of the horizon
TRICKLE = 0.04  # of an asset's usual top rate: the least at which it is run
LEAST_RESERVE_HOURS = 3.0  # of a tank's turnover, however sure its forecasts are
RESERVE = 1.0  # for a unit of reserve for a day, in what it costs to pump one
WHOLE_RESERVE = 0.6  # for a small tank's for a day, which matters as much as a large one's
STEEPNESS = 4.0  # how much more the last of a reserve counts
DIPPING = 0.25  # of a run-out's price: for a unit of reserve for a day, in the timing program
UNSEEN = 0.015  # a rate that differs from the plan in force by a smaller share is no change to act on
# For an hour in which a valve differs from the plan in force: in its frozen and steady hours, and after.
BROKEN = (1.2, 0.4, 0.008)
BROKEN_BY_AN_EDIT = (1.0, 1.0, 0.5)
FADING = 0.15  # the price as the steady hours end; it halves each day, down to the last of those above


@dataclass(frozen=True)
class Promise:
    """The start is a plan that people work to. The hours end its frozen, its steady and its whole part."""

    frozen: float = 0.0
    steady: float = 0.0
    end: float = np.inf
    min_saving: float = 0.0  # the share of its running cost that another plan must save, if it stands whole
    reserve_hours: float | None = None  # of each tank's demand, in place of what its forecasts call for
    edited: tuple[float, float] | None = None  # the hours that an edit bears on; the start is only mended

    def shifted(self, hours: float) -> "Promise":
        edited = self.edited and (self.edited[0] + hours, self.edited[1] + hours)
        return replace(
            self, frozen=self.frozen + hours, steady=self.steady + hours, end=self.end + hours, edited=edited
        )

    def reserve_weight(self, hours: Floats) -> Floats:
        """Reserves are there to be used, rather than change what was promised."""
        return np.where(hours < min(self.steady, self.end), 0.4, 1.0)

    def price(self, hours: Floats) -> Floats:
        parts = [hours < min(end, self.end) for end in (self.frozen, self.steady, np.inf)]
        frozen, steady, later = BROKEN_BY_AN_EDIT if self.edited else BROKEN
        fading = FADING * 0.5 ** (np.maximum(hours - self.steady, 0.0) / 24) * (self.steady > self.frozen)
        return np.select(parts, [frozen, steady, np.maximum(fading, later)])


class Steering:
    """In the problem's units, and by its numbers."""

    def __init__(self, problem: Problem, steady: bool, promise: Promise | None = None) -> None:
        self.problem, self.steady, self.promise, case = problem, steady, promise, problem.case
        needed = sum(max(0.0, -row.surplus) for row in problem.accounts) / max(problem.horizon, 1e-6)
        fastest = [
            min(row.max_rate, case.sources[row.inlet].max_rate)
            for row in problem.segments
            if row.inlet in case.sources
        ]
        self.hour = max(needed, max(fastest, default=0.0) / problem.unit / 2, 1e-6)  # of pumping
        self.steer = self.hour * steady
        self.short_at_all = SHORT_AT_ALL * problem.horizon * self.steer
        ends = [[own.get(name) for name in problem.stations] for own in (case.sources, case.depots)]
        self.change: Floats = np.array(
            [[self._price(end.change_cost, CHANGE) if end else 0.0 for end in own] for own in ends]
        )
        self.restart: Floats = np.array([self._price(row.restart_cost, RESTART) for row in problem.segments])
        self.reserve, self.ceiling = self._levels()
        penalties = [row.has_tank * max(row.penalties.values(), default=0.0) for row in problem.accounts]
        depths = np.maximum(self.reserve - [row.floor for row in problem.accounts], 1e-9)
        drains = np.array([row.demand.total > 0 for row in problem.accounts], dtype=bool)
        self.reserve_price: Floats = RESERVE * np.where(
            drains, np.clip(WHOLE_RESERVE * self.hour / depths, 1.0, 8.0), 0.5
        )
        # For a unit that customers wait for, due or not.
        self.run_out: Floats = steady * np.maximum(
            penalties, 10 * self.reserve_price * (np.array(penalties) > 0)
        )

    def _price(self, stated: float | None, hours: float) -> float:
        return hours * self.steer if stated is None else stated / self.problem.coin

    def _levels(self) -> tuple[Floats, Floats]:
        """By account: the usable level to stay above, and the level to stay below."""
        problem, case = self.problem, self.problem.case
        low, high = (
            np.array([getattr(row, name) for row in problem.accounts]) for name in ("floor", "capacity")
        )
        hours = self.promise.reserve_hours if self.promise else None
        sized = reserves(case) if self.steady and hours is None else {}
        for number, row in enumerate(problem.accounts):
            if not row.has_tank or not (self.steady or hours):
                continue
            room, tank = max(0.0, row.capacity - row.floor), case.tanks[row.pair]
            drain, filling = (ramps.total / max(problem.horizon, 24.0) for ramps in (row.demand, row.supply))
            below = above = min((hours or 0.0) * drain, room / 4)
            if hours is None:
                below = min(LEAST_RESERVE_HOURS * max(drain, filling), room / 10)
                above = max(below, sized[row.pair].under_capacity / problem.unit)
                if tank.safety_stock is None:
                    below = max(below, sized[row.pair].above_heel / problem.unit)
                elif tank.safety_penalty is None:
                    below = max(below, row.safety_stock - row.floor)
            low[number] += below
            high[number] -= 0.0 if filling else above  # supply that finds no room is only turned away
        return low, high

    def with_reserves(self) -> Case:
        """The case with a safety stock wherever it has none, for the timing program, which knows no steering.

        That sees a depot's stock only at the marks, so it keeps what may be lifted until the next one.
        """
        problem, tanks = self.problem, dict(self.problem.case.tanks)
        for number, row in enumerate(problem.accounts):
            if self.steady and row.has_tank and row.demand.total and not row.safety_penalty:
                lifted = min(row.demand.steepest(24.0), (row.capacity - row.floor) / 3)
                tanks[row.pair] = replace(
                    tanks[row.pair],
                    safety_stock=float(max(self.reserve[number], row.floor + lifted) * problem.unit),
                    safety_penalty=float(DIPPING * self.run_out[number] * problem.coin / problem.unit),
                )
        return replace(problem.case, tanks=tanks)

    def charge(self, plan: Plan, played: Replay, kept: Plan | None) -> float:
        """What steering adds to a plan's cost, in the case's money. `kept` is the plan that was promised."""
        charge = self._for_stock(played)
        if self.steady:
            short = {(row.station, row.product) for row in played.shortages}
            charge += self.hour * self._for_orders(plan, played)
            charge += self.short_at_all * max(len(short), played.run_outs)
        if self.promise and kept:
            charge += self.hour * _broken(self.promise, kept, plan)
        return charge * self.problem.coin

    def _for_orders(self, plan: Plan, played: Replay) -> float:
        case, hours = self.problem.case, 0.0
        set_at: dict[tuple[str, str], float] = {}
        for switch in played.switches:
            if switch.kind == "restart":
                hours += RESTART * (case.segments[switch.asset].restart_cost is None)
            elif switch.kind in ("injection", "delivery"):
                end = (case.sources if switch.kind == "injection" else case.depots)[switch.asset]
                lasted = switch.hour - set_at.pop((switch.kind, switch.asset), -np.inf)
                hours += CHANGE * (end.change_cost is None) + SHORT_RUN * max(0.0, 1 - lasted / SHORT_HOURS)
                set_at |= {(switch.kind, switch.asset): switch.hour} if switch.rates else {}
        return hours + BRIEF_STEP * sum(step.end - step.start < BRIEF_HOURS for step in plan.steps)

    def _for_stock(self, played: Replay) -> float:
        problem, charge = self.problem, 0.0
        for number, row in enumerate(problem.accounts):
            if not row.has_tank or row.pair not in played.stock:
                continue
            curve = played.stock[row.pair]
            days = np.append(np.arange(0.0, problem.horizon, 24.0), problem.horizon)
            weights = self.promise.reserve_weight(days[:-1] + 12) if self.promise else 1.0
            hours = np.union1d(curve.hours, days)
            net = np.interp(hours, curve.hours, np.subtract(curve.level, curve.backlog)) / problem.unit
            first = np.searchsorted(hours, days)
            lowest = np.minimum(np.minimum.reduceat(net, first[:-1]), net[first[1:]])
            highest = np.maximum(np.maximum.reduceat(net, first[:-1]), net[first[1:]])
            inroads = _inroad(self.reserve[number] - lowest, self.reserve[number] - row.floor)
            if problem.case.closing_hour:
                closing = np.interp(problem.case.closing_hour, curve.hours, curve.level) / problem.unit
                charge += row.target_penalty * max(0.0, row.target - closing)
            if row.capacity < np.inf:
                inroads += _inroad(highest - self.ceiling[number], row.capacity - self.ceiling[number])
            charge += (
                self.reserve_price[number] * inroads @ (weights * np.diff(days) / 24)
                + self.run_out[number] * max(curve.backlog) / problem.unit
            )
        return float(charge)


def _inroad(excess: Floats, reserve: float) -> Floats:
    used = np.clip(excess, 0.0, reserve)
    return np.asarray(used * (1 + STEEPNESS * (used / max(reserve, 1e-9)) ** 2))


def _broken(promise: Promise, kept: Plan, plan: Plan) -> float:
    """In hours of pumping."""
    ends = [hour for each in (kept, plan) for step in each.steps for hour in (step.start, step.end)]
    hours = np.unique(
        np.clip([0.0, promise.frozen, promise.steady, *ends], 0.0, min(promise.end, max(ends, default=0.0)))
    )
    middles, charge = (hours[1:] + hours[:-1]) / 2, 0.0
    prices = promise.price(middles) * np.diff(hours)
    for price, old, new in zip(prices, _rates_at(kept, middles), _rates_at(plan, middles), strict=True):
        apart: dict[tuple[int, str], float] = {}
        for key in old.keys() | new.keys():
            rates = old.get(key, 0.0), new.get(key, 0.0)
            apart[key[:2]] = max(apart.get(key[:2], 0.0), 1 - min(rates) / max(*rates, 1e-12))
        charge += price * sum(
            1 + share / 2 if share > UNSEEN else 0.1 * (share > 1e-6) for share in apart.values()
        )
    return float(charge)


def _rates_at(plan: Plan, hours: Floats) -> list[dict[tuple[int, str, str], float]]:
    """At each hour: the rates by role, station and product."""
    found: list[dict[tuple[int, str, str], float]] = [{} for _ in hours]
    for step in plan.steps:
        rates: dict[tuple[int, str, str], float] = {}
        for role, rows in enumerate((step.injections, step.deliveries)):
            for row in (row for row in rows if row.volume > 0 and step.end > step.start):
                key = role, row.station, row.product
                rates[key] = rates.get(key, 0.0) + row.volume / (step.end - step.start)
        first, last = np.searchsorted(hours, [step.start, step.end])
        found[first:last] = [rates] * (last - first)
    return found
