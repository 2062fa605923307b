"""The next plan from the one in force, and what-if studies around it. Nothing here knows a store or a file.

The store and the report import `records` from here, and must not pay for loading the solver.
"""

from pipesched._replan.changes import diff
from pipesched._replan.measurements import readings_of
from pipesched._replan.revise import revise

__all__ = ["diff", "readings_of", "revise"]
