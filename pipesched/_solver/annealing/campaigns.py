"""A large move for a stock that stays short: a campaign of its own, over a way that may be new.

Turning a pipe round pays only once a batch has been pushed all the way through it, so no run of small moves
leads there. The campaign is laid over the controls whole, and the annealing then mends what it upsets.
"""

import numpy as np

from pipesched._solver.annealing.chain import Chain
from pipesched._solver.annealing.editing import OPEN
from pipesched._solver.problem import Account, Problem


def lay_campaign(chain: Chain, number: int, random: np.random.Generator) -> tuple[float, float] | None:
    """For an account, before it first lacks stock. Gives its hours, if a source can serve it."""
    timeline, wiring, problem = chain.timeline, chain.wiring, chain.timeline.problem
    account, pains = problem.accounts[number], chain.notes.pains[number, :-1]
    way = _find_way(problem, account, random)
    if not way or pains.max() <= 0:
        return None
    product, source = account.product, problem.inlet[way[0]]
    rate = max(timeline.top_rate[way].min() * random.uniform(0.75, 1.0), 1e-6)
    room = min(account.capacity - account.floor, account.most_received, 2 * chain.troubles[number] + 5.0)
    size = max(room * random.uniform(0.5, 1.0), 1.2 * problem.min_batch[product] + 0.1)
    wait = max(problem.segments[arc // 2].reversal_hours for arc in way)
    batches = _batches(problem, way, product, size, random)
    hours = wait + sum(volume for _, volume in batches) / rate
    lacks_at = timeline.marks[np.argmax(pains > 0.2 * pains.max())]
    start = max(0.0, lacks_at - hours - random.exponential(40.0) + 12.0)
    end, stream = start + hours, int(random.choice(wiring.streams_at(source)))
    chain.paint(wiring.cap(stream), start, end, OPEN)
    hour = start
    for own, volume in batches:
        chain.paint(wiring.feed(stream), hour, end, own)
        hour += volume / rate + wait * (hour == start)
    for arc, feeder in zip(way, [stream, *(arc // 2 for arc in way)], strict=False):
        chain.paint(wiring.feed(arc // 2), start, end, 2 * feeder + arc % 2)
        for own in range(len(problem.products)):
            chain.paint(wiring.admit(arc, own), start, end, OPEN)
            if arc == way[-1] or not problem.accepts[account.station, own]:
                chain.paint(wiring.take(arc, own), start, end, rate)
            elif own == product:
                chain.paint(wiring.take(arc, own), start, end, 0.0)
    return start, end


def _find_way(problem: Problem, account: Account, random: np.random.Generator) -> list[int]:
    """Arcs from a source of the product, by a walk back from the depot that visits no station twice."""
    if not problem.accepts[account.station, account.product]:
        return []
    ways = []
    for _ in range(6):
        way, seen = list[int](), [account.station]
        while arcs := [arc for arc in problem.arriving[seen[-1]] if problem.inlet[arc] not in seen]:
            way.insert(0, int(random.choice(arcs)))
            seen.append(problem.inlet[way[0]])
            if problem.gives[seen[-1], account.product] and random.random() < 0.85:
                ways.append(way)
                break
    return min(
        ways, key=lambda way: problem.volume[np.array(way) // 2].sum() * random.lognormal(), default=[]
    )


def _batches(
    problem: Problem, way: list[int], product: int, size: float, random: np.random.Generator
) -> list[tuple[int, float]]:
    """Products and volumes: the batch between two of one that pushes it home, with what must part them."""
    source, depot = problem.inlet[way[0]], problem.outlet[way[-1]]
    sequencer = problem.sequencers[source]
    rooms = [problem.accounts[number].demand.total + 1.0 for number in problem.account_of[depot]]
    odds = problem.gives[source] * (problem.accepts[depot] * np.square(rooms) + 1e-6)
    ahead, pusher = (int(own) for own in random.choice(len(odds), 2, p=odds / odds.sum()))
    spacers = 1.3 * problem.min_batch + 0.3
    leading = [ahead, *sequencer.between(ahead, product)]
    return [
        *((own, spacers[own]) for own in leading if own != product),
        (product, size),
        *((own, spacers[own]) for own in sequencer.between(product, pusher)),
        (pusher, problem.volume[np.array(way) // 2].sum() * random.uniform(1.0, 1.1)),
    ]
