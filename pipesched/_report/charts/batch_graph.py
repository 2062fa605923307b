"""The batch graph: time across, position along the line downward, and a panel for each branch or path."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipesched._domain.parts import Event
from pipesched._report.charts.canvas import PLATE, Canvas, TimeAxis, box, shortened, text_width, triangle
from pipesched._report.digest import Digest
from pipesched._report.palette import ALARM, INK, MUTED
from pipesched._report.tanks import Spell
from pipesched._report.tapes import Array, OneWaySpell, Piece, Tape
from pipesched._report.wording import batch_label

_CELL = 2.0  # pixels


@dataclass(frozen=True)
class Lane:
    """A segment's strip of the graph, with its `from` end at the top."""

    tape: Tape
    top: float
    bottom: float

    def y(self, from_inlet: Array, leg: OneWaySpell) -> Array:
        share = np.clip(from_inlet / self.tape.segment.volume, 0, 1)
        return self.top + (1 - share if leg.turned else share) * (self.bottom - self.top)


@dataclass(frozen=True)
class Band:
    piece: Piece
    outline: Array
    front: Array  # its interface with the batch ahead, while that is in the segment


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    product: str
    upright: bool


def bands(lane: Lane, leg: OneWaySpell, axis: TimeAxis) -> Iterator[Band]:
    tape, length = lane.tape, lane.tape.segment.volume
    start, end = max(axis.start, leg.start), min(axis.end, leg.end)
    if end <= start:
        return
    edges = np.array([edge for piece in leg.pieces for edge in (piece.front, piece.back)])
    crossings = np.interp(np.concatenate([edges, edges + length]), tape.moved, tape.hours)
    hours = np.unique(np.clip(np.concatenate([tape.hours, crossings]), start, end))
    moved, x = np.interp(hours, tape.hours, tape.moved), axis.x(hours)
    slack = 1e-6 * length

    def while_moved(least: float, most: float) -> slice:
        first = max(0, int(np.searchsorted(moved, least + slack, "right")) - 1)
        return slice(first, int(np.searchsorted(moved, most - slack, "left")) + 1)

    for piece in leg.pieces:
        inside = while_moved(piece.front, piece.back + length)
        if len(x[inside]) < 2:
            continue
        front = np.column_stack([x, lane.y(moved - piece.front, leg)])
        back = np.column_stack([x[inside], lane.y(moved[inside] - piece.back, leg)])
        outline = np.concatenate([front[inside], back[::-1]])
        yield Band(piece, _corners(outline), _corners(front[while_moved(piece.front, piece.front + length)]))


def labels(lanes: Sequence[Lane], axis: TimeAxis, size: float, taken: Sequence[Array]) -> Iterator[Label]:
    """One for each batch of a panel that has room for it, clear of the stations and of `taken` boxes."""
    top = lanes[0].top
    xs = np.arange(axis.left + _CELL / 2, axis.right, _CELL)
    ys = np.arange(top + _CELL / 2, lanes[-1].bottom, _CELL)
    hours = axis.start + (xs - axis.left) / (axis.right - axis.left) * (axis.end - axis.start)
    numbers: dict[tuple[str, str], int] = {}
    grid = np.full((len(ys), len(xs)), -1, dtype=np.int32)
    for lane in lanes:
        tape = lane.tape
        rows = (ys >= lane.top) & (ys < lane.bottom)
        down = (ys[rows] - lane.top) / (lane.bottom - lane.top)
        for leg in tape.legs:
            during = (hours >= leg.start) & (hours <= leg.end)
            from_inlet = (1 - down if leg.turned else down) * tape.segment.volume
            entered = np.interp(hours[during], tape.hours, tape.moved) - from_inlet[:, None]
            owners = np.array([numbers.setdefault((p.batch, p.product), len(numbers)) for p in leg.pieces])
            grid[np.ix_(rows, during)] = owners[np.searchsorted([p.back for p in leg.pieces[:-1]], entered)]
    for (left, upper), (right, lower) in taken:
        grid[np.ix_((ys >= upper) & (ys <= lower), (xs >= left) & (xs <= right))] = -1
    for (batch, product), number in numbers.items():
        mask = grid == number
        columns = np.flatnonzero(mask.any(axis=0))
        if not len(columns):
            continue
        sums = np.pad(mask[:, columns[0] : columns[-1] + 1].cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        name = batch_label(batch, product)
        for text, upright in ((name, False), (name, True), (product, False), (product, True)):
            sides = (size + 3, text_width(text, size) + 4)
            if spot := _fit(sums, *(sides[::-1] if upright else sides)):
                yield Label(
                    axis.left + (columns[0] + spot[1]) * _CELL, top + spot[0] * _CELL, text, product, upright
                )
                break


def _fit(sums: NDArray[np.int64], height: float, width: float) -> tuple[float, float] | None:
    """The middle of the most central box that lies wholly in a mask, given the mask's running sums."""
    rows, columns = int(np.ceil(height / _CELL)), int(np.ceil(width / _CELL))
    if rows >= sums.shape[0] or columns >= sums.shape[1]:
        return None
    filled = sums[rows:, columns:] - sums[:-rows, columns:] - sums[rows:, :-columns] + sums[:-rows, :-columns]
    corners = np.argwhere(filled == rows * columns)
    if not len(corners):
        return None
    row, column = corners[((corners - corners.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return float(row + rows / 2), float(column + columns / 2)


def _corners(points: Array) -> Array:
    """Without the points in the middle of a level stretch."""
    if len(points) < 3:
        return points
    level = np.abs(np.diff(points[:, 1])) < 1e-3
    return np.compress(np.concatenate([[True], ~(level[:-1] & level[1:]), [True]]), points, axis=0)


_HEAD = 42.0  # room for the dates
_GAP = 48.0  # between panels
_MOST_LINES = 2.0  # all panels together are at most so many times as tall as one line may be
_LEAST_LANE = 20.0  # so that stations' names never collide


@dataclass(frozen=True)
class Layout:
    width: float
    line_height: float  # of the longest line, before short segments are stretched
    size: float  # of text
    legend: bool = False


PAGE = Layout(1080, 380, 12)
MAIL = Layout(420, 220, 11.5, legend=True)


class BatchGraph:
    def __init__(self, digest: Digest, start: float, end: float, layout: Layout) -> None:
        self._digest, self._layout = digest, layout
        self._panels = self._lay_out()
        names = max(text_width(station, layout.size) for station in digest.case.network.stations)
        self.margin = round(min(names, layout.width / 5) + 16)
        self.axis = TimeAxis(digest.case, start, end, self.margin + 2, layout.width - 8)
        self._bottom = self._panels[-1][-1].bottom
        self._stations = [(lanes[0].tape.segment.inlet, lanes[0].top, True) for lanes in self._panels]
        self._stations += [(lane.tape.segment.outlet, lane.bottom, False) for lane in self._lanes()]
        self._taken: list[Array] = []
        keys = self._legend_places() if layout.legend else []
        self.canvas = Canvas(layout.width, round(max([self._bottom + 4, *(y for *_, y in keys)]) + 12))
        self._draw_bands()
        self._draw_times()
        self._draw_outages()
        self._draw_stations()
        self._draw_shortages()
        self._draw_faults()
        self._draw_labels()
        self._draw_legend(keys)

    def _lay_out(self) -> list[list[Lane]]:
        lines = self._digest.paths
        longest = max(sum(segment.volume for segment in line) for line in lines)
        height = max(self._layout.line_height, self._layout.line_height / 8 * max(map(len, lines)))
        height = min(height, _MOST_LINES * height * longest / self._digest.case.network.volume)
        panels, y = [], _HEAD
        for line in lines:
            lanes = []
            for segment in line:
                tall = max(
                    _LEAST_LANE, self._layout.line_height / 6 / len(line), height * segment.volume / longest
                )
                lanes.append(Lane(self._digest.tapes[segment.name], y, y + tall))
                y += tall
            panels.append(lanes)
            y += _GAP
        return panels

    def _lanes(self) -> list[Lane]:
        return [lane for lanes in self._panels for lane in lanes]

    def _draw_bands(self) -> None:
        found = [
            band for lane in self._lanes() for leg in lane.tape.legs for band in bands(lane, leg, self.axis)
        ]
        fills = [self._digest.paints[band.piece.product].fill for band in found]
        self.canvas.shapes([band.outline for band in found], fills)
        self.canvas.lines([band.front for band in found if len(band.front) > 1], "white", 0.9)

    def _draw_times(self) -> None:
        axis, size = self.axis, self._layout.size
        ticks = axis.ticks(spacing=3.7 * size)
        rules = [
            [(axis.x(tick.hour), lanes[0].top), (axis.x(tick.hour), lanes[-1].bottom)]
            for tick in ticks
            for lanes in self._panels
            if tick.midnight
        ]
        self.canvas.lines(rules, INK, 0.6, alpha=0.3)
        self.canvas.lines(
            [[(x, 4 if t.midnight else 19), (x, _HEAD)] for t in ticks for x in [axis.x(t.hour)]], MUTED, 0.6
        )
        for tick in ticks:
            x = axis.x(tick.hour) + 3
            lower = tick.date if tick.midnight else f"{tick.moment:%H:%M}"
            if x + text_width(lower, size - 1) > self._layout.width:
                continue
            self.canvas.text(x, 25, lower, size - 1, color=INK if tick.midnight else MUTED)
            if tick.midnight:
                self.canvas.text(x, 11, f"{tick.moment:%a}", size - 1, weight="bold")
                for lanes in self._panels[1:]:
                    self.canvas.text(x, lanes[0].top - 9, tick.date, size - 2, color=MUTED)
        if axis.start < self._digest.now < axis.end:
            x = axis.x(self._digest.now)
            self.canvas.lines([[(x, _HEAD - 6), (x, self._bottom + 4)]], INK, 1.4, linestyle="dashed")
            self._keep_clear([box(x - 1, _HEAD, x + 1, self._bottom)])
            self.canvas.text(x, self._bottom + 10, "now", size - 2, ha="center")

    def _draw_outages(self) -> None:
        places = {lane.tape.segment.name: [(lane.top, lane.bottom)] for lane in self._lanes()}
        for station, y, _ in self._stations:
            places.setdefault(station, []).append((y - 8, y + 8))
        for outage in self._digest.outages:
            if span := self.axis.clipped(outage.start, outage.end):
                for top, bottom in places.get(outage.asset, []):
                    self._draw_outage(outage, span[0], top, max(span[1], span[0] + 2), bottom)

    def _draw_outage(self, outage: Event, left: float, top: float, right: float, bottom: float) -> None:
        self._hatch(box(left, top, right, bottom), shut=not outage.max_rate)
        self._keep_clear([box(left, top, right, bottom)])
        text, size = "slow" if outage.max_rate else "shut", self._layout.size - 1
        if text_width(text, size) + 6 < right - left and bottom - top > 18:
            self.canvas.text((left + right) / 2, (top + bottom) / 2, text, size, ha="center", bbox=PLATE)

    def _hatch(self, outline: list[tuple[float, float]], *, shut: bool) -> None:
        self.canvas.shapes([outline], "#ffffff99", edgecolor=INK, linewidth=1, hatch="xxx" if shut else "///")

    def _draw_stations(self) -> None:
        axis, size = self.axis, self._layout.size
        rules = [[(axis.left - 5, y), (axis.right, y)] for _, y, _ in self._stations]
        self.canvas.lines(rules, INK, 0.6, alpha=0.55)
        pumping, receiving = [], []
        for station, y, heads_panel in self._stations:
            weight = "bold" if station in self._digest.case.sources else "normal"
            name = shortened(station, size, self.margin - 15)
            self.canvas.text(self.margin - 6, y, name, size, ha="right", weight=weight)
            for run in self._digest.runs_at.get(station, ()):
                beside = [lane.tape.segment.name for lane in self._lanes() if y in (lane.top, lane.bottom)]
                if not (span := axis.clipped(run.start, run.end)) or run.segment not in (None, *beside):
                    continue
                if run.kind == "injection":
                    pumping.append(box(span[0], y - 1, span[1], y + 4))
                elif run.segment or not heads_panel:
                    receiving.append(box(span[0], y - 2.5, span[1], y + 1))
        self.canvas.shapes(pumping, "white", edgecolor=INK, linewidth=0.8)
        self.canvas.shapes(receiving, INK)
        self._keep_clear(pumping + receiving)
        for lanes in self._panels[1:]:
            head, last = lanes[0].tape.segment.inlet, lanes[-1].tape.segment.outlet
            kind = "Branch" if any(s == head and y < lanes[0].top for s, y, _ in self._stations) else "Line"
            kind = kind if self._digest.case.network.is_tree else "Path"
            title = shortened(f"{kind} from {head} to {last}", size, axis.right - axis.left)
            self.canvas.text(axis.left + 4, lanes[0].top - 24, title, size - 1, weight="bold")

    def _spells_shown(self) -> list[Spell]:
        begun = (spell for spell in self._digest.spells if spell.since <= self.axis.end)
        return [spell for spell in begun if spell.until is None or spell.until >= self.axis.start]

    def _draw_shortages(self) -> None:
        axis, marks = self.axis, []
        heights = {station: y for station, y, _ in self._stations}
        for spell in self._spells_shown():
            if spell.station in heights:
                marks.append(triangle(axis.x(max(spell.since, axis.start)), heights[spell.station]))
        self.canvas.shapes(marks, ALARM, edgecolor="white", linewidth=1.2)
        self._keep_clear(marks)

    def _draw_faults(self) -> None:
        """Each by its number in the report's list. Of several at one spot, the first shows."""
        heights = {lane.tape.segment.name: (lane.top + lane.bottom) / 2 for lane in self._lanes()}
        heights |= {station: y for station, y, _ in reversed(self._stations)}
        plate = {"boxstyle": "round,pad=0.25", "facecolor": ALARM, "edgecolor": "white"}
        drawn: list[tuple[float, float]] = []
        for number, fault in enumerate(self._digest.replay.faults, start=1):
            if not fault.when or not self.axis.start <= fault.hour <= self.axis.end:
                continue
            x, y = self.axis.x(fault.hour), heights.get(fault.place or "", _HEAD)
            if all(abs(x - u) > 22 or abs(y - v) > 16 for u, v in drawn):
                drawn.append((x, y))
                self.canvas.text(x, y, str(number), color="white", weight="bold", ha="center", bbox=plate)
        self._keep_clear([box(x - 10, y - 10, x + 10, y + 10) for x, y in drawn])

    def _keep_clear(self, outlines: list[list[tuple[float, float]]]) -> None:
        """No batch's name is written over these."""
        self._taken += [np.array([np.min(o, axis=0) - 1, np.max(o, axis=0) + 1]) for o in outlines]

    def _draw_labels(self) -> None:
        size = self._layout.size - 1
        for lanes in self._panels:
            for label in labels(lanes, self.axis, size, self._taken):
                ink, turn = self._digest.paints[label.product].ink, 90 if label.upright else 0
                self.canvas.text(
                    label.x, label.y, label.text, size, color=ink, ha="center", va="center", rotation=turn
                )

    def _legend_places(self) -> list[tuple[str, str, float, float]]:
        """Products, then on a row of their own the marks: each key's kind, name and place."""
        marks = ["pumping", "receiving"]
        marks += ["outage"] if any(self.axis.clipped(e.start, e.end) for e in self._digest.outages) else []
        marks += ["runs short"] if self._spells_shown() else []
        places, y = [], self._bottom + 10
        for kind, names in (("product", list(self._digest.paints)), ("mark", marks)):
            x, y = 6.0, y + 19
            for name in names:
                wide = 18 + text_width(name, self._layout.size) + 12
                if x > 6 and x + wide > self._layout.width + 12:
                    x, y = 6.0, y + 19
                places.append((kind, name, x, y))
                x += wide
        return places

    def _draw_legend(self, keys: Iterable[tuple[str, str, float, float]]) -> None:
        for kind, name, x, y in keys:
            if kind == "product":
                self.canvas.shapes([box(x, y - 6, x + 14, y + 6)], self._digest.paints[name].fill)
            elif name == "pumping":
                self.canvas.shapes([box(x, y - 2.5, x + 14, y + 2.5)], "white", edgecolor=INK, linewidth=0.8)
            elif name == "receiving":
                self.canvas.shapes([box(x, y - 2, x + 14, y + 2)], INK)
            elif name == "outage":
                self._hatch(box(x, y - 6, x + 14, y + 6), shut=True)
            else:
                self.canvas.shapes([triangle(x + 7, y)], ALARM)
            self.canvas.text(x + 18, y, name, self._layout.size)
