"""A case without mixing whose best plan costs no more, so that a bound need not know cuts.

Where a depot takes the mix, each product that can lose by a cut has a tank without limit. Each that can gain
comes by a route of its own, at a price that the cut would cost at least: the downgrade, and on a tree a share
of the interface's cost, since there one interface reaches each depot once at most.
"""

from dataclasses import replace
from math import inf

from pipesched._domain.case import Case
from pipesched._domain.mixing import mixed_volume, takes_mix
from pipesched._domain.parts import Demand, Interface, Route, Supply, Tank

SHARE = 0.1  # of an interface's cost, moved to the volume that it downgrades
_LONG_AGO = 1e6  # hours


def without_cuts(case: Case) -> Case:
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
