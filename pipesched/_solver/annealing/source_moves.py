"""Moves of what sources inject, how fast, and which way it goes."""

from pipesched._solver.annealing.editing import (
    OPEN,
    Editor,
    Menu,
    between,
    chance,
    entered_at,
    move_setting,
    nudge,
    paint,
    pick,
    scale,
    steady_run,
    step_at,
    taken,
)
from pipesched._solver.annealing.valve_moves import any_span
from pipesched._solver.simulation.controls import end_of, place_of, read
from pipesched._solver.simulation.layout import (
    DEPOT,
    NONE,
    SAME,
    SOURCE,
    Line,
    Trace,
    compiled,
    inlined,
)


@inlined
def stream_of(line: Line, trace: Trace, link: int, step: int) -> int:
    for _ in range(line.segments):
        link = trace.cells[step, link].feeder
        if link >= line.segments:
            return int(link)
    return int(line.segments + pick(len(line.links) - line.segments))


@compiled
def resize_batch(line: Line, editor: Editor, stream: int, hour: float) -> None:
    """Move one product switch, or a few in a row."""
    controls, track = editor.controls, line.links[stream].feed_track
    first = max(1, place_of(controls, track, hour) + pick(2))
    last = min(first + (1 if chance(0.5) else 2 + pick(2 if chance(0.6) else 8)), controls.counts[track])
    hours = nudge(0.01, 10.0)
    for number in range(last - first):
        place = min(last - 1 - number if hours > 0 else first + number, controls.counts[track] - 1)
        at = controls.settings[track, place].hour
        move_setting(editor, track, at, at + hours)


@compiled
def resequence(line: Line, trace: Trace, editor: Editor, menu: Menu, stream: int, hour: float) -> None:
    """Drop, insert, change or swap batches, and put what it takes between products that must not touch."""
    controls, track, horizon = editor.controls, line.links[stream].feed_track, editor.edit[0].horizon
    place, way = place_of(controls, track, hour), pick(6)
    start, end = controls.settings[track, place].hour, min(end_of(controls, track, place), horizon)
    own, ahead, behind = (
        read(controls, track, hour)[0],
        read(controls, track, start - 1e-6)[0],
        read(controls, track, end),
    )
    product = _any_product(line, stream)
    if way < 2:
        while chance(0.3) and behind[1] < horizon:
            end = behind[1]
            behind = read(controls, track, end)
        middle = (
            end if end >= horizon else start if start <= 0 else (start, end, between(start, end))[pick(3)]
        )
        paint(editor, track, start, middle if middle < horizon else 1.3 * horizon, ahead, 0.0)
        paint(editor, track, middle, end, behind[0], 0.0)
    elif way < 4:
        length = (end - start) * scale(0.05, 0.7)
        start = (start, end - length, hour - length / 2)[pick(3)]
        end = start + length
        paint(editor, track, start, end, product, 0.0)
    elif way == 4:
        paint(editor, track, start, end, product, 0.0)
    else:
        middle, end = start + min(behind[1], horizon) - end, min(behind[1], horizon)
        paint(editor, track, start, middle, behind[0], 0.0)
        paint(editor, track, middle, end, own, 0.0)
    _bridge(line, trace, editor, menu, stream, start, end)


@inlined
def _any_product(line: Line, stream: int) -> float:
    for _ in range(20):
        product = pick(len(line.products))
        if line.valves[SOURCE, line.links[stream].inlet[0], product] != NONE and not chance(0.1):
            return float(product)
    return float(SAME)


@compiled
def _bridge(
    line: Line, trace: Trace, editor: Editor, menu: Menu, stream: int, start: float, end: float
) -> None:
    controls, track = editor.controls, line.links[stream].feed_track
    hour = start - 1e-6
    for _ in range(8):
        ahead, hour = read(controls, track, hour)
        if hour > end + 1e-6:
            return
        behind, until = read(controls, track, hour)
        product = (
            menu.bridges[stream - line.segments, int(ahead), int(behind)] if min(ahead, behind) >= 0 else NONE
        )
        if product != NONE:
            rate = max(trace.cells[step_at(trace, hour), stream].flow, line.links[stream].top_rate / 2)
            length = min(
                (until - hour) / 2, (line.products[product].min_batch + 0.1) / rate * between(1.1, 3.0)
            )
            paint(editor, track, hour, hour + length, float(product), 0.0)
            end = max(end, hour + length)


@compiled
def send(line: Line, trace: Trace, editor: Editor, menu: Menu, link: int, hour: float, product: int) -> None:
    """Bring a product to a depot: open its way back to the source, and there start a batch if need be."""
    cell, length, top = trace.cells[step_at(trace, hour), link], scale(1.0, 20.0), line.links[link].top_rate
    if line.valves[DEPOT, line.links[link].inlet[1 - cell.side], product] == NONE:
        return
    rate = top if chance(0.2) else max(cell.flow, top / 2) * scale(0.15, 1.0)
    paint(
        editor, line.links[link].take_track[cell.side] + product, hour - 4.0, hour + length + 4.0, rate, 0.0
    )
    for _ in range(line.segments):
        hour = entered_at(line, trace, link, hour)
        if hour < 0:
            return
        cell = trace.cells[step_at(trace, hour), link]
        track = line.links[link].admit_track[cell.side] + product
        if read(editor.controls, track, hour)[0] <= 0:
            paint(editor, track, hour - 4.0, hour + length + 4.0, OPEN, 0.0)
        link = cell.feeder
        if link >= line.segments:
            if line.valves[SOURCE, line.links[link].inlet[0], product] != NONE:
                paint(editor, line.links[link].feed_track, hour, hour + length, float(product), 0.0)
                _bridge(line, trace, editor, menu, link, hour, hour + length)
            return


@compiled
def throttle(line: Line, trace: Trace, editor: Editor, stream: int, step: int, hour: float) -> None:
    """Stop a source for a while, hold it to a rate, or let it go."""
    controls, track, way = editor.controls, line.links[stream].cap_track, pick(8)
    place, rate = place_of(controls, track, hour), trace.cells[step, stream].flow
    if way < 3:
        start, end = (
            controls.settings[track, place].hour,
            min(end_of(controls, track, place), trace.hours[trace.steps[0]]),
        )
        cap = (
            rate * (1 + nudge(0.003, 0.3))
            if way
            else read(controls, track, start - 1e-6 if chance(0.5) else end)[0]
        )
        paint(editor, track, start, end, OPEN if chance(0.1) else cap, 0.0)
        return
    first, last = steady_run(trace, stream, step, True)
    for _ in range(pick(4)):
        if last < trace.steps[0]:
            last = steady_run(trace, stream, last, True)[1]
    start, end = trace.hours[first], trace.hours[last]
    if way < 6:
        cap = taken(trace, stream, first, last) / (end - start) if way < 5 else rate * (1 + nudge(0.01, 0.4))
        paint(editor, track, start, end, cap if cap > 0 else OPEN, 0.0)
    else:
        length = scale(0.2, 16.0)
        start = (start, end - length, hour, trace.hours[step])[pick(4)]
        paint(editor, track, start, start + length, 0.0 if rate > 0 else OPEN, 0.0)


@compiled
def reroute(line: Line, trace: Trace, editor: Editor, menu: Menu, link: int, hour: float) -> None:
    """Feed a segment from elsewhere for a while, and with it perhaps the segments before it."""
    for _ in range(line.segments):
        if menu.feeds[link, 1] != NONE:
            break
        link = pick(line.segments)
    controls, track = editor.controls, line.links[link].feed_track
    place, length, way = place_of(controls, track, hour), scale(1.0, 48.0), pick(6)
    start, end = (
        controls.settings[track, place].hour,
        min(end_of(controls, track, place), editor.edit[0].horizon),
    )
    if way == 0:
        start, end = any_span(line, trace, link, step_at(trace, hour), hour, True)
    elif way < 5:
        start = (start, end - length, hour, hour)[way - 1]
        end = start + length
    for _ in range(line.segments):
        count = 0
        while menu.feeds[link, count] != NONE:
            count += 1
        if not count:
            return
        feed = menu.feeds[link, pick(count)]
        paint(editor, line.links[link].feed_track, start, end, float(feed), 0.0)
        station, link = line.links[link].inlet[feed & 1], feed >> 1
        if link >= line.segments:
            if chance(0.5):
                paint(editor, line.links[link].feed_track, start, end, _any_product(line, link), 0.0)
            return
        if line.links[link].inlet[1 - trace.cells[step_at(trace, start), link].side] == station:
            return
