"""Full pipes: each segment is a queue of slugs, outlet first. As much leaves the first as enters the last."""

from pipesched._solver.simulation.layout import NONE, TINY, Line, Running, inlined


@inlined
def open_slug(now: Running, link: int, product: int) -> bool:
    """Another product enters. Was there room in the arrays?"""
    flow = now.flows[link]
    if flow.count + 2 >= now.slugs.shape[1]:
        return False
    last, new = now.slugs[link, flow.count - 1], now.slugs[link, flow.count]
    new.product, new.ahead, new.used, new.inherited, last.behind = product, last.product, 0, 0, product
    new.volume = new.entered = new.injected = new.delivered = new.taken = 0.0
    new.tag = NONE  # until its feeder's batch is known
    flow.count += 1
    return True


@inlined
def push(line: Line, now: Running, link: int, volume: float) -> None:
    """What enters takes on the marks of the batch that it comes from."""
    flow, slugs = now.flows[link], now.slugs
    last = slugs[link, flow.count - 1]
    slugs[link, 0].volume -= volume
    last.volume += volume
    last.entered += volume
    last.behind = NONE
    if last.tag == NONE:
        last.tag = now.flows[flow.feeder].tag if flow.feeder >= line.segments else slugs[flow.feeder, 0].tag
    if flow.feeder < line.segments:
        slugs[flow.feeder, 0].used |= 1 << (link & 63)
        last.inherited |= slugs[flow.feeder, 0].inherited


@inlined
def is_spent(now: Running, link: int) -> bool:
    """Whether the slug at the outlet has all left."""
    flow = now.flows[link]
    return bool(flow.count > 1 and flow.flow > 0 and now.slugs[link, 0].volume < 10 * TINY)


@inlined
def drop_slug(now: Running, link: int) -> None:
    flow, slugs = now.flows[link], now.slugs
    slugs[link, 1].volume += slugs[link, 0].volume
    flow.count -= 1
    for place in range(flow.count):
        slugs[link, place] = slugs[link, place + 1]
