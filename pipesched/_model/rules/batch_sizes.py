"""Batch sizes: a running total along each way, which starts again where the product changes."""

from math import inf

from pipesched._model.formulation import Formulation, Term, Way, total
from pipesched._model.outline import first_open
from pipesched._model.rules.full_pipes import Batches
from pipesched._model.rules.interfaces import Follows


def add(f: Formulation, batches: Batches, follows: Follows) -> None:
    products = f.case.products.values()
    for way in batches.lanes:
        if any(product.min_batch for product in products):
            _least(f, batches, follows, way)
        if way.inlet in f.case.sources and any(product.max_batch < inf for product in products):
            _most(f, batches, follows, way)
        if way.inlet in f.case.sources and any(product.lot_size for product in products):
            _whole_lots(f, batches, way)


def _least(f: Formulation, batches: Batches, follows: Follows, way: Way) -> None:
    """Starting linefill counts as large enough."""
    lane, products = batches.lanes[way], f.case.products
    enough, start = max(product.min_batch for product in products.values()), first_open(lane)
    slug = lane[start].slug
    turned = (way.inlet != f.case.segments[way.segment].inlet) != (way.segment in f.case.carried.turned)
    size = (
        enough if turned or not slug or slug.entered is None else slug.entered + batches.entered(way, start)
    )
    for place in range(start + 1, len(lane)):
        if ahead := follows.get((way, place)):
            others = {product: flag for product, flag in ahead.items() if product != lane[place].product}
            least = total(products[product].min_batch * flag for product, flag in others.items())
            f.require("batch_sizes", size + f.excess("too_small", *way, place) >= least)
            before, size = size, f.variable("size", *way, place, most=enough)
            entered = batches.entered(way, place)
            f.require("batch_sizes", size <= before + entered)
            f.require("batch_sizes", size <= entered + enough * (1 - total(others.values())))


def _most(f: Formulation, batches: Batches, follows: Follows, way: Way) -> None:
    lane, start = batches.lanes[way], first_open(batches.lanes[way])
    slug = lane[start].slug
    size: Term = slug.injected if slug else 0.0
    endless = size + sum(f.most_flow(way, r) for r in f.steps)
    for place in range(start, len(lane)):
        if ahead := follows.get((way, place), {lane[start].product: 1} if place == start else {}):
            changed = total(flag for product, flag in ahead.items() if product != lane[place].product)
            added = total(batches.injected(way, place).values())
            before, size = size, f.variable("injected_so_far", *way, place)
            f.require("batch_sizes", size >= added)
            f.require("batch_sizes", size >= before + added - endless * changed)
            if (most := f.case.products[lane[place].product].max_batch) < inf:
                spare = endless * (1 - total(ahead.values())) + f.excess("too_large", *way, place)
                f.require("batch_sizes", size <= most + spare)


def _whole_lots(f: Formulation, batches: Batches, way: Way) -> None:
    """Each berth on its own, which is stricter than the rule. One that an earlier plan began is made up."""
    begun = {
        row.product: row
        for row in f.case.carried.batches
        if row.station == way.inlet and row.segment in (None, way.segment)
    }
    for place, berth in enumerate(batches.lanes[way]):
        lot, added = f.case.products[berth.product].lot_size, batches.injected(way, place)
        earlier = begun.pop(berth.product, None) if added else None
        if lot and added and not berth.firm and not (earlier.tops_up if earlier else berth.slug):
            volume = total(added.values()) + (earlier.volume if earlier else 0.0)
            unfinished = f.variable("part_lot", *way, place)
            f.require(
                "batch_sizes", unfinished <= lot * (1 - batches.gone(way, "in", place, len(f.steps) - 1))
            )
            f.require("batch_sizes", volume == lot * f.whole("lots", *way, place, most=inf) + unfinished)
