"""What was read from a feeder, and how it fares without damage."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...feeders_dss.display import Displayed
from ...feeders_dss.errors import Problem
from ...feeders_dss.formats.open import open_script
from ...feeders_dss.grid.cells import Cells, operable_branches
from ...feeders_dss.grid.feeder import GROUND, Element, Feeder, Shunt, is_transformer
from ...feeders_dss.grid.network import Network, Supply
from ...feeders_dss.grid.state import Conditions, Damage, State
from ...feeders_dss.opendss.read_feeder import read_feeder
from ...feeders_dss.operation.fault_findings import checked_with_faults
from ...feeders_dss.operation.fault_study import FaultStudy
from ...feeders_dss.operation.limits import worst_first
from ...feeders_dss.operation.solution import Solution
from ...scenarios.assets.device_settings import with_pickups
from ...scenarios.assets.device_types import with_default_types
from ...scenarios.schema import scenario as schema
from ..ac_check import network_violations
from ..healthy import Healthy
from .devices import devices_and_zones
from .diagnostics import fed_ends, find_suspicions

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SWITCH_COLUMNS = "bus1 bus2 phases cell1 cell2 operable"


@dataclass(frozen=True, eq=False, repr=False)
class Inspection(Displayed):
    """A feeder with its declared switches, at the loads of its file and the default limits.

    Attributes:
        name: The name of the circuit.
        counts: The numbers of buses, nodes, lines, transformers, loads and other equipment.
        load_kw: The demand.
        load_kvar: The reactive demand.
        vmin_pu: The lowest voltage of the healthy feeder, on its own controls.
        vmax_pu: The highest voltage of the healthy feeder.
        loss_kw: The losses of the healthy feeder.
        voltage_levels: Buses and load by line-to-line kV.
        cells: The sections between switches, with their load and source.
        switches: The switches that are normally closed.
        ties: The switches that are normally open, and which side each can energise.
        sources: The connections to the grid, with what they give.
        ders: Generators, PV and storage, with their ratings.
        regulators: The regulators, with their taps and ranges.
        capacitors: The capacitors, with their sizes and positions.
        healthy_violations: The limits that the healthy feeder breaks, the worst first.
        suspicions: What the file allows, but its author probably did not mean.
        warnings: What was doubtful in the file, or is modelled otherwise.
        feeder: What was read.
        differences: Where the healthy plant is not what plain OpenDSS gives: the `place`, the
            `unit`, the values `in_file` and `in_plant`, and the `departure` that explains it, if
            any.
        largest_difference_pu: The largest difference of a voltage that no departure explains.
        devices: The closed breakers, reclosers and fuses, each with its zone, the device or source
            `upstream`, its settings and its fault currents.
        checked: What "safe" covers on this feeder, in words.
    """

    name: str
    counts: Mapping[str, int]
    load_kw: float
    load_kvar: float
    vmin_pu: float
    vmax_pu: float
    loss_kw: float
    voltage_levels: pd.DataFrame
    cells: pd.DataFrame
    switches: pd.DataFrame
    ties: pd.DataFrame
    sources: pd.DataFrame
    ders: pd.DataFrame
    regulators: pd.DataFrame
    capacitors: pd.DataFrame
    healthy_violations: pd.DataFrame
    suspicions: pd.DataFrame
    warnings: tuple[Problem, ...]
    feeder: Feeder | None = None
    differences: pd.DataFrame = field(default_factory=pd.DataFrame)
    largest_difference_pu: float = math.nan
    devices: pd.DataFrame = field(default_factory=pd.DataFrame)
    checked: str = ""

    @property
    def agreement(self) -> str:
        """How the healthy plant stands to plain OpenDSS, in words."""
        if not (number := len(self.differences)):
            return "as plain OpenDSS solves the file, within 0.0001 pu and 0.1 % of each power"
        unexplained = int((self.differences["departure"] == "").sum())
        verdict = f"{unexplained:,} unexplained" if unexplained else "all explained"
        return f"{number:,} difference{'s' if number > 1 else ''} from plain OpenDSS, {verdict}"


def inspect(feeder: str | Path | pandapowerNet) -> Inspection:
    """Reads and solves a feeder: a bundled name, a file or a pandapower network."""
    model = read_feeder(open_script(feeder))
    model, doubts = with_pickups(with_default_types(model, None, frozenset(), (), model.devices))
    network = Network(model)
    healthy = Healthy(network, schema.LimitSettings())
    normal = healthy.advance(1.0, Conditions.nominal(model), Damage()).normal
    ac, supply = healthy.solution, network.supply(normal)
    declared = [element for element in model.elements if element.is_switch]
    operable = operable_branches(network, frozenset(e.name for e in declared if not e.locked))
    cells = Cells(network, operable, normal)

    def ends(element: Element) -> tuple[Any, ...]:
        cell1, cell2 = (cells.of_bus[network.bus_index[bus]] for bus in element.buses[:2])
        works = element.name in network.branch_of and operable[network.branch_of[element.name]]
        kind, phases = model.device(element.name).type, _phases(network, element)
        works = works and (kind != "fuse" or element.normally_open)
        return element.name, *element.buses[:2], phases, cell1, cell2, works

    violations = network_violations(network, ac, healthy.stated) if ac else []
    tables = {
        "cells": _cells(cells, supply),
        "switches": _table(
            f"switch {_SWITCH_COLUMNS} type",
            ((*ends(e), model.device(e.name).type) for e in declared if not e.normally_open),
        ),
        "ties": _table(
            f"tie {_SWITCH_COLUMNS} energises type",
            (
                (*ends(e), _energises(cells, e), model.device(e.name).type)
                for e in declared
                if e.normally_open
            ),
        ),
        **_equipment(network, normal, ac),
    }
    study = FaultStudy(network, with_assumed=True)
    devices = devices_and_zones(study, normal, ac)
    vmin_pu, vmax_pu = ac.v_range_pu if ac else (np.nan, np.nan)
    return Inspection(
        name=model.name,
        counts={
            "buses": len(model.buses),
            "nodes": len(model.nodes),
            "lines": sum(element.kind == "line" for element in model.elements),
            "transformers": sum(map(is_transformer, model.elements)),
            "loads": len(model.loads),
            **{name: len(table) for name, table in tables.items()},
        },
        load_kw=float(network.load_kva.real.sum()),
        load_kvar=float(network.load_kva.imag.sum()),
        vmin_pu=vmin_pu,
        vmax_pu=vmax_pu,
        loss_kw=ac.loss_kw if ac else np.nan,
        voltage_levels=_voltage_levels(network),
        healthy_violations=_table(
            "kind place value limit",
            ((v.kind, v.place, v.value, v.limit) for v in worst_first(violations)),
        ).drop_duplicates(["kind", "place"], ignore_index=True),
        suspicions=_table("kind place message", find_suspicions(cells, operable, supply)),
        warnings=(
            *dict.fromkeys(model.warnings),
            *(Problem(words, model.script.path) for _, words in doubts),
        ),
        devices=devices,
        checked=checked_with_faults(study, devices["max_fault_a"]),
        feeder=model,
        differences=_table(
            "place unit in_file in_plant departure",
            map(astuple, model.comparison.differences if model.comparison else ()),
        ),
        largest_difference_pu=model.comparison.largest_pu if model.comparison else math.nan,
        **tables,
    )


def _table(columns: str, rows: Iterable[Sequence[Any]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=columns.split())


def _phases(network: Network, element: Element) -> str:
    nodes = network.feeder.buses[element.buses[0]].nodes
    return "".join(c for n, c in enumerate("ABC", 1) if nodes.get(n) in element.nodes[0])


def _energises(cells: Cells, tie: Element) -> str:
    fed = fed_ends(cells, tie)
    if len(fed) == 1:
        return "bus1" if fed[0] == tie.buses[0] else "bus2"
    return "both" if fed else "neither"


def _by_bus(network: Network) -> pd.DataFrame:
    size = len(network.bus_names)
    return pd.DataFrame(
        {
            "buses": np.ones(size, int),
            "loads": np.bincount(network.load_bus, minlength=size),
            "load_kw": np.bincount(network.load_bus, network.load_kva.real, size).astype(float),
        }
    )


def _voltage_levels(network: Network) -> pd.DataFrame:
    kv = [float(f"{bus.base_kv * 3**0.5:.4g}") for bus in network.feeder.buses.values()]
    levels = _by_bus(network).assign(kv=kv).groupby("kv").sum()
    return levels.sort_index(ascending=False).reset_index()


def _cells(cells: Cells, supply: Supply) -> pd.DataFrame:
    network = cells.network
    table = _by_bus(network).assign(cell=cells.of_bus).groupby("cell").sum().reset_index()
    first: dict[int, str] = {}  # branches come in order from their source
    reached = [bus for branch in network.branches for bus in branch.buses]
    for bus in (*(source.bus for source in network.feeder.sources), *reached, *network.bus_names):
        first.setdefault(int(cells.of_bus[network.bus_index[bus]]), bus)
    table.insert(1, "bus", [first[cell] for cell in table["cell"]])
    return table.assign(source=[supply.source_at(network.bus_index[bus]) for bus in table["bus"]])


def _equipment(network: Network, normal: State, ac: Solution | None) -> dict[str, pd.DataFrame]:
    feeder = network.feeder
    buses = {element.name: element.buses for element in feeder.elements}
    given_kva = {
        source.name: ac.former_kva[source.name].sum() if ac else complex(np.nan, np.nan)
        for source in feeder.sources
    }
    return {
        "sources": _table(
            "source bus voltage_pu p_kw q_kvar",
            (
                (s.name, s.bus, s.voltage_pu, given_kva[s.name].real, given_kva[s.name].imag)
                for s in feeder.sources
            ),
        ),
        "ders": _table(
            "der kind bus kw kva kwh",
            ((d.name, d.kind, d.connection.bus, d.kw, d.kva, d.kwh or np.nan) for d in feeder.ders),
        ),
        "regulators": _table(
            "regulator bus tap min_tap max_tap",
            (
                (r.name, buses[r.name][r.terminal], round(tap), r.min_tap, r.max_tap)
                for r, tap in zip(feeder.regulators, normal.taps, strict=True)
            ),
        ),
        "capacitors": _table(
            "capacitor bus kvar on controlled",
            (
                (s.name, s.bus, _nominal_kvar(network, s), bool(on), bool(s.controls))
                for s, on in zip(feeder.shunts, normal.shunts_on, strict=True)
                if s.name.startswith("capacitor.")
            ),
        ),
    }


def _nominal_kvar(network: Network, shunt: Shunt) -> float:
    """What it gives at 1 pu."""
    nodes = np.array(shunt.nodes)
    live = (nodes != GROUND) & network.modelled[nodes]
    kv = network.phasor[nodes] * network.base_kv[nodes] * live
    return float(1e3 * (kv.conj() @ shunt.y_siemens @ kv).imag)
