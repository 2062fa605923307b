"""Stations: what enters a way is injected or passed on, and what leaves it is delivered or passed on.

In an exact model each way has one feeder in a step, a station keeps to its number of streams, and all
flow starts from an injection. On a tree, nothing flows past a source while it injects.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import pairwise

from pipesched._model.formulation import Cargo, Formulation, Term, Way, total
from pipesched._model.rules.stock import stocked, wanted

Parents = Callable[[Way, Cargo], Iterable[tuple[Way, Cargo]]]  # what may flow on into a load


def add(f: Formulation, parents: Parents | None = None) -> None:
    """Without `parents`, a product may pass from any way that arrives."""
    feeds = {way: feeds_of(f.ways, way) for way in f.ways}
    parents = parents or (lambda way, load: [(feed, load) for feed in feeds[way]])
    gives = {pair for pair in stocked(f.case) if pair[0] in f.case.sources}
    takes = {pair for pair in wanted(f.case) if pair[0] in f.case.depots}
    for r in f.steps:
        onward: dict[tuple[Way, Cargo], list[Term]] = defaultdict(list)
        for way in f.ways:
            for load, entering in f.enters[way, r].items():
                origins = [(feed, other) for feed, other in parents(way, load) if other in f.leaves[feed, r]]
                injects, terms = (way.inlet, load.product) in gives, []
                alone = len(origins) + injects == 1
                for feed, other in origins:
                    terms.append(entering if alone else f.variable("passed", *feed, *way, *load, r))
                    onward[feed, other].append(terms[-1])
                    f.passed[way, r].setdefault(feed, []).append(terms[-1])
                if injects:
                    terms.append(entering if alone else f.variable("injected", *way, *load, r))
                    _inject(f, way, load, r, terms[-1])
                if not alone:
                    f.require("stations", entering == total(terms))
        for way in f.ways:
            for load, leaving in f.leaves[way, r].items():
                terms = onward[way, load]
                if (way.outlet, load.product) in takes:
                    taken = f.delivered[way, r][load] = f.variable("delivered", *way, *load, r)
                    f.received[way.outlet, load.product][2 * r + 1].append(taken)
                    terms = [*terms, taken]
                f.require("stations", leaving == total(terms))
        if f.exact:
            (_no_merging if f.case.is_tree else _one_feeder)(f, r)
            _limit_streams(f, r)


def feeds_of(ways: Iterable[Way], way: Way) -> list[Way]:
    return [feed for feed in ways if feed.outlet == way.inlet and feed.segment != way.segment]


def valves(f: Formulation, step: int, *, injecting: bool) -> dict[str, dict[str, list[Term]]]:
    """What each station may inject, or take, by product."""
    found: dict[str, dict[str, list[Term]]] = {}
    for way in f.ways:
        for load, term in (f.injected if injecting else f.delivered)[way, step].items():
            products = found.setdefault(way.inlet if injecting else way.outlet, {})
            products.setdefault(load.product, []).append(term)
    return found


def most_at(f: Formulation, station: str, step: int) -> float:
    return sum(f.most_flow(way, step) for way in f.ways if station in (way.inlet, way.outlet))


def _inject(f: Formulation, way: Way, load: Cargo, step: int, volume: Term) -> None:
    f.injected[way, step][load] = volume
    f.given[way.inlet, load.product][2 * step + 1].append(volume)
    start, end = f.grid.periods[step]
    hours = [start, *(hour for hour in f.case.event_hours() if start < hour < end), end]
    prices = [f.case.pumping_cost(way.inlet, load.product, (a + b) / 2) for a, b in pairwise(hours)]
    f.charge(min(prices) * volume)


def _no_merging(f: Formulation, step: int) -> None:
    for station, products in valves(f, step, injecting=True).items():
        onward = [way for way in f.ways if way.inlet == station]
        if passing := [term for way in onward for terms in f.passed[way, step].values() for term in terms]:
            injecting, most = (
                f.whole("injecting", station, step),
                sum(f.most_flow(way, step) for way in onward),
            )
            f.require(
                "no_merging", total(t for terms in products.values() for t in terms) <= most * injecting
            )
            f.require("no_merging", total(passing) <= most * (1 - injecting))


def _one_feeder(f: Formulation, step: int) -> None:
    """Where the pipes form a loop, a way ranks above its feed, so flow cannot circle on its own."""
    count = len(f.case.segments)
    looped = count >= len(f.case.network.stations)
    rank = {name: f.variable("rank", name, step, most=count) for name in f.case.segments} if looped else {}
    for way in f.ways:
        feeders = {feed.segment: terms for feed, terms in f.passed[way, step].items()}
        if f.injected[way, step]:
            feeders[""] = list(f.injected[way, step].values())
        if len(feeders) < 2 and not looped:
            continue
        flags = {name: f.whole("feeds", name, *way, step) for name in feeders}
        f.require("networks", total(flags.values()) <= 1)
        for name, terms in feeders.items():
            f.require("networks", total(terms) <= f.most_flow(way, step) * flags[name])
            if name in rank:
                f.require("networks", rank[way.segment] >= rank[name] + 1 - (count + 1) * (1 - flags[name]))


def _limit_streams(f: Formulation, step: int) -> None:
    for injecting, table in (True, f.case.sources), (False, f.case.depots):
        for station, products in valves(f, step, injecting=injecting).items():
            streams = table[station].streams
            ways = sum(station == (way.inlet if injecting else way.outlet) for way in f.ways)
            if min(ways, len(products)) <= streams:
                continue
            flags = {product: f.whole("stream", injecting, station, product, step) for product in products}
            f.require("stations", total(flags.values()) <= streams)
            for product, terms in products.items():
                f.require("stations", total(terms) <= most_at(f, station, step) * flags[product])
