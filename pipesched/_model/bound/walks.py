"""The interfaces, and the changes at stations, that no plan can avoid.

The products that enter a one-way segment form a walk, and so do those that leave it. A walk must reach each
product that flows, and each of its changes is paid for or has come down a segment that feeds it. Small tanks
force a walk to return: a depot can do without a product only for so long.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise, permutations
from math import inf

import numpy as np

from pipesched._domain.case import Case, instant
from pipesched._model.formulation import Cargo, Formulation, Term, Way, total
from pipesched._model.rules.rates import top_rate
from pipesched._model.rules.stations import feeds_of
from pipesched._model.rules.stock import StockTerms, accounts, accrued

Change = tuple[str, str]  # the product ahead and the one behind
Group = tuple[str, ...]


def add(f: Formulation) -> None:
    case = f.case
    ways = [way for way in f.ways if not case.segments[way.segment].reversible]
    pairs, groups, books = _possible_changes(case), _groups(case), accounts(case)
    entering = {way: _Walk(f, way, "in", pairs, groups) for way in ways}
    leaving = {way: _Walk(f, way, "out", pairs, groups) for way in ways}
    for way in ways:
        fill, feeds = case.linefill[way.segment], feeds_of(f.ways, way)
        inside = Counter(pairwise(slug.product for slug in reversed(fill)))
        for pair in pairs:
            f.require("interfaces", leaving[way].changes[pair] <= entering[way].changes[pair] + inside[pair])
        if all(feed in leaving for feed in feeds):  # what comes back out of a reversed pipe is not counted
            found = Counter(right for feed in feeds for right in _starting_rights(case, feed, way))
            for pair in pairs:
                rule = case.interface(*pair)
                paid = f.variable("paid", way.segment, *pair, most=0.0 if rule.forbidden else inf)
                free = total(leaving[feed].changes[pair] for feed in feeds) + found[pair]
                f.require("interfaces", paid >= entering[way].changes[pair] - free)
                f.charge(rule.cost * paid)
        if not feeds:
            _limit_batches(f, way, entering[way])
        shipped_to = any(route.destination == way.outlet for route in case.routes.values())
        if len(case.network.arriving(way.outlet)) == 1 and not shipped_to:
            _refill(
                f, way, leaving[way], groups, [row for pair, row in books.items() if pair[0] == way.outlet]
            )
    for station, source in case.sources.items():
        if source.change_cost and source.streams == 1 and not case.network.arriving(station):
            changes = f.variable("source_changes", station)
            for way in (way for way in ways if way.inlet == station):
                f.require("operations", changes >= total(entering[way].changes.values()) - 1)
            f.charge(source.change_cost * changes)


class _Walk:
    """How often each product follows each other at one end of a way, in the whole horizon."""

    def __init__(self, f: Formulation, way: Way, end: str, pairs: list[Change], groups: list[Group]) -> None:
        index, flows = (way.segment, end), f.enters if end == "in" else f.leaves
        self.first = f.case.linefill[way.segment][0 if end == "in" else -1].product
        self.changes = {pair: f.variable("changes", *index, *pair) for pair in pairs}
        self.last = {product: f.variable("ends_with", *index, product, most=1) for product in f.case.products}
        self.volume = {p: total(flows[way, r][Cargo(p)] for r in f.steps) for p in f.case.products}
        most = sum(f.most_flow(way, r) for r in f.steps)
        for product, volume in self.volume.items():
            own = (product,)
            f.require(
                "interfaces",
                self.entries(own) + int(product == self.first) == self.exits(own) + self.last[product],
            )
            if product != self.first:
                carries = f.whole("carries", *index, product)
                f.require("interfaces", volume <= most * carries)
                for group in (group for group in groups if product in group and self.first not in group):
                    f.require("interfaces", carries <= self.entries(group))

    def entries(self, group: Group) -> Term:
        return total(
            n for (ahead, behind), n in self.changes.items() if behind in group and ahead not in group
        )

    def exits(self, group: Group) -> Term:
        return total(
            n for (ahead, behind), n in self.changes.items() if ahead in group and behind not in group
        )


def _limit_batches(f: Formulation, way: Way, walk: _Walk) -> None:
    for name, product in f.case.products.items():
        if product.max_batch < inf:
            batches = walk.entries((name,)) + int(name == walk.first)
            f.require("batch_sizes", walk.volume[name] <= product.max_batch * batches)


def _refill(f: Formulation, way: Way, walk: _Walk, groups: list[Group], books: Sequence[StockTerms]) -> None:
    """The hours in which a group of products is away from a depot fall into spells, one for each exit.

    For any price c of an hour, a spell is no longer than some L(c) plus what it loses over c. The first
    spell starts from the stock at hour 0, and the last must leave the closing stock.
    """
    case, depot = f.case, f.case.depots.get(way.outlet)
    hours = {product: f.variable("hours_at_outlet", way.segment, product) for product in case.products}
    f.require("interfaces", total(hours.values()) == case.horizon)
    for product, volume in walk.volume.items():
        f.require("rates", volume <= top_rate(case, way) * hours[product])
    exits: dict[Group, Term] = {}
    openings = []
    for account in books:
        product, lost = account.tank.product, f.lost[way.outlet, account.tank.product]
        opened = f.whole("openings", way.outlet, product, most=inf) if depot and depot.change_cost else 0
        openings.append(opened)
        for price, first, middle, last in _longest_spells(case, account):
            if depot and depot.change_cost:
                longest = first + middle * opened
                f.require("operations", case.horizon - hours[product] <= longest + lost / price)
            for group in (group for group in groups if product in group):
                if group not in exits:
                    exits[group] = f.whole("exits", way.segment, "|".join(group), len(exits), most=inf)
                    f.require("interfaces", exits[group] == walk.exits(group))
                others = [other for other in case.products if other not in group]
                longest = first * (walk.first not in group) + middle * exits[group]
                longest -= (middle - last) * total(walk.last[other] for other in others)
                f.require("interfaces", total(hours[other] for other in others) <= longest + lost / price)
    if depot and depot.change_cost:
        changes = f.variable("depot_changes", way.outlet)
        f.require("operations", changes >= total(openings) - 1)
        f.charge(depot.change_cost * changes)


def _longest_spells(case: Case, account: StockTerms) -> Iterator[tuple[float, float, float, float]]:
    """For a few prices c, the most of (hours with no receipt - their cost / c): first, between and last."""
    tank, horizon = account.tank, instant(case.horizon)
    floor = min(tank.minimum, tank.level)
    room = max(tank.capacity, tank.level) - floor
    dues = np.array(sorted(account.penalties))
    penalties = np.array([account.penalties[due] for due in dues])
    if room == inf or not penalties.any() or len(dues) > 2000:
        return
    starts, brought = np.linspace(0.0, horizon, 721), account.offered + account.arriving
    # A spell that starts between two of `starts` is timed from the earlier and drawn on from the later.
    drawn = accrued(account.ordered, starts[1:]) - accrued(brought, starts[:-1], after=False)
    asked = accrued(account.ordered, dues) - accrued(brought, dues)
    lacking = asked - np.append(drawn + room, tank.level - floor)[:, None]  # the last row is the first spell
    ahead = dues > np.append(starts[1:], -1.0)[:, None]
    charged = np.maximum(lacking, 0.0) * penalties * ahead
    before = np.cumsum(charged, axis=1) - charged  # a spell that ends just as each due time comes
    lengths = dues - np.append(starts[:-1], 0.0)[:, None]
    closing = tank.target_penalty * np.clip(
        tank.target - floor + lacking[:, -1], 0.0, max(0.0, tank.target - floor)
    )
    hourly = float(accrued(account.ordered, [horizon])[0] * penalties.max() / horizon)
    for price in (hourly / 4, hourly, 4 * hourly) if hourly else ():
        gains = (lengths - before / price).max(axis=1)
        ending = lengths[:, -1] - (before[:, -1] + closing) / price
        middle, last = float(gains[:-1].max()), float(ending[:-1].max())
        if middle < horizon:
            yield price, max(float(gains[-1]), float(ending[-1]) + middle - last), middle, last


def _starting_rights(case: Case, feed: Way, way: Way) -> Iterator[Change]:
    """Changes into a way that the feed's linefill has paid for, besides those inside the feed itself."""
    fill = case.linefill[feed.segment]
    for slug, ahead in zip(fill, (*fill[1:], None), strict=True):
        if slug.follows is None:
            followed = None if ahead else case.linefill[way.segment][0].product
        else:
            followed = slug.follows.get(way.segment)
        if followed and not (ahead and ahead.product == followed):
            yield followed, slug.product


def _possible_changes(case: Case) -> list[Change]:
    """A forbidden contact can only be one that is there at the start."""
    present = {slug.product for slugs in case.linefill.values() for slug in slugs}
    present |= {
        p for slugs in case.linefill.values() for slug in slugs for p in (slug.follows or {}).values()
    }
    pairs = permutations(case.products, 2)
    return [pair for pair in pairs if not case.interface(*pair).forbidden or present.issuperset(pair)]


def _groups(case: Case) -> list[Group]:
    """Sets of products that a walk must enter. Of many products, only families and what lies outside them."""
    products = list(case.products)
    if len(products) <= 4:
        return [group for size in range(1, len(products)) for group in combinations(products, size)]

    def cost(pair: Change) -> float:
        rules = case.interface(*pair), case.interface(*pair[::-1])
        return min(inf if rule.forbidden else rule.cost for rule in rules)

    family = {product: frozenset([product]) for product in products}
    groups = set(family.values())
    for one, other in sorted(combinations(products, 2), key=cost):
        groups.add(joined := family[one] | family[other])
        family |= dict.fromkeys(joined, joined)
    groups |= {frozenset(products) - group for group in groups}
    return sorted(tuple(sorted(group)) for group in groups if 0 < len(group) < len(products))
