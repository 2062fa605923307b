"""A true lower bound: the least cost of a MILP that every valid plan satisfies, however many steps it has.

It follows products, not batches. Rates hold on average in each period, and a segment's contents may mix
once its starting linefill is out. `walks` adds the interfaces and changes that no plan can avoid, and
`energy` the work of the pumps.
"""

from dataclasses import replace
from math import ceil, inf
from time import monotonic

from pipesched._domain.case import Case
from pipesched._domain.mixing import mixed_volume, takes_mix
from pipesched._domain.parts import Demand, Interface, Route, Supply, Tank
from pipesched._model.bound import energy, walks
from pipesched._model.formulation import Cargo, Formulation, StepGrid, Way, all_ways, marks_of, total
from pipesched._model.rules import rates, shipments, stations, stock

MOST_CELLS = 3000  # ways times products times periods

SHARE = 0.1  # of an interface's cost, moved to the volume that it downgrades
_LONG_AGO = 1e6  # hours


def lower_bound(case: Case, seconds: float = inf, *, by_period: bool = True) -> float:
    """A cost that no valid plan can beat. It needs far less than `seconds` on most cases.

    One period is quick. `by_period` then also sees early shortages, safety stock and prices that change.
    """
    case, deadline, best = without_cuts(case), monotonic() + seconds, 0.0
    periods = min(45, max(2, MOST_CELLS // (len(all_ways(case)) * len(case.products))))
    for hours, nodes in ([0.0, case.horizon], 200), (_coarse_marks(case, periods), 1):
        began = monotonic()
        f = mixing_model(case, StepGrid.fixed(hours))
        walks.add(f)
        energy.add(f)
        best = max(best, f.solve(deadline - monotonic(), gap=1e-5, nodes=nodes).bound)
        if not by_period or deadline - monotonic() < 2 * (monotonic() - began):
            break
    return best + energy.most_earned(case)


def mixing_model(case: Case, grid: StepGrid) -> Formulation:
    """The flow of each product, with no order in the pipes but that of the linefill."""
    f = Formulation(case, grid, all_ways(case), exact=False)
    loads = [Cargo(product) for product in case.products]
    for way in f.ways:
        for r in f.steps:
            f.enters[way, r] = {load: f.variable("enters", *way, load.product, r) for load in loads}
            f.leaves[way, r] = {load: f.variable("leaves", *way, load.product, r) for load in loads}
            f.require("full_pipes", f.flow(way, r) == total(f.leaves[way, r].values()))
    for name, segment in case.segments.items():
        ways = [way for way in f.ways if way.segment == name]
        for load in loads:
            held = sum(slug.volume for slug in case.linefill[name] if slug.product == load.product)
            for r in f.steps:
                gain = total(f.enters[way, r][load] - f.leaves[way, r][load] for way in ways)
                before, held = held, f.variable("holds", name, load.product, r)
                f.require("full_pipes", held == before + gain)
        if not segment.reversible:
            _flush_linefill_first(f, ways[0])
    stations.add(f)
    rates.add(f)
    shipments.add_on_average(f)
    stock.add(f, stock.accounts(case))
    return f


def _coarse_marks(case: Case, periods: int) -> list[float]:
    """All the marks if they are few; else whole days, since demand is mostly due by the day."""
    marks = marks_of(case, case.horizon)
    if len(marks) <= periods + 1:
        return marks
    length = 24.0 * ceil(case.horizon / periods / 24) if case.horizon > 96 else case.horizon / periods
    return [
        0.0,
        *(min(marks, key=lambda mark: abs(mark - length * k)) for k in range(1, periods)),
        case.horizon,
    ]


def _flush_linefill_first(f: Formulation, way: Way) -> None:
    """A slug leaves only when those ahead of it are gone, and new product only after them all."""
    segment, fill = f.case.segments[way.segment], f.case.linefill[way.segment][::-1]
    out, turn = [], 1
    for n, slug in enumerate(fill):
        out.append(f.variable("slug_out", way.segment, n))
        f.require("full_pipes", out[-1] <= slug.volume * turn)
        turn = f.whole("slug_gone", way.segment, n)
        f.require("full_pipes", out[-1] >= slug.volume * turn)
    most = sum(f.most_flow(way, r) for r in f.steps)
    for load in f.leaves[way, 0]:
        new = f.variable("new_out", way.segment, load.product, most=most)
        old = total(volume for volume, slug in zip(out, fill, strict=True) if slug.product == load.product)
        f.require("full_pipes", total(f.leaves[way, r][load] for r in f.steps) == old + new)
        f.require("full_pipes", new <= total(f.enters[way, r][load] for r in f.steps))
        f.require("full_pipes", new <= most * turn)
        for r in f.steps:
            end = f.grid.hours[r + 1]
            reach, soon = min(rates.capacity(f.case, segment, 0.0, end), f.fastest * end), 0.0
            if reach > 2 * segment.volume:
                break
            for slug in fill:
                soon += min(slug.volume, reach) if slug.product == load.product else 0.0
                reach = max(0.0, reach - slug.volume)
            f.require("full_pipes", total(f.leaves[way, k][load] for k in range(r + 1)) <= soon + reach)


def without_cuts(case: Case) -> Case:
    """A case without mixing whose best plan costs no more, so that a bound need not know cuts.

    Where a depot takes the mix, each product that can lose by a cut has a tank without limit. Each that can
    gain comes by a route of its own, at a price that the cut would cost at least: the downgrade, and on a
    tree a share of the interface's cost, since there one interface reaches each depot once at most.
    """
    if not case.mixes:
        return case
    ends = [(pipe, name) for name in case.depots for pipe in case.network.arriving(name)]
    ends = [end for end in ends if takes_mix(case, *end)]
    rules = [rule for rule in case.interfaces.values() if rule.cut_to]
    volumes = {rule: [mixed_volume(case, rule, *end) for end in ends] for rule in rules}
    share = SHARE * case.is_tree
    unpaid = sum(len(slugs) + 1 for slugs in case.linefill.values())  # no more interfaces are in the line
    most = case.horizon * sum(source.max_rate for source in case.sources.values())
    tanks, supply, routes = dict(case.tanks), list(case.supply), dict(case.routes)
    for at, (pipe, station) in enumerate(ends):
        for product in sorted({name or "" for r in rules for name in (r.ahead, r.behind, r.cut_to)}):
            tank = tanks.get((station, product)) or Tank(station, product, 0.0)
            tanks[station, product] = replace(tank, capacity=inf)
            if own := [rule for rule in rules if rule.cut_to == product and volumes[rule][at] > 0]:
                name = f"\0{pipe.name}\0{station}\0{product}"  # which no case can hold
                price = min(rule.downgrade_cost + share * rule.cost / sum(volumes[rule]) for rule in own)
                routes[name] = Route(name, name, station, price)
                free = unpaid * max(volumes[rule][at] for rule in own) if share else 0.0
                supply += [Supply(name, product, most), Supply(station, product, free)]
    plain = {
        pair: Interface(*pair, rule.cost * (1 - share * bool(rule.cut_to)), rule.forbidden)
        for pair, rule in case.interfaces.items()
    }
    return replace(_priced(case), interfaces=plain, tanks=tanks, supply=tuple(supply), routes=routes)


def _priced(case: Case) -> Case:
    """The default penalty follows the other prices, so it is written in before they change."""
    long_due = [Demand(*pair, 0.0, -_LONG_AGO, -_LONG_AGO) for pair in case.backlog]
    return replace(
        case,
        demand=tuple(replace(row, penalty=case.penalty(row)) for row in (*case.demand, *long_due)),
        quotas={pair: replace(row, penalty=case.penalty(row)) for pair, row in case.quotas.items()},
    )
