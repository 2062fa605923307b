"""Shares one capacity among shippers: pro rata, or by history with a part set aside for new shippers."""

from collections.abc import Mapping
from typing import TypeVar

from pipesched._settings.shippers import ShipperSettings

K = TypeVar("K")
Volumes = Mapping[str, float]  # by shipper


def by_weight(volume: float, limits: Mapping[K, float], weights: Mapping[K, float]) -> dict[K, float]:
    """Nobody gets more than their limit, and what that frees is shared again by the same weights."""
    shares = dict.fromkeys(limits, 0.0)
    waiting = sorted((key for key in limits if weights[key] > 0), key=lambda key: limits[key] / weights[key])
    for at, key in enumerate(waiting):
        fair = max(volume, 0.0) * weights[key] / sum(weights[other] for other in waiting[at:])
        shares[key] = min(limits[key], fair)
        volume -= shares[key]
    return shares


def share(
    capacity: float,
    wanted: Volumes,
    nominated: Volumes,
    history: Volumes,
    settings: ShipperSettings,
    *,
    set_aside: bool = True,
) -> dict[str, float]:
    """`wanted` is what other bottlenecks have left of a nomination. The weight stays the whole of it."""
    if settings.policy == "pro_rata":
        return by_weight(capacity, wanted, nominated)
    regular = {name: volume for name, volume in wanted.items() if history.get(name, 0.0) > 0}
    new = {name: volume for name, volume in wanted.items() if name not in regular}
    limits = {name: min(volume, settings.new_limit * capacity) for name, volume in new.items()}
    shares = by_weight(settings.new_share * capacity if set_aside else 0.0, limits, nominated)
    shares |= by_weight(capacity - sum(shares.values()), regular, history)
    # What the regular shippers leave is not wasted.
    unmet = {name: volume - shares[name] for name, volume in new.items()}
    for name, more in by_weight(capacity - sum(shares.values()), unmet, nominated).items():
        shares[name] += more
    return shares
