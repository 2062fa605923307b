"""One colour for each product, the same in every picture, table and mail of a line."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import cycle

INK = "#1b2430"
MUTED = "#566170"
RULE = "#d5dae1"
ACCENT = "#0b5cad"
ALARM = "#b3261e"

# Okabe and Ito's colours for colour-blind readers, then some of Paul Tol's.
_COLOURS = (
    *("#e69f00", "#56b4e9", "#009e73", "#f0e442", "#0072b2", "#cc79a7", "#d55e00"),
    *("#bbbbbb", "#332288", "#999933", "#882255", "#cceeff", "#ffcccc", "#225522"),
)


@dataclass(frozen=True)
class Paint:
    fill: str
    ink: str  # for text on the fill


def paints(products: Iterable[str], chosen: Mapping[str, str]) -> dict[str, Paint]:
    """By the products' names, so that colours hold from plan to plan. A site's own choices come first."""
    own = {product.casefold(): colour.lower() for product, colour in chosen.items()}
    spare = cycle([colour for colour in _COLOURS if colour not in own.values()] or _COLOURS)
    fills = {product: own.get(product.casefold()) or next(spare) for product in sorted(products)}
    return {product: Paint(fill, _ink_on(fill)) for product, fill in fills.items()}


def _ink_on(fill: str) -> str:
    red, green, blue = ((int(fill[at : at + 2], 16) / 255) ** 2.2 for at in (1, 3, 5))
    return "#000000" if 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.18 else "#ffffff"
