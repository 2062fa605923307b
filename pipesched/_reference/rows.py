"""A short way to write a named family of constraints."""

from collections.abc import Iterable
from typing import Any

from pyomo.environ import ConstraintList

from pipesched._model.highs import Model


def add(model: Model, name: str, rows: Iterable[Any]) -> None:
    """Add rows under a name, which docs/paper.md lists. A row with no variable in it is left out."""
    if model.component(name) is None:
        model.add_component(name, ConstraintList())
    for row in rows:
        if row is not True:
            model.component(name).add(row)
