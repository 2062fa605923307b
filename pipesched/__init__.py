"""Event-aware scheduling for multi-product oil pipelines. docs/api.md describes what is public."""

from importlib import import_module
from typing import TYPE_CHECKING

from pipesched._api.commands import check, plan, verify
from pipesched._domain.errors import Finding, InputError, PipeschedError
from pipesched._domain.plan import Cost
from pipesched._domain.verdict import RunOut, Verdict

__all__ = [
    "Chart",
    "Cost",
    "Finding",
    "InputError",
    "Pipeline",
    "PipeschedError",
    "RunOut",
    "Schedule",
    "Verdict",
    "check",
    "compare",
    "plan",
    "verify",
]

# These need pandas and Matplotlib, which take a second to import.
_ON_FIRST_USE = {"Pipeline": "pipeline", "Chart": "schedule", "Schedule": "schedule", "compare": "schedule"}

if TYPE_CHECKING:
    from pipesched._api.pipeline import Pipeline
    from pipesched._api.schedule import Chart, Schedule, compare
else:

    def __getattr__(name: str) -> object:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'pipesched' has no attribute {name!r}")
        return getattr(import_module(f"pipesched._api.{_ON_FIRST_USE[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
