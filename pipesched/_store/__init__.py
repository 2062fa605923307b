"""The DuckDB file that keeps each run's inputs, findings and plan, the incidents, and the mails sent."""

from pipesched._store.database import StoreError
from pipesched._store.plans import with_incident
from pipesched._store.records import Basis, PlanEntry, PlanRecord, Result, Run, Standing
from pipesched._store.store import Store

__all__ = [
    "Basis",
    "PlanEntry",
    "PlanRecord",
    "Result",
    "Run",
    "Standing",
    "Store",
    "StoreError",
    "with_incident",
]
