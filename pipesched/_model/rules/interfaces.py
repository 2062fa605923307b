"""Interfaces: the last product into a way moves through a flow network, so an empty berth hides no contact.

sum over p of follows[b, p] = used[b],   follows[b, p] <= last[b - 1, p],   paid >= follows - inherited
"""

from itertools import permutations

from pipesched._domain.case import Case
from pipesched._model.formulation import Formulation, Term, Way, total
from pipesched._model.outline import Lanes, first_open
from pipesched._model.rules.full_pipes import Batches, Cells
from pipesched._model.rules.stations import feeds_of

Follows = dict[tuple[Way, int], dict[str, Term]]  # for each new berth that may be used: the product ahead


def add(f: Formulation, batches: Batches) -> Follows:
    follows: Follows = {}
    for way in batches.lanes:
        follows |= _sequence(f, batches, way)
    for (way, place), ahead in follows.items():
        lane = batches.lanes[way]
        berth, rights = lane[place], {}
        if berth.origin and all(other.origin != berth.origin for other in lane[:place]):
            rights = follows.get(berth.origin) or _starting_right(f.case, batches.lanes, *berth.origin, way)
        for product, flag in ahead.items():
            rule = f.case.interface(product, berth.product)
            if product != berth.product and (rule.cost or rule.forbidden):
                paid = f.variable("paid", *way, place, product, most=0 if rule.forbidden else 1)
                f.require("interfaces", paid >= flag - rights.get(product, 0))
                if product in rights and way.inlet in f.case.sources:  # some of the batch must really pass
                    passed = batches.entered(way, place) - total(batches.injected(way, place).values())
                    f.require("interfaces", f.trace * (flag - paid) <= passed)
                f.charge(rule.cost * paid)
    return follows


def _sequence(f: Formulation, batches: Batches, way: Way) -> Follows:
    lane, follows = batches.lanes[way], {}
    last: dict[str, Term] = {lane[first_open(lane)].product: 1}
    for place in range(first_open(lane) + 1, len(lane)):
        berth, steps, entered = lane[place], batches.entering[way, place], batches.entered(way, place)
        if not steps or berth.used is False:
            f.require("interfaces", entered == 0)
            continue
        used = 1 if berth.used else f.whole("used", *way, place)
        gone = batches.gone(way, "in", place, len(f.steps) - 1)
        if not berth.used:
            f.require("interfaces", entered <= sum(f.most_flow(way, r) for r in steps) * used)
        f.require("interfaces", entered >= f.trace * (gone if berth.used else used))
        if len(last) == 1:
            ahead = dict.fromkeys(last, used)
        else:
            ahead = {product: f.variable("follows", *way, place, product) for product in last}
            f.require("interfaces", total(ahead.values()) == used)
            for product, flag in ahead.items():
                f.require("interfaces", flag <= last[product])
        follows[way, place] = ahead
        if berth.used:
            last = {berth.product: 1}
        else:
            terms = {product: last[product] - ahead[product] for product in last}
            terms[berth.product] = terms.get(berth.product, 0) + used
            last = {product: f.variable("last", *way, place, product) for product in terms}
            for product, term in terms.items():
                f.require("interfaces", last[product] == term)
    return follows


def _starting_right(case: Case, lanes: Lanes, feed: Way, place: int, way: Way) -> dict[str, Term]:
    """What a slug of the linefill may follow into a way for free."""
    if (slug := lanes[feed][place].slug) is None:
        return {}
    carried = slug.follows if feed.outlet == case.segments[feed.segment].outlet else slug.follows_back
    if carried is not None:
        return {carried[way.segment]: 1} if way.segment in carried else {}
    return {(lanes[feed][place - 1] if place else lanes[way][first_open(lanes[way])]).product: 1}


def add_between_lots(f: Formulation, cells: Cells) -> None:
    """A lot that enters behind another product pays, unless that contact has come down a one-way feed."""
    products = list(f.case.products)
    rules = [f.case.interface(*pair) for pair in permutations(products, 2)]
    for way in f.ways:
        for r in f.steps:
            enters = cells.enters[way, r]
            for product in products:
                banned = [rule.ahead for rule in rules if rule.forbidden and rule.behind == product]
                if banned:
                    pushed = total(cells.moves[way, r][0][p] for p in products if p not in banned)
                    f.require("interfaces", enters[product] <= pushed)
        if any(rule.cost and not rule.forbidden for rule in rules):
            _price_lots(f, cells, way)


def _price_lots(f: Formulation, cells: Cells, way: Way) -> None:
    """A right arises as a contact reaches the feed's outlet, and lasts until used or the batch is gone."""
    products = list(f.case.products)
    feeds = [feed for feed in feeds_of(f.ways, way) if not f.case.segments[feed.segment].reversible]
    rights = {
        (feed, p, q): cells.along(way, 0)[0][p] * cells.along(feed, 0)[-1][q] * (not f.case.carried.rested)
        for feed in feeds
        for p, q in permutations(products, 2)
    }
    for r in f.steps:
        meets = {(p, q): f.variable("meets", *way, p, q, r) for p in products for q in products}
        for p in products:
            f.require("interfaces", total(meets[p, q] for q in products) == cells.moves[way, r][0][p])
            f.require("interfaces", total(meets[q, p] for q in products) == cells.enters[way, r][p])
        for p, q in permutations(products, 2):
            free = []
            for feed in feeds:
                index, moves = (feed.segment, *way, p, q, r), cells.moves[feed, r]
                spent, gained, left = (f.variable(name, *index) for name in ("spent", "gained", "right"))
                f.require("interfaces", spent <= rights[feed, p, q])
                f.require("interfaces", gained <= moves[-1][p])
                f.require("interfaces", gained <= (moves[-2] if len(moves) > 1 else cells.enters[feed, r])[q])
                f.require("interfaces", left <= rights[feed, p, q] - spent + gained)
                f.require("interfaces", left <= cells.along(feed, r + 1)[-1][q])
                f.require("interfaces", left <= 1 + gained - cells.enters[way, r][q])
                rights[feed, p, q] = left
                free.append(spent)
            paid = f.variable("paid", *way, p, q, r)
            f.require("interfaces", paid >= meets[p, q] - total(free))
            f.charge(f.case.interface(p, q).cost * paid)
