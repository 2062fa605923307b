"""The rows on legs: full pipes, batch sizes, free interfaces and delivery sizes.

For leg l, with in(l) and out(l) the sums of the flows into and out of it:

    full_pipes     out(l) - in(l) <= held(l), with equality once the next leg has arrived
    batch_sizes    in(l) >= min_batch once the next leg has entered; injected(l) <= max_batch
    interfaces     a trace of l enters while the leg that spares it its interface is at the station
"""

from dataclasses import dataclass

import numpy as np

from pipesched._solver.problem import TOLERANCE, TRACE, Flags, Floats, Ints
from pipesched._solver.timing.flows import FlowColumns
from pipesched._solver.timing.program import LinearProgram, keyed, totals

_NEGLIGIBLE = TOLERANCE / 20


class PipeRows:
    """They may be broken at a high price, so that any guess at the timing can be solved and improved."""

    def __init__(self, program: LinearProgram, flows: FlowColumns) -> None:
        self._program, self._flows = program, flows
        routing = flows.routing
        self.price = 3 * routing.problem.dearest_unit + 10 * routing.problem.interface_cost.max()
        self._breaches: list[tuple[Ints, Ints, int]] = []
        self._held, self._least = routing.leg_column("held"), routing.leg_column("least")
        self._gone, self._closed = routing.leg_column("gone"), routing.leg_column("closed")
        self._balance()
        self._least_sizes()
        self._credits()
        most = routing.leg_column("most")
        injected = flows.injections[np.isfinite(most[flows.into[flows.injections]])]
        limited, row = np.unique(flows.into[injected], return_inverse=True)
        program.put(
            program.rows(keyed("batch_sizes.most", routing.leg_keys[limited]), most=most[limited])[row],
            injected,
        )

    def breaches(self, values: Floats) -> Ints:
        """By phase: 1 where a broken row wants it to begin later, -1 where sooner."""
        wish = np.zeros(len(self._flows.routing.station), dtype=np.int64)
        for columns, phases, direction in self._breaches:
            wish[phases[values[columns] > _NEGLIGIBLE]] = direction
        return wish

    def blame(self, columns: Ints, phases: Ints, direction: int) -> None:
        """Count columns as breaches, to be mended by moving the beginnings of phases."""
        self._breaches.append((columns, phases, direction))

    def left_over(self, values: Floats) -> Floats:
        """What is still in the pipe of each leg at the end."""
        flows = self._flows
        return np.asarray(self._held + flows.by_leg(flows.into, values) - flows.by_leg(flows.out_of, values))

    def may_begin(self, values: Floats) -> Flags:
        """By phase: whether these values would still hold if it began within the horizon."""
        flows = self._flows
        entered = flows.by_leg(flows.into, values)
        ready = np.ones(len(flows.routing.station) + 1, dtype=bool)
        ready[self._gone[self.left_over(values) > TRACE / 10]] = False
        needed = np.where(flows.routing.leg_column("inherited"), np.minimum(self._least, TRACE), self._least)
        ready[self._closed[entered < needed - _NEGLIGIBLE]] = False
        return ready[:-1]

    def _allow_breach(
        self, name: str, rows: Ints, legs: Ints, sign: float, phases: Ints, direction: int
    ) -> None:
        columns = self._program.relax(keyed(name, self._flows.routing.leg_keys[legs]), rows, sign, self.price)
        self.blame(columns, phases[legs], direction)

    def _balance(self) -> None:
        """All of a leg leaves before the next one arrives. No more of it leaves than there is.

        Where phases overlap, what stays of a leg pays a toll instead.
        """
        program, flows = self._program, self._flows
        gone = flows.started(self._gone) & (not flows.scope.overlap)
        rows = program.rows(
            keyed("full_pipes", flows.routing.leg_keys), np.where(gone, self._held, -np.inf), self._held
        )
        for legs, sign in ((flows.out_of, 1.0), (flows.into, -1.0)):
            columns = np.flatnonzero(legs >= 0)
            program.put(rows[legs[columns]], columns, sign)
        legs = np.flatnonzero(gone)
        self._allow_breach("full_pipes.surplus", rows[legs], legs, 1.0, self._gone, 1)
        self._allow_breach("full_pipes.deficit", rows[legs], legs, -1.0, self._gone, -1)

    def _least_sizes(self) -> None:
        """A trace of linefill frees a leg from the least size, so it weighs as much as that size."""
        flows, inherited = self._flows, np.append(self._flows.routing.leg_column("inherited"), False)
        least = np.where(inherited[:-1], np.minimum(self._least, TRACE), self._least)
        bound = np.append(flows.started(self._closed) & (least > 0), False)
        columns = np.flatnonzero(bound[flows.into] & (inherited[flows.out_of] | ~inherited[flows.into]))
        weights = np.where(
            inherited[flows.out_of[columns]], np.maximum(least[flows.into[columns]] / TRACE, 1.0), 1.0
        )
        legs = np.flatnonzero(bound)
        rows = self._program.rows(keyed("batch_sizes.least", flows.routing.leg_keys[legs]), least=least[legs])
        self._program.put(rows[np.searchsorted(legs, flows.into[columns])], columns, weights)
        self._allow_breach("batch_sizes.lacking", rows, legs, 1.0, self._closed, 1)

    def _credits(self) -> None:
        """An interface goes on for free only if some of the leg that brought it goes on too."""
        flows, routing = self._flows, self._flows.routing
        relieved = routing.leg_column("relieved")
        legs = np.flatnonzero(flows.started(relieved) & (relieved != self._closed))
        until = np.full(len(relieved) + 1, -1)
        until[legs] = relieved[legs]
        columns = np.flatnonzero(flows.phase < until[flows.into])
        rows = self._program.rows(keyed("interfaces", routing.leg_keys[legs]), least=TRACE)
        self._program.put(rows[np.searchsorted(legs, flows.into[columns])], columns)
        self._allow_breach("interfaces.lacking", rows, legs, 1.0, relieved, 1)


@dataclass(frozen=True)
class Ruling:
    raised: bool  # to the least size, or else dropped
    runs_out: bool  # the leg ends just as the plan does, so the least size binds though no other follows


class DeliveryRows:
    """Keeps within its sizes what a depot takes from one leg while one set of limits holds.

    "Nothing, or at least so much" is no linear row. So a delivery that comes out too small is ruled to be one
    or the other.
    """

    def __init__(
        self, program: LinearProgram, flows: FlowColumns, legs: PipeRows, rulings: dict[int, Ruling]
    ) -> None:
        routing, sizes = flows.routing, flows.grid.delivery_sizes
        least, most = sizes[..., 0], sizes[..., 1]
        spells = (sizes != np.concatenate([sizes[:1], sizes[:-1]])).any(axis=2).cumsum(axis=0)
        period, station = flows.period[flows.deliveries], flows.station[flows.deliveries]
        limited = (least[period, station] > 0) | np.isfinite(most[period, station])
        self._columns, period, station = flows.deliveries[limited], period[limited], station[limited]
        keys = keyed("delivery_sizes", routing.leg_keys[flows.out_of[self._columns]], spells[period, station])
        self._keys, first, self._delivery = np.unique(keys, return_index=True, return_inverse=True)
        period, station, self._leg = period[first], station[first], flows.out_of[self._columns[first]]
        spell, gone = spells[period, station], routing.leg_column("gone")[self._leg]
        self._before = routing.leg_column("delivered")[self._leg] * (spell == 0)
        self._least = least[period, station] - self._before
        self._passes, self._legs = flows.started(gone), legs
        self._rulings = [rulings.get(key) for key in self._keys.tolist()]
        self._exact = np.zeros(len(first), dtype=bool)
        self._exact[
            self._delivery[np.isin(flows.period[self._columns], range(flows.scope.first, flows.scope.exact))]
        ] = True

        binds = [
            bool(ruling and (passes or ruling.runs_out))
            for ruling, passes in zip(self._rulings, self._passes, strict=True)
        ]
        raised = np.array([bool(ruling and ruling.raised) for ruling in self._rulings], dtype=bool)
        self._raised, dropped = np.flatnonzero(np.logical_and(binds, raised)), np.logical_and(binds, ~raised)
        floor = np.full(len(first), -np.inf)
        floor[self._raised] = self._least[self._raised]
        rows = program.rows(
            self._keys, floor, np.where(dropped, 0.0, np.maximum(most[period, station] - self._before, 0.0))
        )
        program.put(rows[self._delivery], self._columns)
        lacking = keyed("delivery_sizes.lacking", self._keys[self._raised])
        self._lacking = program.relax(lacking, rows[self._raised], 1.0, legs.price)
        legs.blame(self._lacking, gone[self._raised], 1)

    def new_rulings(self, values: Floats) -> dict[int, Ruling]:
        """For deliveries that are too small. One that was raised in vain is dropped."""
        taken = totals(self._delivery, values[self._columns], len(self._keys))
        runs_out = ~self._passes & (self._legs.left_over(values)[self._leg] < 2 * TOLERANCE)
        small = (taken + self._before > TOLERANCE / 2) & (taken < self._least - TOLERANCE / 2)
        found = {}
        for n in np.flatnonzero(small & self._exact & (self._passes | runs_out)).tolist():
            old = self._rulings[n]
            worth_raising = n not in self._raised and (old.raised if old else taken[n] > self._least[n] / 3)
            new = Ruling(
                bool(self._before[n] > 0 or worth_raising), bool(runs_out[n] or (old and old.runs_out))
            )
            if new != old:
                found[int(self._keys[n])] = new
        return found
