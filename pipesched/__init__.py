"""Event-aware scheduling for multi-product oil pipelines. docs/api.md describes what is public."""

from pipesched._api import check, plan, verify
from pipesched._domain.errors import Finding, InputError, PipeschedError
from pipesched._domain.plan import Cost
from pipesched._domain.verdict import RunOut, Verdict

__all__ = ["Cost", "Finding", "InputError", "PipeschedError", "RunOut", "Verdict", "check", "plan", "verify"]
