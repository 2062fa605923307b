"""Small synthetic networks with every operating rule in play, and random moves through them."""

from random import Random

from pipesched._domain.parts import (
    Demand,
    Depot,
    FirmBatch,
    Interface,
    Product,
    Route,
    Segment,
    Slug,
    Source,
    Supply,
    Tank,
)
from pipesched._domain.plan import Operation, Pass, Step
from tests.support.cases import make_case

PRODUCTS = "ABC"


def random_network(seed):
    rng = Random(seed)
    stations = [f"N{number}" for number in range(rng.randint(3, 5))]
    ends = [(rng.choice(stations[:at]), stations[at]) for at in range(1, len(stations))]
    ends += [tuple(rng.sample(stations, 2)) for _ in range(rng.randint(1, 2))]
    segments = [
        Segment(
            f"P{number}",
            *pair,
            10.0 * rng.randint(2, 6),
            max_rate=40,
            restart_cost=7,
            reversible=rng.random() < 0.7,
            reverse_max_rate=rng.choice([None, 12]),
            reversal_hours=rng.choice([0, 0, 1.5]),
            reversal_cost=11,
        )
        for number, pair in enumerate(ends)
    ]
    pairs = [(station, product) for station in stations for product in PRODUCTS]
    return make_case(
        horizon=72.0,
        segments=segments,
        sources=[Source(name, 30, change_cost=3, streams=rng.randint(1, 2)) for name in stations],
        depots=[Depot(name, change_cost=5, streams=2) for name in stations],
        products=[Product("B", min_batch=rng.choice([0, 12]), max_batch=rng.choice([60, 1e4]))],
        linefill={
            row.name: [Slug(rng.choice(PRODUCTS), row.volume * share) for share in (0.3, 0.2, 0.5)]
            for row in segments
        },
        interfaces=[
            Interface(a, b, rng.randint(10, 99), rng.random() < 0.05)
            for a in PRODUCTS
            for b in PRODUCTS
            if a != b
        ],
        tanks=[
            Tank(*pair, rng.randint(10, 90), 5, 160, 50, 1, rng.choice([None, 45]), 2, rng.choice([0, 4, 30]))
            for pair in pairs
        ],
        supply=[Supply(*pair, rng.randint(20, 200), 0, 72) for pair in rng.sample(pairs, 5)],
        demand=[
            Demand(*pair, rng.randint(20, 150), rng.choice([0, 40]), 40, 9) for pair in rng.sample(pairs, 5)
        ],
        routes=[Route("R", *rng.sample(stations, 2), 1, max_per_day=25, lead_hours=9)],
        firm_batches=(FirmBatch("F1", stations[0], "A", 20), FirmBatch("F2", stations[1], "C", 10, 5, 40)),
    )


def random_network_step(case, frame, start, rng):
    """One or two streams, which branch at random. Rates are round, so that interfaces stop at stations."""
    free, injections, passes, deliveries, limits = set(case.segments), [], [], [], [rng.randint(1, 5)]

    def flow(segment, inlet, rate):
        station = segment.other_end(inlet)
        arriving = frame.contents[segment.name][-1 if station == segment.outlet else 0]
        onward = [row for row in case.network.leaving(station) if row.name in free and rng.random() < 0.5]
        free.difference_update(row.name for row in onward)
        takes = not onward or rng.random() < 0.25
        share = rate / (len(onward) + takes)
        if takes:
            deliveries.append(Operation(station, arriving.product, share, segment=segment.name))
        if takes or rng.random() < 0.3:
            limits.append(arriving.volume / rate)
        for other in onward:
            passes.append(Pass(station, segment.name, other.name, share))
            flow(other, station, share)

    for station in rng.choices(sorted(case.sources), k=rng.randint(1, 2)):
        if ways := [row for row in case.network.leaving(station) if row.name in free]:
            segment, rate = rng.choice(ways), rng.choice([5.0, 10.0, 10.0, 10.05, 15.0])
            free.remove(segment.name)
            injections.append(Operation(station, rng.choice(PRODUCTS), rate, segment=segment.name))
            flow(segment, station, rate)
    hourly = Step(start, start + 1, tuple(injections), tuple(deliveries), tuple(passes))
    return hourly.part(start, start + min(limits))
