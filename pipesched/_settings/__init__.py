"""A case's settings, from pipesched.toml or a workbook's sheet, read and checked."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, time
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator

from pipesched._domain.errors import Finding, InputError
from pipesched._settings.sections import (
    BatchSettings,
    CheckSettings,
    ForecastSettings,
    InputSettings,
    MailSettings,
    ReplanSettings,
    ReportSettings,
    ScheduleSettings,
    SearchSettings,
    Section,
    ShipperSettings,
    ZoneName,
)
from pipesched._settings.sheet import KEYS, SHEET, SheetSetting, sheet_settings, workbooks_in
from pipesched._settings.zones import likely_zone

__all__ = [
    "MAX_HORIZON_HOURS",
    "SETTINGS_FILE",
    "SearchSettings",
    "Settings",
    "SettingsError",
    "changed_settings",
    "holds_case",
    "load_settings",
]

SETTINGS_FILE = "pipesched.toml"
MAX_HORIZON_HOURS = 24 * 366 * 2
_MAX_BYTES = 1_000_000


class Settings(Section):
    name: str = "Pipeline"
    timezone: ZoneName = "UTC"
    start: datetime | None = None  # in UTC; without it, a plan starts when it is made
    horizon_hours: Annotated[float, Field(gt=0, le=MAX_HORIZON_HOURS)]
    volume_unit: str = "m3"
    currency: str = "USD"
    inputs: InputSettings = InputSettings()
    checks: CheckSettings = CheckSettings()
    forecast: ForecastSettings = ForecastSettings()
    search: SearchSettings = SearchSettings()
    replan: ReplanSettings = ReplanSettings()
    report: ReportSettings = ReportSettings()
    mail: MailSettings = MailSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    shippers: ShipperSettings = ShipperSettings()
    batches: BatchSettings = BatchSettings()

    @field_validator("horizon_hours", mode="before")
    @classmethod
    def _no_truth_value(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("must be a number of hours")
        return value

    @field_validator("start", mode="before")
    @classmethod
    def _instant(cls, value: Any, info: ValidationInfo) -> datetime | None:
        return None if value is None else _start(value, ZoneInfo(info.data.get("timezone", "UTC")))


class SettingsError(InputError):
    """With `stand_in`, where there is one, the tables can still be checked for faults of their own."""

    def __init__(self, findings: Iterable[Finding], stand_in: Settings | None = None) -> None:
        super().__init__(findings)
        self.stand_in = stand_in


def load_settings(case: Path) -> Settings:
    """`case` is a folder, or a workbook that is a whole case. Raises InputError with every fault."""
    document, sheet = _written(case)
    document = {"name": case.stem if case.is_file() else case.resolve().name, **document}
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        file = SETTINGS_FILE if (case / SETTINGS_FILE).is_file() else f"sheet {SHEET}"
        raise SettingsError(_findings(error, file, sheet), _stand_in(document, error)) from None


def changed_settings(old: Settings | None, wishes: Mapping[str, Any]) -> Settings:
    """A section that is wished for keeps the keys that it does not name. Raises InputError."""
    document = dict(old or ())
    for key, wish in wishes.items():
        section = document.get(key)
        document[key] = (
            {**dict(section), **wish} if isinstance(section, Section) and isinstance(wish, Mapping) else wish
        )
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        raise InputError(_findings(error, "settings", {})) from None


def holds_case(path: Path) -> bool:
    return (path / SETTINGS_FILE).exists() or bool(workbooks_in(path)) or path in workbooks_in(path.parent)


def _written(case: Path) -> tuple[dict[str, Any], Mapping[str, SheetSetting]]:
    """All that the user has set, and the part of it that stands in a sheet."""
    if case.is_file() and (own := sheet_settings(case)) is not None:
        return _merged({"inputs": {"workbook": case.name}}, own), own
    if not case.is_dir():
        what = f"the folder that holds {SETTINGS_FILE}, or a workbook with a sheet {SHEET!r}"
        raise _refusal(case, f"is not a folder; name {what} whose columns are headed setting and value")
    path = case / SETTINGS_FILE
    document = _document(path) if path.is_file() else {}
    named = inputs.get("workbook") if isinstance(inputs := document.get("inputs"), dict) else None
    books = [case / named] if isinstance(named, str) else workbooks_in(case)
    sheets = {book.name: sheet for book in books if (sheet := sheet_settings(book)) is not None}
    if len(sheets) > 1:
        raise _refusal(case, f"has settings in {' and in '.join(sheets)}; name one of them as the case")
    if not sheets and not path.is_file():
        raise _refusal(path, "is missing; `pipesched init DIR` makes a case to start from")
    sheet = next(iter(sheets.values()), {})
    return _merged(document, sheet), sheet


def _merged(document: dict[str, Any], sheet: Mapping[str, SheetSetting]) -> dict[str, Any]:
    """Neither wins over the other, since whoever edits one would not know."""
    faults = []
    for key, setting in sheet.items():
        section = document.setdefault("inputs", {}) if KEYS[key][0] == "inputs" else document
        if isinstance(section, dict) and section.setdefault(key, setting.value) != setting.value:
            message = f"{key}: is {setting.value} here, but {section[key]} in {SETTINGS_FILE}; remove one"
            faults.append(Finding("error", message, file=setting.file, row=setting.row))
    if faults:
        raise InputError(faults)
    return document


def _stand_in(document: dict[str, Any], error: ValidationError) -> Settings | None:
    """The settings with the likeliest zones, and without the faulty sections that reading does not use."""
    for fault in error.errors():
        *path, last = fault["loc"] or ("",)
        if path and path[0] not in ("inputs", "checks"):
            document.pop(str(path[0]), None)
        elif last == "timezone":
            section: Any = document
            for key in path:  # a table's one source has the index 0, though it is in no list
                section = section if key == 0 and isinstance(section, dict) else section[key]
            section["timezone"] = likely_zone(str(fault["input"])) or "UTC"
    try:
        return Settings.model_validate(document)
    except ValidationError:
        return None


def _start(value: Any, zone: ZoneInfo) -> datetime:
    try:
        moment = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        moment = None
    if not isinstance(moment, date) or not 1900 <= moment.year < 9000:
        raise ValueError(f"{str(value)!r} is not a time such as 2027-01-04T06:00:00")
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise ValueError(f"the clock change in {zone.key} skips or repeats this time; add its UTC offset")
    return moment.astimezone(UTC)


def _document(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise _refusal(path, f"is larger than the limit of {_MAX_BYTES:,} bytes")
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except OSError as error:
        raise _refusal(path, f"cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise _refusal(path, f"line {line} is not UTF-8 text; save the file with that encoding") from None
    except (ValueError, RecursionError) as error:
        raise _refusal(path, f"is not valid TOML: {error}") from None


def _refusal(path: Path, message: str) -> InputError:
    return InputError([Finding("error", message, file=str(path))])


def _findings(error: ValidationError, file: str, sheet: Mapping[str, SheetSetting]) -> Iterator[Finding]:
    # The offending value is left out, since it may be a password.
    for fault in error.errors():
        keys = [key for key in fault["loc"] if isinstance(key, str)]
        if fault["type"] == "extra_forbidden":
            near = get_close_matches(keys[-1].lower(), _known_keys(keys[:-1]), n=1)
            message = "is not a setting" + (f"; did you mean {near[0]}?" if near else "")
        elif fault["type"] == "missing":
            message = "is required"
        else:
            message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if keys and keys[-1] in sheet and KEYS[keys[-1]] == tuple(keys):
            setting = sheet[keys[-1]]
            yield Finding("error", f"{keys[-1]}: {message}", file=setting.file, row=setting.row)
        else:
            yield Finding("error", f"{'.'.join(keys)}: {message}", file=file)


def _known_keys(keys: list[str]) -> list[str]:
    model: type[BaseModel] = Settings
    for key in keys:
        annotation = model.model_fields[key].annotation if key in model.model_fields else None
        for kind in (annotation, *get_args(annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                model = kind
    return list(model.model_fields)
