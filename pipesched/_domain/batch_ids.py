"""How a site names its batches."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from string import Formatter

USUAL_PATTERN = "{product}-{number:03}"
_DATES = {"year": "%y", "month": "%m", "day": "%d", "week": "%V"}
_FIELDS = ("number", "product", "source", *_DATES)


@dataclass(frozen=True)
class IdPattern:
    """`codes` stand for the names of products and sources. Dates are those of the batch's planned start."""

    pattern: str = USUAL_PATTERN
    codes: Mapping[str, str] = field(default_factory=dict)

    def like(self, names: Iterable[tuple[str, str]]) -> "IdPattern":
        """Where a site has set nothing, a product takes the code that all its ids begin with, as in RUL-3604.

        `names` are of products and their batches.
        """
        if self != IdPattern():
            return self
        prefixes: dict[str, set[str]] = {}
        for product, name in names:
            match = re.fullmatch(r"(.+)-[0-9]{1,6}", name)
            prefixes.setdefault(product, set()).add(match[1] if match else product)
        codes = {product: code for product, (code, *others) in prefixes.items() if not others}
        return IdPattern(codes={product: code for product, code in codes.items() if code not in prefixes})

    def name(self, number: int, product: str, source: str, start: datetime) -> str:
        dates = {part: start.strftime(form) for part, form in _DATES.items()}
        product, source = (self.codes.get(name, name) for name in (product, source))
        return self.pattern.format(number=number, product=product, source=source, **dates)

    def number_in(self, name: str) -> int | None:
        """None for an id of another pattern."""
        match = self._reader.fullmatch(name[:200])
        return int(match[1]) if match else None

    @cached_property
    def _reader(self) -> re.Pattern[str]:
        # Codes come first, so that one of digits is not taken for part of the number.
        codes = sorted(map(re.escape, self.codes.values()), key=len, reverse=True)
        forms = {"number": "([0-9]{1,6})", **dict.fromkeys(_DATES, "[0-9]{2}"), "": ""}
        other = f"(?:{'|'.join([*codes, '.+?'])})"
        parts = Formatter().parse(self.pattern)
        return re.compile("".join(re.escape(text) + forms.get(name or "", other) for text, name, *_ in parts))


def check_pattern(pattern: str) -> str:
    """Raises ValueError. Only plain fields pass, so a pattern can reach nothing else."""
    try:
        fields = [row[1:] for row in Formatter().parse(pattern) if row[1] is not None]
    except ValueError:
        raise ValueError("has a { or } without its partner") from None
    names = [name for name, _, _ in fields]
    for name, form, conversion in fields:
        if name not in _FIELDS:
            raise ValueError(f"has the field {{{name}}}, which is none of {', '.join(_FIELDS)}")
        if conversion or (form and not (name == "number" and re.fullmatch("0[1-6]", form))):
            raise ValueError("may give a width only to the number, as in {number:04}")
    if "number" not in names or len(set(names)) < len(names):
        raise ValueError("must hold {number}, which keeps ids apart, and no field twice")
    if pattern != pattern.strip() or not pattern.isprintable():
        raise ValueError("must be one line, with no space at either end")
    return pattern
