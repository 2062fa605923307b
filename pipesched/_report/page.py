"""The full report: one HTML file that needs no network."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Any

from markupsafe import Markup

from pipesched._report.charts.batch_graph import PAGE, BatchGraph
from pipesched._report.charts.levels import segment_chart, tank_chart
from pipesched._report.charts.runs import STEPS_A_PAGE, RunByRun, is_small
from pipesched._report.digest import Digest, digest_of
from pipesched._report.orders import Order, runs
from pipesched._report.publication import Publication
from pipesched._report.tanks import TankUse
from pipesched._report.tapes import branches
from pipesched._report.templates import Templates
from pipesched._report.wording import batch_label

_WEEK = 168.0
_MOST_CLOSE_UPS = 6
_MOVES_LISTED = 10


@dataclass(frozen=True)
class GraphView:
    """The batch graph over one span."""

    id: str
    title: str
    svg: Markup
    graph: BatchGraph


def render_report(publication: Publication) -> str:
    digest = digest_of(publication)
    all_runs = runs(digest.orders)
    return Templates.of(publication).render(
        "report.html",
        digest=digest,
        words=digest.words,
        book=digest.book,
        paints=digest.paints,
        sheets=[_sheet(digest, at, *span) for at, span in enumerate(_spans(digest))],
        branches=branches(digest.case.network),
        run_by_run=[
            RunByRun(digest, done).canvas.svg(f"runs-{done}", "The line after each step")
            for done in range(0, len(digest.plan.steps) if is_small(digest) else 0, STEPS_A_PAGE)
        ],
        tank_charts=_tank_charts(digest),
        next_moves=[run for run in all_runs if run.end > digest.now][:_MOVES_LISTED],
        segment_charts=[
            (use, segment_chart(digest, use).svg(f"segment-{at}", f"Rate in {use.segment.name}"))
            for at, use in enumerate(digest.segments)
        ],
        slider=_slider_data(digest, all_runs),
    )


def _spans(digest: Digest) -> list[tuple[float, float]]:
    """The whole horizon, and for a long one each week of it. A last few days join the week before."""
    horizon = digest.case.horizon
    if horizon < 1.5 * _WEEK:
        return [(0.0, horizon)]
    length = _WEEK * ceil(horizon / _WEEK / _MOST_CLOSE_UPS)
    cuts = [length * at for at in range(round(horizon / length))]
    return [(0.0, horizon), *pairwise([*cuts, horizon])]


def _sheet(digest: Digest, at: int, start: float, end: float) -> GraphView:
    first, last = digest.case.time_at(start), digest.case.time_at(end - 1 / 60)
    title = f"{first.day} {first:%b} to {last.day} {last:%b}" if at else "Whole plan"
    graph = BatchGraph(digest, start, end, PAGE)
    return GraphView(f"graph-{at}", title, graph.canvas.svg(f"graph-{at}", f"Batch graph: {title}"), graph)


def _tank_charts(digest: Digest) -> dict[str, list[tuple[TankUse, Markup]]]:
    by_station: dict[str, list[tuple[TankUse, Markup]]] = {}
    for at, use in enumerate(digest.tanks):
        if use.tank or use.short:
            svg = tank_chart(digest, use).svg(f"tank-{at}", f"Level of {use.product} at {use.station}")
            by_station.setdefault(use.station, []).append((use, svg))
    return by_station


def _slider_data(digest: Digest, all_runs: list[Order]) -> dict[str, Any]:
    """Lists, not objects, wherever users' names would be the keys."""
    case = digest.case
    return {
        "start": case.start.timestamp(),
        "offsets": _utc_offsets(digest),
        "unit": digest.words.unit,
        "paints": [[product, paint.fill, paint.ink] for product, paint in digest.paints.items()],
        "tapes": [
            {
                "name": tape.segment.name,
                "volume": tape.segment.volume,
                "hours": tape.hours.round(6).tolist(),
                "moved": tape.moved.round(6).tolist(),
                "pieces": [
                    [batch_label(p.batch, p.product), p.product, round(p.front, 6), round(p.back, 6)]
                    for p in tape.pieces
                ],
                "outages": [
                    [outage.start, min(outage.end, case.horizon + 1), outage.max_rate]
                    for outage in digest.outages
                    if outage.asset == tape.segment.name
                ],
            }
            for tape in (digest.tapes[segment.name] for line in branches(case.network) for segment in line)
        ],
        "runs": [
            {
                "start": round(run.start, 6),
                "end": round(run.end, 6),
                "station": run.station,
                "place": case.network.stations.index(run.station),
                "verb": run.verb,
                "name": batch_label(run.batch, run.product),
                "product": run.product,
                "volume": round(run.volume, 6),
            }
            for run in all_runs
        ],
    }


def _utc_offsets(digest: Digest) -> list[tuple[float, float]]:
    """From which hour each offset holds, in seconds. The browser may not know the site's zone."""
    case, offsets = digest.case, list[tuple[float, float]]()
    first = -(case.start.timestamp() % 900) / 3600  # clocks change on a quarter hour
    for quarter in range(int(case.horizon * 4) + 2):
        hour = first + quarter / 4
        offset = case.time_at(hour + 0.1).utcoffset()
        seconds = offset.total_seconds() if offset else 0.0
        if not offsets or offsets[-1][1] != seconds:
            offsets.append((hour, seconds))
    return offsets
