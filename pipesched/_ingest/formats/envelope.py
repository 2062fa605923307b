"""What a reply says beside its rows: that the export failed, that there are more pages, or something else.

A key is passed over in silence only if it is known to be harmless. So the word lists here decide how
well a finding is worded and which replies are accepted, and a word that they lack never hides a fault.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pipesched._ingest.context import Context
from pipesched._ingest.grid import UnreadableError
from pipesched._ingest.quantities import is_unit, same_volume_unit
from pipesched._ingest.times import is_zone


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_FILLER = _set("is has was x odata of the")
_WRAPPERS = _set("meta metadata header headers info response result results status data d body links link")
_FAILURE = _set("error errors err exception exceptions fault faults failed failure failures")
_SUCCESS = _set("success successful succeeded ok")
_STATUS = _set("status state code result outcome return response http rc")
_MESSAGE = _set("message messages msg text reason detail")
_ALL_WELL = _SUCCESS | _set("true 200 0 complete completed done finished ready none")
_BAD_NEWS = (
    "error|failed|expired|denied|unauthori|unavail|invalid|forbidden|timed? ?out|truncat|partial|incompl"
)

_MORE = _set("more next truncated partial incomplete exceeded remaining")
_LAST = _set("last done complete finished end final page list")
_BACK = _set("prev previous before")
_CURSOR = _set("cursor token continuation bookmark marker after scroll")
_COUNTED = _set("total count num number record records row rows item items element elements results entries")
_COUNTED |= _set("result size found matched returned hits length")
_PAGE_SIZE = _set("limit page per size max results top take rows items")
_POSITION = _set("offset skip start index at page current number no")
_PAGING_HEADER = re.compile(r"(?i)x-(?!rate)(\w+-)*(total|next|more|continuation|truncated)(-\w+)*")

# Of the request and the reply themselves: when, by whom, how quickly.
_HARMLESS = _set(
    """generated generation created exported export extracted retrieved updated modified last at on by as time
    timestamp date datetime utc iso ts server service source system provider generator app api version schema
    format kind type object request correlation trace transaction id uuid etag took elapsed duration execution
    processing query ms millis seconds cached cache self href url uri context metadata method copyright
    license licence author title name description report first empty sort sorted unsorted order paged unpaged
    """
)
_HARMLESS_PARTS = _set("self schema sort jsonapi rate ratelimit first")  # with all that they hold
_SCALE = re.compile(r"(?i)\b(thousands?|millions?|[km]+bbls?|k?bp?d|000s)\b")
_ALSO_WORDS = _set("day days hour hours hrs min mins minutes sec usd eur gbp")
_SHOWN = 60


@dataclass(frozen=True)
class Member:
    """A value beside the rows, and the keys that lead to it."""

    path: tuple[str, ...]
    value: Any

    @cached_property
    def words(self) -> frozenset[str]:
        return _words(self.path[-1])

    @cached_property
    def outer(self) -> frozenset[str]:
        return _words(" ".join(self.path[:-1]))

    @property
    def number(self) -> float | None:
        is_number = re.fullmatch(r"-?\d{1,18}(\.\d+)?", str(self.value))
        return float(self.value) if is_number else None

    @property
    def flag(self) -> bool | None:
        return {"true": True, "yes": True, "false": False, "no": False}.get(str(self.value).lower())

    @property
    def is_blank(self) -> bool:
        return self.value in (None, "", [], {})

    @property
    def is_link(self) -> bool:
        """A cursor in base64 may begin with a slash."""
        path = "" if self.words & _CURSOR else r"|/|\.\.?/|[^\s?]*\?\S*="
        return isinstance(self.value, str) and bool(re.match(f"(?i)https?://{path}", self.value))

    def is_named(self, vocabulary: frozenset[str]) -> bool:
        return bool(self.words) and self.words <= vocabulary

    def __str__(self) -> str:
        """A link or a cursor may hold a key, so neither is quoted."""
        name = ".".join(self.path)[:_SHOWN]
        text = json.dumps(self.value, ensure_ascii=False)
        if self.is_link or re.search(r"://|\?\S*=", text) or self.words & (_CURSOR | {"key", "secret"}):
            return repr(name)
        return f"{name!r} = {text if len(text) <= 2 * _SHOWN else text[: 2 * _SHOWN] + '...'}"


def _words(name: str) -> frozenset[str]:
    return frozenset(map(str.lower, re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", name))) - _FILLER


def is_about_the_reply(key: str) -> bool:
    """Whether a list or an object of this name cannot be the rows."""
    about = _FAILURE | _MESSAGE | _set("warnings links link meta metadata paging pagination page info status")
    return bool(words := _words(key)) and words <= about | {"extensions", "schema"}


@dataclass
class _Signs:
    """What one page says of the others."""

    link: str | None = None
    more: Member | None = None  # says that there is more
    cursor: Member | None = None  # leads to more, unless the page is said to be the last
    perhaps: Member | None = None  # the same, unless anything else shows that the rows are all
    is_last: bool = False
    has_no_next: bool = False  # a key for the next page is blank
    is_success: bool = False


class Envelope:
    """Reads the pages of one reply in turn, and then tells whether their rows are the whole table."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rows = self._pages = 0
        self._counts: list[Member] = []
        self._page_counts: list[Member] = []
        self._last = _Signs()
        self._unknown: dict[tuple[str, ...], Member] = {}

    def check_success(self, members: Iterable[Member]) -> None:
        for member in self._leaves(members):
            if _has_failed(member):
                raise UnreadableError(
                    f"is a failed or unfinished export: it says {member}; "
                    f"if that means something else, set {self._context.setting('ignore_keys')}"
                )

    def read_page(
        self, rows: int, members: Iterable[Member], headers: Mapping[str, str], links: Mapping[str, str]
    ) -> str | None:
        """Gives the link to the next page. `links` are the Link header's, by their relation."""
        self._rows += rows
        self._pages += 1
        signs = self._last = _Signs(link=links.get("next"))
        if self._pages == 1 and links.keys() & _BACK:
            raise _one_page("it is not the first: it links to one before it")
        for member in self._leaves(members):
            signs.is_success |= _says_success(member)
            if not (self._is_paging(member, rows) or self._is_understood(member)):
                self._unknown.setdefault(member.path, member)
        for name, value in headers.items():
            if _PAGING_HEADER.fullmatch(name):
                self._is_paging(Member((name,), value), rows)
            elif name.lower() == "content-range" and not value.startswith("bytes"):
                self._counts.append(Member((name,), value.rpartition("/")[2]))
        return signs.link

    def check_whole(self) -> None:
        signs, rows = self._last, self._rows
        is_met = signs.has_no_next or any(
            "total" in count.words and count.number == rows for count in self._counts
        )
        is_met |= any(count.number == self._pages for count in self._page_counts)
        short = [count for count in self._counts if (count.number or 0) > rows]
        short += [count for count in self._page_counts if (count.number or 0) > self._pages]
        open_ended = None if signs.is_last else signs.cursor or (None if is_met else signs.perhaps)
        if sign := signs.more or open_ended or next(iter(short), None):
            raise _one_page(f"{rows:,} rows came, and it says {sign}")
        if signs.link:
            raise _one_page("it links to a next page")
        for member in self._unknown.values():
            self._doubt(member)

    def _leaves(self, members: Iterable[Member]) -> Iterator[Member]:
        for member in members:
            path, value = member.path, member.value
            if {".".join(path), path[-1]} & set(self._context.source.ignore_keys):
                continue
            if isinstance(value, list) and member.words <= {"link", "links"}:
                value = dict(map(_relation, value))
            if isinstance(value, dict) and value and not member.words & _FAILURE and len(path) < 8:
                yield from self._leaves(Member((*path, key), inner) for key, inner in value.items())
            else:
                yield member

    def _is_paging(self, member: Member, rows: int) -> bool:
        signs, words = self._last, member.words | member.outer
        if words & {"rate", "ratelimit", "quota", "update", "refresh", "run", "sync"} and not member.flag:
            return False  # "next run" and "quota remaining" are not about pages
        if words & _BACK:
            if self._pages == 1 and (member.flag or member.is_link):
                raise _one_page(f"it is not the first: it says {member}")
        elif words & _MORE:
            if member.is_link:
                signs.link = signs.link or member.value
            elif member.is_blank or member.flag is False or member.number in (0, -1):
                signs.is_last |= member.flag is False and bool(words & {"more", "next", "truncated"})
                signs.has_no_next |= "next" in words
            elif "next" in words and not member.flag:
                signs.cursor = member
            else:
                signs.more = member
        elif member.flag is not None and member.is_named(_LAST):
            signs.is_last |= member.flag and "last" in words
            signs.more = signs.more if member.flag else member
        elif words & _CURSOR:
            signs.perhaps = signs.perhaps if member.is_blank else member
        else:
            return member.number is not None and self._is_figure(member, member.number, rows)
        return True

    def _is_figure(self, member: Member, number: float, rows: int) -> bool:
        words = member.words
        if member.is_named(_COUNTED | {"pages", "page", "last"}) and (
            "pages" in words or ("page" in words and words & {"total", "count", "last"})
        ):
            self._page_counts.append(member)
        elif member.is_named(_PAGE_SIZE) and words & {"limit", "per", "size", "max", "top", "take"}:
            if rows and number == rows and words != {"size"}:
                self._last.perhaps = member  # a full page
        elif member.is_named(_COUNTED):
            self._counts.append(member)
        elif member.is_named(_POSITION):
            if self._pages == 1 and number > 1:
                raise _one_page(f"it is not the first: it says {member}")
        else:
            return False
        return True

    def _is_understood(self, member: Member) -> bool:
        words, source = member.words, self._context.source
        if member.is_blank or words & _FAILURE or _says_success(member) or member.outer & _HARMLESS_PARTS:
            return True
        if isinstance(member.value, list | dict):
            return member.is_named(_HARMLESS_PARTS)
        if words & {"unit", "units", "uom"}:
            return same_volume_unit(str(member.value), source.volume_unit, self._context)
        if words & {"timezone", "zone", "tz"}:
            return str(member.value).replace("Etc/", "").casefold() == self._context.zone.key.casefold()
        if "currency" in words:
            return str(member.value).casefold() == self._context.case.currency.casefold()
        is_harmless = member.is_named(_HARMLESS) or (member.is_link and member.is_named(_HARMLESS | _LAST))
        is_harmless &= member.outer <= _HARMLESS | _WRAPPERS | _set("page paging pagination pageable")
        return is_harmless and not _is_bad_news(member) and not self._names_a_measure(member)

    def _names_a_measure(self, member: Member) -> bool:
        """Whether its text names a unit or a time zone other than the one in which the rows are read."""
        context, text = self._context, "" if member.is_link else str(member.value)[:1000]
        words = [word for word in re.findall(r"[^\W\d][\w/]*", text) if len(word) > 2 or word == text]
        zones = [word for word in words if word == "UTC" or is_zone(word)]
        units = [word for word in words if is_unit(word, context) and word.lower() not in _ALSO_WORDS]
        is_stamp = bool(re.search(r"\d:\d\d", text))
        return bool(
            _SCALE.search(text)
            or any(zone != context.zone.key and not is_stamp for zone in zones)
            or any(not same_volume_unit(unit, context.source.volume_unit, context) for unit in units)
        )

    def _doubt(self, member: Member) -> None:
        """What has the shape of a failure, of paging or of a measure is refused. The rest is a warning."""
        text, context = str(member.value), self._context
        settings = "ignore_keys"
        if member.words & {"unit", "units", "uom", "timezone", "zone", "tz", "currency", "scale"} or (
            isinstance(member.value, str) and self._names_a_measure(member)
        ):
            cause, settings = (
                "the rows may be in another unit or time zone",
                "volume_unit, timezone or ignore_keys",
            )
        elif not self._rows and not self._last.is_success:
            cause = "there are no rows, so the export may have failed"
        elif (
            member.flag is not None
            or member.is_link
            or (member.number or 0) > self._rows
            or re.fullmatch(r"(?=.*\d)(?!\d{4}-\d\d-\d\d)[\w+/=:.-]{12,}", text)  # a cursor
            or _is_bad_news(member)
        ):
            cause = "rows may be missing"
        else:
            cause = ""
        message = f"says {member} beside its rows, which is not understood"
        advice = f"once you have checked it, set {context.setting(settings)}"
        if cause:
            context.error(f"{message}, and {cause}; {advice}")
        else:
            context.warn(f"{message}; {advice}")


def _relation(link: Any) -> tuple[str, Any]:
    """One of a list such as [{"rel": "next", "href": "..."}]."""
    if isinstance(link, dict) and (name := link.get("rel") or link.get("relation")):
        return str(name), link.get("href") or link.get("url") or link.get("uri")
    return "unnamed", link


def _is_bad_news(member: Member) -> bool:
    return not member.is_link and bool(re.search(_BAD_NEWS, str(member.value)[:1000], re.IGNORECASE))


def _says_success(member: Member) -> bool:
    if member.is_named(_SUCCESS):
        return member.flag is True or member.number == 1
    return member.is_named(_STATUS | _MESSAGE) and str(member.value).lower().strip(" .") in _ALL_WELL


def _has_failed(member: Member) -> bool:
    if member.is_blank or _says_success(member):
        return False
    if member.words & _FAILURE:
        told = member.value.values() if isinstance(member.value, dict) else [member.value]
        fine = (_ALL_WELL - {"true"}) | {"false", "", "no error", "[]"}
        return any(str(part).lower() not in fine for part in told)
    if member.is_named(_SUCCESS):
        return True
    # A status of 1 means success to some and failure to others, so it is left as not understood.
    is_status = member.is_named(_STATUS) and member.outer <= _WRAPPERS
    return is_status and not isinstance(member.value, list) and member.number != 1


def _one_page(evidence: str) -> UnreadableError:
    return UnreadableError(
        f"is one page of several: {evidence}; ask for all rows at once, or for a link to each next page"
    )
