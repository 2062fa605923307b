"""The geometry of the batch graph: each batch's band in a segment's lane, and where its name fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipesched._report.charts.canvas import TimeAxis, text_width
from pipesched._report.tapes import Array, Leg, Piece, Tape
from pipesched._report.wording import batch_label

_CELL = 2.0  # pixels


@dataclass(frozen=True)
class Lane:
    """A segment's strip of the graph, with its `from` end at the top."""

    tape: Tape
    top: float
    bottom: float

    def y(self, from_inlet: Array, leg: Leg) -> Array:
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


def bands(lane: Lane, leg: Leg, axis: TimeAxis) -> Iterator[Band]:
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
