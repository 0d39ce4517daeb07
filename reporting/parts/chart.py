"""What a chart shows. The page's script draws it, and so does `paper.py` without a browser."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from numpy.typing import ArrayLike

from ...scenarios.reading.calendar import RunClock

# Okabe and Ito's colours. Red is kept for damage and danger, and yellow is too faint for a line.
BLUE, ORANGE, GREEN, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9"
RED, INK, GREY = "#D55E00", "#1F2933", "#8A949E"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, INK)

Dash = Literal["solid", "dashed", "dotted", "dashdot", "long", "dashdotdot"]
Symbol = Literal["circle", "square", "up", "down", "diamond", "cross", "plus"]
DASHES: tuple[Dash, ...] = get_args(Dash)
SYMBOLS: tuple[Symbol, ...] = ("circle", "square", "up", "down", "diamond")


@dataclass(frozen=True)
class Axis:
    """The label, scale and reach of one axis of a chart."""

    label: str = ""
    log: bool = False
    """Whether the scale is logarithmic, which leaves out values of 0 and less."""
    low: float | None = None
    """The axis reaches at least from `low` to `high`, and as far as the data needs."""
    high: float | None = None
    whole: bool = False
    """Whether the axis counts something, and so has ticks at whole numbers only."""
    rows: Sequence[str] = ()
    """The names on an axis of names, from the top or the left. Their values are 0, 1, 2 and on."""
    clock: Sequence[tuple[float, float]] = ()
    """The local clock on an axis of minutes from the start of a run; empty on any other.

    Each pair is a minute of the run, and what to add to the minutes from then on for the local
    time. The first is at 0, and each further one at a change of the clocks.
    """

    @classmethod
    def of_time(cls, clock: RunClock, end_min: float) -> Axis:
        """The axis of the minutes of a run, labelled in local time."""
        leads_min = {0.0: 0.0} | dict(clock.changes(end_min))
        offsets = [(at_min, clock.start_min + lead_min) for at_min, lead_min in leads_min.items()]
        return cls(low=0, high=end_min, clock=offsets)


@dataclass(frozen=True, eq=False)
class Series:
    """One curve, band or set of bars or points in a chart."""

    name: str
    """The entry in the legend, which has each name once and leaves out an empty one."""
    kind: Literal["line", "steps", "band", "bars", "points"]
    """The `x` of `steps` and of a `band` holds the edges, one more than `y`. `bars` lie level."""
    x: ArrayLike
    y: ArrayLike
    colour: str = BLUE
    base: ArrayLike | None = None
    """The y at which a band starts, or the x at which a bar does; 0 by default."""
    dash: Dash = "solid"
    symbol: Symbol = "circle"
    hollow: bool = False
    """Whether a band or a bar is hatched, and a point is only an outline."""
    width: float = 2.0
    """The width of a line or a bar, in pixels. A point is four times as wide."""
    notes: Sequence[str] = ()
    """The text that hovering shows at each point or bar."""
    labels: Sequence[str] = ()
    """The text at the end of each bar, or beside each point where there is room."""
    quiet: bool = False
    """Whether the series is left out of the text that hovering shows."""
    solid: bool = False
    """Whether a band is in full colour, as one of a stack."""
    arrows: bool = False
    """Whether each piece of a line has an arrowhead that shows its direction."""


@dataclass(frozen=True, eq=False)
class Chart:
    """One figure of a page."""

    name: str
    """The name of the file to which the chart is saved, and its id in the page."""
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    caption: str = ""
    wide: bool = False
    """Whether the chart takes a row of the page to itself."""
    plan: bool = False
    """Whether the chart is a plan of the feeder, without axes and with x and y to one scale."""
    equal_scales: bool = False
    """Whether a unit is as long on the x axis as on the y axis."""


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def dash(number: int) -> Dash:
    return DASHES[number % len(DASHES)]
