"""The run-by-run picture: the line after each step, with what went in above it and what came out below."""

from pipesched._domain.plan import Operation, Step
from pipesched._report.charts.canvas import Canvas, box, shortened, text_width
from pipesched._report.digest import Digest
from pipesched._report.palette import INK, MUTED, RULE
from pipesched._report.wording import duration, number

MOST_STEPS, MOST_SEGMENTS, STEPS_A_PAGE = 30, 8, 16
_WIDTH, _LEFT, _RIGHT, _FORK = 1080, 190, 990, 90
_HEAD, _ROW, _PIPE, _SIZE = 30, 66, 11, 12


def is_small(digest: Digest) -> bool:
    few = 0 < len(digest.plan.steps) <= MOST_STEPS and len(digest.case.segments) <= MOST_SEGMENTS
    return few and digest.case.is_tree and digest.replay.valid


class RunByRun:
    """From the step after `done`, as many as fit a printed page."""

    def __init__(self, digest: Digest, done: int) -> None:
        self._digest = digest
        lines = digest.paths
        segments = [segment for line in lines for segment in line]
        # Half the width goes by volume and half evenly, so that a short segment keeps room for its labels.
        room = (_RIGHT - _LEFT - _FORK * (len(lines) - 1)) / 2
        self._spans: dict[str, tuple[float, float]] = {}
        stations: list[tuple[str, float]] = []
        x = float(_LEFT)
        for line in lines:
            stations.append((line[0].inlet, x))
            for segment in line:
                wide = room * (segment.volume / digest.case.network.volume + 1 / len(segments))
                self._spans[segment.name] = (x, x + wide)
                x += wide
                stations.append((segment.outlet, x))
            x += _FORK
        self._places = dict(reversed(stations))  # a fork's station works where it is first drawn
        steps, opening = digest.plan.steps[done : done + STEPS_A_PAGE], 0 if done else 1
        self.canvas = Canvas(_WIDTH, _HEAD + _ROW * (len(steps) + opening))
        self.canvas.lines([[(x, _HEAD - 6), (x, self.canvas.height)] for _, x in stations], RULE)
        for station, x in stations:
            self.canvas.text(x, 12, shortened(station, _SIZE, 80), _SIZE, ha="center", weight="bold")
        if opening:
            self.canvas.text(4, _HEAD + _ROW / 2, "At the start", _SIZE, weight="bold")
            self._draw_line(0.0, _HEAD + _ROW / 2)
        for at, step in enumerate(steps):
            self._draw_step(done + at + 1, step, _HEAD + _ROW * (at + opening + 0.5))

    def _draw_step(self, at: int, step: Step, y: float) -> None:
        words = self._digest.words
        self.canvas.lines([[(0, y - _ROW / 2), (_WIDTH, y - _ROW / 2)]], RULE, 0.6)
        self.canvas.text(4, y - 16, f"Step {at}, {duration(step.end - step.start)}", _SIZE, weight="bold")
        self.canvas.text(4, y, words.when(step.start), _SIZE, color=MUTED)
        self.canvas.text(4, y + 16, f"to {words.when(step.end)}", _SIZE, color=MUTED)
        self._draw_line(step.end, y)
        for operation in step.injections:
            self._draw_arrow(operation, y - _PIPE - 17)
        for operation in step.deliveries:
            self._draw_arrow(operation, y + _PIPE + 2)

    def _draw_line(self, hour: float, y: float) -> None:
        boxes, fills, texts = [], [], []
        for name, (x, right) in self._spans.items():
            tape = self._digest.tapes[name]
            scale = (right - x) / tape.segment.volume
            for slug in tape.contents(hour):
                wide, paint = slug.volume * scale, self._digest.paints[slug.product]
                boxes.append(box(x, y - _PIPE, x + wide, y + _PIPE))
                fills.append(paint.fill)
                names = (f"{slug.batch}: {number(slug.volume)}", slug.batch or "", slug.product)
                text = next((text for text in names if text_width(text, _SIZE - 1) + 4 < wide), "")
                texts.append((x + wide / 2, text, paint.ink))
                x += wide
        self.canvas.shapes(boxes, fills, edgecolor="white", linewidth=1)
        for x, text, ink in texts:
            self.canvas.text(x, y, text, _SIZE - 1, color=ink, ha="center")

    def _draw_arrow(self, operation: Operation, top: float) -> None:
        x, paint = self._places.get(operation.station), self._digest.paints.get(operation.product)
        if x is None or paint is None or operation.volume <= self._digest.case.tolerance:
            return
        outline = [(-3, 0), (3, 0), (3, 7), (7, 7), (0, 15), (-7, 7), (-3, 7)]
        self.canvas.shapes(
            [[(x + dx, top + dy) for dx, dy in outline]], paint.fill, edgecolor=INK, linewidth=0.8
        )
        self.canvas.text(
            x + 10,
            top + 8,
            f"{number(operation.volume)} {shortened(operation.product, _SIZE, 56)}",
            _SIZE - 1,
        )
