"""The full report: one HTML file that needs no network."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Any

from markupsafe import Markup

from pipesched._domain.case import SECOND
from pipesched._report.charts.batch_graph import PAGE, BatchGraph
from pipesched._report.charts.levels import PressureChart, pump_chart, segment_chart, tank_chart
from pipesched._report.charts.network_map import draw_maps
from pipesched._report.charts.runs import STEPS_A_PAGE, RunByRun, is_small
from pipesched._report.digest import Digest, digest_of
from pipesched._report.operations import Sample, gauge_readings, pressure_samples, units_of
from pipesched._report.orders import Order, runs
from pipesched._report.publication import Publication
from pipesched._report.tanks import TankUse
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
    all_runs, network = runs(digest.orders), digest.case.network
    paths, spans = digest.paths, _spans(digest)
    samples = list(pressure_samples(digest.case, digest.replay))
    pipe_order = [segment.name for path in paths for segment in path]
    return Templates.of(publication).render(
        "report.html",
        digest=digest,
        words=digest.words,
        book=digest.book,
        paints=digest.paints,
        sheets=[_sheet(digest, at, *span) for at, span in enumerate(spans)],
        branches=paths,
        pipe_order=pipe_order,
        maps=draw_maps(network) if paths[1:] or not network.is_tree else {},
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
        pressure=_pressure(digest, samples) if digest.case.pumps else None,
        pump_charts=[
            (
                title := _title(digest, *span),
                pump_chart(digest, *span).svg(f"pumps-{at}", f"Pumps and power: {title}"),
            )
            for at, span in enumerate((spans[1:] or spans) if digest.case.pumps else ())
        ],
        slider=_slider_data(digest, all_runs)
        | {
            "pressures": [
                [s.start, s.end, *([side.get(n) for n in pipe_order] for side in (s.first, s.last))]
                for s in samples
            ]
        },
    )


def _spans(digest: Digest) -> list[tuple[float, float]]:
    """The whole horizon, and for a long one each week of it. A last few days join the week before."""
    horizon = digest.case.horizon
    if horizon < 1.5 * _WEEK:
        return [(0.0, horizon)]
    length = _WEEK * ceil(horizon / _WEEK / _MOST_CLOSE_UPS)
    cuts = [length * at for at in range(round(horizon / length))]
    return [(0.0, horizon), *pairwise([*cuts, horizon])]


def _title(digest: Digest, start: float, end: float) -> str:
    first, last = digest.case.time_at(start), digest.case.time_at(end - 1 / 60)
    return f"{first.day} {first:%b} to {last.day} {last:%b}"


def _pressure(digest: Digest, samples: list[Sample]) -> dict[str, Any]:
    charts = [
        (
            chart,
            shape,
            chart.canvas.svg(f"pressure-{at}-{shape}", f"Pressure from {path[0].inlet} to {path[-1].outlet}"),
        )
        for at, path in enumerate(digest.paths)
        for shape, width in (("across", 1080), ("upright", 360))
        for chart in [PressureChart(digest, path, samples, width)]
    ]
    now = gauge_readings(digest.case, digest.replay, digest.now + SECOND)
    return {"charts": charts, "now": now, "units": units_of(digest.case)}


def _sheet(digest: Digest, at: int, start: float, end: float) -> GraphView:
    title = _title(digest, start, end) if at else "Whole plan"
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
                "legs": [
                    {
                        "start": round(leg.start, 6),
                        "turned": leg.turned,
                        "pieces": [
                            [batch_label(p.batch, p.product), p.product, round(p.front, 6), round(p.back, 6)]
                            for p in leg.pieces
                        ],
                    }
                    for leg in tape.legs
                ],
                "outages": [
                    [outage.start, min(outage.end, case.horizon + 1), outage.max_rate]
                    for outage in digest.outages
                    if outage.asset == tape.segment.name
                ],
            }
            for tape in (digest.tapes[segment.name] for line in digest.paths for segment in line)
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
