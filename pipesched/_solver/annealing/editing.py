"""What the moves are made of: finding places in the last run, and edits of tracks that can be taken back."""

from typing import NamedTuple

import numpy as np

from pipesched._solver.simulation.controls import place_of, read, rewrite
from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    Controls,
    Line,
    Records,
    Trace,
    compiled,
    inlined,
)

EDIT = np.dtype(
    [("tracks", "i8"), ("movable", "i8"), ("first", "f8"), ("last", "f8"), ("horizon", "f8")], align=True
)
OPEN = 1e6  # as a cap or an admission: no limit
MARGIN = 8.0  # hours by which an edit reaches past an interface, in case that moves


class Menu(NamedTuple):
    """What there is to choose from."""

    feeds: Records  # by segment: the values of its feed track, and then NONE
    bridges: Records  # by stream, and the product ahead and behind: what must come between them, or NONE
    odds: Records  # by kind of move, summed up


class Editor(NamedTuple):
    controls: Controls
    saved: Controls  # the tracks that the edit touched, as they were
    touched: Records
    edit: Records  # one EDIT: how many tracks, and the hours that it spans


@inlined
def chance(share: float) -> bool:
    return np.random.random() < share


@inlined
def pick(count: int) -> int:
    return int(np.random.random() * count)


@inlined
def between(low: float, high: float) -> float:
    return low + (high - low) * np.random.random()


@compiled
def scale(low: float, high: float) -> float:
    """A size of any order of magnitude between two."""
    return float(low * (high / low) ** np.random.random())


@compiled
def nudge(low: float, high: float) -> float:
    return scale(low, high) if chance(0.5) else -scale(low, high)


@compiled
def paint(editor: Editor, track: int, start: float, end: float, value: float, factor: float) -> None:
    """Between two hours, multiply a track by a factor and add a value."""
    edit, controls = editor.edit[0], editor.controls
    if end <= start:
        return
    known = False
    for number in range(edit.tracks):
        known |= editor.touched[number] == track
    if not known:
        _copy(controls, track, editor.saved, edit.tracks)
        editor.touched[edit.tracks] = track
        edit.tracks += 1
    rewrite(controls, track, start, end, factor, value)
    edit.first, edit.last = min(edit.first, start), max(edit.last, end)


@inlined
def _copy(source: Controls, track: int, target: Controls, place: int) -> None:
    target.counts[place] = source.counts[track]
    for number in range(source.counts[track]):
        target.settings[place, number] = source.settings[track, number]


@inlined
def take_back(editor: Editor) -> None:
    for number in range(editor.edit[0].tracks):
        _copy(editor.saved, number, editor.controls, editor.touched[number])


@inlined
def step_at(trace: Trace, hour: float) -> int:
    low, high = 0, trace.steps[0]
    while high - low > 1:
        middle = (low + high) >> 1
        if trace.hours[middle] <= hour:
            low = middle
        else:
            high = middle
    return low


@inlined
def track_at(line: Line, trace: Trace, link: int, step: int, inlet: bool) -> int:
    """The take track that a segment goes by in a step or, for its `inlet`, the admit track."""
    cell = trace.cells[step, link]
    if inlet:
        return int(line.links[link].admit_track[cell.side] + max(trace.cells[step, cell.feeder].product, 0))
    return int(line.links[link].take_track[cell.side] + cell.product)


@compiled
def passage(line: Line, trace: Trace, link: int, step: int, inlet: bool) -> tuple[int, int]:
    """The range of steps around one in which the same batch is at a segment's outlet, or offered to it."""
    track, first, last = track_at(line, trace, link, step, inlet), step, step + 1
    while first and track_at(line, trace, link, first - 1, inlet) == track:
        first -= 1
    while last < trace.steps[0] and track_at(line, trace, link, last, inlet) == track:
        last += 1
    return first, last


@compiled
def steady_run(trace: Trace, link: int, step: int, any_product: bool) -> tuple[int, int]:
    """The range of steps around one in which a valve keeps its rate."""
    cell, first, last = trace.cells[step, link], step, step + 1
    for way in (-1, 1):
        other = step + way
        while 0 <= other < trace.steps[0]:
            there = trace.cells[other, link]
            if abs(there.take - cell.take) > 0.01 * cell.take or not (
                any_product or there.product == cell.product
            ):
                break
            first, last, other = min(first, other), max(last, other + 1), other + way
    return first, last


@compiled
def taken(trace: Trace, link: int, first: int, last: int) -> float:
    volume = 0.0
    for step in range(first, last):
        volume += trace.cells[step, link].take * (trace.hours[step + 1] - trace.hours[step])
    return volume


@compiled
def find_product(trace: Trace, link: int, step: int, product: int, way: int) -> int:
    """The nearest step, one way from this one, with a product at a link's outlet."""
    while 0 <= step < trace.steps[0]:
        if trace.cells[step, link].product == product:
            return step
        step += way
    return NONE


@compiled
def entered_at(line: Line, trace: Trace, link: int, hour: float) -> float:
    """When what is at a segment's outlet at an hour came into it. Below 0 for the linefill."""
    step = step_at(trace, hour)
    side, left = trace.cells[step, link].side, line.links[link].volume
    while step >= 0:
        cell, hours = trace.cells[step, link], hour - trace.hours[step]
        if cell.side == side and cell.flow * hours > left:
            return float(hour - left / cell.flow)
        left -= cell.flow * hours * (1 if cell.side == side else -1)
        hour, step = trace.hours[step], step - 1
    return -1.0


@compiled
def paint_passages(
    line: Line, trace: Trace, editor: Editor, link: int, start: float, end: float, value: float, inlet: bool
) -> None:
    """Set what a segment's depot takes, or what its inlet admits, of whatever is there between two hours."""
    step, hours = step_at(trace, start + 1e-7), trace.hours
    while step < trace.steps[0] and hours[step] < end - 1e-7:
        first, last = passage(line, trace, link, step, inlet)
        track, begin, stop = track_at(line, trace, link, step, inlet), start, end
        if start <= hours[first] + 1e-7:
            begin, other = hours[first] - MARGIN, first - 1
            while other >= 0 and hours[other + 1] > begin - MARGIN:
                if track_at(line, trace, link, other, inlet) == track:
                    begin = max(begin, (hours[other + 1] + hours[first]) / 2)
                other -= 1
        if end >= hours[last] - 1e-7:
            stop, other = hours[last] + MARGIN, last
            while other < trace.steps[0] and hours[other] < stop + MARGIN:
                if track_at(line, trace, link, other, inlet) == track:
                    stop = min(stop, (hours[other] + hours[last]) / 2)
                other += 1
        paint(editor, track, begin, stop, value, 0.0)
        step = last


@compiled
def move_setting(editor: Editor, track: int, hour: float, to: float) -> None:
    """Move the setting that begins at an hour, if one does."""
    place = place_of(editor.controls, track, hour)
    if place and editor.controls.settings[track, place].hour > hour - 1e-7:
        value = editor.controls.settings[track, place - (to > hour)].value
        paint(editor, track, min(hour, to), max(hour, to), value, 0.0)


@compiled
def slide_settings(editor: Editor, track: int, start: float, end: float, hours: float) -> None:
    """Move all that begin between two hours, over whatever is in their way."""
    controls, edit = editor.controls, editor.edit[0]
    if place_of(controls, track, min(start, start + hours)) == place_of(
        controls, track, max(end, end + hours)
    ):
        return
    edge = end if hours > 0 else start
    paint(
        editor, track, min(edge, edge + hours), max(edge, edge + hours), read(controls, track, edge)[0], 0.0
    )
    for place in range(place_of(controls, track, start) + 1, place_of(controls, track, end) + 1):
        controls.settings[track, place].hour += hours
    edit.first, edit.last = min(edit.first, start + min(hours, 0.0)), max(edit.last, end + max(hours, 0.0))


@compiled
def clear_gaps(line: Line, trace: Trace, controls: Controls, left_at: Records) -> None:
    """Between two passages of a product nobody reads its tracks. Let each passage's values reach halfway."""
    left_at[:] = -1.0
    for link in range(line.segments):
        for inlet in (False, True):
            step = 0
            while step < trace.steps[0]:
                track, last = (
                    track_at(line, trace, link, step, inlet),
                    passage(line, trace, link, step, inlet)[1],
                )
                left, arrived = left_at[track], trace.hours[step]
                if controls.counts[track] > 1:
                    middle = (left + arrived) / 2 if left >= 0 else 0.0
                    before, after = read(controls, track, left - 1e-6)[0], read(controls, track, arrived)[0]
                    rewrite(controls, track, middle, arrived, 0.0, after)
                    rewrite(controls, track, max(left, 0.0), middle, 0.0, before)
                left_at[track], step = trace.hours[last], last
    for track in range(len(left_at)):
        if left_at[track] > 0 and controls.counts[track] > 1:
            rewrite(
                controls, track, left_at[track], NEVER, 0.0, read(controls, track, left_at[track] - 1e-6)[0]
            )
