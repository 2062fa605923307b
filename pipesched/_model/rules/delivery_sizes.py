"""Delivery sizes: what a depot takes of a batch is nothing, or lies between its least and its most.

The strictest limits of the window hold throughout. The least binds each berth on its own, and the most
binds like neighbours together.
"""

from math import inf

from pipesched._model.formulation import Cargo, Formulation, Term, total
from pipesched._model.rules.full_pipes import Batches
from pipesched._model.rules.interfaces import Follows


def add(f: Formulation, batches: Batches, follows: Follows) -> None:
    for way, lane in batches.lanes.items():
        if way.outlet not in f.case.depots:
            continue
        limits = [f.case.delivery_limits(way.outlet, start) for start, _ in f.grid.periods[: len(f.steps)]]
        least, most = max(row[0] for row in limits), min(row[1] for row in limits)
        size: Term = 0.0
        for place, berth in enumerate(lane) if least or most < inf else ():
            load, steps = Cargo(berth.product, place), batches.leaving[way, place]
            before = berth.slug.delivered if berth.slug and not place else 0.0
            taken = before + total(f.delivered[way, r].get(load, 0.0) for r in steps)
            if least and steps:
                takes, unfinished = f.whole("takes", *way, place), f.whole("still_arriving", *way, place)
                endless = before + sum(f.most_flow(way, r) for r in steps)
                spare = f.excess("takes_too_little", *way, place)
                f.require("delivery_sizes", taken <= endless * takes)
                f.require("delivery_sizes", batches.remaining(way, place) >= f.trace * unfinished)
                f.require("delivery_sizes", taken + spare >= least * (takes - unfinished))
            if most < inf:
                ahead = follows.get((way, place), {})
                changed = 1 if berth.slug else total(flag for p, flag in ahead.items() if p != berth.product)
                earlier, size = size, f.variable("taken_so_far", *way, place, most=max(most, before))
                spare = f.excess("takes_too_much", *way, place)
                f.require("delivery_sizes", size + spare >= taken)
                f.require("delivery_sizes", size + spare >= taken + earlier - max(most, before) * changed)
