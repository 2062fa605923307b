"""Moves of what depots take, and of what branches admit. Each is made at one segment in one step."""

from pipesched._solver.annealing.editing import (
    OPEN,
    Editor,
    chance,
    find_product,
    nudge,
    paint,
    paint_passages,
    passage,
    pick,
    scale,
    steady_run,
    step_at,
    taken,
    track_at,
)
from pipesched._solver.simulation.layout import (
    NEVER,
    NONE,
    Line,
    Trace,
    compiled,
)


@compiled
def change_rate(line: Line, trace: Trace, editor: Editor, link: int, step: int, share: float) -> float:
    """Of one delivery, or of several in a row at one rate. Gives the volume that it adds."""
    rate, hours = trace.cells[step, link].take, trace.hours
    if rate <= 0:
        return 0.0
    if chance(0.3):
        first, last = passage(line, trace, link, step, False)
        track = track_at(line, trace, link, step, False)
        paint(editor, track, hours[first] - 2.0, hours[last] + 2.0, 0.0, 1 + share)
    else:
        first, last = steady_run(trace, link, step, chance(0.6))
        paint_passages(line, trace, editor, link, hours[first], hours[last], rate * (1 + share), False)
    return share * taken(trace, link, first, last)


@compiled
def transfer(line: Line, trace: Trace, editor: Editor, link: int, step: int) -> None:
    """Move volume to another batch of the product at this depot, or to another depot.

    Often just so much that the rate becomes that of the batch before or after, which saves a change.
    """
    rate, product, share = trace.cells[step, link].take, trace.cells[step, link].product, nudge(0.01, 1.0)
    if rate > 0 and chance(0.35):
        first, last = steady_run(trace, link, step, False)
        share = (
            trace.cells[max(first - 1, 0) if chance(0.5) else min(last, trace.steps[0] - 1), link].take / rate
            - 1
        )
    added = change_rate(line, trace, editor, link, step, share)
    way = 1 if chance(0.5) else -1
    if chance(0.55):
        first, last = passage(line, trace, link, step, False)
        step = find_product(trace, link, last if way > 0 else first - 1, product, way)
    else:
        link = pick(line.segments)
        step = step if chance(0.5) else find_product(trace, link, step, product, way)
    if step != NONE and added:
        first, last = passage(line, trace, link, step, False)
        start, end = trace.hours[first], trace.hours[last]
        volume = taken(trace, link, first, last)
        if volume > 0:
            track = track_at(line, trace, link, step, False)
            paint(editor, track, start - 2.0, end + 2.0, 0.0, max(0.0, 1 - added / volume))
        elif added < 0:
            paint_passages(line, trace, editor, link, start, end, -added / (end - start), False)


@compiled
def level(line: Line, trace: Trace, editor: Editor, link: int, step: int) -> None:
    """Give a few deliveries in a row one rate."""
    first, last = passage(line, trace, link, step, False)
    if chance(0.7):
        any_product = chance(0.5)
        first, last = steady_run(trace, link, step, any_product)
        for _ in range(1 if chance(0.7) else 2):
            if chance(0.5) and first:
                first = steady_run(trace, link, first - 1, any_product)[0]
            elif last < trace.steps[0]:
                last = steady_run(trace, link, last, any_product)[1]
    start, end = trace.hours[first], trace.hours[last]
    rate = trace.cells[step, link].take if chance(0.3) else taken(trace, link, first, last) / (end - start)
    paint_passages(line, trace, editor, link, start, end, rate, False)


@compiled
def any_span(line: Line, trace: Trace, link: int, step: int, hour: float, inlet: bool) -> tuple[float, float]:
    """A batch's whole passage, its head, its tail, or some of its midst."""
    first, last = passage(line, trace, link, step, inlet)
    if not inlet and chance(0.3):
        first, last = steady_run(trace, link, step, False)
    start, end, shape = trace.hours[first], trace.hours[last], pick(8)
    length = (end - start) * scale(0.03, 1.0)
    if shape < 3:
        return start, end
    if shape < 7:
        return (start, start + length) if shape < 5 else (end - length, end)
    return max(start, hour - length / 2), min(end, hour + length / 2)


@compiled
def turn_valve(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    start, end = any_span(line, trace, link, step, hour, False)
    cell, top, way = trace.cells[step, link], line.links[link].top_rate, pick(6)
    if cell.take > 0 and way < 3:
        rate = 0.0
    elif way == 3:
        rate = cell.flow if cell.flow > 0 and chance(0.5) else top
    elif way == 4:
        rate = trace.cells[step_at(trace, start - 1e-6 if chance(0.5) else end + 1e-6), link].take
    else:
        rate = top * scale(0.05, 1.0)
    paint_passages(line, trace, editor, link, start, end, rate, False)


@compiled
def compress(line: Line, trace: Trace, editor: Editor, link: int, step: int) -> None:
    """The same volume over a shorter or a longer time, or at another time of the batch's passage."""
    first, last = steady_run(trace, link, step, False)
    head, tail = passage(line, trace, link, step, False)
    start, end, rate = trace.hours[first], trace.hours[last], trace.cells[step, link].take
    if rate <= 0:
        return
    room = trace.hours[tail] - trace.hours[head]
    length = min(room, (end - start) * (1.0 if chance(0.3) else 1 + nudge(0.02, 0.8)))
    begin = (start, end - length, start + nudge(0.1, room + 0.2), -NEVER, NEVER)[pick(5)]
    begin = min(max(begin, trace.hours[head]), trace.hours[tail] - length)
    paint_passages(line, trace, editor, link, start, end, 0.0, False)
    paint_passages(line, trace, editor, link, begin, begin + length, rate * (end - start) / length, False)


@compiled
def scale_rates(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """All deliveries over some days: of one product at a depot, of a depot, or of the whole line."""
    horizon, factor, reach = editor.edit[0].horizon, 1 + nudge(0.003, 0.3), pick(5)
    length = horizon * scale(0.1, 2.0) if chance(0.3) else scale(12.0, 150.0)
    start, end = hour - length / 2, hour + length / 2
    if reach < 2:
        paint(editor, track_at(line, trace, link, step, False), start, end, 0.0, factor)
        return
    for other in range(0 if reach == 4 else link, line.segments if reach == 4 else link + 1):
        first = steady_run(trace, other, step_at(trace, start), True)[0]
        last = steady_run(trace, other, step_at(trace, end), True)[1]
        tracks = line.links[other].take_track[trace.cells[step, other].side]
        for product in range(len(line.products)):
            paint(editor, tracks + product, trace.hours[first] - 1e-3, trace.hours[last] + 1e-3, 0.0, factor)


@compiled
def gate(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """Keep a batch, or part of it, out of a segment, let it in, or hold its rate there."""
    start, end = any_span(line, trace, link, step, hour, True)
    rate, way = trace.cells[step, link].flow, pick(4)
    admit = OPEN if rate <= 0 or way == 0 else rate * (1 + nudge(0.01, 0.4)) if way == 1 else 0.0
    paint_passages(line, trace, editor, link, start, end, admit, True)
    if admit == 0 and chance(0.5):  # the depot before it takes the batch instead
        feeder = trace.cells[step, link].feeder
        if feeder < line.segments and rate > 0:
            paint_passages(line, trace, editor, feeder, start, end, trace.cells[step, feeder].flow, False)
