"""What a replay finds. Times are hours from the case's start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isclose
from typing import Literal, NamedTuple

from pipesched._domain.parts import Pair, Slug
from pipesched._domain.plan import Cost


@dataclass(frozen=True)
class Fault:
    """A broken rule. `step` and `shipment` are indexes into the plan's lists."""

    rule: str  # its name in docs/rules.md
    hour: float
    message: str
    place: str | None = None  # a station or a segment
    batch: str | None = None
    step: int | None = None
    shipment: int | None = None
    when: str = ""  # the site's date and time; none for a fault of the whole plan

    def __str__(self) -> str:
        rows = {"step": self.step, "shipment": self.shipment}
        where = [f"batch {self.batch}"] if self.batch else []
        where += [f"{kind} {index + 1}" for kind, index in rows.items() if index is not None]
        head = ", ".join(filter(None, [self.when, *where]))
        return f"{head}: {self.message} ({self.rule})".removeprefix(": ")


@dataclass(frozen=True)
class Frame:
    """The line at one instant. Until the next frame every slug moves at a steady speed."""

    hour: float
    contents: Mapping[str, tuple[Slug, ...]]  # from each segment's `from` end; each slug names its batch
    rates: Mapping[str, float]  # each segment's flow until the next frame, never negative
    turned: frozenset[str] = frozenset()  # the segments whose direction is from `to` to `from`


@dataclass(frozen=True)
class Move:
    """One station's injection into, or delivery from, one batch at one steady rate."""

    kind: Literal["injection", "delivery"]
    station: str
    batch: str
    product: str
    start: float
    end: float
    volume: float
    segment: str | None = None  # None on a tree
    downgraded: bool = False  # a receipt of a mix, whose `product` is not its batch's

    def is_continued_by(self, other: "Move") -> bool:
        same = (self.station, self.batch, self.product) == (other.station, other.batch, other.product)
        if not same or self.end != other.start:
            return False
        return isclose(
            self.volume * (other.end - other.start), other.volume * (self.end - self.start), rel_tol=1e-6
        )


@dataclass(frozen=True)
class Cut:
    """An interface's mix at a depot, from its head to its tail. At a heart cut it goes by."""

    station: str
    segment: str
    ahead: str
    behind: str
    kind: str  # "heart", or else the pair's cut
    into: str | None  # the product whose tank takes the mix
    start: float
    end: float
    volume: float = 0.0  # that arrives
    drawn: float = 0.0
    lost_ahead: float = 0.0  # of what is drawn, to another product's tank
    lost_behind: float = 0.0


@dataclass(frozen=True)
class PumpedBatch:
    """What a source injects between two changes of product, counting what it did under earlier plans."""

    name: str
    station: str
    segment: str | None  # None on a tree
    product: str
    volume: float
    start: float
    end: float


@dataclass(frozen=True)
class Contact:
    """Two products meeting at one end of a segment."""

    hour: float
    segment: str
    ahead: str
    behind: str
    batch: str  # the one behind
    cost: float = 0.0
    station: str = ""  # at that end


class Switch(NamedTuple):
    """Something that the control room does: it sets a source or a depot, or starts a segment or a pump."""

    hour: float
    kind: Literal["injection", "delivery", "restart", "reversal", "pump start"]
    asset: str
    cost: float
    rates: Mapping[str, float] = {}  # a station's new setting, by product; none for a stop


class PipeFlow(NamedTuple):
    """A flowing segment at the start of a span."""

    inlet: str
    feed: str | None  # the segment whose pressure it takes over; None where a source injects
    rate: float
    entering: str
    contents: tuple[tuple[str, float], ...]  # products and volumes, inlet first


@dataclass(frozen=True)
class PumpedSpan:
    """A time in which the same pumps draw the same power."""

    start: float
    end: float
    flowing: Mapping[str, PipeFlow]  # by segment, each after the one that feeds it
    kilowatts: Mapping[str, float]  # by running pump
    cost: float


class Gradient(NamedTuple):
    """The pressure along a flowing segment, in bar. It is straight between points."""

    suction: float  # before the pumps
    points: tuple[tuple[float, float], ...]  # km from the `from` end, and bar; from inlet to outlet


@dataclass(frozen=True)
class StockCurve:
    """Straight between points. An hour stands twice where the stock jumps."""

    hours: tuple[float, ...]
    level: tuple[float, ...]
    backlog: tuple[float, ...]
    turned_away: float = 0.0  # supply that found no room
    received: tuple[tuple[float, float, float], ...] = ()  # by pipe or shipment: start, end and volume
    given: tuple[tuple[float, float, float], ...] = ()


@dataclass(frozen=True)
class Shortage:
    """A volume that one stock is charged for at one time."""

    station: str
    product: str
    hour: float
    volume: float
    cost: float


@dataclass(frozen=True)
class Replay:
    faults: tuple[Fault, ...]
    cost: Cost
    finish: float  # when the last step ends
    frames: tuple[Frame, ...]  # at 0, wherever a step starts or ends or a slug leaves, and at the horizon
    moves: tuple[Move, ...]
    interfaces: tuple[Contact, ...]  # each new one, where and when it is made
    arrivals: tuple[Contact, ...]  # each change of product at a segment's outlet
    stock: Mapping[Pair, StockCurve]
    shortages: tuple[Shortage, ...]  # the backlog at each due time, and at the horizon's end
    below_target: Mapping[Pair, float]
    below_quota: Mapping[Pair, float]
    switches: tuple[Switch, ...] = ()  # in time order, free ones too; what holds at hour 0 is none
    dips: tuple[Shortage, ...] = ()  # the deepest under a safety stock, at the start of its 24 hours
    turned_away: tuple[Shortage, ...] = ()  # supply that has a penalty, at the start of each period
    run_outs: int = 0  # tanks whose customers wait at some time, due or not
    unheld: tuple[str, ...] = ()  # the firm batches that are missed, at their source or at a depot
    batches: tuple[PumpedBatch, ...] = ()  # in the order in which they start
    taken: Mapping[tuple[str, str], float] = field(default_factory=dict)  # by batch and depot, all told
    pumping: tuple[PumpedSpan, ...] = ()  # where the case has pumps; `pressure_profile` reads it
    cuts: tuple[Cut, ...] = ()  # in time order, where interfaces have volume
    receipts: tuple[Move, ...] = ()  # there: the deliveries, by the tank that they go into

    @property
    def valve_moves(self) -> tuple[Move, ...]:
        """The moves as a control room makes them, with a valve that turns at each cut."""
        if not self.receipts:
            return self.moves
        return (*(move for move in self.moves if move.kind == "injection"), *self.receipts)

    @property
    def changes(self) -> int:
        """How often a source or a depot starts, stops, or changes product or rate."""
        return sum(switch.kind in ("injection", "delivery") for switch in self.switches)

    @property
    def restarts(self) -> int:
        return sum(switch.kind == "restart" for switch in self.switches)

    @property
    def reversals(self) -> int:
        return sum(switch.kind == "reversal" for switch in self.switches)

    @property
    def valid(self) -> bool:
        return not self.faults
