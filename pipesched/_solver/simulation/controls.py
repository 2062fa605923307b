"""Tracks: the step functions of time that tell the line what to do.

| Track | One for each | Value |
|---|---|---|
| feed | segment | twice the link that feeds it, plus the end at which that does |
| admit | arc and product | the most that may enter it while that product is offered |
| take | arc and product | the rate that the depot wants while that product arrives |
| product | stream | what it injects, or SAME |
| cap | stream | the most that it injects |
| load | route and product | the volume of a load that leaves then |
| kept | link, twice | the product and the rate of its valve in the plan in force; never edited |
| tariff | station | the price of a kWh; never edited |

Since a depot's wish goes by product, its valve turns at the interface, wherever that comes to lie. Since
all else goes by the clock, the effect of an edit leaves the line with the batches that it touched.
"""

from pipesched._solver.simulation.layout import NEVER, TINY, Controls, compiled, inlined


@inlined
def place_of(controls: Controls, track: int, hour: float) -> int:
    """The setting that holds at an hour."""
    low, high = 0, controls.counts[track]
    while high - low > 1:
        middle = (low + high) >> 1
        if controls.settings[track, middle].hour <= hour + TINY:
            low = middle
        else:
            high = middle
    return low


@inlined
def end_of(controls: Controls, track: int, place: int) -> float:
    return controls.settings[track, place + 1].hour if place + 1 < controls.counts[track] else NEVER


@inlined
def read(controls: Controls, track: int, hour: float) -> tuple[float, float]:
    """The value at an hour, and until when it holds."""
    place = place_of(controls, track, hour)
    return controls.settings[track, place].value, end_of(controls, track, place)


@compiled
def _cut(controls: Controls, track: int, hour: float) -> int:
    """Make a setting begin at an hour, and give its place."""
    settings, place = controls.settings, place_of(controls, track, hour)
    if settings[track, place].hour >= hour - TINY:
        return place
    for later in range(controls.counts[track], place, -1):
        settings[track, later] = settings[track, later - 1]
    settings[track, place + 1].hour = hour
    controls.counts[track] += 1
    return place + 1


@compiled
def rewrite(controls: Controls, track: int, start: float, end: float, factor: float, value: float) -> None:
    """Between two hours, multiply a track by a factor and add a value. A full track is left alone."""
    settings = controls.settings
    if end <= max(start, 0.0) + 2 * TINY or controls.counts[track] + 2 > settings.shape[1]:
        return
    first = _cut(controls, track, max(start, 0.0))
    last = _cut(controls, track, end) if end < NEVER else controls.counts[track]
    for place in range(first, last):
        settings[track, place].value = settings[track, place].value * factor + value
    kept = max(first, 1)
    for place in range(kept, controls.counts[track]):
        if settings[track, place].value != settings[track, kept - 1].value:
            settings[track, kept] = settings[track, place]
            kept += 1
    controls.counts[track] = kept
