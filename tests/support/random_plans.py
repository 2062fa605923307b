"""Valid plans that wander: random steps and shipments, each kept if the replay accepts it."""

from dataclasses import replace
from random import Random

from pipesched._domain.plan import Operation, Plan, Shipment, Step
from pipesched._replay import replay
from tests.support.random_networks import random_network_step


def random_plan(case, seed, tries=25):
    rng, plan = Random(seed), Plan(case.start)
    result = replay(case, plan)
    for _ in range(tries):
        longer = with_random_move(case, plan, result, rng)
        if (outcome := replay(case, longer)).valid:
            plan, result = longer, outcome
    return plan


def with_random_move(case, plan, result, rng):
    """The plan with one more step or shipment, which fits the linefill but may break other rules."""
    if case.routes and rng.random() < 0.15:
        route, product = rng.choice(sorted(case.routes)), rng.choice(sorted(case.products))
        volume = case.network.volume * rng.uniform(0.01, 0.1)
        load = Shipment(route, product, volume, float(rng.randint(0, int(case.horizon))))
        return replace(plan, shipments=(*plan.shipments, load))
    start = result.finish + rng.choice([0, 0, 0, 1.5])
    if not case.is_tree:
        return replace(plan, steps=(*plan.steps, random_network_step(case, result.frames[-1], start, rng)))
    return replace(plan, steps=(*plan.steps, _random_step(case, result.frames[-1].contents, start, rng)))


def _random_step(case, contents, start, rng):
    injected, taken, flows = {}, {}, {}
    for station in case.network.stations:
        feed, onward = case.network.feed(station), case.network.onward(station)
        arriving = flows.get(feed.name, 0.0) if feed else 0.0
        injects = station in case.sources and rng.random() < (0.3 if arriving else 0.85)
        if arriving and station in case.depots:
            taken[station] = arriving * (1 if injects or not onward else rng.choice([0, 0, 0.4, 1]))
        leaving = arriving - taken.get(station, 0.0)
        if injects and not leaving:
            leaving = injected[station] = case.sources[station].max_rate * rng.choice([0.3, 0.5, 1])
        branches = rng.sample(onward, rng.randint(1, len(onward))) if onward else []
        flows |= {segment.name: leaving / len(branches) for segment in branches}
    outlets = {station: contents[case.network.feed(station).name][-1] for station in taken if taken[station]}
    until_change = [slug.volume / flows[case.network.feed(station).name] for station, slug in outlets.items()]
    hours = min([rng.uniform(1, 8), *until_change])

    def product_for(station):
        at_inlet = contents[case.network.onward(station)[0].name][0].product
        return rng.choice([at_inlet, rng.choice(sorted(case.products))])

    return Step(
        start,
        start + hours,
        tuple(Operation(station, product_for(station), rate * hours) for station, rate in injected.items()),
        tuple(Operation(station, slug.product, taken[station] * hours) for station, slug in outlets.items()),
    )
