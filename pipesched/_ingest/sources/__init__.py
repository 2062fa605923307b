"""Where the bytes or rows of a table come from: the case folder, a URL or a database."""

from collections.abc import Callable
from time import sleep
from typing import TypeVar

from pipesched._ingest.grid import PassingError

T = TypeVar("T")

_FIRST_PAUSE, _LONGEST_PAUSE = 2, 60  # seconds


def patiently(attempt: Callable[[], T], attempts: int) -> T:
    """Tries again after a fault that may pass, and never sooner than the server has asked."""
    made = 0
    while True:
        try:
            return attempt()
        except PassingError as error:
            made += 1
            if made == attempts or error.wait > _LONGEST_PAUSE:
                raise PassingError(f"{error} (attempts: {made})") from None
            sleep(max(error.wait, min(_FIRST_PAUSE**made, _LONGEST_PAUSE)))
