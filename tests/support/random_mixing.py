"""Random lines and networks on which every interface has a volume, and every tank has room."""

from dataclasses import replace
from itertools import permutations
from random import Random

from benchmarks.generator import random_case
from pipesched._domain.parts import Depot, Interface, Product, Tank
from tests.support.cases import open_tanks
from tests.support.random_networks import random_network


def random_mixing(seed):
    case, rng = (random_network if seed % 2 else random_case)(seed), Random(seed)
    names, rules = [*case.products, "slop"], {}
    for pair in permutations(case.products, 2):
        cut, into = rng.choice([("mid", None), ("protective", rng.choice(pair)), ("transmix", "slop")])
        volume = case.network.volume * rng.uniform(0.01, 0.1)
        rules[pair] = Interface(*pair, 1, False, volume, cut, into, 2 if into else 0)
    depots = {name: Depot(name, takes_mix=rng.choice([None, True])) for name in case.depots}
    tanks = {(row.station, row.product): row for row in open_tanks(depots, names)}
    tanks |= {(name, p): Tank(name, p, 1e3 * case.network.volume) for name in case.sources for p in names}
    case = replace(case, interfaces=rules, depots=depots, tanks=tanks, demand=(), supply=(), routes={})
    case = replace(case, products={name: Product(name) for name in names}, backlog={})
    return case
