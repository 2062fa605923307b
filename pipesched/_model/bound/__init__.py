"""A true lower bound: the least cost of a MILP that every valid plan satisfies, however many steps it has.

It follows products, not batches. Rates hold on average in each period, and a segment's contents may mix
once its starting linefill is out. `walks` adds the interfaces and changes that no plan can avoid, and
`energy` the work of the pumps.
"""

from math import ceil, inf
from time import monotonic

from pipesched._domain.case import Case
from pipesched._model.bound import energy, walks
from pipesched._model.bound.cuts import without_cuts
from pipesched._model.formulation import Formulation, Grid, Load, Way, all_ways, marks_of, total
from pipesched._model.rules import rates, shipments, stations, stock

MOST_CELLS = 3000  # ways times products times periods


def lower_bound(case: Case, seconds: float = inf, *, by_period: bool = True) -> float:
    """A cost that no valid plan can beat. It needs far less than `seconds` on most cases.

    One period is quick. `by_period` then also sees early shortages, safety stock and prices that change.
    """
    case, deadline, best = without_cuts(case), monotonic() + seconds, 0.0
    periods = min(45, max(2, MOST_CELLS // (len(all_ways(case)) * len(case.products))))
    for hours, nodes in ([0.0, case.horizon], 200), (_coarse_marks(case, periods), 1):
        began = monotonic()
        f = mixing_model(case, Grid.fixed(hours))
        walks.add(f)
        energy.add(f)
        best = max(best, f.solve(deadline - monotonic(), gap=1e-5, nodes=nodes).bound)
        if not by_period or deadline - monotonic() < 2 * (monotonic() - began):
            break
    return best + energy.most_earned(case)


def mixing_model(case: Case, grid: Grid) -> Formulation:
    """The flow of each product, with no order in the pipes but that of the linefill."""
    f = Formulation(case, grid, all_ways(case), exact=False)
    loads = [Load(product) for product in case.products]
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
