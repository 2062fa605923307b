"""Reads a number however it is spelt, in the case's unit. One that can be read two ways is refused."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from pipesched._ingest.context import Context
from pipesched._ingest.grid import Cell, UnreadableError
from pipesched._ingest.names import tidy
from pipesched._ingest.schema import Column, Kind

_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<symbol>[$€£¥]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    r"(?P<exponent>[eE][-+]?[0-9]{1,3})? ?(?P<unit>(?:[^\W\d]|[%$€£¥/\"]).*)?"
)
# By thousands, or by lakh and crore.
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])(?:\d{3}\1)*\d{3}|[1-9]\d?,(?:\d\d,)+\d{3}")
_PLAIN = re.compile(r"[0-9]{1,20}\.(?:[0-9]{1,2}|[0-9]{4,20})")  # the usual case, read the quick way
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2019": "'", "\u066b": ".", "\u066c": "'"})
_SHAPE = str.maketrans("23456789", "11111111")  # a column has many numbers, but few shapes
_LONGEST = 60

_GALLON = 0.003785411784
_BARREL = 42 * _GALLON


@dataclass(frozen=True)
class Number:
    readings: dict[str, float]  # decimal mark -> the value if that is the mark
    unit: str

    @property
    def mark(self) -> str | None:
        """The decimal mark that this spelling proves."""
        return next(iter(self.readings)) if len(self.readings) == 1 else None

    @property
    def ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def parse_number(text: str) -> Number | None:
    if _PLAIN.fullmatch(text):
        return Number({".": float(text)}, "")
    if len(text) > _LONGEST:
        return None
    if re.search("[\u00b2\u00b3\u00b9\u00bc-\u00be]", re.sub("m\u00b3", "", text, flags=re.I)):
        return None  # normalising would turn a footnote mark or a fraction into digits
    plain = tidy(unicodedata.normalize("NFKC", text)).translate(_LOOKALIKES)
    match = _NUMBER.fullmatch(re.sub(r"\d", lambda digit: str(int(digit[0])), plain))
    if not match:
        return None
    readings = {
        mark: float(match["sign"] + digits + (match["exponent"] or ""))
        for mark in ".,"
        if (digits := _digits(match["digits"], mark, grouped=not match["exponent"]))
    }
    return Number(readings, match["symbol"] + (match["unit"] or "")) if readings else None


def proven_marks(cells: Iterable[Cell]) -> Counter[str]:
    """How many cells prove each decimal mark."""
    shapes = Counter(cell.translate(_SHAPE) for cell in cells if isinstance(cell, str) and not cell.isdigit())
    marks: Counter[str] = Counter()
    for shape, count in shapes.items():
        if (number := parse_number(shape)) and number.mark:
            marks[number.mark] += count
    return marks


def value_of(number: Number, mark: str | None, advice: str) -> float:
    if mark is not None and mark not in number.readings:
        raise UnreadableError(
            f"does not fit the decimal mark {mark!r} of this source; correct it, or set {advice}"
        )
    if mark is None and number.ambiguous:
        low, high = sorted(number.readings.values(), key=abs)
        raise UnreadableError(f"is ambiguous: it can be {low:g} or {high:g}; set {advice}")
    return number.readings[mark] if mark else next(iter(number.readings.values()))


def _digits(text: str, mark: str, *, grouped: bool) -> str | None:
    whole, _, fraction = text.partition(mark)
    if fraction and not fraction.isdigit():
        return None
    if whole and not whole.isdigit() and not (grouped and _GROUPED.fullmatch(whole)):
        return None
    return f"{re.sub('[^0-9]', '', whole) or 0}.{fraction or 0}"


def _spellings(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


_CUBIC_METRES = _spellings(
    {
        "m3 cbm cum cubicmetre cubicmetres cubicmeter cubicmeters kl kilolitres kiloliters м3": 1.0,
        "l ltr litre litres liter liters": 0.001,
        "hl hectolitres hectoliters": 0.1,
        "bbl bbls barrel barrels": _BARREL,
        "kbbl kbbls kb 1000bbl 000bbl 1000bbls 000bbls thousandbarrels thousandbbl": 1000 * _BARREL,
        "1000m3 000m3 e3m3 dam3": 1000.0,
        "gal gals gallon gallons usgal usg usgallons": _GALLON,
        "impgal imperialgallons": 0.00454609,
    }
)
# The M is a thousand to some and a million to others, so the source's volume_unit must say which.
_UNSETTLED = {
    name: sizes
    for names, sizes in {
        "mb mbbl mbbls": (1e3 * _BARREL, 1e6 * _BARREL),
        "mm3 km3": (1e3, 1e6),
        "ml": (1e-6, 1e3),
    }.items()
    for name in names.split()
}
_HOURS = _spellings(
    {"h hr hrs hour hours": 1.0, "d day days": 24.0, "min mins minute minutes": 1 / 60, "s sec": 1 / 3600}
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
    name: rate
    for rate, names in {
        "bbl/h": "bph b/h b/hr",
        "bbl/d": "bpd b/d bopd bpcd bpsd",
        "bbl/min": "bpm",
        "kbbl/d": "kbpd kbd",
        "mbbl/d": "mbpd mbd",
        "mbbl/h": "mbph",
        "mmbbl/d": "mmbpd mmbd",
        "m3/h": "m3h m3hr cmh",
        "m3/d": "m3d",
        "gal/min": "gpm usgpm",
        "gal/h": "gph",
        "gal/d": "gpd",
        "l/min": "lpm",
        "l/h": "lph",
        "t/h": "tph",
        "t/d": "tpd mtpd",
    }.items()
    for name in names.split()
}
_MASSES = {"t", "te", "mt", "kt", "kmt", "kg", "ton", "tons", "tonne", "tonnes", "tonnen", "lb", "lbs"}
_OTHER_MEASURES = {"%", "pct", "percent", "mmbbl", "mmbbls", "mmb", "kgal", "mgal", "mcf", "ft3", "cuft"}
_SCALE = re.compile(
    r"(?i)\b(?:thousands?|millions?|hundreds|lakhs?|tausend|tsd|mio|milliers|000s)\b"
    r"|(?:['\u2019(\[]|\bin )(?:1[,. ]?)?000(?:'?s)?\b(?![,.]\d)"
    r"|(?<!\w)[x\u00d7*] ?1[,. ]?000\b|\b10(?:\^[36]\b|[\u00b3\u2076])"
    r"|\bk (?=m3|m\u00b3|bbl|barrel|gal|lit)|(?<=[a-z][ _])k$"
    r"|(?<![\d,.])\b1[,. ]?000 ?(?=bbl|barrel|m3|gal|l\b|lit)"
)
# What a heading may say of an amount without changing it.
_QUALIFIERS = re.compile(
    r"(?i)(?:@|\bat )? ?\b(?:15|20|60) ?(?:\u00b0|deg)? ?[CF]\b|\b(?:net|netto|gross|brutto|std|standard|"
    r"[gn]sv|total|confirmed|nominated|planned|forecast|actual|approx|estimated|required|optional|"
    r"in(?= \w))\b"
)
_WORD = re.compile(rf"(?i)(?:cubic met\w+|%|[^\W\d_][^\W_]*)(?:(?: ?/ ?| per | a )(?:{'|'.join(_HOURS)})\b)?")
_CUE = re.compile(r"(?i)(?:\b(?:in|units?|uom|einheit)\b ?[:=]?|[(\[]) ?$")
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
    known = (
        _CUBIC_METRES,
        _HOURS,
        _METRES,
        _MASSES,
        _CURRENCIES,
        _KILOWATT_HOURS,
        _UNSETTLED,
        _OTHER_MEASURES,
        own,
    )
    if any(f"{top}/{bottom}".rstrip("/") in sizes for _, sizes in _PHYSICAL.values()):
        return True
    return bool(top or bottom) and all(
        any(part in names for names in known) for part in (top, bottom) if part
    )


def is_measure(text: str) -> bool:
    """Whether text is a unit of some amount of product, or of a flow of it."""
    top = _parts(text)[0]
    return any(top in names for names in (_CUBIC_METRES, _UNSETTLED, _MASSES, _OTHER_MEASURES))


def is_rate(text: str) -> bool:
    return is_measure(text) and _parts(text)[1] in _HOURS


def is_american(text: str) -> bool:
    """Whether it counts barrels or gallons, whose users write 2,800 for thousands."""
    return bool(re.search("bbl|barrel|gal", _parts(text)[0]))


def scale_in(text: str) -> str:
    """The words, such as "in thousands", by which a text scales the numbers under it."""
    return found[0].strip("([ ") if (found := _SCALE.search(text)) else ""


def measures_in(text: str, *, is_heading: bool = False) -> list[str]:
    """The units that a text names. In prose, a word such as "MT" needs an "in" or a bracket before it."""
    text = unicodedata.normalize("NFKC", text)
    text = re.sub("(?<=[a-z]{3})(?=[A-Z])", " ", text.replace("_", " "))
    found = []
    for word in _WORD.finditer(text):
        unit = word[0]
        is_plain = len(unit) > 2 or unit.lower() == "m3" or is_heading
        if is_measure(unit) and (is_plain or _CUE.search(text[: word.start()])):
            found.append(unit)
    return found


def with_period(unit: str, heading: str) -> str:
    """A cell's "bbl" or "$" under the heading "bbl/d" or "$/bbl" is still per day, or per barrel."""
    period = _parts(heading)[1]
    return f"{unit}/{period}" if unit and period and unit != "%" and not _parts(unit)[1] else unit or heading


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
    if column.kind is Kind.PRICE and is_case_currency(top, context):
        return 1 / _volume(bottom or source.price_unit or source.volume_unit, context)
    if column.kind is Kind.MONEY and is_case_currency(top, context) and not bottom:
        return 1.0
    if column.kind is Kind.HOURS and not bottom and (not top or top in _HOURS):
        return _HOURS[top or "h"]
    if (
        column.kind is Kind.POWER_PRICE
        and is_case_currency(top, context)
        and bottom in ("", *_KILOWATT_HOURS)
    ):
        return 1 / _KILOWATT_HOURS[bottom or "kwh"]
    if column.kind is Kind.SHARE and unit == "%":
        return 0.01
    if column.kind in _PHYSICAL:
        return _physical(column, f"{top}/{bottom}".rstrip("/"))
    if unit:
        raise UnreadableError(f"{unit!r} is not a unit for {column.name} in this case")
    return 1.0


def is_case_unit(unit: str, context: Context) -> bool:
    """Whether a volume or a rate counts in the case's unit."""
    try:
        return _volume(_parts(unit)[0], context) == 1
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


def period_of(unit: str) -> float | None:
    """The hours that a rate is per."""
    return _HOURS.get(_parts(unit)[1])


def is_money(text: str) -> bool:
    return _plain(text) in _CURRENCIES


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
    if given in _UNSETTLED:
        settled = context.source.volume_unit or context.case.volume_unit
        size = _CUBIC_METRES.get(_plain(settled), 0.0)
        if any(math.isclose(size, option) for option in _UNSETTLED[given]):
            return _volume(settled, context)
        raise UnreadableError(
            f"{unit!r} is not a volume unit of one size: it is a thousand to some and a million to others; "
            f"set {context.setting('volume_unit')}, to kbbl say"
        )
    if given not in _CUBIC_METRES:
        raise UnreadableError(f"{unit!r} is not a volume unit; known are m3, bbl, kbbl, litres and gallons")
    if wanted not in _CUBIC_METRES:
        raise UnreadableError(
            f"{unit} cannot be converted to the case's volume_unit, {context.case.volume_unit!r}"
        )
    return _CUBIC_METRES[given] / _CUBIC_METRES[wanted]


def is_case_currency(text: str, context: Context) -> bool:
    own = _plain(context.case.currency)
    return text in ("", own) or own in _SYMBOLS.get(text, "").split() or text in _SYMBOLS.get(own, "").split()


@lru_cache(maxsize=4096)
def _parts(unit: str) -> tuple[str, str]:
    plain = _plain(re.sub(r"(?i)(?:^|[ _])(?:per|a)[ _]", "/", _QUALIFIERS.sub("", unit)))
    top, _, bottom = _SHORT_RATES.get(plain, plain).partition("/")
    return top, bottom


def _plain(text: str) -> str:
    return re.sub(r"[\s_.,'^()\[\]]", "", unicodedata.normalize("NFKC", text).casefold())
