"""How long the islands of a run held each critical load, and how long they could have."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...cosim.results.run import Run
from ...feeders_dss.grid.feeder import Der
from ...feeders_dss.operation.fuel import burn_kw, sustained_kw
from ...feeders_dss.typing import Floats
from ...scenarios.case import Case
from ..parts import words
from ..parts.page import PageSection, PageTable

_LONGEST_H = 14 * 24
_SHORT = 0.01
"""The share of a step's demand that a load must lack to count as no longer held."""
_TEXT = (
    "Held is the time from a load's first supply by an island until it first went short. At best "
    "is how long that island could have carried it and the other critical loads of at least its "
    "weight, with all other load shed: from the charge and the fuel that it had then, with the "
    "scenario's sun and wind, and without losses, deliveries or repairs."
)


def endurance_sections(run: Run, case: Case, nodes: pd.DataFrame) -> Iterator[PageSection]:
    """The section on critical loads, if an island with a battery or a tank supplied any."""
    if not (case.critical.any() and any(der.stores_energy for der in case.feeder.ders)):
        return
    if not run.ders["forming"].any() or (table := endurance(run, case, nodes)).empty:
        return
    columns = {"load": ("Load", ""), "weight": ("Weight", "g"), "source": ("Island of", "")}
    columns |= {"since": ("Since", ""), "held_h": ("Held (h)", ",.1f"), "until": ("Until", "")}
    columns |= {"lost_kwh": ("Lost in all (kWh)", "z,.0f"), "at_best": ("At best", "")}
    yield PageSection(
        "Critical loads", _TEXT, tables=[PageTable("How long each is held", table, columns)]
    )


def endurance(run: Run, case: Case, nodes: pd.DataFrame) -> pd.DataFrame:
    """A row for each critical load that an island with a battery or a tank has supplied."""
    feeder, steps = case.feeder, run.summary.steps
    critical = np.flatnonzero(case.critical)
    loads = run.loads[run.loads["load"].isin([feeder.loads[k].name for k in critical])]
    lost_kwh, demand_kw, served_kw = (
        loads[column].to_numpy().reshape(steps, -1)
        for column in ("unserved_kwh", "demand_kw", "served_kw")
    )
    source = _sources(nodes, steps, [feeder.loads[k].connection.bus for k in critical])
    der_source = run.ders["source"].astype(object).fillna("").to_numpy().reshape(steps, -1)
    stored_kwh = np.vstack(
        [[d.initial_kwh for d in feeder.ders], run.ders["stored_kwh"].to_numpy().reshape(steps, -1)]
    )
    islanded, rows = np.isin(source, [der.name for der in feeder.ders]) & (served_kw > 0), []
    on_grid = np.isin(source, [grid.name for grid in feeder.sources])
    for k in np.flatnonzero(islanded.any(axis=0)):
        load, first = critical[k], int(np.argmax(islanded[:, k]))
        inside = np.flatnonzero(der_source[first] == source[first, k])
        if not any(feeder.ders[d].stores_energy for d in inside):
            continue
        short = lost_kwh[:, k] > _SHORT * case.step_h * np.abs(demand_kw[:, k])
        short[first] = served_kw[first, k] < (1 - _SHORT) * demand_kw[first, k]
        end = next((s for s in range(first, steps) if short[s] or on_grid[s, k]), steps)
        until = "the end of the run"
        if end < steps:
            until = f"{'it went short' if short[end] else 'the grid was back'} at {case.clock(end)}"
        peers = (source[first] == source[first, k]) & (case.weights[critical] >= case.weights[load])
        best_h = _lasts_h(case, first, critical[peers], inside, stored_kwh[first].copy())
        rows.append(
            {
                "load": feeder.loads[load].name,
                "weight": case.weights[load],
                "source": source[first, k],
                "since": case.clock(first),
                "held_h": (end - first) * case.step_h,
                "until": until,
                "lost_kwh": lost_kwh[:, k].sum(),
                "at_best": words.duration(60 * best_h) if best_h < _LONGEST_H else "over 14 days",
            }
        )
    return pd.DataFrame(rows)


def _sources(nodes: pd.DataFrame, steps: int, buses: list[str]) -> np.ndarray:
    """The source of each of these buses in each step; empty without supply."""
    nodes = nodes.assign(step=np.arange(len(nodes)) // (len(nodes) // steps))
    nodes = nodes[nodes["bus"].isin(buses)].astype({"bus": object, "source": object})
    table = nodes.groupby(["step", "bus"])["source"].first().unstack().reindex(columns=buses)
    return np.asarray(table.fillna("").to_numpy(object))


def _lasts_h(
    case: Case, first: int, loads: np.ndarray, inside: np.ndarray, stored_kwh: Floats
) -> float:
    """The hours for which these DERs can carry these loads from step `first`."""
    ders, each = case.feeder.ders, max(round(1 / case.step_h), 1)
    hours, load_kw = each * case.step_h, np.array([case.feeder.loads[k].kw for k in loads])
    free = [d for d in inside if not ders[d].stores_energy]
    stocks = {d: ders[d] for d in inside if ders[d].stores_energy}
    formed = any(ders[d].forming and not ders[d].has_tank for d in inside)
    for period in range(int(np.ceil(_LONGEST_H / hours))):
        then = case.realised(first + period * each + each // 2)
        short_kw = float(load_kw @ then.load_scale[loads] - then.available_kw[free].sum())
        if not _carries(stocks, stored_kwh, short_kw, hours, formed):
            return period * hours
    return np.inf


def _carries(
    stocks: dict[int, Der], stored_kwh: Floats, short_kw: float, hours: float, formed: bool
) -> bool:
    """Draws the power that is short from the batteries and then from the tanks, if they have it.

    A generator that runs charges the batteries with the rest of its rating, so that it can stop.
    Unless the island is `formed` by another DER, one must run.
    """
    batteries = {d: der for d, der in stocks.items() if not der.has_tank}
    give_kw, take_kw = {}, {}
    for d, der in batteries.items():
        give_kw[d] = min(der.kw, max(stored_kwh[d] - der.reserve_kwh, 0.0) * der.efficiency / hours)
        take_kw[d] = min(der.kw, (der.kwh - stored_kwh[d]) / der.efficiency / hours)
    for d, der in stocks.items():
        needed = not formed or short_kw > sum(give_kw.values())
        if der.has_tank and needed and (most_kw := sustained_kw(der, stored_kwh[d], hours)):
            charge_kw = sum(take_kw.values()) if der.idle_fuel_kw else 0.0
            output_kw = float(np.clip(short_kw + charge_kw, 0.0, min(der.kw, most_kw)))
            stored_kwh[d] -= hours * burn_kw(der, output_kw)
            short_kw, formed = short_kw - output_kw, formed or der.forming
    for d, der in batteries.items():
        kw = float(np.clip(short_kw, -take_kw[d], give_kw[d]))
        stored_kwh[d] -= hours * (kw / der.efficiency if kw > 0 else kw * der.efficiency)
        short_kw -= kw
    return formed and short_kw <= 1e-6
