"""The moves of the local search. Each edits the tracks around one link at one hour of the last run."""

from typing import NamedTuple

from pipesched._solver.annealing.editing import (
    Editor,
    between,
    chance,
    entered_at,
    find_product,
    move_setting,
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
from pipesched._solver.simulation.controls import end_of, place_of, read
from pipesched._solver.simulation.layout import (
    DEPOT,
    NEVER,
    NONE,
    SAME,
    SOURCE,
    Ledger,
    Line,
    Records,
    Trace,
    compiled,
    inlined,
)

KINDS = (
    "rate",
    "transfer",
    "level",
    "valve",
    "compress",
    "shift",
    "scale",
    "resize batch",
    "resequence",
    "throttle",
    "gate",
    "reroute",
    "ship",
    "send",
)
(
    RATE,
    TRANSFER,
    LEVEL,
    VALVE,
    COMPRESS,
    SHIFT,
    SCALE,
    RESIZE,
    RESEQUENCE,
    THROTTLE,
    GATE,
    REROUTE,
    SHIP,
    SEND,
) = range(len(KINDS))
OPEN = 1e6  # as a cap or an admission: no limit


class Menu(NamedTuple):
    """What there is to choose from."""

    feeds: Records  # by segment: the values of its feed track, and then NONE
    bridges: Records  # by stream, and the product ahead and behind: what must come between them, or NONE
    odds: Records  # by kind of move, summed up


@compiled
def make_move(
    line: Line,
    ledger: Ledger,
    trace: Trace,
    editor: Editor,
    menu: Menu,
    kind: int,
    link: int,
    hour: float,
    product: int,
) -> None:
    """`link` is a segment. A move of a source goes to the stream that feeds it. `product` is a hint."""
    step = step_at(trace, hour)
    if kind == RATE:
        _change_rate(line, trace, editor, link, step, nudge(0.003, 0.5))
    elif kind == TRANSFER:
        _transfer(line, trace, editor, link, step)
    elif kind == LEVEL:
        _level(line, trace, editor, link, step)
    elif kind == VALVE:
        _turn_valve(line, trace, editor, link, step, hour)
    elif kind == COMPRESS:
        _compress(line, trace, editor, link, step)
    elif kind == SHIFT:
        _shift(line, trace, editor, link, step, hour)
    elif kind == SCALE:
        _scale(line, trace, editor, link, step, hour)
    elif kind == GATE:
        _gate(line, trace, editor, link, step, hour)
    elif kind == REROUTE:
        _reroute(line, trace, editor, menu, link, hour)
    elif kind == SEND:
        _send(line, trace, editor, menu, link, hour, product)
    elif kind == SHIP:
        _ship(ledger, editor)
    else:
        stream = _stream_of(line, trace, link, step)
        if kind == RESIZE:
            _resize_batch(line, editor, stream, hour)
        elif kind == RESEQUENCE:
            _resequence(line, trace, editor, menu, stream, hour)
        else:
            _throttle(line, trace, editor, stream, step, hour)


@inlined
def _stream_of(line: Line, trace: Trace, link: int, step: int) -> int:
    for _ in range(line.segments):
        link = trace.cells[step, link].feeder
        if link >= line.segments:
            return link
    return int(line.segments + pick(len(line.links) - line.segments))


@compiled
def _change_rate(line: Line, trace: Trace, editor: Editor, link: int, step: int, share: float) -> float:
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
def _transfer(line: Line, trace: Trace, editor: Editor, link: int, step: int) -> None:
    """Move volume to another batch of the product at this depot, or to another depot."""
    added, product = (
        _change_rate(line, trace, editor, link, step, nudge(0.01, 1.0)),
        trace.cells[step, link].product,
    )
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
def _level(line: Line, trace: Trace, editor: Editor, link: int, step: int) -> None:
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
def _span(line: Line, trace: Trace, link: int, step: int, hour: float, inlet: bool) -> tuple[float, float]:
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
def _turn_valve(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    start, end = _span(line, trace, link, step, hour, False)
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
def _compress(line: Line, trace: Trace, editor: Editor, link: int, step: int) -> None:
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
def _shift(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """Move a setting that goes by the clock: a little, or to the hour of another event."""
    controls, track = editor.controls, NONE
    at = NEVER
    for _ in range(4):
        way, stream = pick(6), line.links[_stream_of(line, trace, link, step)]
        other = track_at(line, trace, link, step, way == 0)
        other = line.links[link].feed_track if way == 1 else stream.cap_track if way == 2 else other
        place = place_of(controls, other, hour)
        near = (
            end_of(controls, other, place)
            if chance(0.5) or not place
            else controls.settings[other, place].hour
        )
        if 0 < near < editor.edit[0].horizon and abs(near - hour) < abs(at - hour):
            if way in (1, 2) or track_at(line, trace, link, step_at(trace, near), way == 0) == other:
                track, at = other, near
    if track == NONE:
        return
    to = at + nudge(0.01, 8.0)
    if chance(0.2):
        to = trace.hours[min(max(step_at(trace, at + 1e-7) + pick(5) - 2, 0), trace.steps[0])]
    if chance(0.6):
        for other in range(editor.edit[0].movable):
            if controls.counts[other] > 1:
                move_setting(editor, other, at, to)
    else:
        move_setting(editor, track, at, to)


@compiled
def _scale(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """All deliveries over some days: of one product at a depot, of a depot, or of the whole line."""
    horizon, factor, reach = editor.edit[0].horizon, 1 + nudge(0.003, 0.3), pick(5)
    length = horizon * scale(0.1, 2.0) if chance(0.3) or editor.edit[0].cycle < NEVER else scale(12.0, 150.0)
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
def _resize_batch(line: Line, editor: Editor, stream: int, hour: float) -> None:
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
def _resequence(line: Line, trace: Trace, editor: Editor, menu: Menu, stream: int, hour: float) -> None:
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
def _send(line: Line, trace: Trace, editor: Editor, menu: Menu, link: int, hour: float, product: int) -> None:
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
def _throttle(line: Line, trace: Trace, editor: Editor, stream: int, step: int, hour: float) -> None:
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
def _gate(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """Keep a batch, or part of it, out of a segment, let it in, or hold its rate there."""
    start, end = _span(line, trace, link, step, hour, True)
    rate, way = trace.cells[step, link].flow, pick(4)
    admit = OPEN if rate <= 0 or way == 0 else rate * (1 + nudge(0.01, 0.4)) if way == 1 else 0.0
    paint_passages(line, trace, editor, link, start, end, admit, True)
    if admit == 0 and chance(0.5):  # the depot before it takes the batch instead
        feeder = trace.cells[step, link].feeder
        if feeder < line.segments and rate > 0:
            paint_passages(line, trace, editor, feeder, start, end, trace.cells[step, feeder].flow, False)


@compiled
def _reroute(line: Line, trace: Trace, editor: Editor, menu: Menu, link: int, hour: float) -> None:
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
        start, end = _span(line, trace, link, step_at(trace, hour), hour, True)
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


@compiled
def _ship(ledger: Ledger, editor: Editor) -> None:
    if len(ledger.loads):
        load = ledger.loads[pick(len(ledger.loads))]
        volume, most = read(editor.controls, load.track, load.departs)[0], min(load.most, 30.0)
        volume = (0.0, most, volume + most * nudge(0.001, 1.0), volume + most * nudge(0.001, 1.0))[pick(4)]
        paint(editor, load.track, load.departs, load.departs + 1e-3, min(max(volume, 0.0), load.most), 0.0)


@compiled
def aim_at(line: Line, ledger: Ledger, trace: Trace, account: int, hour: float) -> tuple[int, float]:
    """A segment and an hour at which a move may help an account that is in trouble at some hour."""
    tank, link = ledger.accounts[account], pick(line.segments)
    for _ in range(3 * line.segments):
        if tank.station == line.links[link].inlet[1 - trace.cells[step_at(trace, hour), link].side]:
            break
        link = pick(line.segments)
    hour = max(0.0, hour - scale(1.0, 100.0))
    if line.valves[DEPOT, tank.station, tank.product] != NONE and chance(0.75):
        step = find_product(trace, link, step_at(trace, hour), tank.product, -1 if chance(0.7) else 1)
        if step != NONE:
            first, last = passage(line, trace, link, step, False)
            hour = between(trace.hours[first], trace.hours[last])
    elif line.valves[SOURCE, tank.station, tank.product] != NONE:
        for _ in range(3 * line.segments):
            link = pick(line.segments)
            if tank.station == line.links[link].inlet[trace.cells[step_at(trace, hour), link].side]:
                break
        return link, hour
    while chance(0.4):  # follow that liquid back towards its source
        earlier = entered_at(line, trace, link, hour)
        if earlier < 0:
            break
        hour, feeder = earlier, trace.cells[step_at(trace, earlier), link].feeder
        if feeder >= line.segments or chance(0.2):
            break
        link = feeder
    return link, hour
