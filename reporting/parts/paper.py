"""Draws the figures of a page with matplotlib, which needs neither a browser nor a display."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from ...feeders_dss.errors import InputError, Problem
from ...scenarios.reading.values import clock_text
from .chart import GREY, INK, Axis, Chart, Series
from .feeder_map import FeederMap
from .files import writing
from .page import Page
from .paper_map import MapStep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "hatch.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E6E9EC",
}
_MARKERS = dict(circle="o", square="s", up="^", down="v", diamond="D", cross="X", plus="P")  # noqa: C408
_DASHES = {"long": (0, (8, 2)), "dashdotdot": (0, (5, 1.5, 1, 1.5, 1, 1.5))}
_MINUTES = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
_POINTS_PER_PIXEL = 0.75
_ROW_PIXELS = 30
_MOST_COLUMNS = 50
"""The most names that fit upright below a wide chart."""
_LABEL_POINTS, _BUS_LABEL_POINTS = 6.5, 5.0
_LETTER_WIDTH = 0.58
"""The mean width of a letter of DejaVu Sans, as a share of the font's size."""


def write_figures(page: Page, folder: Path, suffix: str, force: bool) -> None:
    drawn: dict[str, Chart | FeederMap] = {chart.name: chart for chart in page.charts}
    if page.map:
        for colouring in page.map.colourings:
            stem = "map" if colouring == "islands" else f"map-{colouring}"
            drawn[f"{stem}-step-{page.map.first_step}"] = replace(page.map, colouring=colouring)
    paths = [folder / f"{name}.{suffix}" for name in drawn]
    if not force and (found := [path for path in paths if os.path.lexists(path)]):
        message = "the figure exists. Move it, or replace the figures with --force."
        raise InputError(Problem(message, str(found[0])))
    with writing(folder), mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        folder.mkdir(parents=True, exist_ok=True)
        for path, what in zip(paths, drawn.values(), strict=True):
            figure = Figure(size_in(what), layout="constrained")
            _legend_below(draw(what, figure.subplots()))
            with writing(path):
                figure.savefig(path, dpi=300, bbox_inches="tight")


def size_in(what: Chart | FeederMap) -> tuple[float, float]:
    """The width and height that suit a figure, in inches."""
    if isinstance(what, FeederMap):
        return 7.0, 0.8 + float(np.clip(7 * np.ptp(what.y) / max(np.ptp(what.x), 1), 2, 7))
    width = 7.0 if what.wide else 5.0
    if rows := len(what.y.rows):
        return width, 1.0 + (0.28 if rows > 8 else 0.36) * rows
    return width, 5.0 if what.plan or what.equal_scales else 4.0 if what.x.rows else 3.0


def draw(what: Chart | FeederMap, axes: Axes) -> Axes:
    """Draws onto the axes, with labelled artists but no legend. Names are text under `STYLE`."""
    if isinstance(what, Chart):
        _chart(axes, what)
    else:
        _map(axes, what)
    return axes


def legend_entries(axes: Axes) -> dict[str, Any]:
    """The artist for each name, which may have been drawn several times."""
    handles, names = axes.get_legend_handles_labels()
    return dict(zip(names, handles, strict=True))


def _chart(axes: Axes, chart: Chart) -> None:
    axes.grid(axis="x" if chart.y.rows else "y")
    axes.use_sticky_edges = False
    for series in chart.series:
        _draw(axes, series)
    if chart.plan or chart.equal_scales:
        axes.set_aspect("equal")
    if chart.plan:
        axes.set_axis_off()
    _scale(axes, "x", chart.x)
    _scale(axes, "y", chart.y)
    if chart.plan or chart.equal_scales:
        named = (
            zip(s.labels, np.ravel(s.x) + 1j * np.ravel(s.y), strict=False)
            for s in chart.series
            if s.labels
        )
        marks = [s for s in chart.series if s.kind == "points" and not chart.plan]
        clear = [at for s in marks for at in np.ravel(s.x) + 1j * np.ravel(s.y)]
        _label(axes, ((name, at, INK) for own in named for name, at in own if name), clear)
    elif any(series.labels for series in chart.series):
        left, right = axes.get_xlim()
        axes.set_xlim(left, right + 0.35 * (right - left))


def _draw(axes: Axes, series: Series) -> None:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    base = np.zeros(len(y)) if series.base is None else np.asarray(series.base, float)
    name, dash = _printable(series.name), _DASHES.get(series.dash, series.dash)
    line: dict[str, Any] = {"color": series.colour, "linestyle": dash, "label": name}
    line["linewidth"] = series.width * _POINTS_PER_PIXEL
    area: dict[str, Any] = {"facecolor": series.colour, "linewidth": 0, "label": name}
    if series.hollow:
        area |= {"facecolor": (series.colour, 0.12), "edgecolor": series.colour, "hatch": "/////"}
    if series.kind == "line":
        axes.plot(x, y, **line)
        head = {"arrowstyle": "-|>", "color": series.colour, "shrinkA": 0, "shrinkB": 0}
        for start, end in pairwise(np.c_[x, y]) if series.arrows else ():
            axes.annotate("", 0.4 * start + 0.6 * end, start, arrowprops=head)
    elif series.kind == "steps":
        axes.plot(np.repeat(x, 2)[1:-1], np.repeat(y, 2), **line)
    elif series.kind == "band":
        area["facecolor"] = (series.colour, 0.85 if series.solid else 0.14)
        axes.fill_between(np.repeat(x, 2)[1:-1], np.repeat(base, 2), np.repeat(y, 2), **area)
    elif series.kind == "bars":
        bars = axes.barh(y, x - base, series.width / _ROW_PIXELS, base, **area)
        if series.labels:
            axes.bar_label(bars, list(series.labels), padding=4)
    else:
        face = "white" if series.hollow else series.colour
        size = series.width * (2.75 if len(x) < 60 else 1.5)
        line |= {"linestyle": "", "marker": _MARKERS[series.symbol], "markersize": size}
        axes.plot(x, y, markerfacecolor=face, clip_on=False, zorder=3, **line)


def _time_ticks(
    clock: Sequence[tuple[float, float]], end_min: float
) -> Iterator[tuple[float, str]]:
    """The minute of the run and the text of each round local time that gets a tick."""
    least = end_min / 6
    step = next((m for m in _MINUTES if m >= least), 1440 * np.ceil(least / 1440))
    for (from_min, offset_min), (to_min, _) in pairwise([*clock, (end_min + 2e-9, 0.0)]):
        first_min = np.ceil((from_min + offset_min) / step) * step
        for local_min in np.arange(first_min, to_min + offset_min - 1e-9, step):
            yield local_min - offset_min, clock_text(local_min)


def _scale(axes: Axes, which: str, axis: Axis) -> None:
    ticks = axes.xaxis if which == "x" else axes.yaxis
    axes.set(**{f"{which}label": axis.label})
    if axis.rows and which == "x":
        every = 1 + (len(axis.rows) - 1) // _MOST_COLUMNS
        names = [_printable(name) for name in axis.rows[::every]]
        ticks.set_ticks(range(0, len(axis.rows), every), names, rotation=90, size=_LABEL_POINTS)
        axes.set_xlim(-0.5, len(axis.rows) - 0.5)
    elif axis.rows:
        ticks.set_ticks(range(len(axis.rows)), [_printable(name) for name in axis.rows])
        axes.set_ylim(len(axis.rows) - 0.5, -0.5)
    elif axis.clock and axis.high:
        labels = dict(_time_ticks(axis.clock, axis.high))
        ticks.set_ticks(list(labels), list(labels.values()))
        axes.set(xlim=(0, axis.high), xlabel=axis.label or "Time of day")
    elif axis.log and ticks.get_data_interval()[1] > 0:
        (axes.set_xscale if which == "x" else axes.set_yscale)("log", nonpositive="mask")
        ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ticks.set_minor_formatter(FuncFormatter(lambda value, _: ""))
    else:
        least, most = ticks.get_data_interval()
        low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
        low = axis.low if axis.low is not None and axis.low <= least else low
        high = axis.high if axis.high is not None and axis.high >= most else high
        axes.set(**{f"{which}lim": (low, high)})
        ticks.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=axis.whole))


def _map(axes: Axes, feeder: FeederMap) -> None:
    step = MapStep(feeder)
    frame = step.frame
    opacity = 0.07 / np.clip(len(frame.areas), 1, 3)  # a storm's bands of wind lie on each other
    for area in frame.areas:
        for ring in feeder.areas[area].rings:
            x, y = np.transpose(ring)
            axes.fill(
                x,
                y,
                facecolor=("#6B4E9B", opacity),
                edgecolor="#6B4E9B",
                ls="--",
                lw=0.6,
                label="Hazard",
            )
    for series in step.series():
        if np.size(series.x):
            _draw(axes, series)
    for number, _ in frame.islands:
        device = feeder.devices[number]
        box = {"boxstyle": "round", "facecolor": "white", "edgecolor": device.colour}
        at = (feeder.x[device.bus], feeder.y[device.bus])
        axes.annotate(device.tag, at, (-12, 8), textcoords="offset points", bbox=box, weight="bold")
    spare = 0.04 * max(np.ptp(feeder.x), np.ptp(feeder.y), 1)
    axes.set_xlim(feeder.x.min() - spare, feeder.x.max() + spare)
    axes.set_ylim(feeder.y.min() - spare, feeder.y.max() + spare)
    axes.set_aspect("equal")
    axes.set_title(frame.time, loc="left", weight="bold")
    axes.set_axis_off()
    if feeder.colouring == "loading" and feeder.loading_note:
        note = feeder.loading_note.replace(". ", ".\n")
        axes.set_title(note, loc="right", size=_LABEL_POINTS + 1)
    _label(axes, step.labels())


def _label(
    axes: Axes, labels: Iterable[tuple[str, complex, str]], clear: Iterable[complex] = ()
) -> None:
    """Puts each name at a free corner of its point, if any, and none on the `clear` points."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    width_in, height_in = (
        np.multiply(axes.figure.bbox.size, axes.get_position(True).size) / axes.figure.dpi
    )
    points_per_unit = 72 * min(width_in / (right - left), height_in / (top - bottom))
    centres = (at * points_per_unit for at in clear)
    taken = [Bbox.from_bounds(at.real - 3, at.imag - 3, 6, 6) for at in centres]
    for name, at, colour in dict.fromkeys(labels):
        text, size = _printable(name), _BUS_LABEL_POINTS if colour == GREY else _LABEL_POINTS
        across, x, y = (
            _LETTER_WIDTH * size * len(text),
            at.real * points_per_unit,
            at.imag * points_per_unit,
        )
        for dx, dy in ((4, 3), (4, -3 - size), (-4 - across, 3), (-4 - across, -3 - size)):
            box = Bbox.from_bounds(x + dx, y + dy, across, size)
            inside = box.x0 >= left * points_per_unit and box.x1 <= right * points_per_unit
            if inside and not box.count_overlaps(taken):
                taken.append(box)
                note = axes.annotate(
                    text,
                    (at.real, at.imag),
                    (dx, dy),
                    textcoords="offset points",
                    size=size,
                    color=colour,
                    zorder=4,
                )
                note.set_in_layout(False)
                if colour != GREY:
                    note.set_bbox({"facecolor": ("white", 0.75), "linewidth": 0, "pad": 0.4})
                break


def _legend_below(axes: Axes) -> None:
    figure = axes.figure
    assert isinstance(figure, Figure)
    if entries := legend_entries(axes):
        columns = max(1, int(figure.get_figwidth() / (0.5 + 0.07 * max(map(len, entries)))))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
        )


def _printable(name: str) -> str:
    text = "".join(c if c.isprintable() else " " for c in name)
    return text if len(text) <= 40 else f"{text[:19]}\N{HORIZONTAL ELLIPSIS}{text[-20:]}"
