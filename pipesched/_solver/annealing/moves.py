"""The kinds of move, and where they are made. Each edits the tracks around one place in the last run."""

from pipesched._solver.annealing.editing import (
    Editor,
    Menu,
    between,
    chance,
    entered_at,
    find_product,
    move_setting,
    nudge,
    paint,
    passage,
    pick,
    scale,
    slide_settings,
    step_at,
    track_at,
)
from pipesched._solver.annealing.source_moves import (
    reroute,
    resequence,
    resize_batch,
    send,
    stream_of,
    throttle,
)
from pipesched._solver.annealing.valve_moves import (
    change_rate,
    compress,
    gate,
    level,
    scale_rates,
    transfer,
    turn_valve,
)
from pipesched._solver.simulation.controls import end_of, place_of, read
from pipesched._solver.simulation.layout import (
    DEPOT,
    NEVER,
    NONE,
    SOURCE,
    Ledger,
    Line,
    Trace,
    compiled,
    inlined,
)

RATE, TRANSFER, LEVEL, VALVE, COMPRESS, SCALE, GATE = range(7)  # of valves
SHIFT, SHIP, SEND, REROUTE, RESIZE, RESEQUENCE, THROTTLE, SLIDE = range(GATE + 1, GATE + 9)
KINDS = SLIDE + 1


@inlined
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
    if kind <= GATE:
        _move_valve(line, trace, editor, kind, link, step, hour)
    elif kind == SHIFT:
        _shift(line, trace, editor, link, step, hour)
    elif kind == SLIDE:
        _slide(line, trace, editor, link, step, hour)
    elif kind == SHIP:
        _ship(ledger, editor)
    elif kind == SEND:
        send(line, trace, editor, menu, link, hour, product)
    elif kind == REROUTE:
        reroute(line, trace, editor, menu, link, hour)
    elif kind == RESIZE:
        resize_batch(line, editor, stream_of(line, trace, link, step), hour)
    elif kind == RESEQUENCE:
        resequence(line, trace, editor, menu, stream_of(line, trace, link, step), hour)
    else:
        throttle(line, trace, editor, stream_of(line, trace, link, step), step, hour)


@inlined
def _move_valve(
    line: Line, trace: Trace, editor: Editor, kind: int, link: int, step: int, hour: float
) -> None:
    if kind == RATE:
        change_rate(line, trace, editor, link, step, nudge(0.003, 0.5))
    elif kind == TRANSFER:
        transfer(line, trace, editor, link, step)
    elif kind == LEVEL:
        level(line, trace, editor, link, step)
    elif kind == VALVE:
        turn_valve(line, trace, editor, link, step, hour)
    elif kind == COMPRESS:
        compress(line, trace, editor, link, step)
    elif kind == SCALE:
        scale_rates(line, trace, editor, link, step, hour)
    else:
        gate(line, trace, editor, link, step, hour)


@compiled
def _shift(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """Move a setting that goes by the clock: a little, or to the hour of another event."""
    controls, track = editor.controls, NONE
    at = NEVER
    for _ in range(4):
        way, stream = pick(6), line.links[stream_of(line, trace, link, step)]
        other = track_at(line, trace, link, step, way == 0)
        other = line.links[link].feed_track if way == 1 else stream.cap_track if way == 2 else other
        place = place_of(controls, other, hour)
        near = (
            end_of(controls, other, place)
            if chance(0.5) or not place
            else controls.settings[other, place].hour
        )
        is_read = way in (1, 2) or track_at(line, trace, link, step_at(trace, near), way == 0) == other
        if is_read and 0 < near < editor.edit[0].horizon and abs(near - hour) < abs(at - hour):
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
def _slide(line: Line, trace: Trace, editor: Editor, link: int, step: int, hour: float) -> None:
    """Run some days of a source, and of all that it feeds, sooner or later as a whole."""
    length, hours, valves_too = scale(4.0, 240.0), nudge(0.03, 12.0), chance(0.6)
    start = max(hour - length * between(0.0, 1.0), max(-hours, 0.0) + 1e-3)
    stream, whole = stream_of(line, trace, link, step), chance(3 / len(line.links))
    for other in range(len(line.links)):
        fixed, is_stream = line.links[other], other >= line.segments
        if not whole and stream != (other if is_stream else stream_of(line, trace, other, step)):
            continue
        shared = False  # the branches of a tree's fork have one feed track
        for earlier in range(other):
            shared |= line.links[earlier].feed_track == fixed.feed_track
        if not shared:
            slide_settings(editor, fixed.feed_track, start, start + length, hours)
        if is_stream:
            slide_settings(editor, fixed.cap_track, start, start + length, hours)
        for product in range(len(line.products) * (valves_too and not is_stream)):
            for tracks in (fixed.take_track, fixed.admit_track):
                for side in range(2):
                    slide_settings(editor, tracks[side] + product, start, start + length, hours)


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
