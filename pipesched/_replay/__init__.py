"""Runs a plan through the line by the rules of docs/rules.md. It knows nothing of how plans are made.

`run.py` is the way through: `rules/stations.py` turns each step into flows, `line.py` moves the liquid, and
`ledger.py` books what that does to each stock. Every rule watches one of those three.
"""

from pipesched._replay.result import Fault, Replay
from pipesched._replay.rules.pressure import pressure_profile
from pipesched._replay.run import check_claims, name_batches, replay
from pipesched._replay.state import LineState, case_from, state_at

__all__ = [
    "Fault",
    "LineState",
    "Replay",
    "case_from",
    "check_claims",
    "name_batches",
    "pressure_profile",
    "replay",
    "state_at",
]
