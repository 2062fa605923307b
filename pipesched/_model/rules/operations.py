"""Operations: a flag for each valve and step, and a price each time one moves.

A rate is a volume over a length, so its changes can be priced only on a fixed grid. On any other, starts,
stops and changes of product are.
"""

from collections.abc import Mapping, Sequence
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.parts import Depot, Source
from pipesched._model.formulation import Formulation, Term, total
from pipesched._model.rules.reversal import present_way
from pipesched._model.rules.stations import most_at, valves

ValveTerms = list[dict[str, Term]]  # by step and product


def has_prices(case: Case) -> bool:
    stations: list[Source | Depot] = [*case.sources.values(), *case.depots.values()]
    return any(row.change_cost for row in stations) or any(row.restart_cost for row in case.segments.values())


def add(f: Formulation, *, priced: bool = True) -> None:
    """Unless `priced`, only the least run, rest and opening."""
    carried = f.case.carried
    for injecting, table, rates, hours in (
        (True, f.case.sources, carried.injecting, carried.source_hours),
        (False, f.case.depots, carried.delivering, carried.depot_hours),
    ):
        found = [valves(f, r, injecting=injecting) for r in f.steps]
        for station, asset in table.items():
            opening = asset.min_opening if isinstance(asset, Depot) else 0.0
            if not ((priced and asset.change_cost) or asset.min_run_hours or asset.min_rest_hours or opening):
                continue
            volumes = [{p: total(terms) for p, terms in step.get(station, {}).items()} for step in found]
            index, start = (station, injecting), None if rates is None else rates.get(station, {})
            flags = [{p: _open(f, index, p, r, volume) for p, volume in volumes[r].items()} for r in f.steps]
            if priced and asset.change_cost:
                _price_changes(f, index, asset.change_cost, volumes, flags, start)
            if asset.min_run_hours or asset.min_rest_hours:
                _run_and_rest(f, index, asset, flags, start, hours.get(station, inf))
            for product in f.case.products if opening else ():
                was = int(product in start) if start is not None else flags[0].get(product, 0)
                taken = [step.get(product, 0.0) for step in volumes]
                so_far = carried.opened.get((station, product), inf)
                _hold(
                    f,
                    (*index, product),
                    [was, *(step.get(product, 0) for step in flags)],
                    taken,
                    opening,
                    so_far,
                )
    if priced:
        _price_restarts(f)


def _trickle(f: Formulation, step: int, flag: Term) -> Term:
    """The least volume that keeps something running through a step."""
    return f.trace * (f.length[step] - f.grid.longest(step) * (1 - flag))


def _open(f: Formulation, index: tuple[str, bool], product: str, step: int, volume: Term) -> Term:
    flag = f.whole("open", *index, product, step)
    f.require("operations", volume <= most_at(f, index[0], step) * flag)
    f.require("operations", volume >= _trickle(f, step, flag))
    return flag


def _price_changes(
    f: Formulation,
    index: tuple[str, bool],
    price: float,
    volumes: ValveTerms,
    flags: ValveTerms,
    start: Mapping[str, float] | None,
) -> None:
    for r in f.steps[start is None :]:
        changes = (f.whole if f.grid.is_fixed else f.variable)("changes", *index, r)
        f.charge(price * changes)
        before = flags[r - 1] if r else dict.fromkeys(start or (), 1)
        for product in sorted({*before, *flags[r]}):
            moved = flags[r].get(product, 0) - before.get(product, 0)
            f.require("operations", changes >= moved)
            f.require("operations", changes >= -moved)
            if f.grid.is_fixed:
                old = (
                    volumes[r - 1].get(product, 0.0) / f.length[r - 1]
                    if r
                    else (start or {}).get(product, 0.0)
                )
                rise = volumes[r].get(product, 0.0) / f.length[r] - old
                f.require("operations", rise <= f.fastest * changes)
                f.require("operations", -rise <= f.fastest * changes)


def _run_and_rest(
    f: Formulation,
    index: tuple[str, bool],
    asset: Source | Depot,
    flags: ValveTerms,
    start: Mapping[str, float] | None,
    so_far: float,
) -> None:
    running = [f.variable("on", *index, r, most=1) for r in f.steps]
    for on, step in zip(running, flags, strict=True):
        f.require("operations", on <= total(step.values()))
        for flag in step.values():
            f.require("operations", on >= flag)
    running.insert(0, running[0] if start is None else int(bool(start)))
    lengths = f.length[: len(f.steps)]
    _hold(f, (*index, "run"), running, lengths, asset.min_run_hours, so_far)
    _hold(f, (*index, "rest"), [1 - on for on in running], lengths, asset.min_rest_hours, so_far)


def _hold(
    f: Formulation,
    index: tuple[object, ...],
    flags: Sequence[Term],
    amounts: Sequence[Term],
    least: float,
    so_far: float,
) -> None:
    """A flag falls only once enough has added up under it. The first flag is that before the first step."""
    reached: Term = min(least, so_far) * flags[0]
    for r, amount in enumerate(amounts) if least else ():
        f.require("operations", reached >= least * (flags[r] - flags[r + 1]))
        before, reached = reached, f.variable("so_far", *index, r)
        f.require("operations", reached <= before + amount)
        f.require("operations", reached <= least * flags[r + 1])


def _price_restarts(f: Formulation) -> None:
    running = f.case.carried.flowing
    for way in f.ways:
        if price := f.case.segments[way.segment].restart_cost:
            was = (
                1
                if running is None
                else int(way.segment in running and way == present_way(f.case, way.segment))
            )
            for r in f.steps:
                flowing, restarts = f.flowing(way, r), f.variable("restarts", *way, r)
                f.require("operations", f.flow(way, r) >= _trickle(f, r, flowing))
                f.require("operations", restarts >= flowing - was)
                f.charge(price * restarts)
                was = flowing
