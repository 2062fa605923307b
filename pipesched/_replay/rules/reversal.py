"""Reversal: a reversible segment may change direction once it has stood still for long enough."""

from math import inf

from pipesched._domain.case import SECOND, Case
from pipesched._replay.result import Fault, Switch
from pipesched._replay.rules.batch_sizes import check_least
from pipesched._replay.rules.full_pipes import Pipe


class Reversals:
    def __init__(self, case: Case, faults: list[Fault]) -> None:
        self.made: list[Switch] = []
        self.flowed_until = {name: -hours for name, hours in case.carried.rested.items()}
        self._case, self._faults = case, faults

    def reverse(self, pipe: Pipe, hour: float) -> None:
        """This ends the batch that was entering. The one at the new inlet counts as starting linefill."""
        segment, rested = pipe.segment, hour - self.flowed_until.get(pipe.name, -inf)
        if not segment.reversible:
            self._faults.append(Fault("reversal", hour, f"{pipe.name} is not reversible", pipe.name))
        elif rested < segment.reversal_hours - SECOND:
            message = (
                f"{pipe.name} reverses after standing for {max(0.0, rested):.4g} h, "
                f"under its minimum of {segment.reversal_hours:g} h"
            )
            self._faults.append(Fault("reversal", hour, message, pipe.name))
        pipe.turn()
        check_least(self._case, pipe, pipe.parcels[0], hour, self._faults)
        pipe.parcels[-1].from_linefill, pipe.parcels[-1].injected = True, 0.0
        self.made.append(Switch(hour, "reversal", pipe.name, segment.reversal_cost))
