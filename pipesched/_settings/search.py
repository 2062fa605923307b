"""[search]: how and how long the solver looks for a plan. [replan]: how much of the last plan it keeps."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from pipesched._settings.sections import Section

ROLLING_LOOKAHEAD = 72.0
ROLLING_RESERVE = 8.0


class SearchSettings(Section):
    aim: Literal["steady", "cheapest"] = "steady"
    time_limit: PositiveFloat = 120.0  # seconds
    work_limit: PositiveInt | None = None  # rounds of search; replaces the time limit, so runs repeat
    seed: NonNegativeInt = 0
    workers: PositiveInt | None = None  # processes; by default one per core, up to four
    formulation: Literal["auto", "milp", "paper"] = "auto"
    tie_break: Literal["finish", "steady"] = "finish"


class ReplanSettings(Section):
    frozen_hours: NonNegativeFloat = 12.0  # from now; kept for as long as they can be run
    steady_hours: NonNegativeFloat = 48.0  # from now; change only when the inputs have changed
    min_saving: float = Field(default=0.005, ge=0, le=1)  # share of the running cost that is worth a change
    lookahead_hours: float | None = Field(
        default=None, ge=0, le=2160
    )  # how far past the horizon orders count
    reserve_hours: NonNegativeFloat | None = None  # of mean demand, that a new plan leaves spare in each tank
    scenario_seconds: PositiveFloat = 15.0  # the time limit of each scenario of a study
    window_slots: int = Field(default=12, ge=1, le=1000)  # start times that a window study tries
    stress_points: int = Field(default=3, ge=1, le=100)  # times at which a stress study fails each asset

    def lookahead(self, *, fixed_start: bool) -> float:
        """A case with a start of its own ends where its author ended it, unless it says otherwise."""
        if self.lookahead_hours is not None:
            return self.lookahead_hours
        return 0.0 if fixed_start else ROLLING_LOOKAHEAD

    def reserve(self, *, fixed_start: bool) -> float:
        """Only a case that rolls on meets new forecasts every night."""
        if self.reserve_hours is not None:
            return self.reserve_hours
        return 0.0 if fixed_start else ROLLING_RESERVE
