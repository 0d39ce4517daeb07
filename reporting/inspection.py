"""The page of a feeder: a map and the voltage profile of its healthy state."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..feeders_dss.grid.network import Network
from ..feeders_dss.grid.state import Conditions, Damage, State
from ..feeders_dss.operation.solution import Solution
from ..feeders_dss.typing import Floats, Ints
from ..scenarios.schema.limits import LimitSettings
from ..validators.healthy import Healthy
from ..validators.inspection.inspection import Inspection
from .parts.chart import BLUE, colour
from .parts.colourings import LOADING_GRADES, voltage_grades
from .parts.feeder_map import Device, FeederMap, Frame, Grid, fixtures, gather, letters
from .parts.files import page_path, write_page
from .parts.page import Page, PageSection, PageTable, Tile
from .parts.places import Places
from .parts.profile import voltage_profile
from .parts.words import against, amount, count
from .run.healthy_excess import slight_excess

_TABLES = ("cells", "switches", "ties", "devices", "sources", "ders", "regulators", "capacitors")
_NOTICES = 5
"""The number of warnings that stand at the head of the page."""


def inspection_page(found: Inspection) -> Page:
    feeder, limits = found.feeder, LimitSettings()
    assert feeder is not None
    network = Network(feeder)
    healthy = Healthy(network, limits)
    normal = healthy.advance(1.0, Conditions.nominal(feeder), Damage()).normal
    ac, buses = healthy.solution, [source.bus for source in feeder.sources]
    v_pu = ac.v_pu * ac.supply.nodes if ac else np.zeros(len(feeder.nodes))
    profile = voltage_profile(feeder, v_pu, normal.open, buses, (limits.vmin_pu, limits.vmax_pu))
    advice = {"place": ("At", ""), "message": ("What", "")}
    equipment = [
        PageTable.of(
            name.capitalize().replace("Ders", "DERs"), getattr(found, name), "--json", True
        )
        for name in _TABLES
    ]
    broken = PageTable.of("Limits that it breaks", found.healthy_violations, "--json", folded=True)
    return Page(
        kind="Feeder",
        name=found.name,
        subtitle="Without damage, at the loads of its file and on its own controls",
        answer=f"{_answer(found) if ac else 'The power flow has no solution.'} {_doubts(found)}",
        notices=_notices(found),
        tiles=list(_tiles(found)),
        sections=[
            PageSection("Map", map=_map(network, normal, ac, limits)),
            PageSection("Voltages", charts=list(profile), tables=[broken]),
            PageSection(
                "Equipment",
                f"Checked in a run: {found.checked}.",
                tables=[PageTable("Worth a look", found.suspicions, advice, "--json"), *equipment],
            ),
            *_beside_opendss(found),
        ],
        facts=[
            (name.capitalize().replace("Ders", "DERs"), f"{number:,}")
            for name, number in found.counts.items()
        ],
        warnings=[str(warning) for warning in found.warnings],
    )


def _beside_opendss(found: Inspection) -> Iterator[PageSection]:
    if np.isnan(found.largest_difference_pu):
        return
    rows = found.differences.replace({"departure": {"": "no known reason"}})
    columns = {"place": ("At", ""), "in_file": ("In OpenDSS", "z,.6g")}
    columns |= {"in_plant": ("In the plant", "z,.6g"), "unit": ("Unit", "")}
    columns |= {"departure": ("Why", "")}
    table = PageTable("Differences", rows, columns, "--json")
    yield PageSection("Plant", f"The healthy plant: {found.agreement}.", tables=[table])


def _answer(found: Inspection) -> str:
    text = f"Its voltages lie between {found.vmin_pu:.3f} and {found.vmax_pu:.3f} pu."
    if found.healthy_violations.empty:
        return f"{text} It breaks no limit."
    if slight := slight_excess(found.healthy_violations):
        return f"{text} It is at most {slight}."
    worst, limits = found.healthy_violations.iloc[0], count(len(found.healthy_violations), "limit")
    return (
        f"{text} It breaks {limits}; the worst is the {worst.kind} at {worst.place}, "
        f"{against(worst.value, worst.limit)}."
    )


def _doubts(found: Inspection) -> str:
    number = len(found.suspicions) + len(found.warnings)
    return f"It has {count(number, 'warning')}:" if number else "Its file raises no warning."


def _notices(found: Inspection) -> list[str]:
    """The first warnings, with one of each kind before a second of any."""
    turn = found.suspicions.groupby("kind").cumcount()
    suspicions = list(zip(turn, found.suspicions["message"], strict=True))
    ranked = sorted([*suspicions, *enumerate(map(str, found.warnings))], key=lambda pair: pair[0])
    texts = [text for _, text in ranked]
    if (more := len(texts) - _NOTICES) > 1:
        return [*texts[:_NOTICES], f"{more:,} more are under “Worth a look” and “Warnings” below."]
    return texts


def _tiles(found: Inspection) -> Iterator[Tile]:
    yield Tile("Demand", amount(found.load_kw, "kW"), f"in {count(found.counts['loads'], 'load')}")
    switches = f"{count(len(found.switches), 'closed switch', 'closed switches')}"
    yield Tile(
        "Cells", f"{len(found.cells):,}", f"between {switches} and {count(len(found.ties), 'tie')}"
    )
    if not np.isnan(found.loss_kw):
        yield Tile("Losses", amount(found.loss_kw, "kW"), "in lines and transformers")


def _map(network: Network, state: State, ac: Solution | None, limits: LimitSettings) -> FeederMap:
    feeder, supply = network.feeder, network.supply(state)
    places = Places(feeder, {branch.name for branch in network.branches})
    devices = [
        Device(source.name, "grid", places.bus[source.bus], colour(k), letters(k))
        for k, source in enumerate(feeder.sources)
    ]
    devices += [Device(d.name, d.kind, places.bus[d.connection.bus], BLUE, "") for d in feeder.ders]
    demand_kw = network.load_kva.real
    served_kw, island = demand_kw * supply.loads, supply.island[network.load_bus]
    islands, zones = np.unique(supply.island, return_inverse=True)
    frame = Frame(
        time="",
        demand_kw=float(demand_kw.sum()),
        served_kw=float(served_kw.sum()),
        voltages_pu=ac.v_range_pu if ac else (np.nan, np.nan),
        states=2 * (islands + 1),
        open=[k for k, (element, _) in enumerate(places.lines) if element.name in state.open],
        islands=[
            (k, float(served_kw[island == k].sum()))
            for k in range(len(supply.grid_forming_sources))
        ],
        dead_kw=float((demand_kw - served_kw).sum()),
        device_kw=np.r_[np.full(len(feeder.sources), np.nan), (ac or state).der_kva.real.round(1)],
        stored_kwh=np.zeros(len(devices)),
    )
    buses, branches = len(places.bus), len(network.branches) + 1  # the last is for other lines
    drawn = [network.branch_of.get(element.name, -1) for element, _ in places.lines]
    v_pu = np.where(supply.nodes, ac.v_pu if ac else np.nan, np.nan)
    loading, p_kw = (
        (ac.loading, ac.inlet_kva.real) if ac else np.zeros((2, len(network.inlet_node)))
    )
    details = {
        "vmin_pu": _joined(np.fmin, v_pu, network.node_bus, buses),
        "vmax_pu": _joined(np.fmax, v_pu, network.node_bus, buses),
        "demand_kw": demand_kw,
        "served_kw": served_kw,
        "p_kw": abs(_joined(np.add, p_kw, network.inlet_branch, branches)[drawn]),
        "loading": _joined(np.fmax, loading, network.inlet_branch, branches)[drawn],
    }
    return FeederMap(
        **places.geometry(()),
        zones=zones,
        devices=devices,
        fixtures=fixtures(feeder, [ac.state if ac else state]),
        frames=[frame],
        details={name: Grid.of(values) for name, values in details.items()},
        grades={
            "voltage": voltage_grades(limits.vmin_pu, limits.vmax_pu),
            "loading": LOADING_GRADES,
        },
        colouring="voltage" if ac else "islands",
    )


def _joined(join: np.ufunc, values: Floats, owners: Ints, size: int) -> Floats:
    return gather(join, values[None], owners, size)[0]


def write_inspection(found: Inspection, output: str | Path, force: bool = False) -> Path:
    """Writes the page. An earlier page is replaced, and any other file only with `force`."""
    return write_page(inspection_page(found), page_path(output, force), force)
