"""What the store keeps of a run, and its stored form: plain JSON, read back exactly.

A data class is an object keyed by field name, a mapping is a list of [key, value] pairs, a time is
ISO 8601, and no limit is "inf". A field that an older release did not write takes its default.
tests/store/test_first_release.py fails when a change would leave stored data unreadable.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints
from uuid import uuid4

from pydantic import BaseModel

from pipesched._domain.allocation import Allocation
from pipesched._domain.case import Case
from pipesched._domain.errors import Finding
from pipesched._domain.plan import Plan
from pipesched._domain.snapshot import Origin
from pipesched._forecast import Miss
from pipesched._replan.records import Changes, Comparison, Drift, Edition, Incident, PlanLedger
from pipesched._settings import Settings
from pipesched._solver.solution import SearchSummary

RunKind = Literal["nightly", "manual", "incident", "edit"]
Status = Literal["waiting", "in force", "replaced", "withdrawn"]

T = TypeVar("T")
_Decoder = Callable[[Any], Any]


@dataclass(frozen=True)
class Run:
    """One call for a plan of one line. A retry keeps the id, and an id gives at most one plan."""

    id: str
    folder: Path
    settings: Settings
    kind: RunKind
    now: datetime
    release: str  # of pipesched
    start: datetime | None = None  # for a case that names none; by default `now`
    at: datetime | None = None  # after an incident: the old plan is kept until then
    given: Plan | None = None  # with `at`, the old plan; without, where the search starts
    incidents: tuple[Incident, ...] = ()  # new ones; they enter the store with the plan
    given_file: str | None = None  # where `given`, or an edit, was read, as the user named it

    @classmethod
    def begin(
        cls,
        folder: Path,
        settings: Settings,
        *,
        kind: RunKind = "manual",
        id: str | None = None,
        now: datetime | None = None,
        **asked: Any,
    ) -> "Run":
        now = now or datetime.now(UTC).replace(microsecond=0)
        id = id or f"{now.astimezone(UTC):%Y%m%dT%H%M%S}-{kind}-{uuid4().hex[:8]}"
        return cls(id, folder.absolute(), settings, kind, now, version("pipesched"), **asked)

    @property
    def line(self) -> str:
        return self.settings.name


@dataclass(frozen=True)
class Result:
    """What solving gives. `case` is the case as it was solved: state carried, incidents applied."""

    case: Case
    plan: Plan
    summary: SearchSummary
    ledger: PlanLedger = PlanLedger()  # noqa: RUF009 (frozen)
    changes: Changes | None = None
    comparison: Comparison | None = None
    drift: Drift | None = None
    findings: tuple[Finding, ...] = ()
    misses: tuple[Miss, ...] = ()  # of the earlier plans' forecasts, by the gauges that this one took in
    allocation: Allocation | None = None  # to which the case's demand was cut
    edit: tuple[str, ...] = ()

    @property
    def edition(self) -> Edition:
        return Edition(self.case, self.plan, self.ledger)


@dataclass(frozen=True)
class Basis:
    """What a plan was made from. A plan whose basis is no longer the store's must not come into force."""

    parent: int | None = None  # the version in force
    incident_revision: int = 0


@dataclass(frozen=True)
class PlanRecord:
    """A plan and how it was made. Without a store it has no version."""

    run: Run
    result: Result
    origins: tuple[Origin, ...] = ()
    findings: tuple[Finding, ...] = ()  # about the inputs
    basis: Basis = Basis()
    version: int | None = None

    @property
    def parent(self) -> int | None:
        return self.basis.parent


@dataclass(frozen=True)
class PlanEntry:
    """One line of the history. `shortage` is the part of `cost` that shortage makes."""

    version: int
    parent: int | None
    run: str
    kind: RunKind
    status: Status
    made_at: datetime
    start: datetime
    end: datetime
    cost: float
    shortage: float


@dataclass(frozen=True)
class Standing:
    """A line's plans and incidents at one instant."""

    basis: Basis = Basis()
    editions: tuple[Edition, ...] = ()  # the plan in force, then its parent, and so on
    incidents: tuple[Incident, ...] = ()


def to_json(value: object) -> str:
    return json.dumps(_plain(value), allow_nan=False, separators=(",", ":"))


def from_json(kind: type[T], text: str) -> T:
    return cast(T, _reader(cast(Any, kind))(json.loads(text)))


def _plain(value: object) -> object:
    match value:
        case None | str() | int():
            return value
        case float():
            return float(value) if math.isfinite(value) else str(float(value))
        case Real():  # numpy's
            return int(value) if isinstance(value, Integral) else _plain(float(value))
        case datetime():
            return value.isoformat()
        case Path():
            return str(value)
        case tuple() | list():
            return [_plain(item) for item in value]
        case Mapping():
            return [[_plain(key), _plain(item)] for key, item in value.items()]
        case BaseModel():
            # [inputs] is left out, since a URL or a query may hold a secret.
            return value.model_dump(mode="json", exclude={"inputs"}, by_alias=True)
        case _ if is_dataclass(value):
            return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    raise TypeError(f"{type(value).__name__} has no stored form")


@cache
def _reader(kind: Any) -> _Decoder:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        (only,) = (argument for argument in arguments if argument is not NoneType)
        read = _reader(only)
        return lambda plain: None if plain is None else read(plain)
    if origin is tuple:
        return _tuple_reader(arguments)
    if origin in (Mapping, dict):
        read_key, read_item = map(_reader, arguments)
        return lambda plain: {read_key(key): read_item(item) for key, item in plain}
    if origin is Literal:
        return lambda plain: plain
    if kind in (str, int, float, bool, Path):
        return cast(_Decoder, kind)
    if kind is datetime:
        return datetime.fromisoformat
    if issubclass(kind, BaseModel):
        return lambda plain: kind.model_validate_json(json.dumps(plain))
    readers = {name: _reader(hint) for name, hint in get_type_hints(kind).items()}
    return lambda plain: kind(**{name: readers[name](item) for name, item in plain.items()})


def _tuple_reader(arguments: tuple[Any, ...]) -> _Decoder:
    if arguments[-1] is Ellipsis:
        read = _reader(arguments[0])
        return lambda plain: tuple(map(read, plain))
    readers = [_reader(argument) for argument in arguments]
    return lambda plain: tuple(read(item) for read, item in zip(readers, plain, strict=True))
