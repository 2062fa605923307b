"""Small charts over the horizon: a tank's level, and a segment's rate."""

from math import inf

import numpy as np

from pipesched._domain.parts import Tank
from pipesched._report.capacity import SegmentUse
from pipesched._report.charts.canvas import Canvas, TimeAxis, box, stairs, text_width
from pipesched._report.digest import Digest
from pipesched._report.palette import ALARM, INK, MUTED, RULE
from pipesched._report.tanks import TankUse
from pipesched._report.tapes import Array
from pipesched._report.wording import number

_WIDTH, _HEIGHT, _TOP, _BOTTOM, _SIZE = 340, 124, 8, 104, 11


class _Chart:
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
    chart = _Chart(digest, -use.most_owed, top, marks)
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
    chart = _Chart(digest, 0.0, top, [top, 0.0])
    spans = (chart.axis.clipped(e.start, e.end) for e in digest.outages if e.asset == use.segment.name)
    chart.canvas.shapes([box(span[0], _TOP, span[1], _BOTTOM) for span in spans if span], RULE)
    chart.area(*stairs(tape.hours, tape.rates), MUTED, 0.7)
    chart.canvas.lines(
        [chart.points(*stairs(limit.hours, np.minimum(limit.rates, top)))], INK, 1.0, linestyle="dashed"
    )
    return chart.canvas
