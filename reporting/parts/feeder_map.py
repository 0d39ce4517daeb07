"""The map of a run: where everything is, and its state in each step."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...feeders_dss.grid.coordinates import Point
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.grid.state import State
from ...feeders_dss.typing import Floats, Ints
from .colourings import Grade

DEAD = 0
"""The state of a bus without supply. Else it is 2 * (source + 1), plus 1 if load is shed there."""

Colouring = Literal["cause", "islands", "voltage", "loading"]


@dataclass(frozen=True)
class Device:
    """A source or a DER."""

    name: str
    kind: str
    bus: int
    colour: str
    """The colour of the island that the device forms."""
    tag: str
    """The letter of that island; empty if it never forms one."""
    kwh: float = 0.0


@dataclass(frozen=True)
class Fixture:
    """A capacitor, a shunt reactor or a regulator. The map has no symbol for it, but finds it."""

    name: str
    kind: str
    bus: int
    settings: Sequence[tuple[int, str]]
    """Each step in which the setting changes, with the new one in words."""


class Interruption(NamedTuple):
    """One spell without full supply."""

    first_step: int
    text: str


@dataclass(frozen=True, eq=False)
class OutageHistories:
    """When each bus and each load went out and came back."""

    different: Sequence[Sequence[Interruption]]
    of_bus: Ints
    """The index in `different` of each bus's history."""
    of_load: Ints


@dataclass(frozen=True)
class Mark:
    """A symbol on the map for a piece of damage or a crew."""

    kind: str
    at: Point
    text: str
    goal: Point | None = None
    name: str = ""
    """The name of the damaged element."""


@dataclass(frozen=True)
class Reason:
    """Why some load is out."""

    cause: str
    text: str
    kw: float


@dataclass(frozen=True)
class MapArea:
    """The footprint of a hazard."""

    text: str
    rings: Sequence[Sequence[Point]]


@dataclass(frozen=True, eq=False)
class Frame:
    """What the map shows in one step of a run."""

    time: str
    demand_kw: float
    served_kw: float
    voltages_pu: tuple[float, float]
    states: Ints
    """The state of each zone, coded as at `DEAD`."""
    open: Sequence[int]
    """The lines that carry no current."""
    islands: Sequence[tuple[int, float]]
    """The device that forms each island, and the kW that it serves."""
    dead_kw: float
    device_kw: Floats
    stored_kwh: Floats
    marks: Sequence[Mark] = ()
    areas: Sequence[int] = ()
    log: Sequence[tuple[str, str]] = ()
    """What happened, each with its tone."""
    reasons: Sequence[Reason] = ()
    """The reasons why load is out, with that for the most load first."""
    reason_of: Sequence[int] = ()
    """The index in `reasons` of each zone's reason, or -1 if it has none."""
    date: str = ""
    """The local date and time of the step, if the scenario has a date."""


@dataclass(frozen=True)
class Grid:
    """Numbers by step and item, in two bytes each."""

    data: str
    """Little-endian codes in base 64: 0 for none, and n for `low` + (n - 1) * `unit`."""
    low: float
    unit: float

    @classmethod
    def of(cls, values: ArrayLike) -> Grid:
        numbers = np.asarray(values, float)
        known = np.isfinite(numbers)
        low, high = numbers[known].min(initial=0.0), numbers[known].max(initial=0.0)
        # A round unit keeps round numbers round.
        least = max(high - low, 1e-3) / 65000
        decade = 10.0 ** math.floor(math.log10(least))
        unit = next(decade * k for k in (1, 2, 5, 10) if decade * k >= least)
        low = math.floor(low / unit) * unit
        packed = np.where(known, np.rint((numbers - low) / unit) + 1, 0).astype("<u2")
        return cls(base64.b64encode(packed.tobytes()).decode(), low, unit)

    def values(self) -> Floats:
        codes = np.frombuffer(base64.b64decode(self.data), "<u2")
        return np.where(codes > 0, self.low + (codes - 1.0) * self.unit, np.nan)


@dataclass(frozen=True, eq=False)
class FeederMap:
    """All that the page's script and `paper_map.py` need to draw any step."""

    buses: Sequence[str]
    x: Floats
    y: Floats
    zones: Ints
    """The zone of each bus. The buses of a zone have the same state and reason in every step."""
    lines: Sequence[str]
    ends: Ints
    """The two buses of each line."""
    bends: Mapping[int, Point]
    """The middle of each line that is not straight."""
    switches: Sequence[int]
    loads: Sequence[str]
    load_bus: Ints
    devices: Sequence[Device]
    fixtures: Sequence[Fixture]
    frames: Sequence[Frame]
    details: Mapping[str, Grid]
    """The voltages of buses, flows of lines and demands of loads, in every `stride`-th step."""
    grades: Mapping[str, Sequence[Grade]]
    """The classes of the colourings by voltage and by loading."""
    note: str
    loading_note: str
    """What the colouring by loading cannot show for want of ratings."""
    colouring: Colouring = "islands"
    """The colouring that is shown first."""
    causes: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """The name and colour of each cause that occurs."""
    areas: Sequence[MapArea] = ()
    step_min: float = 1.0
    first_step: int = 0
    """The step that is shown first."""
    stride: int = 1
    histories: OutageHistories | None = None

    @property
    def colourings(self) -> list[Colouring]:
        offered: list[Colouring] = ["cause", "islands", "voltage", "loading"]
        return offered if self.causes else offered[1:]


def fixtures(feeder: Feeder, states: Iterable[State]) -> list[Fixture]:
    """The shunts and regulators of a feeder, with their settings in the state of each step."""
    kept = [(state.shunts_on, state.taps) for state in states]
    shunts_on, taps = (np.array(values).T for values in zip(*kept, strict=True))
    buses = {element.name: element.buses for element in feeder.elements}

    def fixture(name: str, kind: str, bus: str, texts: list[str]) -> Fixture:
        changes = [(k, text) for k, text in enumerate(texts) if k == 0 or text != texts[k - 1]]
        return Fixture(name, kind, list(feeder.buses).index(bus), changes)

    def switched(share: float) -> str:
        return f"Switched {'on' if share else 'off'}" if share in (0, 1) else f"{share:.0%} on"

    return [
        *(
            fixture(s.name, s.name.partition(".")[0].capitalize(), s.bus, list(map(switched, own)))
            for s, own in zip(feeder.shunts, shunts_on, strict=True)
        ),
        *(
            fixture(r.name, "Regulator", buses[r.name][r.terminal], [f"On tap {t:+g}" for t in own])
            for r, own in zip(feeder.regulators, taps, strict=True)
        ),
    ]


def letters(number: int) -> str:
    """The tag of an island: A to Z, and then A1."""
    lap, letter = divmod(number, len(ascii_uppercase))
    return ascii_uppercase[letter] + (str(lap) if lap else "")


def gather(join: np.ufunc, values: Floats, owners: Ints, size: int) -> Floats:
    """Joins the columns that have the same owner. An owner of none gets NaN."""
    joined = np.full((len(values), size), np.nan)
    order = np.argsort(owners, kind="stable")
    present, starts = np.unique(owners[order], return_index=True)
    if len(present):
        joined[:, present] = join.reduceat(values[:, order], starts, axis=1)
    return joined
