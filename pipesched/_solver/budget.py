"""What one worker may spend: time, or rounds of search."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from time import monotonic

SAME_COST = 1e-7  # relative
GRACE = 3.0  # seconds past the limit in which a plan that is on its way still counts
MOVES_IN_A_ROUND = 2500  # of the annealing


class OutOfTimeError(Exception):
    """The deadline has passed. Whatever was under way is given up."""


class Budget:
    """Choices turn on `effort`, which is counted and not timed, so that a run under a work limit repeats."""

    def __init__(self, seconds: float = inf, rounds: float = inf) -> None:
        self._started = monotonic()
        self.seconds, self._rounds = seconds, rounds
        self.effort = 0.0  # roughly in seconds of one core
        self.rounds = self._moves = 0
        self._overtime = 0.0

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """The first plan and the last are worth having late. The parent ends what takes too long."""
        self._overtime = inf
        try:
            yield
        finally:
            self._overtime = 0.0

    def seconds_left(self) -> float:
        return max(0.0, self._started + self.seconds + self._overtime - monotonic())

    def deadline(self, share: float) -> float:
        """When a share of the time that is left will have gone, by `monotonic`. Overtime does not count."""
        now = monotonic()
        return now + share * max(0.0, self._started + self.seconds - now)

    @property
    def used(self) -> float:
        """The share that is gone."""
        return max(
            (monotonic() - self._started) / self.seconds,
            (self.rounds + self._moves / MOVES_IN_A_ROUND) / self._rounds,
        )

    def pause(self, seconds: float) -> None:
        """So many seconds have gone that do not count."""
        self._started += seconds

    def anneal(self, moves: int, work: int) -> None:
        """Count some moves of the annealing, which took so many steps of one link."""
        self._moves += moves
        self.effort += 5e-6 * moves + 7e-8 * work

    def spend(self, size: int, pivots: int) -> None:
        """Count one solve of a linear program with this many rows and columns."""
        self.effort += 4e-3 + size * (2e-6 + 2e-8 * pivots)
        if not self.seconds_left():
            raise OutOfTimeError
