"""Each tank's chance of running dry or overflowing if demand misses its forecast, and the words for it."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipesched._domain.parts import Pair
from pipesched._forecast import TankRisk, tank_risk
from pipesched._report.publication import Publication
from pipesched._report.tanks import Spell
from pipesched._report.wording import Words, listing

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
