"""Reads and writes `plan.json`."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from math import isclose, isfinite, isnan, nan
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

from pipesched._domain.case import Case
from pipesched._domain.errors import Finding, InputError
from pipesched._domain.plan import Cost, Operation, Pass, Plan, Shipment, Step, unrouted

FORMATS = (1, 2)
HOUR = timedelta(hours=1)
COST_PARTS = tuple(part.name for part in fields(Cost))


@dataclass(frozen=True)
class _StatedCost(Cost):
    """A file's cost where it leaves parts out (they are NaN) or its total is not their sum."""

    stated_total: float = nan

    @property
    def total(self) -> float:
        return self.stated_total


def plan_to_json(plan: Plan, case: Case) -> str:
    """Times are written in the site's time zone, to the microsecond. A tree gets format 1."""
    plan = unrouted(case, plan)
    origin, zone = plan.start.astimezone(UTC), ZoneInfo(case.timezone)

    def time(hour: float) -> str:
        return (origin + hour * HOUR).astimezone(zone).isoformat()

    def rows(operations: tuple[Operation, ...]) -> list[dict[str, Any]]:
        return [{key: value for key, value in asdict(row).items() if value is not None} for row in operations]

    def written(step: Step) -> dict[str, Any]:
        passes = [
            {"station": p.station, "from": p.origin, "to": p.destination, "volume": p.volume}
            for p in step.passes
        ]
        return {
            "start": time(step.start),
            "end": time(step.end),
            "injections": rows(step.injections),
            **({} if case.is_tree else {"passes": passes}),
            "deliveries": rows(step.deliveries),
            **({"pumps": list(step.pumps)} if case.pumps or step.pumps else {}),
        }

    document: dict[str, Any] = {
        "format": 1 if case.is_tree else 2,
        "start": time(0.0),
        "steps": [written(step) for step in plan.steps],
        "shipments": [asdict(load) | {"departs": time(load.departs)} for load in plan.shipments],
    }
    if plan.cost is not None:
        stated = {part: getattr(plan.cost, part) for part in (*COST_PARTS, "total")}
        document["cost"] = {part: value for part, value in stated.items() if not isnan(value)}
    if plan.lower_bound is not None:
        document["lower_bound"] = plan.lower_bound
    if case.firm_batches or case.firm_deliveries or plan.unheld:
        document["unheld"] = list(plan.unheld)
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def plan_from_json(text: str, name: str) -> Plan:
    """Read a plan, or raise InputError with the place and cause. `name` is the file's, for messages.

    A plan that states no start is counted from its earliest time. Whether its stations, products
    and volumes make sense is for the replay to say.
    """
    root = _Node(_parse(text, name), name, "")
    root.expect("format", "start", "steps", "shipments", "cost", "lower_bound", "unheld")
    if root.has("format") and (version := root["format"]).number() not in FORMATS:
        version.refuse("this version of pipesched reads only formats 1 and 2")
    steps = list(root["steps"].items())
    loads = root.listed("shipments")
    if root.has("start"):
        start = root["start"].time()
    else:
        times = [step["start"].time() for step in steps] + [load["departs"].time() for load in loads]
        start = min(times, default=datetime.fromtimestamp(0, UTC))
    return Plan(
        start,
        tuple(_step(step, start) for step in steps),
        tuple(_shipment(load, start) for load in loads),
        _cost(root["cost"]) if root.has("cost") else None,
        root["lower_bound"].number() if root.has("lower_bound") else None,
        tuple(name.text() for name in root.listed("unheld")),
    )


def _parse(text: str, name: str) -> object:
    def refuse(message: str, row: int | None = None) -> NoReturn:
        raise InputError([Finding("error", message, file=name, row=row)]) from None

    def without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
        found: dict[str, object] = {}
        for key, value in pairs:
            if key in found:
                refuse(f"the key {key!r} stands twice in one object")
            found[key] = value
        return found

    text = text.removeprefix("\ufeff")
    if not text.strip():
        refuse("the file is empty")
    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        refuse(f"not valid JSON at character {error.colno}: {error.msg}", error.lineno)
    except RecursionError:
        refuse("not a plan: its lists or objects are nested too deeply")


@dataclass(frozen=True)
class _Node:
    """A JSON value that knows where it stands."""

    value: object
    file: str
    path: str

    def refuse(self, cause: str) -> NoReturn:
        if isinstance(self.value, dict | list):
            shown = ""
        elif isinstance(self.value, float):
            shown = f" is {self.value:g}"
        else:
            shown = f" is {json.dumps(self.value)[:60]}"
        raise InputError([Finding("error", f"{self.path or 'the plan'}{shown}: {cause}", file=self.file)])

    def members(self) -> dict[str, object]:
        if not isinstance(self.value, dict):
            self.refuse("expected an object in { }")
        return self.value

    def expect(self, *keys: str) -> None:
        """Other keys are allowed, but a misspelt one must not silently drop part of a plan."""
        absent = [key for key in keys if key not in self.members()]
        for key in self.members():
            if key not in keys and (meant := get_close_matches(key.strip().lower(), absent, 1, 0.8)):
                self.refuse(f"unknown key {key!r}; write {meant[0]!r}")

    def has(self, key: str) -> bool:
        return self.members().get(key) is not None

    def __getitem__(self, key: str) -> "_Node":
        if key not in self.members():
            self.refuse(f"{key!r} is missing")
        return _Node(self.members()[key], self.file, f"{self.path}.{key}" if self.path else key)

    def items(self) -> Iterator["_Node"]:
        if not isinstance(self.value, list):
            self.refuse("expected a list in [ ]")
        return (_Node(item, self.file, f"{self.path}[{index}]") for index, item in enumerate(self.value))

    def listed(self, key: str) -> list["_Node"]:
        """The items of a list that may be left out."""
        return list(self[key].items()) if self.has(key) else []

    def number(self) -> float:
        if not isinstance(self.value, float) or not isfinite(self.value):
            self.refuse("expected a finite number, without quotes")
        return self.value

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            self.refuse("expected a name in quotes")
        if any("\ud800" <= letter <= "\udfff" or letter < " " for letter in self.value):
            self.refuse("a name cannot hold control characters or half of a surrogate pair")
        return self.value

    def time(self) -> datetime:
        try:
            moment = datetime.fromisoformat(self.value if isinstance(self.value, str) else "")
        except ValueError:
            self.refuse("expected a time such as 2027-01-04T08:20:00+00:00")
        if moment.tzinfo is None:
            self.refuse("the time needs its offset from UTC, such as +00:00")
        if not 1900 <= moment.year <= 9000:
            self.refuse("the year is out of range")
        return moment

    def hour(self, start: datetime) -> float:
        return (self.time() - start) / HOUR


def _step(node: _Node, start: datetime) -> Step:
    node.expect("start", "end", "injections", "deliveries", "passes", "pumps")
    return Step(
        node["start"].hour(start),
        node["end"].hour(start),
        tuple(map(_operation, node.listed("injections"))),
        tuple(map(_operation, node.listed("deliveries"))),
        tuple(map(_pass, node.listed("passes"))),
        tuple(name.text() for name in node.listed("pumps")),
    )


def _operation(node: _Node) -> Operation:
    batch, segment = (
        node[key].text() if node.has(key) and node[key].value != "" else None for key in ("batch", "segment")
    )
    return Operation(node["station"].text(), node["product"].text(), node["volume"].number(), batch, segment)


def _pass(node: _Node) -> Pass:
    return Pass(node["station"].text(), node["from"].text(), node["to"].text(), node["volume"].number())


def _shipment(node: _Node, start: datetime) -> Shipment:
    departs = node["departs"].hour(start)
    return Shipment(node["route"].text(), node["product"].text(), node["volume"].number(), departs)


def _cost(node: _Node) -> Cost:
    node.expect(*COST_PARTS, "total")
    parts = {part: node[part].number() if node.has(part) else nan for part in COST_PARTS}
    cost = Cost(**{part: value for part, value in parts.items() if not isnan(value)})
    total = node["total"].number() if node.has("total") else sum(parts.values())
    return cost if isclose(total, cost.total, rel_tol=1e-12) else _StatedCost(**parts, stated_total=total)
