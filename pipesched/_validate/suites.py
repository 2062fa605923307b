"""Runs the Great Expectations suites: ours, and those in the case's own `expectations` folder."""

import json
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any
from zoneinfo import ZoneInfo

from pipesched._domain.errors import Finding
from pipesched._domain.snapshot import Row, Snapshot
from pipesched._ingest.names import suggestion
from pipesched._ingest.pull import collector_paused
from pipesched._ingest.schema import TABLES, TEXTS, TIMES, Kind, Table, table_named
from pipesched._resources import resource_folder
from pipesched._validate.tables import Severity, at_row

SITE_FOLDER = "expectations"
_PASS_BLANKS = {"expect_column_values_to_be_between", "expect_column_pair_values_a_to_be_greater_than_b"}
_DTYPES = {
    **dict.fromkeys(TEXTS, "object"),
    **dict.fromkeys(TIMES, "datetime64[us, UTC]"),
    Kind.FLAG: "object",
}
_RARELY_USED = ("altair", "scipy.stats")  # by the expectations on distributions alone
_NEVER_USED = ("psycopg2", "sqlalchemy")  # optional, but loaded wherever they are installed


def run_suites(folder: Path, snapshot: Snapshot, timezone: str) -> list[Finding]:
    zone = ZoneInfo(timezone)
    findings: list[Finding] = []
    with _quiet():
        import_great_expectations()
        rules = {}
        for name in TABLES:
            own = _load(resource_folder("expectations") / f"{name}.json", TABLES[name], zone, findings)
            rules[name] = _applicable(own, snapshot.tables.get(name, ()))
        for path in sorted((folder / SITE_FOLDER).glob("*.[jJ][sS][oO][nN]")):
            if extended := table_named(path.name.partition(".")[0]):
                rules[extended] += _load(path, TABLES[extended], zone, findings)
            else:
                findings.append(_bad_suite(path, f"is named after no table{suggestion(path.stem, TABLES)}"))
        batches = _batch_definition()
        for table in TABLES.values():
            findings += _check(table, rules[table.name], snapshot, batches)
    return findings


def _load(path: Path, table: Table, zone: ZoneInfo, findings: list[Finding]) -> list[Any]:
    """One by one, since a whole suite drops a misspelt expectation with only a log line."""
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    try:
        suite = json.loads(path.read_bytes())
        entries = list(suite["expectations"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        findings.append(_bad_suite(path, f'is not JSON with a list of "expectations": {error}'))
        return []
    expectations = []
    for position, entry in enumerate(entries, 1):
        try:
            kwargs = _filled_in(entry.get("kwargs", {}), suite.get("suite_parameters") or {})
            arguments: dict[str, Any] = {**entry, "kwargs": _with_instants(kwargs, table, zone), "id": None}
            expectations.append(ExpectationConfiguration(**arguments).to_domain_obj())
        except Exception as error:  # Great Expectations has no one class for a bad configuration
            findings.append(
                _bad_suite(path, f"expectation {position} is not valid: {' '.join(str(error).split())}")
            )
    return expectations


def _filled_in(value: Any, parameters: dict[str, Any]) -> Any:
    if not isinstance(value, dict):
        return [_filled_in(item, parameters) for item in value] if isinstance(value, list) else value
    if "$PARAMETER" not in value:
        return {key: _filled_in(item, parameters) for key, item in value.items()}
    if (name := value["$PARAMETER"]) not in parameters:
        raise ValueError(f'the $PARAMETER {name!r} has no value; write one here, or in "suite_parameters"')
    return parameters[name]


def _with_instants(kwargs: dict[str, Any], table: Table, zone: ZoneInfo) -> dict[str, Any]:
    """Our times are instants, which compare with no date and no time of day. A date is that whole day."""
    kind = next((column.kind for column in table.stored if column.name == kwargs.get("column")), None)
    if kind not in TIMES:
        return kwargs

    def instant(text: Any, *, end_of_day: bool) -> Any:
        if not isinstance(text, str):
            return text
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"{text!r} is not a time such as 2027-03-05 or 2027-03-05 06:00") from None
        if end_of_day and len(text) <= len("2027-03-05"):  # midnight ends a day only in a column of ends
            moment += timedelta(days=1, microseconds=0 if kind is Kind.END else -1)
        return moment.replace(tzinfo=moment.tzinfo or zone).astimezone(UTC)

    ends = {"min_value": bool(kwargs.get("strict_min")), "max_value": not kwargs.get("strict_max")}
    changed = {key: instant(kwargs[key], end_of_day=end) for key, end in ends.items() if key in kwargs}
    if isinstance(listed := kwargs.get("value_set"), list):
        changed["value_set"] = [instant(text, end_of_day=kind is Kind.END) for text in listed]
    return kwargs | changed


def _applicable(expectations: list[Any], rows: tuple[Row, ...]) -> list[Any]:
    """Our ranges and comparisons pass blanks, so on a column of nothing else they only cost time."""

    def is_idle(expectation: Any) -> bool:
        columns = filter(
            None, (getattr(expectation, key, None) for key in ("column", "column_A", "column_B"))
        )
        return expectation.expectation_type in _PASS_BLANKS and any(
            all(row.values.get(column) is None for row in rows) for column in columns
        )

    return [expectation for expectation in expectations if not is_idle(expectation)]


def _bad_suite(path: Path, message: str) -> Finding:
    return Finding("error", message, file=f"{SITE_FOLDER}/{path.name}")


def _batch_definition() -> Any:
    import great_expectations as gx
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    context = gx.get_context(project_config=config, mode="ephemeral")
    asset = context.data_sources.add_pandas("case").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("rows")


def _check(table: Table, expectations: list[Any], snapshot: Snapshot, batches: Any) -> Iterator[Finding]:
    import great_expectations as gx

    rows = snapshot.tables.get(table.name, ())
    unread = [f for f in snapshot.findings if f.table == table.name and f.severity == "error"]
    if not rows:
        expectations = [
            e for e in expectations if e.expectation_type.startswith("expect_table") and not unread
        ]
    if not expectations:
        return
    batch = batches.get_batch({"dataframe": _frame(table, rows)})
    files = [origin.file for origin in snapshot.origins if origin.table == table.name]
    # A cell that could not be read is blank, and was reported already, or counted among "more like this".
    reported = {(finding.file, finding.row) for finding in unread}
    counted = any("more like this" in finding.message for finding in unread)
    try:
        suite = gx.ExpectationSuite(name=table.name, expectations=expectations)
        results = batch.validate(suite, result_format="COMPLETE").results
    except Exception as error:  # some faults of an expectation show only now
        cause = " ".join(str(error).split())
        yield Finding("error", f"the expectations could not be run: {cause}", table.name)
        return
    for result in results:
        is_blank_check = result.expectation_config.type == "expect_column_values_to_not_be_null"
        for finding in () if result.success else _findings(result, table, rows, files):
            if not (is_blank_check and (counted or (finding.file, finding.row) in reported)):
                yield finding


def _frame(table: Table, rows: tuple[Row, ...]) -> Any:
    import pandas

    return pandas.DataFrame(
        {
            column.name: pandas.Series(
                [row.values.get(column.name) for row in rows], dtype=_DTYPES.get(column.kind, "float64")
            )
            for column in table.stored
        }
    )


def _findings(result: Any, table: Table, rows: tuple[Row, ...], files: list[str]) -> Iterator[Finding]:
    config = result.expectation_config
    column = config.kwargs.get("column") or config.kwargs.get("column_A")
    file = files[0] if len(files) == 1 else None
    if problem := _exception(result.exception_info):
        yield Finding("error", f"{config.type} could not be run: {problem}", table.name, file, column=column)
        return
    severity: Severity = "error" if config.severity.value == "critical" else "warning"
    arguments = ", ".join(f"{k}={v}" for k, v in config.kwargs.items() if k not in ("batch_id", "column"))
    message = config.description or f"fails {config.type}({arguments})"
    if failing := result.result.get("unexpected_index_list"):
        yield from (at_row(severity, table.name, rows[index], column, message) for index in failing)
    else:
        observed = result.result.get("observed_value") if rows else None
        yield Finding(
            severity,
            message,
            table.name,
            file,
            None,
            column,
            None if observed is None else str(observed)[:200],
        )


def _exception(info: Any) -> str | None:
    """A check that could not run does not raise. Its error is here, or one level down for each metric."""
    for entry in (info, *(info or {}).values()):
        if hasattr(entry, "get") and entry.get("raised_exception"):
            return str(entry.get("exception_message")) or "no reason given"
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("great_expectations")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


class _Deferred(ModuleType):
    """Stands for a module, and imports it on first use."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def import_great_expectations() -> None:
    """Its import is most of what validating a case costs, so what it rarely uses waits."""
    if "great_expectations" in sys.modules:
        return
    deferred = [_Deferred(name) for name in _RARELY_USED if name not in sys.modules]
    sys.modules.update({module.__name__: module for module in deferred})
    try:
        import_module("great_expectations")
    finally:
        for module in deferred:
            if sys.modules.get(module.__name__) is module:
                del sys.modules[module.__name__]


def import_alone() -> None:
    """In a process that will run the suites, and do nothing else."""
    hidden: dict[str, Any] = {name: None for name in _NEVER_USED if name not in sys.modules}
    sys.modules.update(hidden)
    with _quiet(), collector_paused():
        import_great_expectations()
