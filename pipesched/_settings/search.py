"""[search]: how long and how the solver looks for a plan."""

from typing import Literal

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from pipesched._settings.section import Section


class SearchSettings(Section):
    aim: Literal["steady", "cheapest"] = "steady"
    time_limit: PositiveFloat = 120.0  # seconds
    work_limit: PositiveInt | None = None  # rounds of search; replaces the time limit, so runs repeat
    seed: NonNegativeInt = 0
    workers: PositiveInt | None = None  # processes; by default one per core, up to four
    formulation: Literal["auto", "milp", "paper"] = "auto"
    tie_break: Literal["finish", "steady"] = "finish"
