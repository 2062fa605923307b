"""How full each tank gets, who runs short and when, and the chances of that if forecasts miss."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pipesched._domain.case import SECOND, Case
from pipesched._domain.parts import Pair, Tank
from pipesched._forecast import TankRisk, tank_risk
from pipesched._replay.result import Replay, Shortage, StockCurve
from pipesched._report.publication import Publication
from pipesched._report.wording import Words, count, listing, number

_NO_RESPITE = 0.25  # hours; a tank that has stock for less between two run-outs has had one


@dataclass(frozen=True)
class Spell:
    """A run-out: an unbroken time in which one depot owes its customers one product."""

    station: str
    product: str
    since: float
    until: float | None  # None if it is still owed when the plan ends
    peak: Shortage  # when most is owed, at no cost
    charges: tuple[Shortage, ...]  # the due times in it; none if every order is whole by then

    @property
    def pair(self) -> Pair:
        return self.station, self.product

    @property
    def most_owed(self) -> float:
        return self.peak.volume

    @property
    def worst(self) -> Shortage:
        """At a due time, where there is one."""
        return max(self.charges, key=lambda charge: charge.volume, default=self.peak)

    @property
    def volume(self) -> float:
        return self.worst.volume

    @property
    def cost(self) -> float:
        return sum(charge.cost for charge in self.charges)


def find_spells(case: Case, replay: Replay) -> list[Spell]:
    """Earliest first. Where there is no tank there is no rack to run dry, so only due times count."""
    charges: dict[Pair, list[Shortage]] = {}
    for charge in sorted(replay.shortages, key=lambda charge: charge.hour):
        charges.setdefault((charge.station, charge.product), []).append(charge)
    slack, spells = 10 * case.tolerance, []
    for pair, curve in replay.stock.items():
        left = charges.get(pair, [])
        for first, last in _owing(curve, case.tanks.get(pair), slack):
            most = max(range(first, last + 1), key=curve.backlog.__getitem__)
            until = None if curve.backlog[last] > slack else curve.hours[last]
            own = [charge for charge in left if until is None or charge.hour <= until + SECOND]
            left = left[len(own) :]
            if own or pair in case.tanks:
                peak = Shortage(*pair, curve.hours[most], curve.backlog[most], 0.0)
                spells.append(Spell(*pair, curve.hours[first], until, peak, tuple(own)))
    return sorted(spells, key=lambda spell: (spell.since, -spell.most_owed, spell.pair))


def _owing(curve: StockCurve, tank: Tank | None, slack: float) -> list[tuple[int, int]]:
    """The points between which something is owed. Squaring the account does not refill an empty tank."""
    spans: list[tuple[int, int]] = []
    for at, owed in enumerate(curve.backlog):
        if owed <= slack:
            continue
        first = max(0, at - 1)
        if spans:
            last = spans[-1][1]
            stays_empty = tank is not None and (
                curve.hours[first] - curve.hours[last] <= _NO_RESPITE
                or max(curve.level[last : first + 1], default=0.0) <= tank.minimum + slack
            )
            if last >= at or stays_empty:
                first = spans.pop()[0]
        spans.append((first, min(at + 1, len(curve.hours) - 1)))
    return spans


def volume_short(spells: Iterable[Spell]) -> float:
    """The most that each depot owes of each product, summed."""
    largest: dict[Pair, float] = {}
    for spell in spells:
        largest[spell.pair] = max(largest.get(spell.pair, 0.0), spell.most_owed)
    return sum(largest.values())


def spell_text(spell: Spell, words: Words) -> str:
    end = "still owed at the plan's end" if spell.until is None else f"made good by {words.when(spell.until)}"
    length = words.length(spell.since, spell.until)
    text = f"Up to {words.volume(spell.most_owed)} owed {length} from {words.when(spell.since)}, {end}."
    if not spell.charges:
        return f"{text} Each order is whole by its due time."
    if words.volume(spell.volume) != words.volume(spell.most_owed):
        return f"{text} At most {words.volume(spell.volume)} of it misses a due time."
    return text


def turned_away(case: Case, replay: Replay) -> dict[Pair, float]:
    """Supply that found no room, the most first."""
    refused = {pair: curve.turned_away for pair, curve in replay.stock.items()}
    most_first = sorted(refused, key=lambda pair: (-refused[pair], pair))
    return {pair: refused[pair] for pair in most_first if refused[pair] > 10 * case.tolerance}


@dataclass(frozen=True)
class TankUse:
    station: str
    product: str
    tank: Tank | None  # None where the station has no tank row for the product
    curve: StockCurve
    lowest: float
    lowest_at: float
    highest: float
    closing: float
    most_owed: float
    below_target: float
    short: bool  # at some due time
    dips: tuple[Shortage, ...]  # the deepest under its safety stock in each 24 hours

    @property
    def dip(self) -> float:
        return max((row.volume for row in self.dips), default=0.0)

    @property
    def dip_cost(self) -> float:
        return sum((row.cost for row in self.dips), 0.0)

    @property
    def pair(self) -> Pair:
        return self.station, self.product

    @property
    def state(self) -> str:
        """What a planner should know about it, if anything."""
        if self.short:
            return "runs short"
        if self.tank and self.most_owed:
            return "runs out"
        if self.dips:
            return "dips under safety stock"
        return "ends below target" if self.below_target else ""

    def level_at(self, hour: float) -> float:
        return float(np.interp(hour, self.curve.hours, self.curve.level))


def tank_uses(case: Case, replay: Replay) -> list[TankUse]:
    """In the order of the line."""
    short = {(row.station, row.product) for row in replay.shortages}
    slack, uses = 10 * case.tolerance, []
    for station in case.network.stations:
        for product in sorted(case.products):
            pair = (station, product)
            if (curve := replay.stock.get(pair)) is None:
                continue
            lowest, owed = min(curve.level), max(curve.backlog)
            use = TankUse(
                *pair,
                tank=case.tanks.get(pair),
                curve=curve,
                lowest=lowest,
                lowest_at=next(
                    h for h, v in zip(curve.hours, curve.level, strict=True) if v <= lowest + slack
                ),
                highest=max(curve.level),
                closing=curve.level[-1],
                most_owed=owed if owed > slack else 0.0,
                below_target=replay.below_target.get(pair, 0.0),
                short=pair in short,
                dips=tuple(d for d in replay.dips if (d.station, d.product) == pair and d.volume > slack),
            )
            uses.append(use)
    return uses


def tank_text(use: TankUse, words: Words) -> str:
    text = f"Lowest {words.volume(use.lowest)}, {words.when(use.lowest_at)}. Ends at {number(use.closing)}"
    text += f", target {number(use.tank.target)}." if use.tank and use.tank.target else "."
    if use.dips:
        cost = f", which costs {words.money(use.dip_cost)}" if use.dip_cost else ""
        text += f" Up to {words.volume(use.dip)} under safety stock on {count(len(use.dips), 'day')}{cost}."
    if use.curve.turned_away > 1e-6 * use.highest:
        text += f" No room for {words.volume(use.curve.turned_away)} of supply."
    return text


NOTABLE = 0.05
_NAMED = 3


@dataclass(frozen=True)
class Danger:
    pair: Pair
    what: str
    chance: float
    hour: float  # by which half of that chance has come about


class Risks:
    """The near chances reach `risk_hours` from now. Later ones are for later plans to mend."""

    def __init__(self, shown: Publication, spells: Sequence[Spell], words: Words) -> None:
        case, now = shown.case, shown.now
        self._case, self._words = case, words
        self.until = min(case.horizon, now + shown.report.risk_hours)
        self.tanks: dict[Pair, TankRisk] = {}
        for pair in case.tanks:
            curve = shown.replay.stock[pair]
            if risk := tank_risk(case, pair, curve.received, curve.given, since=now, marks=[self.until]):
                self.tanks[pair] = risk
        # The verdict tells of these already.
        empty = {row.pair for row in spells if row.since < self.until and (row.until or case.horizon) > now}
        dangers = []
        for pair, risk in self.tanks.items():
            dry, overflow = risk.chances_by(self.until)
            if dry >= NOTABLE and pair not in empty:
                dangers.append(Danger(pair, "run dry", dry, risk.hours[risk.dry.searchsorted(dry / 2)]))
            if overflow >= NOTABLE:
                hour = risk.hours[risk.overflow.searchsorted(overflow / 2)]
                dangers.append(Danger(pair, "overflow", overflow, hour))
        self.dangers = sorted(dangers, key=lambda danger: -danger.chance)

    @property
    def in_brief(self) -> str:
        """The worst few. Nothing where none is notable."""
        if not self.dangers:
            return ""
        told = [
            f"{' '.join(row.pair)} may {row.what} about {self._about(row.hour)} ({_chance(row.chance)})"
            for row in self.dangers[:_NAMED]
        ]
        if others := len(self.dangers) - len(told):
            told.append(f"{others} more in the report")
        return f"{'; '.join(told)}. {self._misses([row.pair for row in self.dangers[:_NAMED]])}"

    def products_at(self, station: str) -> list[str]:
        return sorted({danger.pair[1] for danger in self.dangers if danger.pair[0] == station})

    def state(self, pair: Pair) -> str:
        whats = [danger.what for danger in self.dangers if danger.pair == pair]
        return f"may {' or '.join(sorted(whats, reverse=True))}" if whats else ""

    def text(self, pair: Pair) -> str:
        if (risk := self.tanks.get(pair)) is None:
            return ""
        near, whole = risk.chances_by(self.until), risk.chances_by(self._case.horizon)
        told = [
            f"of {what} {_chance(soon)}" + (f" ({_chance(ever)})" if _chance(ever) != _chance(soon) else "")
            for what, soon, ever in zip(("running dry", "overflowing"), near, whole, strict=True)
            if ever >= 0.01
        ]
        return f"Chance {', '.join(told)}." if told else "Under 1% risk."

    @property
    def legend(self) -> str:
        text = f"The chances of running dry and of overflowing are until {self._words.when(self.until)}"
        if self.until < self._case.horizon:
            text += ", and in brackets until the plan's end"
        return f"{text}, if it is run unchanged. {self._misses(list(self.tanks))}"

    def _about(self, hour: float) -> str:
        return self._words.when(self._case.time_at(hour).replace(minute=0, second=0, microsecond=0))

    def _misses(self, pairs: Sequence[Pair]) -> str:
        """What the chances of these tanks rest on."""
        rows = [row for row in self._case.demand if (row.station, row.product) in pairs]
        usual = {
            self._case.forecast.error_of((r.station, r.product)) for r in rows if r.forecast_error is None
        }
        ways = ["as the demand table states"] if any(row.forecast_error for row in rows) else []
        if usual:
            source = {"assumed": "assumed", "stated": "as set", "estimated": "estimated from past gauges"}
            bias = (
                f" with a bias of {_range([e.bias for e in usual])}"
                if any(e.bias >= 0.005 for e in usual)
                else ""
            )
            ways.append(f"by {_range([e.daily for e in usual])} a day{bias} ({source[usual.pop().basis]})")
        return f"Forecasts are taken to miss {listing(ways)}."


def _chance(share: float) -> str:
    """No finer than the samples can tell."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _range(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{share:.0%}" for share in (min(shares), max(shares))))
