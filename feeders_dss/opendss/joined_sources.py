"""Makes one source of the Vsources that feed one network together, since an island has one."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from ..errors import InputError, Problem
from ..grid.feeder import Feeder, Source
from ..grid.graphs import labels_of
from ..script.script import Command, Script
from ..script.syntax import quoted
from ..typing import Floats

_IDEAL_PU_ON_1_MVA = 1e-8
_IDEAL_TRANSFORMER = "kvas=[1e6 1e6] xhl=0.001 %rs=[0 0] ppm_antifloat=0 normhkva=0 emerghkva=0"
"""The properties of a transformer with the impedance of an ideal source."""
_ADVICE = {
    "pandapower": "Give these ext_grids one va_degree, or open a switch between them.",
    "MATPOWER": "Give these reference buses one VA, or set the status of a branch between to 0.",
    "OpenDSS": "Give them one angle, or open a line between them, which then serves as a tie.",
}


def by_bus(sources: Sequence[Source]) -> tuple[Source, ...]:
    """Single-phase Vsources on different phases of one bus become one source."""
    groups: dict[str, list[Source]] = defaultdict(list)
    for source in sources:
        taken = [node for other in groups.get(source.bus, ()) for node in other.nodes]
        alone = len(source.nodes) > 1 or source.nodes[0] in taken
        groups[source.name if alone else source.bus].append(source)
    return tuple(group[0] if len(group) == 1 else _of_phases(group) for group in groups.values())


def _of_phases(group: list[Source]) -> Source:
    return replace(
        group[0],
        nodes=tuple(source.nodes[0] for source in group),
        voltage_pu=float(np.mean([source.voltage_pu for source in group])),
        z_ohm=block_diag(*(source.z_ohm for source in group)),
        phases=tuple(group),
    )


def with_common_source(feeder: Feeder) -> Script | None:
    """The script with each set of parallel sources fed from one; None if there is no such set.

    Each of them becomes a switch with its impedance, behind an ideal transformer if its voltage
    differs. They then form a loop like any other.
    """
    if len(feeder.sources) < 2:
        return None
    index = {bus: k for k, bus in enumerate(feeder.buses)}
    closed = (element.buses for element in feeder.elements if not element.normally_open)
    links = [(index[buses[0]], index[bus]) for buses in closed for bus in buses[1:]]
    near, far = np.array(links, int).reshape(-1, 2).T
    part = labels_of(near, far, len(index))
    groups = defaultdict(list)
    for source in feeder.sources:
        groups[part[index[source.bus]]].append(source)
    script = feeder.script
    for group in (group for group in groups.values() if len(group) > 1):
        names = ", ".join(source.name for source in group)
        if (
            len({(s.angle_deg % 360, s.rotation, len(s.nodes), s.phases) for s in group}) > 1
            or len(group[0].nodes) != 3
        ):
            message = f"{names} run in parallel, and differ in their angle or their phases."
            raise InputError(Problem(f"{message} {_ADVICE[script.origin]}", script.path))
        lines = ", ".join(f"line.{_infeed(source)}" for source in group)
        message = (
            f"{names} run in parallel. Each becomes a switch with its impedance ({lines}), which "
            f"events and ratings can name, and {group[0].name} feeds them all."
        )
        if any(source.shape != group[0].shape for source in group):
            message += " They all follow its shape."
        script = replace(
            script,
            commands=(*script.commands, *map(Command, _commands(feeder, group))),
            warnings=(*script.warnings, Problem(message, script.path)),
        )
    return None if script is feeder.script else script


def _infeed(source: Source) -> str:
    return "infeed_" + re.sub(r"\W", "_", source.name.partition(".")[2])


def _commands(feeder: Feeder, group: list[Source]) -> Iterator[str]:
    base_kv = [feeder.buses[source.bus].base_kv * math.sqrt(3) for source in group]
    held_kv = [kv * source.voltage_pu for kv, source in zip(base_kv, group, strict=True)]
    grid = f"{_infeed(group[0])}_grid"
    bases, x_ohm = {grid: base_kv[0]}, f"{_IDEAL_PU_ON_1_MVA * base_kv[0] ** 2:.6g}"
    ideal = f"r1=0 x1={x_ohm} r0=0 x0={x_ohm}"
    yield f"Edit {quoted(group[0].name)} bus1={grid} {ideal}"
    yield from (f"Disable {quoted(source.name)}" for source in group[1:])
    for source, kv, own_kv in zip(group, base_kv, held_kv, strict=True):
        name, behind = _infeed(source), grid
        if not math.isclose(own_kv, held_kv[0], rel_tol=1e-9):
            behind, bases[name] = name, kv
            ratio = f"buses=[{grid} {name}] kvs=[{held_kv[0]:.12g} {own_kv:.12g}]"
            yield f"New Transformer.{name} {ratio} {_IDEAL_TRANSFORMER}"
        nodes = "".join("." + feeder.nodes[node].rpartition(".")[2] for node in source.nodes)
        yield (
            f"New Line.{name} bus1={behind} bus2={quoted(source.bus + nodes)} length=1 "
            f"rmatrix={_matrix(source.z_ohm.real)} xmatrix={_matrix(source.z_ohm.imag)} "
            f"cmatrix={_matrix(np.zeros((3, 3)))}"
        )
        yield f"New SwtControl.{name} switchedobj=line.{name}"
    yield "MakeBusList"
    yield from (f"SetkVBase bus={bus} kvll={kv:.12g}" for bus, kv in bases.items())


def _matrix(values: Floats) -> str:
    rows = (row[: k + 1] for k, row in enumerate((values + values.T) / 2))
    return f"[{' | '.join(' '.join(f'{value:.12g}' for value in row) for row in rows)}]"
