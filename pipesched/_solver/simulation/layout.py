"""The arrays that the compiled simulation works on, and how its functions are compiled.

A *link* is anything that carries flow: a segment, or one *stream* of a source, which is a pipe of no volume
with a product of its own. Segments come first. Each link has one valve: a segment's is that of the depot
at its outlet, and a stream's is its injection.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

Records = Any  # a NumPy array with named fields, which type checkers cannot follow
Record = Any
Function = TypeVar("Function", bound=Callable[..., Any])

NONE = -1
SAME = -2  # as a stream's product: whatever stands at the inlet that it feeds
CARRIED = -3  # as a slug's neighbour: see `Line.credits`
SOURCE, DEPOT = range(2)
HEAD, PURE, TAIL = range(3)  # see `Reach`
NEVER = 1e18  # an hour or a limit; fast arithmetic has no infinity
TINY = 1e-9

_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # nothing is allocated, and counting references would cost more than the work
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """For functions that only other compiled functions call."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """The same for small or hot ones, where passing the arrays would cost more than the work."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def _record(numbers: str = "", floats: str = "", pairs: str = "", float_pairs: str = "") -> np.dtype[Any]:
    fields: list[Any] = [(name, "i8") for name in numbers.split()] + [(name, "f8") for name in floats.split()]
    fields += [(name, "i8", 2) for name in pairs.split()] + [(name, "f8", 2) for name in float_pairs.split()]
    return np.dtype(fields, align=True)


# What the case says. Pairs are by inlet end for a link, and by SOURCE and DEPOT for a station.
LINK = _record(
    "feed_track cap_track kept_track",
    "volume restart_price reversal_hours reversal_price top_rate max_pressure",
    "inlet take_track admit_track tariff_track first_pump pumps takes_mix",
)
STATION = _record(
    "receives", "min_opening min_pressure suction top_rate", "streams shared", "change_price min_run min_rest"
)
LIMIT = _record("", "least most")
PRODUCT = _record("", "min_batch max_batch lot_size weight")  # the last in bar for a metre of head
PUMP = _record("", "shutoff droop power start_price")  # `power` is the kW for a bar and a unit of rate
CUT = _record("into strictness", "half price")  # `into` is NONE for a mid cut
PERIOD = _record("ends_day closes", "start end days change_price")
ACCOUNT = _record(
    "station product",
    "level floor capacity target target_price settling_hours most_received least_injected most_injected "
    "quota_price refusal_price safety_stock safety_price reserve ceiling reserve_price "
    "run_out_price breach_price softness",
)
ENTRY = _record(  # of one account at one mark, and in the period after it
    "", "price due_price demand supply offered high_jump low_jump uneven held sent received usable"
)
LOAD = _record("track trip origin destination leaves arrives usable", "departs most price")
FIRM = _record("station product tag depot", "volume earliest latest")  # a batch, or what a depot takes of one
PRICES = _record("", "breach margin drift brief_step brief_hours short_run short_hours firm hope")

# What changes as the line runs.
FLOW = _record(
    "side flowed_side flowing feeder count product take_for admit_for valve piece_account "
    "batch_product held tag unwanted pumps booked mix_ahead mix_behind mix_into reach next_reach",
    "flowed_until feed_until take_until admit_until take_wish admit least wish most below_least below_wish "
    "below_most take_least take_most gap flow take valve_rate piece_start piece_rate "
    "batch_start batch_volume batch_due batch_lot owed tariff loss need pressure mix_left mix_edge mix_price",
)
SLUG = _record("product ahead behind used inherited tag", "volume entered injected delivered taken")
USE = _record("", "", "products count", "rate")  # of a station, in one step
DESK = _record("known stirred", "set_at switched_at")  # see `operations`
VALVE = _record("", "rate last_rate set_rate opened")
TALLY = _record("pieces", "cost breach changed_at")  # of one period
PIECE = _record("next", "start end rate")  # of steady flow into or out of an account
SWING = _record(
    "first", "got gave peak rise dip usable_dip fall unsettled received"
)  # of one account in one period
KINK = _record("", "hour got gave settled")
SETTING = _record("", "hour value")
CELL = _record("side feeder inlet_product product pumps", "flow take")  # of one link in one step


class Line(NamedTuple):
    """The case."""

    segments: int
    links: Records
    stations: Records
    products: Records
    periods: Records
    limits: Records  # by period, and then arcs, sources, depots and delivery sizes in turn
    valves: Records  # by SOURCE or DEPOT, station and product: the account, or NONE if it cannot be served
    contacts: Records  # by the product ahead and behind: the price, or NEVER
    cuts: Records  # by arc, and the product ahead and behind; empty where no interface has a volume
    credits: Records  # by arc and onward segment: what the starting slug at its outlet may follow for free
    dues: Records  # by a batch's tag and a station: all that it is to take of it, or NEVER
    prices: Records


class Ledger(NamedTuple):
    """The case's stocks."""

    accounts: Records
    entries: Records  # by account and mark
    loads: Records
    firm: Records


class Pumping(NamedTuple):
    """The case's hydraulics. Without pumps, these are empty."""

    pumps: Records  # those of each arc together
    top_rates: Records  # by period and pump
    losses: Records  # by arc, product and evenly spaced rates: the bar lost in a segment full of it


class Controls(NamedTuple):
    """What the search chooses: *tracks*, each a step function of time. See `controls`."""

    settings: Records  # by track, in order of time
    counts: Records


class Running(NamedTuple):
    """The line at one instant."""

    flows: Records
    slugs: Records  # by segment, outlet first
    uses: Records
    desks: Records  # by station, and then SOURCE or DEPOT
    valves: Records  # by desk, and then product
    rooms: Records  # by account: what a depot with no tank may still receive
    order: Records  # the links, each after its feeder
    kinks: Records


class History(NamedTuple):
    """What happened in each period. There are two pages of it, so that a move can be taken back."""

    page: Records  # by period: the page that holds
    flows: Records  # by page and period: `Running` at the period's end
    slugs: Records
    desks: Records
    valves: Records
    tallies: Records
    pieces: Records
    swings: Records  # by page, account and period
    misses: Records  # by page, period and firm batch: how far the nearest batch is from holding it


class Trace(NamedTuple):
    """Every step of the last whole run."""

    steps: Records  # one number
    hours: Records
    cells: Records  # by step and link
