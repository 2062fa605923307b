"""Where a map of the network draws each station, pipe and name. The page fills the pipes."""

from dataclasses import dataclass
from itertools import combinations
from math import atan2, degrees, hypot

import networkx as nx
import numpy as np

from pipesched._domain.network import Network
from pipesched._report.charts.canvas import shortened, text_width
from pipesched._report.tapes import Array

SIZE = 13.0  # of text
_STARTS = 12  # of the layout, of which the clearest is kept
_BETWEEN_TWINS = 16.0  # pixels between pipes that join the same two stations
_LONGEST_NAME = 110.0
_AROUND = ((0, -1), (0, 1), (1, 0), (-1, 0), (0.8, -0.8), (-0.8, -0.8), (0.8, 0.8), (-0.8, 0.8))


@dataclass(frozen=True)
class DrawnPipe:
    """From its `from` end."""

    name: str
    x: float
    y: float
    length: float
    angle: float


@dataclass(frozen=True)
class DrawnStation:
    name: str
    x: float
    y: float
    label: str
    label_x: float  # of its middle
    label_y: float


@dataclass(frozen=True)
class NetworkMap:
    width: float
    height: float
    pipes: list[DrawnPipe]
    stations: list[DrawnStation]


def draw_maps(network: Network) -> dict[str, NetworkMap]:
    """One that lies across a desk's screen, and one that stands in a phone's."""
    places = _lay_out(network)
    long, short = np.ptp(places, axis=0)  # in lengths of a pipe
    return {
        "across": _draw(network, places, 1080, 70 + min(560, 125 * short), (70, 35)),
        "upright": _draw(network, places[:, ::-1], 360, 60 + max(200, 105 * long), (32, 30)),
    }


def _lay_out(network: Network) -> Array:
    """Each station's place, with the longest extent along x and the heads of the line to the left."""
    number = {station: at for at, station in enumerate(network.stations)}
    graph = nx.empty_graph(len(number))
    graph.add_edges_from((number[row.inlet], number[row.outlet]) for row in network.segments)
    hops = nx.floyd_warshall_numpy(graph)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # parts that no pipe joins stand side by side
    distances, edges = {at: dict(enumerate(row)) for at, row in enumerate(hops)}, np.array(graph.edges)
    tried: list[Array] = []
    for seed in range(_STARTS if len(number) <= 60 else 2):
        found = nx.kamada_kawai_layout(graph, distances, nx.random_layout(graph, seed=seed) if seed else None)
        places = np.array([found[at] for at in graph])
        tried.append(places / np.linalg.norm(places[edges[:, 0]] - places[edges[:, 1]], axis=1).mean())
    places = min(tried, key=lambda places: _clutter(places, edges))
    places = places - places.mean(axis=0)
    places = places @ np.linalg.svd(places, full_matrices=False)[2].T
    return np.asarray(places * np.where(places[0] > 0, -1, 1))


def _clutter(places: Array, edges: Array) -> float:
    """Pipes that cross, and stations that lie close to a pipe of others."""

    def side(a: int, b: int, c: int) -> float:
        (x, y), (u, v) = places[b] - places[a], places[c] - places[a]
        return float(x * v - y * u)

    crossings = sum(
        side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
        for (a, b), (c, d) in combinations(edges.tolist(), 2)
    )
    gaps = (np.delete(_distance(places, *places[edge]), edge) for edge in edges)
    return round(crossings + 4 * sum(float(np.maximum(0, 0.5 - gap).sum()) for gap in gaps), 2)


def _distance(points: Array, start: Array, end: Array) -> Array:
    along = np.clip((points - start) @ (end - start) / (1e-9 + np.square(end - start).sum()), 0, 1)
    return np.asarray(np.linalg.norm(points - start - along[:, None] * (end - start), axis=1))


def _draw(
    network: Network, places: Array, width: float, height: float, margin: tuple[int, int]
) -> NetworkMap:
    frame, extent = np.array([width, height]), np.ptp(places, axis=0)
    scale = np.minimum((frame - 2 * np.array(margin)) / np.maximum(extent, 1e-9), 260)
    at = dict(
        zip(network.stations, frame / 2 + (places - places.min(axis=0) - extent / 2) * scale, strict=True)
    )
    pipes, taken = [], [np.array(list(at.values()))]
    for segment in network.segments:
        twins = [
            row for row in network.segments if {row.inlet, row.outlet} == {segment.inlet, segment.outlet}
        ]
        dx, dy = at[segment.outlet] - at[segment.inlet]
        aside = (twins.index(segment) - (len(twins) - 1) / 2) * (1 if segment.inlet == twins[0].inlet else -1)
        length = max(1.0, hypot(dx, dy))
        start = at[segment.inlet] + aside * _BETWEEN_TWINS * np.array([-dy, dx]) / length
        figures = (*start, length, degrees(atan2(dy, dx)))
        pipes.append(DrawnPipe(segment.name, *(round(float(figure), 1) for figure in figures)))
        taken.append(np.linspace(start, start + np.array([dx, dy]), int(length / 6) + 2))
    stations = []
    for name, place in at.items():
        label = shortened(name, SIZE, _LONGEST_NAME)
        half = np.array([text_width(label, SIZE) / 2, SIZE / 2])
        spots = [np.clip(place + (half + 14) * way, half + 2, frame - half - 2) for way in _AROUND]
        points = np.concatenate(taken)
        spot = min(spots, key=lambda spot: int((np.abs(points - spot) < half + 8).all(axis=1).sum()))
        taken.append(np.linspace(spot - half * (1, 0), spot + half * (1, 0), 20))
        x, y, label_x, label_y = (round(float(figure), 1) for figure in (*place, *spot))
        stations.append(DrawnStation(name, x, y, label, label_x, label_y))
    return NetworkMap(width, round(height), pipes, stations)
