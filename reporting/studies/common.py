"""What the pages of studies share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...feeders_dss.grid.feeder import Feeder
from ...scenarios.case import Case
from ...scenarios.load import load_case
from ...studies.folder import INPUTS, read_manifest
from ...studies.variants import Variant
from ..parts.chart import BLUE, GREY, INK, ORANGE, RED, Axis, Chart, Dash, Series, Symbol
from ..parts.places import Places
from ..parts.words import amount, count, named

Columns = dict[str, tuple[str, str]]

INDICES: Columns = {
    "outage_cost": ("Outage cost", ",.0f"),
    "saidi_min": ("SAIDI (min)", ",.1f"),
    "saifi": ("SAIFI", ".2f"),
    "caidi_min": ("CAIDI (min)", ",.1f"),
    "maifi": ("MAIFI", ".2f"),
    "time_to_90_min": ("90 % restored (min)", ",.1f"),
    "critical_outage_min": ("Critical outage (min)", ",.1f"),
    "discomfort_degree_h": ("Discomfort (°C h)", ",.1f"),
}
MAX_TILES = 6
_NAMED = 6
"""The number of worst elements that are named on a map. Of equals, only the first counts."""
_GRADES: tuple[tuple[str, Symbol], ...] = ((BLUE, "circle"), (ORANGE, "diamond"), (RED, "up"))


def applying(frame: pd.DataFrame, columns: Columns) -> Columns:
    """The columns that are not empty in every row."""
    blank = frame.isna() | frame.eq("")
    if "discomfort_degree_h" in frame:  # 0 without homes
        blank["discomfort_degree_h"] |= frame["discomfort_degree_h"].eq(0)
    return {key: how for key, how in columns.items() if key in frame and not blank[key].all()}


def variant_facts(variants: Sequence[Variant]) -> Iterator[tuple[str, str]]:
    for variant in variants:
        yield variant.label, ", ".join([f"strategy {variant.strategy}", *variant.overrides])


def ranking(name: str, title: str, axis: str, values: pd.Series) -> Chart:
    """A bar for each label of the series."""
    labels = [amount(value, "").strip() for value in values]
    bars = Series("", "bars", values, range(len(values)), width=14, labels=labels)
    return Chart(
        name,
        title,
        Axis(axis, low=0, whole=bool((values % 1 == 0).all())),
        Axis(rows=list(values.index)),
        [bars],
    )


def study_case(folder: Path) -> Case:
    """The study's case under `none`, so that its strategy's package need not be installed."""
    return load_case(folder / INPUTS / "scenario.yaml", {"controller.strategy": "none"})


def feeder_facts(folder: Path, feeder: Feeder) -> Iterator[tuple[str, str]]:
    size = f"{count(len(feeder.buses), 'bus', 'buses')}, {count(len(feeder.loads), 'load')}"
    yield "Feeder", f"{feeder.name}: {size}"
    yield "Version", f"gridmend {read_manifest(folder).get('gridmend')}"


def blame(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The labels whose controller broke limits or may have, and those that only met broken ones."""
    broken = table["ac_violations"] > 0
    cleared = table.get("caused_violations", pd.Series(np.nan, table.index)) == 0
    return list(table["label"][broken & ~cleared]), list(table["label"][broken & cleared])


def safety(table: pd.DataFrame, otherwise: str) -> str:
    """A sentence or two on who broke limits, or `otherwise` if nobody did."""
    caused, left = blame(table)
    sentences = [f"Limits were broken by {named(*caused)}."] if caused else []
    if left:
        sentences.append(f"With {named(*left)} limits were broken, but not by a controller.")
    return " ".join(sentences) or otherwise


def risk_map(
    feeder: Feeder,
    title: str,
    values: Mapping[str, float],
    unit: str,
    notes: Mapping[str, str],
    floor: float = 0.0,
) -> Iterator[Chart]:
    """The study's feeder, with each element marked by its third of the range of values.

    That range goes from the `floor` to the largest value.
    """
    places = Places(feeder, ())
    least = min(0.05, max(values.values(), default=0) / 100)
    marked = {name: value for name, value in values.items() if value > least and name in places}
    if not marked:
        return
    series = []
    dash: Dash
    for name, is_tie, width in (("", False, 1.5), ("Open tie", True, 0.8)):
        paths = [
            (places.points[a], complex(*places.of(element.name)), places.points[b], np.nan * 1j)
            for element, (a, b) in places.lines
            if element.normally_open == is_tie
        ]
        path, dash = np.array(paths, complex).ravel(), "dashed" if is_tie else "solid"
        series.append(
            Series(name, "line", path.real, path.imag, GREY, dash=dash, width=width, quiet=True)
        )
    sources = [source.name for source in feeder.sources]
    groups: list[tuple[str, str, Symbol, float, list[str]]] = [
        ("Source", INK, "square", 2, sources)
    ]
    firsts = {float(f"{value:.3g}"): name for name, value in reversed(marked.items())}
    worst = [firsts[value] for value in sorted(firsts, reverse=True)[:_NAMED]]
    floor *= max(marked.values()) - floor > least
    third = (max(marked.values()) - floor) / len(_GRADES)
    for number, (colour, symbol) in enumerate(_GRADES):
        own = [name for name, value in marked.items() if min((value - floor) // third, 2) == number]
        most = floor + (number + 1) * third
        label = amount(most, unit) if third >= 1 else f"{most:.3g} {unit}"
        groups.append((f"Up to {label}", colour, symbol, 2 + 0.6 * number, own))
    for label, colour, symbol, size, names in groups:
        x, y = np.reshape([places.of(name) for name in names], (-1, 2)).T
        texts = [notes.get(name, name) for name in names]
        points = Series(label, "points", x, y, colour, symbol=symbol, width=size, notes=texts)
        series.append(replace(points, labels=[name if name in worst else "" for name in names]))
    drawn = [one for one in series if np.size(one.x)]
    yield Chart("risk-map", title, Axis(), Axis(), drawn, places.note, plan=True)
