"""The colours of a map's causes, voltages and loadings. The page and the figures share them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...feeders_dss.grid.feeder import Element
from .chart import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY

PALE = "#9FB1C1"
"""The colour of what a colouring has nothing to say of."""
CAUSES: dict[str, tuple[str, str]] = {
    "damage": ("In a faulted cell", RED),
    "no_path": ("No path to a source", INK),
    "voltage": ("Voltage limit", PURPLE),
    "loading": ("Loading limit", ORANGE),
    "source": ("Source limit", GREEN),
    "protection": ("Protection or earthing", "#00868B"),
    "switching": ("Waiting for switching", SKY),
    "held_back": ("Held back", BLUE),
    "search": ("Left by the search", "#8C6D1F"),
    "unknown": ("Cause not recorded", GREY),
}
"""Maps each cause of lost load to its name on a page and its colour."""
NOT_SWITCHED = ("In reach, but nobody switches", "#6B4E9B")
"""The name and colour of the cause `search` under protection alone, which makes no search."""
_NEAR = 0.2
"""The share of the voltage band, at each end, that counts as near the limit."""
_ON_A_LIMIT = 1e-4
"""The excess up to which a value is drawn as on its limit. A page stores four digits."""


@dataclass(frozen=True)
class Grade:
    """A class of values, which reach from the `most` of the grade before up to its own."""

    name: str
    colour: str
    most: float | None
    beyond: bool = False
    """Whether the grade breaks a limit. Its lines are drawn wider, so that colour is not all."""


def causes_under(strategy: str) -> dict[str, tuple[str, str]]:
    """The name and colour of each cause in a run of this strategy."""
    return CAUSES | {"search": NOT_SWITCHED} if strategy == "none" else CAUSES


def loading_note(elements: Iterable[Element]) -> str:
    """What the colouring by loading cannot show for want of ratings. Empty if none is missing."""
    lines, others = list[bool](), list[bool]()
    for element in elements:
        if not element.is_switch or element.rating_a is not None:
            (lines if element.kind == "line" else others).append(element.rating_a is not None)
    if all(lines) and any(lines + others):
        return ""
    if any(lines):
        return f"Lines without a rating show no loading: {lines.count(False):,} of {len(lines):,}."
    remedy = "Rate the lines in the feeder's file, or in limits.ratings_a."
    if any(others):
        return f"No line has a rating, so only transformers show a loading. {remedy}"
    return f"Nothing has a rating, so there is no loading to show. {remedy}"


def voltage_grades(vmin_pu: float, vmax_pu: float) -> Sequence[Grade]:
    low, high = vmin_pu + _NEAR * (vmax_pu - vmin_pu), vmax_pu - _NEAR * (vmax_pu - vmin_pu)
    return (
        Grade(f"Below {vmin_pu:g} pu", RED, vmin_pu - _ON_A_LIMIT, beyond=True),
        Grade(f"{vmin_pu:g} to {low:.3g}", ORANGE, low),
        Grade(f"{low:.3g} to {high:.3g}", GREEN, high),
        Grade(f"{high:.3g} to {vmax_pu:g} pu", SKY, vmax_pu + _ON_A_LIMIT),
        Grade(f"Above {vmax_pu:g} pu", PURPLE, None, beyond=True),
    )


LOADING_GRADES = (
    Grade("No rating or no current", PALE, 0.0),
    Grade("To 50 %", GREEN, 0.5),
    Grade("To 80 %", BLUE, 0.8),
    Grade("To 100 %", ORANGE, 1 + 10 * _ON_A_LIMIT),
    Grade("Overloaded", RED, None, beyond=True),
)
