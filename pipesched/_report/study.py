"""The page of a what-if study: the best slot, or the fragile assets and the depots that run dry."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from pipesched._domain.parts import Pair
from pipesched._replan.records import DryTank, Scenario, ScenarioResult, Study
from pipesched._report.charts.canvas import PLATE, Canvas, TimeAxis, text_width, triangle
from pipesched._report.palette import ALARM, INK, MUTED, RULE, paints
from pipesched._report.templates import Templates
from pipesched._report.wording import Words, count, duration, listing, number
from pipesched._settings.sections import ReportSettings

_WIDTH, _TOP, _BOTTOM, _SIZE = 480, 22, 170, 12
_TURNS = np.linspace(0, 2 * np.pi, 17)
_DOT = 4 * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


def render_study(study: Study, *, settings: ReportSettings | None = None, folder: Path | None = None) -> str:
    settings, ranking = settings or ReportSettings(), Ranking(study)
    charted = study.kind == "window" and len(study.results) > 1
    return Templates(settings, folder).render(
        "study.html",
        study=study,
        ranking=ranking,
        words=Words(study.case),
        paints=paints(study.case.products, settings.colours),
        chart=slot_chart(study, ranking).svg("slots", "Extra cost by start time") if charted else None,
    )


@dataclass(frozen=True)
class Fragility:
    worst: ScenarioResult
    harmful: int  # scenarios of this asset that add a shortage
    tried: int


@dataclass(frozen=True)
class Exposure:
    """One depot's product over the scenarios that leave it shorter than the base plan does."""

    station: str
    product: str
    lasts: float  # hours from the outage's start until it runs dry, at the soonest
    scenario: Scenario  # that soonest one
    most_short: float
    scenarios: int


class Ranking:
    def __init__(self, study: Study) -> None:
        self._study, self._words = study, Words(study.case)
        self._slack = 10 * study.case.tolerance
        self._first = study.results[0] if study.results else None

    def extra_cost(self, result: ScenarioResult) -> float:
        return round(self._words.extra(result.outcome.cost, self._study.base.cost), 2)

    def adds_shortage(self, result: ScenarioResult) -> bool:
        return result.outcome.short > self._study.base.short + self._slack or bool(self.drier(result))

    def weight(self, result: ScenarioResult) -> float:
        """Its harm, shortage included, as a share of the greatest."""
        base = self._study.base.cost.total
        most = max(row.outcome.cost.total for row in self._study.results) - base
        return max(0.0, (result.outcome.cost.total - base) / most) if most > 0.005 else 0.0

    @property
    def all_well(self) -> bool:
        return self._first is not None and self._first.outcome.short <= self._slack

    @property
    def question(self) -> str:
        study, hours = self._study, duration(self._study.hours)
        if study.kind == "stress":
            return f"What if a source or segment fails without warning for {hours}?"
        assets = dict.fromkeys(row.asset for row in (*(r.scenario for r in study.results), *study.failed))
        return f"When should {listing(assets) or 'the asset'} be taken out of service for {hours}?"

    @property
    def headline(self) -> str:
        if (first := self._first) is None:
            return "No scenario gave a result"
        if self._study.kind == "window":
            return f"Best from {self._words.span(first.scenario.start, first.scenario.end)}"
        if not any(map(self.adds_shortage, self._study.results)):
            return "No failure tried adds a shortage"
        return f"Losing {first.scenario.asset} hurts most: {self._short(first)}"

    @property
    def summary(self) -> str:
        if (first := self._first) is None:
            return "The run's log says why."
        results, words = self._study.results, self._words
        harmful = sum(map(self.adds_shortage, results))
        if self._study.kind == "stress":
            return (
                f"The worst is {first.scenario.asset} from {words.when(first.scenario.start)}: "
                f"{self._price(first)}. "
                f"A shortage is added in {harmful} of {count(len(results), 'scenario')}."
            )
        text = f"That slot means {self._price(first)}, with {self._short(first)}."
        if equal := sum(row.outcome.cost.total <= first.outcome.cost.total + 0.01 for row in results[1:]):
            text += f" As cheap: {count(equal, 'other slot')}."
        if equal < len(results) - 1:
            worst = results[-1]
            text += f" The worst, from {words.when(worst.scenario.start)}, means {self._price(worst)}."
        return text

    @cached_property
    def assets(self) -> list[Fragility]:
        """Of a stress study, the most fragile first."""
        by_asset: dict[str, list[ScenarioResult]] = {}
        for result in self._study.results if self._study.kind == "stress" else ():
            by_asset.setdefault(result.scenario.asset, []).append(result)
        return [
            Fragility(rows[0], sum(map(self.adds_shortage, rows)), len(rows)) for rows in by_asset.values()
        ]

    @cached_property
    def depots(self) -> list[Exposure]:
        """The soonest dry first."""
        hour_of = self._study.case.hour_of
        hits: dict[Pair, list[tuple[float, Scenario, float]]] = {}
        for result in self._study.results:
            for tank in self.drier(result):
                lasts = max(0.0, hour_of(tank.since) - hour_of(result.scenario.start))
                hits.setdefault((tank.station, tank.product), []).append((lasts, result.scenario, tank.short))
        found = []
        for pair, rows in hits.items():
            lasts, scenario, _ = min(rows, key=lambda row: row[0])
            found.append(Exposure(*pair, lasts, scenario, max(row[2] for row in rows), len(rows)))
        return sorted(found, key=lambda row: (row.lasts, -row.most_short))

    def drier(self, result: ScenarioResult) -> list[DryTank]:
        """The tanks that it leaves shorter than the base plan does."""
        anyway = {(tank.station, tank.product): tank.short for tank in self._study.base_dry}
        return [t for t in result.dry if t.short > anyway.get((t.station, t.product), 0.0) + self._slack]

    def _short(self, result: ScenarioResult) -> str:
        return (
            f"{self._words.volume(result.outcome.short)} short" if result.outcome.short else "no order late"
        )

    def _price(self, result: ScenarioResult) -> str:
        extra = self.extra_cost(result)
        text = f"{self._words.money(extra)} of extra cost" if extra > 0 else "no extra cost"
        return f"{text} beside the shortage" if self._words.hides_shortage(result.outcome.cost) else text


def slot_chart(study: Study, ranking: Ranking) -> Canvas:
    canvas, case = Canvas(_WIDTH, _BOTTOM + 30), study.case
    costs = [ranking.extra_cost(result) for result in study.results]
    least, most = min(0.0, *costs), max(0.0, *costs)
    axis = TimeAxis(case, 0.0, case.horizon, max(text_width(number(most), _SIZE) + 16, 28), _WIDTH - 10)

    def y(cost: float) -> float:
        return _BOTTOM - (cost - least) / (most - least or 1.0) * (_BOTTOM - _TOP)

    for tick in axis.ticks(spacing=56):
        x, text = axis.x(tick.hour), tick.date if tick.midnight else f"{tick.moment:%H:%M}"
        canvas.lines([[(x, _TOP), (x, _BOTTOM + 10)]], RULE)
        if x < _WIDTH - 22:
            canvas.text(x, _BOTTOM + 20, text, _SIZE, color=MUTED, ha="center")
    for mark in {0.0, most / 2, most}:
        canvas.lines([[(axis.left, y(mark)), (axis.right, y(mark))]], RULE)
        canvas.text(axis.left - 10, y(mark), number(mark), _SIZE, color=MUTED, ha="right")
    points = [
        (axis.x(case.hour_of(result.scenario.start)), y(cost), ranking.adds_shortage(result))
        for result, cost in zip(study.results, costs, strict=True)
    ]
    canvas.lines([[point[:2] for point in sorted(points)]], MUTED)
    canvas.shapes([np.add(_DOT, point[:2]) for point in points if not point[2]], INK)
    canvas.shapes([triangle(*point[:2]) for point in points if point[2]], ALARM)
    canvas.text(points[0][0], points[0][1] - 15, "best", _SIZE, ha="center", weight="bold", bbox=PLATE)
    return canvas
