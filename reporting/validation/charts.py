"""The charts of a validation, for its page and as figures for a paper."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import get_args

import numpy as np
import pandas as pd

from ...validators.linearisation.models import label
from ...validators.linearisation.scores import PARTS
from ...validators.linearisation.trust import state_words
from ...validators.linearisation.validate import Validation
from ..parts.chart import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    SYMBOLS,
    Axis,
    Chart,
    Series,
    Symbol,
    dash,
)

QUANTITIES = {
    "voltage": "Voltage error (pu)",
    "p": "Active flow error (kW)",
    "q": "Reactive flow error (kvar)",
    "total_loss": "Total loss error (kW)",
}
_FLOOR = 1e-9
"""A logarithmic axis has no place for an error of 0."""
_COLOURS = (RED, ORANGE, BLUE, SKY, GREEN, PURPLE, GREY, INK)
_SYMBOLS: tuple[Symbol, ...] = (*SYMBOLS, *(s for s in get_args(Symbol) if s not in SYMBOLS))
_SHARES = np.linspace(0.01, 1, 100)
"""The points of a distribution's curve."""


class Charts:
    """Draws each model in one colour and with one symbol throughout."""

    def __init__(self, result: Validation) -> None:
        self._result, self._models = result, list(result.verdicts["model"])
        own = result.predictions[result.predictions["converged"].astype(bool)]
        own = own.merge(result.states, on="state", suffixes=("", "_ac"))
        own = own.merge(result.margins[["configuration", "what", "moved_kw"]], on="configuration")
        self._predictions = own.assign(loss_error_kw=(own["loss_kw"] - own["loss_kw_ac"]).abs())

    def profile(self) -> Iterator[Chart]:
        """The voltage of AC and of each model, and their errors, by distance from the source."""
        rows = self._result.profile
        if rows.empty:
            return
        in_km = rows["km"].notna().all()
        rows = rows.assign(x=rows["km" if in_km else "lines"], v_pu=rows.ac_pu + rows.error_pu)
        x = Axis("Distance from the source (km)" if in_km else "Lines from the source", low=0)
        state = self._predictions[self._predictions["state"] == rows["state"].iloc[0]].iloc[0]
        caption = (
            f"From the source to node {rows['node'].iloc[-1]}, "
            f"{state_words(state['kind'], state['what'], state['level'])}."
        )
        ac, parts = rows.drop_duplicates("node"), list(self._by_model(rows))
        voltages = [Series("AC", "line", ac["x"], ac["ac_pu"], INK, width=2.6)]
        voltages += [self._line(model, own["x"], own["v_pu"]) for model, own in parts]
        errors = [self._line(model, own["x"], own["error_pu"]) for model, own in parts]
        x = replace(x, whole=not in_km)
        yield Chart(
            "voltage-by-distance", "Voltage by distance", x, Axis("Voltage (pu)"), voltages, caption
        )
        y = Axis("Model less AC (pu)")
        yield Chart("error-by-distance", "Error by distance", x, y, errors, caption)

    def distribution(self) -> Iterator[Chart]:
        """The share of all nodes and states that each model predicts within an error."""
        if self._result.nodes.empty:
            return
        series = [
            self._line(m, np.quantile(own["error_pu"].abs(), _SHARES).clip(_FLOOR), 100 * _SHARES)
            for m, own in self._by_model(self._result.nodes[["model", "error_pu"]])
        ]
        x, y = Axis("Voltage error (pu)", log=True), Axis("Nodes within it (%)", low=0, high=100)
        caption = "Every live node of every state that the model was scored in."
        yield Chart("error-distribution", "Distribution of errors", x, y, series, caption)

    def by_state(self) -> Iterator[Chart]:
        """The largest error at each level of load and each size of transfer, and in each state."""
        rows, voltage = self._predictions, ("v_error_max_pu", "pu")
        ranked = rows.sort_values("v_error_max_pu", ascending=False, kind="stable")
        by_level = ranked.drop_duplicates(["model", "level"])
        by_moved = ranked[ranked["moved_kw"] > 0].drop_duplicates(["model", "moved_kw"])
        for name, title, x, axis, error, own in (
            (
                *("error-by-loading", "Voltage error against loading"),
                *("level", "Demand (share of the peak)", voltage, by_level),
            ),
            (
                *("error-by-moved-load", "Voltage error against the load moved"),
                *("moved_kw", "Load moved, at the peak (kW)", voltage, by_moved),
            ),
            (
                *("voltage-error-by-state", "Voltage error against the lowest voltage"),
                *("vmin_pu", "Lowest AC voltage (pu)", voltage, rows),
            ),
            (
                *("loss-error-by-state", "Loss error of each state"),
                *("loss_kw_ac", "AC loss (kW)", ("loss_error_kw", "kW"), rows),
            ),
        ):
            if series := list(self._points(own.dropna(subset=error[0]), x, *error)):
                y = Axis(f"Largest error ({error[1]})", log=True)
                yield Chart(name, title, Axis(axis), y, series)

    def ranges(self) -> Iterator[Chart]:
        """The 95th percentile and the maximum of each quantity's error."""
        errors = self._result.errors
        for quantity in QUANTITIES:
            if len(rows := errors[errors["quantity"] == quantity]):
                yield self._ranges(rows, quantity)

    def verdicts(self) -> Chart:
        """How often each model accepts an unsafe state or refuses a safe one."""
        verdicts = self._result.verdicts
        series = [
            Series(
                name,
                "bars",
                verdicts[wrong],
                np.arange(len(verdicts)) + shift,
                colour,
                hollow=shift > 0,
                width=11,
                labels=[f"{a:,} of {b:,}" for a, b in verdicts[[wrong, among]].to_numpy()],
            )
            for name, wrong, among, shift, colour in (
                ("Accepts an unsafe state", "accepted_unsafe", "unsafe_states", -0.19, RED),
                ("Refuses a safe state", "refused_safe", "safe_states", 0.19, BLUE),
            )
        ]
        x, y = Axis("States", low=0, high=5, whole=True), Axis(rows=[*map(label, self._models)])
        return Chart("verdicts", "Wrong verdicts", x, y, series, wide=True)

    def decisions(self) -> Iterator[Chart]:
        """The load that each model's plans restore, without a margin and with the safe one."""
        rows = self._result.decisions
        if rows.empty:
            return
        series = [
            Series(
                name,
                "bars",
                rows[restored],
                np.arange(len(rows)) + shift,
                colour,
                hollow=shift < 0,
                width=11,
                labels=[f"{a:,} of {b:,} unsafe" for a, b in rows[[unsafe, "outages"]].to_numpy()],
            )
            for name, restored, unsafe, shift, colour in (
                ("Its own plans", "restored_kw", "unsafe_plans", -0.19, ORANGE),
                ("With its margin", "restored_with_margin_kw", "unsafe_with_margin", 0.19, BLUE),
            )
        ]
        x, y = Axis("Restored in all outages (kW)", low=0), Axis(rows=[*map(label, rows["model"])])
        yield Chart("decisions", "Load restored by each model's plans", x, y, series, wide=True)

    def _by_model(self, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
        groups = dict(iter(rows.groupby("model")))
        return ((model, groups[model]) for model in self._models if model in groups)

    def _colour(self, model: str) -> str:
        return _COLOURS[self._models.index(model) % len(_COLOURS)]

    def _line(self, model: str, x: pd.Series, y: pd.Series) -> Series:
        style = dash(self._models.index(model) + 1)
        return Series(label(model), "line", x, y, self._colour(model), dash=style, width=1.8)

    def _points(self, rows: pd.DataFrame, x: str, error: str, unit: str) -> Iterator[Series]:
        for model, own in self._by_model(rows):
            notes = [
                f"{label(model)}\nConfiguration {r.configuration} at level {r.level:g}\n"
                f"Error {getattr(r, error):.3g} {unit}"
                for r in own.itertuples()
            ]
            symbol = _SYMBOLS[self._models.index(model) % len(_SYMBOLS)]
            y, colour = own[error].clip(lower=_FLOOR), self._colour(model)
            yield Series(label(model), "points", own[x], y, colour, symbol=symbol, notes=notes)

    def _ranges(self, rows: pd.DataFrame, quantity: str) -> Chart:
        series, models = [], [model for model, _ in self._by_model(rows)]
        parts = [part for part in PARTS if part in set(rows["part"])]
        parts = parts if quantity == "voltage" else parts[:1]  # flows of another size altogether
        for number, part in enumerate(parts):
            own, colour = rows[rows["part"] == part], (BLUE, ORANGE)[number]
            y = own["model"].map(models.index) + 0.36 * (number - (len(parts) - 1) / 2)
            p95, most = (own[column].clip(lower=_FLOOR) for column in ("p95_error", "max_error"))
            notes = [
                f"{label(r.model)}, {part}\nLargest {r.max_error:.3g} {r.unit} at {r.place}\n"
                f"95 % within {r.p95_error:.3g} {r.unit}"
                for r in own.itertuples()
            ]
            of, sign = f", {part}" if len(parts) > 1 else "", SYMBOLS[number]
            series += [
                Series("", "bars", most, y, colour, base=p95, width=2),
                Series(f"95th percentile{of}", "points", p95, y, colour, symbol=sign, hollow=True),
                Series(f"Largest{of}", "points", most, y, colour, symbol=sign, notes=notes),
            ]
        title, name = QUANTITIES[quantity], f"{quantity.replace('_', '-')}-error"
        x, y_axis = Axis(title, log=True), Axis(rows=[*map(label, models)])
        return Chart(name, title.partition(" (")[0], x, y_axis, series)
