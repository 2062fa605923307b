"""Charts over the horizon or the line: a tank's level, a segment's rate, pumps and pressure."""

from collections.abc import Sequence
from itertools import accumulate
from math import inf

import numpy as np
from matplotlib.ticker import MaxNLocator

from pipesched._domain.parts import Segment, Tank
from pipesched._report.capacity import SegmentUse
from pipesched._report.charts.canvas import Canvas, TimeAxis, box, shortened, stairs, text_width
from pipesched._report.digest import Digest
from pipesched._report.operations import Meter, Sample, units_of
from pipesched._report.palette import ACCENT, ALARM, INK, MUTED, RULE
from pipesched._report.tanks import TankUse
from pipesched._report.tapes import Array
from pipesched._report.wording import number

_WIDTH, _HEIGHT, _TOP, _BOTTOM, _SIZE = 340, 124, 8, 104, 11


class _LevelChart:
    def __init__(self, digest: Digest, least: float, most: float, marks: list[float]) -> None:
        """`marks` are the values to write beside the chart, the most wanted first."""
        self.canvas = Canvas(_WIDTH, _HEIGHT)
        self._least, self._span = least, (most - least) or 1.0
        left = max(46.0, *(text_width(number(mark), _SIZE) + 6 for mark in marks))
        self.axis = TimeAxis(digest.case, 0.0, digest.case.horizon, left, _WIDTH - 6)
        ticks = self.axis.ticks(spacing=62)
        self.canvas.lines([[(x, _TOP), (x, _BOTTOM + 4)] for t in ticks for x in [self.axis.x(t.hour)]], RULE)
        for tick in ticks:
            if (x := self.axis.x(tick.hour)) < _WIDTH - 20:
                text = tick.date if tick.midnight else f"{tick.moment:%H:%M}"
                self.canvas.text(x, _BOTTOM + 12, text, _SIZE, color=MUTED, ha="center")
        written: list[float] = []
        for mark in marks:
            y = float(self.y(mark))
            if all(abs(y - other) > _SIZE for other in written):
                self.canvas.text(left - 4, y, number(mark), _SIZE, color=MUTED, ha="right")
                written.append(y)
        self.level_line(0.0, MUTED, "solid")

    def y(self, value: float | Array) -> Array:
        return np.asarray(_BOTTOM - (value - self._least) / self._span * (_BOTTOM - _TOP))

    def points(self, hours: Array, values: Array) -> Array:
        return np.column_stack([self.axis.x(hours), self.y(values)])

    def area(self, hours: Array, values: Array, fill: str, alpha: float) -> None:
        floor = self.points(hours[[-1, 0]], np.zeros(2))
        self.canvas.shapes([np.concatenate([self.points(hours, values), floor])], fill, alpha=alpha)

    def level_line(self, value: float, colour: str, style: str) -> None:
        y = float(self.y(value))
        self.canvas.lines([[(self.axis.left, y), (self.axis.right, y)]], colour, 1.0, linestyle=style)


def tank_chart(digest: Digest, use: TankUse) -> Canvas:
    tank, curve = use.tank or Tank(use.station, use.product, 0.0), use.curve
    hours = np.array([*curve.hours, digest.case.horizon])
    level, backlog = (np.array([*values, values[-1]]) for values in (curve.level, curve.backlog))
    top = max(
        use.highest,
        tank.target,
        tank.minimum,
        tank.safety_stock or 0.0,
        tank.capacity if tank.capacity < inf else 0.0,
    )
    marks = [
        tank.capacity if tank.capacity < inf else top,
        tank.safety_stock or tank.minimum,
        tank.minimum,
        -use.most_owed,
        0.0,
    ]
    chart = _LevelChart(digest, -use.most_owed, top, marks)
    chart.area(hours, level, digest.paints[use.product].fill, 0.75)
    if risk := digest.risks.tanks.get(use.pair):
        edges = (chart.points(risk.hours, risk.low), chart.points(risk.hours, risk.high)[::-1])
        chart.canvas.shapes([np.concatenate(edges).clip((0, 0), (_WIDTH, _BOTTOM))], INK, alpha=0.22)
    if use.most_owed:
        chart.area(hours, -backlog, ALARM, 1.0)
    if tank.minimum:
        chart.level_line(tank.minimum, INK, "dotted")
    if tank.safety_stock:
        chart.level_line(tank.safety_stock, ALARM, "dashdot")
    if tank.capacity < inf:
        chart.level_line(tank.capacity, INK, "dashed")
    chart.canvas.lines([chart.points(hours, level)], INK, 1.0)
    if tank.target:
        x, y = chart.axis.right, float(chart.y(tank.target))
        chart.canvas.shapes(
            [[(x - 5, y), (x, y - 5), (x + 5, y), (x, y + 5)]], "white", edgecolor=INK, linewidth=1.3
        )
    return chart.canvas


def segment_chart(digest: Digest, use: SegmentUse) -> Canvas:
    tape, limit = digest.tapes[use.segment.name], digest.capacity.through(use.segment)
    top = max(use.peak_rate, use.rate_limit if use.rate_limit < inf else 0.0)
    chart = _LevelChart(digest, 0.0, top, [top, 0.0])
    spans = (chart.axis.clipped(e.start, e.end) for e in digest.outages if e.asset == use.segment.name)
    chart.canvas.shapes([box(span[0], _TOP, span[1], _BOTTOM) for span in spans if span], RULE)
    chart.area(*stairs(tape.hours, tape.rates), MUTED, 0.7)
    chart.canvas.lines(
        [chart.points(*stairs(limit.hours, np.minimum(limit.rates, top)))], INK, 1.0, linestyle="dashed"
    )
    return chart.canvas


_SIZE, _WIDE = 12, 1080


class PressureChart:
    """One path's limits and terrain. The page draws the pressure over it, through `transforms`."""

    _LEFT, _TOP, _BOTTOM, _HILLS, _GROUND = 48, 44, 230, 252, 312

    def __init__(
        self, digest: Digest, path: Sequence[Segment], samples: Sequence[Sample], width: int
    ) -> None:
        case, self._units, self._right = digest.case, units_of(digest.case), width - 16
        self.canvas, names = Canvas(width, self._GROUND + 26), [segment.name for segment in path]
        stations = [case.station(name) for name in (path[0].inlet, *(row.outlet for row in path))]
        places = [0.0, *accumulate((row.length_km or 0.0) * self._units.per_km for row in path)]
        across = (self._right - self._LEFT) / (places[-1] or 1.0)
        self._xs = [self._LEFT + place * across for place in places]
        highest = [(row.max_pressure_bar or 0.0) * self._units.per_bar for row in path]
        seen = [
            p for s in samples for side in (s.first, s.last) for name in names for _, p in side.get(name, ())
        ]
        ticks = _ticks(min([0.0, *seen]), max([1.0, *highest, *seen]), 5)
        self._upward = (self._BOTTOM - self._TOP) / (ticks[-1] - ticks[0])
        self._zero = self._BOTTOM + ticks[0] * self._upward
        self.transforms = {
            name: f"translate({x:.2f} {self._zero:.2f}) scale({across:.5g} {-self._upward:.5g})"
            for name, x in zip(names, self._xs, strict=False)
        }
        self._draw_scales(ticks, places, [station.name for station in stations])
        self._draw_limits(highest, [row.min_pressure_bar * self._units.per_bar for row in stations])
        self._draw_terrain([row.elevation_m * self._units.per_m for row in stations])

    def _y(self, pressure: float) -> float:
        return self._zero - pressure * self._upward

    def _draw_scales(self, ticks: list[float], places: list[float], names: list[str]) -> None:
        canvas, free = self.canvas, [0.0, 0.0, 0.0]  # how far the two rows of names and the distances reach
        canvas.lines([[(self._LEFT, self._y(t)), (self._right, self._y(t))] for t in ticks], RULE, 0.6)
        canvas.lines([[(x, self._TOP - 8), (x, self._GROUND)] for x in self._xs], MUTED, 0.6)
        for tick in ticks:
            unit = f" {self._units.pressure}" * (tick == ticks[-1])
            canvas.text(
                self._LEFT - 4, self._y(tick), number(tick) + unit, _SIZE - 1, color=MUTED, ha="right"
            )
        for name, place, x in zip(names, places, self._xs, strict=True):
            distance = number(place) + f" {self._units.distance}" * (place == places[-1])
            for text, rows in ((shortened(name, _SIZE, 90), (0, 1)), (distance, (2,))):
                half = text_width(text, _SIZE) / 2
                middle = min(max(x, half), canvas.width - half)
                if (row := next((row for row in rows if free[row] <= middle - half), None)) is not None:
                    free[row] = middle + half + 4
                    y, colour = ((26, INK), (10, INK), (self._GROUND + 12, MUTED))[row]
                    canvas.text(middle, y, text, _SIZE, color=colour, ha="center")

    def _draw_limits(self, highest: list[float], least: list[float]) -> None:
        spans = zip(highest, self._xs, self._xs[1:], strict=False)
        ceilings = [[(left, self._y(most)), (right, self._y(most))] for most, left, right in spans if most]
        self.canvas.lines(ceilings, ALARM, 1.4, linestyle="dashed")
        floors = [[(x - 8, self._y(p)), (x + 8, self._y(p))] for x, p in zip(self._xs, least, strict=True)]
        self.canvas.lines(floors, ALARM, 3)

    def _draw_terrain(self, heights: list[float]) -> None:
        low, high = min(heights), max(heights)
        ys = np.interp(heights, [low, max(high, low + 1)], [self._GROUND - 8, self._HILLS])
        outline = [*zip(self._xs, ys, strict=True), (self._xs[-1], self._GROUND), (self._LEFT, self._GROUND)]
        self.canvas.shapes([outline], "#cfc6b4")
        for height in {low, high}:
            text = f"{number(round(height))} {self._units.height}"
            self.canvas.text(
                self._LEFT - 2, ys[heights.index(height)], text, _SIZE - 2, color=MUTED, ha="right"
            )


def pump_chart(digest: Digest, start: float, end: float) -> Canvas:
    """A row for each pump, and under the rows each tariff's power and price, on one axis of time."""
    uses, row, panel = digest.pumps, 18, 150
    left = min(200.0, max(60.0, *(text_width(use.pump.name, _SIZE) + 14 for use in uses)))
    top = 26 + row * len(uses)
    canvas = Canvas(_WIDE, top + panel * len(digest.meters) + 8)
    axis = TimeAxis(digest.case, start, end, left, _WIDE - 56)
    ticks = axis.ticks(spacing=80)
    canvas.lines([[(x, 4), (x, canvas.height - 8)] for t in ticks for x in [axis.x(t.hour)]], RULE, 0.8)
    for tick in ticks:
        text = f"{tick.moment:%a} {tick.date}" if tick.midnight else f"{tick.moment:%H:%M}"
        canvas.text(axis.x(tick.hour) + 3, 11, text, _SIZE - 1, color=INK if tick.midnight else MUTED)
    for at, use in enumerate(uses):
        y = 26 + row * (at + 0.5)
        canvas.text(left - 6, y, shortened(use.pump.name, _SIZE, left - 10), _SIZE, ha="right")
        canvas.lines([[(left, y), (axis.right, y)]], RULE, 0.6)
        down = [(event.start, event.end) for event in digest.outages if event.asset == use.pump.name]
        running, out = (
            [box(x[0], y - 6, x[1], y + 6) for span in spans if (x := axis.clipped(*span))]
            for spans in (use.spans, down)
        )
        canvas.shapes(running, ACCENT)
        canvas.shapes(out, "#ffffff99", edgecolor=INK, linewidth=1, hatch="xxx")
    for at, meter in enumerate(digest.meters):
        _draw_power(canvas, axis, meter, top + panel * at + 36, top + panel * (at + 1), digest)
    return canvas


def _draw_power(
    canvas: Canvas, axis: TimeAxis, meter: Meter, top: float, bottom: float, digest: Digest
) -> None:
    clipped = np.clip(meter.hours, axis.start, axis.end)
    shown = np.flatnonzero(np.diff(clipped) > 0)
    hours = clipped[shown[0] : shown[-1] + 2]
    title = "Power, kW" + (f", at {', '.join(meter.stations)}" if digest.meters[1:] else "")
    canvas.text(axis.left + 3, top - 14, shortened(title, _SIZE, 600), _SIZE, color=ACCENT, weight="bold")
    price = f"Price, {digest.case.currency} a kWh"
    canvas.text(axis.right, top - 14, price, _SIZE, color=ALARM, weight="bold", ha="right")
    for values, colour in ((meter.kilowatts, ACCENT), (meter.prices, ALARM)):
        ticks = _ticks(min(0.0, values.min()), values.max() if values.max() > 0 else 1.0, 3)
        scale = [ticks[0], ticks[-1]], [bottom, top]
        times, levels = stairs(hours, values[shown])
        line = np.column_stack([axis.x(times), np.interp(levels, *scale)])
        if colour == ACCENT:
            canvas.shapes([[*line, (axis.right, bottom), (axis.left, bottom)]], colour, alpha=0.4)
        else:
            canvas.lines([line], colour, 1.3)
        x, side = (axis.left - 5, "right") if colour == ACCENT else (axis.right + 5, "left")
        for tick in ticks:
            canvas.text(x, float(np.interp(tick, *scale)), number(tick), _SIZE - 1, color=colour, ha=side)


def _ticks(least: float, most: float, how_many: int) -> list[float]:
    return [float(tick) for tick in MaxNLocator(how_many, steps=[1, 2, 2.5, 5, 10]).tick_values(least, most)]
