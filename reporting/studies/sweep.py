"""The page of a sweep."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ...studies.sweep import Sweep, open_sweep
from ..parts.chart import SYMBOLS, Axis, Chart, Series, colour, dash
from ..parts.page import Page, PageSection, PageTable, Tile
from ..parts.words import amount, count
from .common import INDICES, Columns, applying, feeder_facts, study_case

_LOST = "Energy lost (kWh)"


def sweep_page(folder: Path) -> Page:
    result = open_sweep(folder)
    summary, done = result.summary, _done(result)
    means = shown_columns(result) | {"weighted_unserved_kwh": ("Weighted (kWh)", ",.1f"), **INDICES}
    runs = _setting_columns(result) | {"seed": ("Seed", "d"), "unserved_kwh": (_LOST, ",.1f")}
    runs |= {**INDICES, "error": ("Error", "")}
    tables = [
        PageTable("Each setting", summary, applying(summary, means), "summary.csv"),
        PageTable("Each run", result.table, applying(result.table, runs), "table.csv", folded=True),
    ]
    text = "Each chart is the mean over the other keys." if len(result.grid) > 1 else ""
    charts = [_chart(result, n, key) for n, key in enumerate(result.grid) if len(done)]
    return Page(
        kind="Sweep",
        name=result.name,
        subtitle=extent(result),
        answer=answer(result),
        tiles=list(_tiles(result)) if len(done) else [],
        sections=[PageSection("Results", text, charts, tables)],
        notices=[f"{count(result.failed, 'run')} failed; see Each run."] if result.failed else [],
        facts=list(feeder_facts(folder, study_case(folder).feeder)),
        warnings=result.warnings,
    )


def extent(result: Sweep) -> str:
    """The size of the sweep, in words."""
    return f"{count(len(result.summary), 'setting')}, each with {count(result.n, 'seed')}"


def answer(result: Sweep) -> str:
    """The settings that lose least and most, and the key that matters most."""
    done = _done(result)
    if done.empty:
        return "No setting finished its runs."
    least, most = (
        done.loc[i] for i in (done["unserved_kwh"].idxmin(), done["unserved_kwh"].idxmax())
    )
    if np.isclose(least["unserved_kwh"], most["unserved_kwh"]):
        return f"Every setting loses {amount(least['unserved_kwh'], 'kWh')}."
    text = (
        f"The energy lost goes from {amount(least['unserved_kwh'], 'kWh')} with "
        f"{_words(result, least)} to {amount(most['unserved_kwh'], 'kWh')} with "
        f"{_words(result, most)}."
    )
    spreads = {key: np.ptp(done.groupby(key)["unserved_kwh"].mean()) for key in _varied(result)}
    if len(spreads) > 1:
        text += f" It depends most on {max(spreads, key=spreads.__getitem__)}."
    return text


def shown_columns(result: Sweep) -> Columns:
    """The columns of the summary that the terminal shows, and that the page begins with."""
    columns = _setting_columns(result) | {"unserved_kwh": (_LOST, ",.1f")}
    if result.n > 1:
        columns["unserved_low_kwh"] = ("95 % from", ",.1f")
        columns["unserved_high_kwh"] = ("95 % to", ",.1f")
    return columns | applying(result.summary, {k: INDICES[k] for k in ("outage_cost", "saidi_min")})


def _setting_columns(result: Sweep) -> Columns:
    keys = {key: (key, ",.10g" if _is_numeric(result, key) else "") for key in result.grid}
    return keys | {"strategy": ("Strategy", "")}


def _is_numeric(result: Sweep, key: str) -> bool:
    return not isinstance(result.grid[key][0], str | bool)


def _done(result: Sweep) -> pd.DataFrame:
    return result.summary[result.summary["storms"] > 0]


def _varied(result: Sweep) -> list[str]:
    return [key for key in (*result.grid, "strategy") if result.summary[key].nunique() > 1]


def _words(result: Sweep, row: pd.Series) -> str:
    return ", ".join(f"{key}={row[key]}" for key in _varied(result))


def _tiles(result: Sweep) -> Iterator[Tile]:
    done = _done(result).sort_values("unserved_kwh", kind="stable")
    for label, row in (("Least loss", done.iloc[0]), ("Greatest loss", done.iloc[-1])):
        yield Tile(label, amount(row["unserved_kwh"], "kWh"), _words(result, row))
    if caused := done["caused_violations"].sum():
        yield Tile("A controller broke limits in", count(caused, "step"), "in all runs", "bad")


def _chart(result: Sweep, number: int, key: str) -> Chart:
    """The mean loss of each strategy against one key."""
    is_numeric, series = _is_numeric(result, key), []
    values = sorted(result.grid[key]) if is_numeric else list(result.grid[key])
    for n, (label, rows) in enumerate(_done(result).groupby("strategy", sort=False)):
        kwh = rows.groupby(key)["unserved_kwh"].mean().reindex(values)
        notes = [f"{label}, {key}={value}\n{amount(lost, 'kWh')}" for value, lost in kwh.items()]
        x, y = (values, kwh) if is_numeric else (kwh, range(len(values)))
        if is_numeric:
            series.append(Series("", "line", x, y, colour(n), dash=dash(n), quiet=True))
        symbol = SYMBOLS[n % len(SYMBOLS)]
        series.append(Series(str(label), "points", x, y, colour(n), symbol=symbol, notes=notes))
    lost = Axis(_LOST, low=0)
    axes = (Axis(key), lost) if is_numeric else (lost, Axis(rows=list(map(str, values))))
    return Chart(f"key-{number + 1}", f"By {key}", *axes, series)
