"""What a hazard can strike: the lines, cut into short pieces, and the equipment at buses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...feeders_dss.grid.feeder import Element, Feeder, is_transformer
from ...feeders_dss.typing import Bools, Floats, Ints
from ..assets.laterals import LOW_VOLTAGE_KV, line_kv
from ..schema.hazards import EquipmentKind

PIECE_M = 25.0
"""The length of a piece of line, in metres.

It is a quarter of a small tornado's radius, so that no piece steps over its strongest wind.
"""
MAX_PIECES_OF_LINE = 400
"""The most pieces of one line, which bounds the memory for a line of over 10 km."""
SUBSTATION_KV = 30.0
"""The line-to-line kV from which a transformer to a primary voltage stands in a substation."""


@dataclass(frozen=True, eq=False)
class Spans:
    """The lines that can fail. A hazard's intensity is taken at the middle of each piece."""

    names: tuple[str, ...]
    underground: Bools
    """Whether each line is a cable."""
    line: Ints
    """The index of each piece's line."""
    length_m: Floats
    place_m: Floats


@dataclass(frozen=True)
class Equipment:
    """A transformer or a bank of them, a substation or a DER. It fails as a whole."""

    names: tuple[str, ...]
    kind: EquipmentKind
    bus: str
    on_pad: bool = False
    """Whether the equipment is a pad-mounted transformer, which only cables reach."""

    @property
    def group(self) -> Literal["transformers", "substations", "ders"]:
        """The word for this equipment in `hazards[].damages`."""
        if self.kind == "transformer":
            return "transformers"
        return "substations" if self.kind == "substation" else "ders"


def cut_lines(feeder: Feeder, buses_m: Mapping[str, Floats], underground: frozenset[str]) -> Spans:
    """Cuts the lines into pieces. One without a length has its drawn one, unless it is a switch."""
    lines = [
        line
        for line in feeder.elements
        if line.kind == "line" and (line.length_m or not line.is_switch)
        if line.buses[0] in buses_m
    ]
    ends_m = np.array([[buses_m[bus] for bus in line.buses] for line in lines])
    start_m, end_m = ends_m.reshape(-1, 2, 2).transpose(1, 0, 2)
    drawn_m = np.hypot(*(end_m - start_m).T)
    length_m = np.array([line.length_m or m for line, m in zip(lines, drawn_m, strict=True)])
    counts = np.clip(np.ceil(drawn_m / PIECE_M), 1, MAX_PIECES_OF_LINE).astype(int)
    line = np.repeat(np.arange(len(lines)), counts)
    along = (np.arange(len(line)) - (np.cumsum(counts) - counts)[line] + 0.5) / counts[line]
    return Spans(
        names=tuple(line.name for line in lines),
        underground=np.array([line.name in underground for line in lines], bool),
        line=line,
        length_m=(length_m / counts)[line],
        place_m=start_m[line] + along[:, None] * (end_m - start_m)[line],
    )


def equipment_of(feeder: Feeder, underground: frozenset[str]) -> Iterator[Equipment]:
    """The equipment that a hazard can strike.

    A source is a substation, unless the feeder has a substation's transformer at its voltage.
    """
    banks: dict[frozenset[str], list[Element]] = defaultdict(list)
    cabled: dict[str, list[bool]] = defaultdict(list)
    for element in feeder.elements:
        if is_transformer(element):
            banks[frozenset(element.buses)].append(element)
        elif element.kind == "line" and not element.is_switch:
            for bus in element.buses:
                cabled[bus].append(element.name in underground)
    stepped_down_kv = set()
    for buses, bank in banks.items():
        names = tuple(element.name for element in bank)
        levels = sorted((line_kv(feeder, bus), bus) for bus in buses)
        (low_kv, _), (high_kv, high) = levels[0], levels[-1]
        if high_kv >= SUBSTATION_KV and LOW_VOLTAGE_KV < low_kv < 0.9 * high_kv:
            stepped_down_kv.add(round(high_kv))
            yield Equipment(names, "substation", high)
        else:
            yield Equipment(names, "transformer", high, bool(cabled[high]) and all(cabled[high]))
    for source in feeder.sources:
        if round(line_kv(feeder, source.bus)) not in stepped_down_kv:
            yield Equipment((source.name,), "substation", source.bus)
    for der in feeder.ders:
        yield Equipment((der.name,), der.kind, der.connection.bus)
