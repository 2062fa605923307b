"""What the charts are drawn on: a Matplotlib figure addressed in pixels, and an axis in site time."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cache
from io import BytesIO, StringIO
from typing import Any, TypeVar

import numpy as np
from markupsafe import Markup, escape
from matplotlib import font_manager, rc_context
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike
from PIL import Image

from pipesched._domain.case import Case
from pipesched._report.palette import INK
from pipesched._report.tapes import Array

PLATE = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}  # behind text that stands on lines
_OTHER_SCRIPTS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Noto Sans", "Microsoft YaHei", "Arial Unicode MS")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_EXTRA_DECIMALS = re.compile(r"(?<=\.\d)\d+")
_GROUP_ID = re.compile(r'<g id="(?!hatch)[^"]*"')

Hours = TypeVar("Hours", float, Array)


class Canvas:
    """It has no Axes, which are slow to build, and a report holds a picture for every tank."""

    def __init__(self, width: float, height: float) -> None:
        self.width, self.height = width, height
        self._figure = Figure(figsize=(width / 72, height / 72), dpi=72, facecolor="white")
        self._figure.set_layout_engine("none")  # whatever the user's matplotlibrc says
        self._pixels = Affine2D().scale(1 / width, -1 / height).translate(0, 1) + self._figure.transFigure

    def shapes(self, outlines: Sequence[ArrayLike], fill: str | Sequence[str], **style: Any) -> None:
        """One path for each fill, which is far quicker to write than one for each outline."""
        by_fill: dict[str, list[ArrayLike]] = {}
        for at, outline in enumerate(outlines):
            by_fill.setdefault(fill if isinstance(fill, str) else fill[at], []).append(outline)
        for colour, own in by_fill.items():
            look = {"linewidth": 0, "edgecolor": "none", "facecolor": colour} | style
            self._add(PathPatch(_path(own, closed=True), **look))

    def lines(self, paths: Sequence[ArrayLike], colour: str, width: float = 1.0, **style: Any) -> None:
        if paths:
            look = {"fill": False, "edgecolor": colour, "linewidth": width, "joinstyle": "round"} | style
            self._add(PathPatch(_path(paths, closed=False), **look))

    def text(self, x: float, y: float, text: str, size: float = 12, **style: Any) -> None:
        """`y` is the text's middle."""
        usual: dict[str, Any] = {"color": INK, "va": "center_baseline", "family": _fonts(), "usetex": False}
        self._add(Text(x, y, _UNPRINTABLE.sub(" ", text), size=size, parse_math=False, **usual | style))

    def svg(self, name: str, description: str) -> Markup:
        """To stand inside a page, where `name` is the id of its contents and must be unique."""
        written = StringIO()
        with _saving(name):
            self._figure.savefig(written, format="svg")
        text = written.getvalue()
        body = _GROUP_ID.sub("<g", text[text.index('<g id="figure_1">') : text.rindex("</svg>")])
        body = re.sub(r'<path d="[^"]*"', _shorter_path, body)
        body = re.sub(r'<text style="[^"]*"', _page_font, body)
        return Markup(
            f'<svg viewBox="0 0 {self.width:g} {self.height:g}" role="img" '
            f'aria-label="{escape(description)}"><g id="{escape(name)}">{body}</g></svg>'
        )

    def png(self, scale: float) -> bytes:
        """Opaque, since mail programs in dark mode would show their background through it."""
        drawn, packed = BytesIO(), BytesIO()
        with _saving(""):
            self._figure.savefig(drawn, format="png", dpi=72 * scale, pil_kwargs={"compress_level": 1})
        Image.open(drawn).convert("RGB").save(packed, format="png")
        return packed.getvalue()

    def _add(self, artist: Artist) -> None:
        artist.set(transform=self._pixels, clip_on=False, zorder=len(self._figure.artists))
        self._figure.add_artist(artist)


def box(left: float, top: float, right: float, bottom: float) -> list[tuple[float, float]]:
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def triangle(x: float, y: float) -> list[tuple[float, float]]:
    return [(x, y - 8), (x + 7, y + 5), (x - 7, y + 5)]


def stairs(hours: Array, values: Array) -> tuple[Array, Array]:
    """The corners of a line whose values hold from each hour to the next."""
    return np.repeat(hours, 2)[1:-1], np.repeat(values, 2)


def text_width(text: str, size: float) -> float:
    """Near enough for any sans-serif font, and far quicker than measuring."""
    ems = (0.36 if c in "iljtfr.,:-' " else 1.0 if c in "mwMW" or c > "\u2e7f" else 0.65 for c in text)
    return size * sum(ems)


def shortened(text: str, size: float, width: float) -> str:
    """Cuts from the middle, as names often differ only at their ends."""
    kept = min(len(text), 80)
    short = text
    while kept > 2 and text_width(short, size) > width:
        kept -= 1
        short = f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"
    return short


def _path(parts: Sequence[ArrayLike], *, closed: bool) -> Path:
    points = [np.asarray(part, dtype=float) for part in parts]
    if closed:
        points = [np.concatenate([part, part[:1]]) for part in points]
    ends = np.cumsum([len(part) for part in points])
    codes = np.full(ends[-1], Path.LINETO)
    codes[[0, *ends[:-1]]] = Path.MOVETO
    if closed:
        codes[ends - 1] = Path.CLOSEPOLY
    path = Path(np.concatenate(points), codes)
    path.should_simplify = False
    return path


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed)]


@contextmanager
def _saving(name: str) -> Iterator[None]:
    settings: dict[Any, Any] = {
        "svg.fonttype": "none",
        "svg.hashsalt": name,
        "savefig.bbox": None,
        "savefig.transparent": False,
    }
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's browser has its own fonts
        yield


def _shorter_path(path: re.Match[str]) -> str:
    return _EXTRA_DECIMALS.sub("", path[0]).replace(" \n", "").replace("\n", "")


def _page_font(text: re.Match[str]) -> str:
    return re.sub(r"font-family: [^;\"]*;? ?", "", text[0])


@dataclass(frozen=True)
class Tick:
    hour: float
    moment: datetime

    @property
    def midnight(self) -> bool:
        return self.moment.hour == 0

    @property
    def date(self) -> str:
        return f"{self.moment.day} {self.moment:%b}"


@dataclass(frozen=True)
class TimeAxis:
    case: Case
    start: float
    end: float
    left: float
    right: float

    def x(self, hour: Hours) -> Hours:
        return self.left + (hour - self.start) * ((self.right - self.left) / (self.end - self.start))

    def clipped(self, start: float, end: float) -> tuple[float, float] | None:
        """Where a span begins and ends in the picture, if any of it shows."""
        start, end = max(start, self.start), min(end, self.end)
        return (self.x(start), self.x(end)) if end > start else None

    def ticks(self, spacing: float) -> list[Tick]:
        """At round local times, at least `spacing` pixels apart."""
        least = spacing * (self.end - self.start) / (self.right - self.left)
        every = next((hours for hours in (1, 2, 3, 6, 12) if hours >= least), 24)
        days = int(-(-least // 24))
        first = self.case.time_at(self.start)
        ticks = []
        skipped = 0 if first.time() == time() or every < 24 else 1
        for day in range(skipped, int((self.end - self.start) / 24) + 3, days):
            for hour in range(0, 24, every):
                moment = datetime.combine(first.date() + timedelta(days=day), time(hour), first.tzinfo)
                ticks.append(Tick(self.case.hour_of(moment), moment))
        by_hour = {tick.hour: tick for tick in ticks}  # an hour that the clocks skip falls on the next
        return [tick for tick in by_hour.values() if self.start <= tick.hour < self.end]
