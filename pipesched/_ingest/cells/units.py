"""Converts a number from the unit that its source names to the case's unit."""

import re
import unicodedata

from pipesched._ingest.context import Context
from pipesched._ingest.grid import UnreadableError
from pipesched._ingest.schema import Column, Kind

_GALLON = 0.003785411784
_BARREL = 42 * _GALLON


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


# "Mbbl" and "Ml" are left out: the M is a thousand to some and a million to others.
_CUBIC_METRES = _spellings(
    {
        "m3 cbm cum cubicmetre cubicmetres cubicmeter cubicmeters kl м3": 1.0,
        "l ltr litre litres liter liters": 0.001,
        "bbl bbls barrel barrels": _BARREL,
        "kbbl kbbls kb 1000bbl 000bbl": 1000 * _BARREL,
        "1000m3 000m3": 1000.0,
        "gal gallon gallons usgal usg usgallons": _GALLON,
        "impgal imperialgallons": 0.00454609,
    }
)
_HOURS = _spellings(
    {"h hr hrs hour hours": 1.0, "d day days": 24.0, "min mins minutes": 1 / 60, "s sec": 1 / 3600}
)
_METRES = _spellings(
    {"m metres meters": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "mi mile miles": 1609.344}
    | {"ft feet": 0.3048, 'in inch inches "': 0.0254}
)
_PHYSICAL = {  # each kind's name in a message, and its units in metres, bar, kg/m3 or cSt
    Kind.LENGTH: ("length", _METRES),
    Kind.PRESSURE: (
        "pressure",
        _spellings({"bar barg": 1.0, "psi psig": 0.0689475729, "kpa": 0.01, "mpa": 10.0}),
    ),
    Kind.DENSITY: (
        "density",
        _spellings({"kg/m3": 1.0, "kg/l g/cm3 g/ml": 1000.0, "lb/ft3": 16.0184634, "lb/gal": 119.826427}),
    ),
    Kind.VISCOSITY: ("viscosity", _spellings({"cst mm2/s centistokes": 1.0})),
}
_KILOWATT_HOURS = {"kwh": 1.0, "mwh": 1000.0}
_SHORT_RATES = {
    "bph": "bbl/h",
    "bpd": "bbl/d",
    "b/d": "bbl/d",
    "kbpd": "kbbl/d",
    "kbd": "kbbl/d",
    "m3h": "m3/h",
}
_MASSES = {"t", "mt", "kt", "kg", "ton", "tons", "tonne", "tonnes", "lb", "lbs"}
_SYMBOLS = {"$": "usd cad aud nzd sgd mxn", "€": "eur", "£": "gbp", "¥": "jpy cny"}
_CURRENCIES = {
    *" ".join(_SYMBOLS.values()).split(),
    *_SYMBOLS,
    "chf",
    "inr",
    "brl",
    "pln",
    "sek",
    "nok",
    "zar",
}


def is_unit(text: str, context: Context) -> bool:
    """Whether text looks like a unit, be it one that can be converted or not."""
    top, bottom = _parts(text)
    own = (_plain(context.case.volume_unit), _plain(context.case.currency))
    known = (_CUBIC_METRES, _HOURS, _METRES, _MASSES, _CURRENCIES, _KILOWATT_HOURS, own)
    if any(f"{top}/{bottom}".rstrip("/") in sizes for _, sizes in _PHYSICAL.values()):
        return True
    return bool(top or bottom) and all(
        any(part in names for names in known) for part in (top, bottom) if part
    )


def factor(column: Column, unit: str, context: Context) -> float:
    """What to multiply by. `unit` is from the cell or its heading; without one, the settings hold."""
    top, bottom = _parts(unit)
    source = context.source
    if column.kind is Kind.VOLUME and not bottom:
        return _volume(top or source.volume_unit, context)
    if column.kind in (Kind.RATE, Kind.DAILY) and (not bottom or bottom in _HOURS):
        wanted = 24.0 if column.kind is Kind.DAILY else 1.0
        given = _HOURS[bottom] if bottom else 24.0 if source.rate_per == "day" else wanted
        return _volume(top or source.volume_unit, context) * wanted / given
    if column.kind is Kind.PRICE and _is_currency(top, context):
        return 1 / _volume(bottom or source.price_unit or source.volume_unit, context)
    if column.kind is Kind.MONEY and _is_currency(top, context) and not bottom:
        return 1.0
    if column.kind is Kind.HOURS and not bottom and (not top or top in _HOURS):
        return _HOURS[top or "h"]
    if column.kind is Kind.POWER_PRICE and _is_currency(top, context) and bottom in ("", *_KILOWATT_HOURS):
        return 1 / _KILOWATT_HOURS[bottom or "kwh"]
    if column.kind is Kind.SHARE and unit == "%":
        return 0.01
    if column.kind in _PHYSICAL:
        return _physical(column, f"{top}/{bottom}".rstrip("/"))
    if unit:
        raise UnreadableError(f"{unit!r} is not a unit for {column.name} in this case")
    return 1.0


def is_case_unit(unit: str, context: Context) -> bool:
    try:
        return _volume(unit, context) == 1
    except UnreadableError:
        return False


def cubic_metres_in(unit: str) -> float | None:
    return _CUBIC_METRES.get(_plain(unit))


def same_volume_unit(unit: str, other: str | None, context: Context) -> bool:
    """Without `other`, the case's."""
    try:
        return _volume(unit, context) == _volume(other, context)
    except UnreadableError:
        return False


def from_cubic_metres(context: Context) -> float:
    return _volume("m3", context)


def _physical(column: Column, unit: str) -> float:
    """To the unit in the column's name; without one, to metres."""
    quantity, sizes = _PHYSICAL[column.kind]
    if (given := unit or column.unit) not in sizes:
        raise UnreadableError(f"needs a unit of {quantity} in its heading, one of: {', '.join(sizes)}")
    return sizes[given] / sizes.get(column.unit, 1.0)


def _volume(unit: str | None, context: Context) -> float:
    given, wanted = _plain(unit or ""), _plain(context.case.volume_unit)
    if given in ("", wanted, "unit", "units"):
        return 1.0
    if given not in _CUBIC_METRES:
        raise UnreadableError(f"{unit!r} is not a volume unit; known are m3, bbl, kbbl, litres and gallons")
    if wanted not in _CUBIC_METRES:
        raise UnreadableError(
            f"{unit} cannot be converted to the case's volume_unit, {context.case.volume_unit!r}"
        )
    return _CUBIC_METRES[given] / _CUBIC_METRES[wanted]


def _is_currency(text: str, context: Context) -> bool:
    own = _plain(context.case.currency)
    return text in ("", own) or own in _SYMBOLS.get(text, "").split() or text in _SYMBOLS.get(own, "").split()


def _parts(unit: str) -> tuple[str, str]:
    plain = _plain(re.sub(r"(?i)(?:^|[ _])per[ _]", "/", unit))
    top, _, bottom = _SHORT_RATES.get(plain, plain).partition("/")
    return top, bottom


def _plain(text: str) -> str:
    return re.sub(r"[\s_.,'^()\[\]]", "", unicodedata.normalize("NFKC", text).casefold())
