"""Matches a name as it was typed to the name as it was declared."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from pipesched._ingest.schema import Kind

_INVISIBLE = re.compile(
    "\x1b\\[[0-9;]*m|"  # a terminal's colour code
    "[\x00-\x08\x0e-\x1f\x7f\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\ud800-\udfff]"
)
_DASH = re.compile(" ?[-\u2010-\u2015\u2212] ?")
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0+)?")


def tidy(text: str) -> str:
    """Drops what cannot be seen: outer spaces, control characters, and how accents are stored."""
    if text.isascii() and text.isprintable():
        return text.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text).replace("\u00a0", " ")).strip()


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Equal for two spellings that differ only in letter case, width, spacing or kind of dash."""
    return _DASH.sub("-", " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split()))


def suggestion(text: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    by_fold = {fold(name): name for name in sorted(known)}
    if near := get_close_matches(fold(text[:200]), by_fold, n=1):
        return f"; did you mean {by_fold[near[0]]!r}?"
    listed = ", ".join(list(by_fold.values())[:12]) + (", ..." if len(by_fold) > 12 else "")
    return f"; known are {listed}" if listed else ""


class Names:
    def __init__(self) -> None:
        self._by_fold: dict[Kind, dict[str, set[str]]] = {
            kind: {} for kind in (Kind.STATION, Kind.PRODUCT, Kind.SEGMENT, Kind.ASSET)
        }

    def declare(self, kind: Kind, name: str) -> None:
        for each in (kind,) if kind is Kind.PRODUCT else (kind, Kind.ASSET):
            self._by_fold[each].setdefault(fold(name), set()).add(name)

    def of(self, *kinds: Kind) -> list[str]:
        return sorted({name for kind in kinds for names in self._by_fold[kind].values() for name in names})

    def find(self, kind: Kind, text: str) -> str | None:
        names = self._by_fold[kind].get(fold(text), set())
        if text in names:
            return text
        return next(iter(names)) if len(names) == 1 else None

    def find_by_number(self, kind: Kind, text: str) -> str | None:
        """A spreadsheet turns the station 007 into 7, and a data frame the product 95 into 95.0."""
        if not (number := _WHOLE_NUMBER.fullmatch(text)):
            return None
        same = [
            name for name in self.of(kind) if (own := _WHOLE_NUMBER.fullmatch(name)) and own[1] == number[1]
        ]
        return same[0] if len(same) == 1 else None

    def knows(self, text: str) -> bool:
        return any(fold(text) in self._by_fold[kind] for kind in (Kind.ASSET, Kind.PRODUCT))
