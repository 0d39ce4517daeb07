"""The feeder model that every strategy, simulator and check shares.

Names are OpenDSS's, in lower case and with their class ("line.l68"). A node is one conductor of
a bus ("67.1"); equipment refers to nodes by their index in `Feeder.nodes`, and to earth by
`GROUND`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..display import Plotted
from ..errors import Problem
from ..script.script import Script
from ..typing import Complexes
from .devices import Device, what_is_checked
from .shapes import Shape, SolarArray

GROUND = -1
PHASE_NUMBERS = (1, 2, 3)
_LEAST_TURNS = 1e-4
"""OpenDSS takes a tap of zero for this."""
_NO_ODD_PHASES: Mapping[int, float] = {}

DerKind = Literal["diesel", "pv", "wind", "battery"]


@dataclass(frozen=True, eq=False, slots=True, weakref_slot=True)
class Bus:
    """A place where conductors meet, with a node for each."""

    name: str
    base_kv: float
    """The nominal voltage from line to neutral."""
    nodes: Mapping[int, int]
    """The index in `Feeder.nodes` of each OpenDSS node number (1, 2, 3 for the phases)."""
    neutral: int = GROUND
    """The node of its neutral conductor, if it has one apart from earth."""
    odd_phases: Mapping[int, float] = field(default_factory=lambda: _NO_ODD_PHASES)
    """The nominal kV of each node that is a phase above number 3, or ends a series winding."""

    @property
    def phases(self) -> list[int]:
        """The nodes that are phase conductors, whether or not a source reaches them."""
        return [
            node
            for number, node in self.nodes.items()
            if (number in PHASE_NUMBERS and node != self.neutral) or node in self.odd_phases
        ]


@dataclass(frozen=True, eq=False, slots=True)
class Element:
    """A line, transformer, series reactor or series capacitor."""

    name: str
    buses: tuple[str, ...]
    """The bus of each terminal."""
    nodes: tuple[tuple[int, ...], ...]
    """The node of each conductor of each terminal."""
    y_siemens: Complexes
    """The primitive admittance matrix: closed, and with a regulator on its neutral tap."""
    rating_a: float | None = None
    """The limit at terminal 1, where the file or the scenario sets one."""
    is_switch: bool = False
    normally_open: bool = False
    length_m: float | None = None
    """The length of a line whose file gives it with a unit."""
    underground: bool = False
    emergency_a: float | None = None
    """The emergency rating at terminal 1, where the file sets one."""
    rating_is_stated: bool = False
    """Whether the scenario gives its rating, which then binds even on a service transformer."""
    locked: bool = False
    """Whether its SwtControl is locked, so that it is operated only if a scenario lists it."""
    open_terminals: tuple[int, ...] = ()
    """The terminals, from 1, at which the file opens a tie. If none is named, all are open."""
    winding_kv: tuple[float, ...] = ()
    """The rated voltages of a single-phase transformer that has a winding clear of earth."""
    series_terminal: int | None = None
    """The winding, from 0, that lies in series with a phase, as in a booster."""
    pickup_a: float | None = None
    """The phase current at terminal 1 above which a protective device trips."""
    ground_pickup_a: float | None = None
    """The residual current of a line above which one trips."""

    @property
    def full_load_a(self) -> float | None:
        """The current that counts as a loading of 1: its rating, or without one a pickup."""
        return self.rating_a or self.pickup_a

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def transforms(self) -> bool:
        return self.name.startswith(("transformer.", "autotrans."))

    @property
    def has_own_current_limit(self) -> bool:
        """Whether the scenario or a protective device limits it, which they do in amperes."""
        return self.rating_is_stated or bool(self.pickup_a)


@dataclass(frozen=True, slots=True)
class Connection:
    """Where a load or generator is connected: the node pairs that share its power equally."""

    bus: str
    pairs: tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class Load:
    """A load of the feeder file, at its kW and kvar after multipliers and growth."""

    name: str
    connection: Connection
    kw: float
    kvar: float
    constant_power: bool = True
    shape: str | None = None
    """The load's daily shape, or else its yearly one, as a key of `Feeder.shapes`."""
    customers: int = 1
    steady: bool = False
    """The file says that no shape applies to it."""
    steady_kvar: bool = False
    """Whether the load's model lets shapes change only its kW."""
    keeps_power_factor: bool = True
    """Whether it keeps its power factor under a shape of actual kW alone, or draws no kvar."""
    beyond_band: bool = False
    """The healthy feeder has it beyond its `vminpu` or `vmaxpu`, where it is an impedance."""
    own_band_pu: tuple[float, float] | None = None
    """The file's `vminpu` and `vmaxpu`, if the plant keeps the model over a wider band."""


@dataclass(frozen=True, eq=False)
class Shunt:
    """A shunt capacitor or reactor."""

    name: str
    bus: str
    nodes: tuple[int, ...]
    y_siemens: Complexes
    """The primitive admittance matrix with the bank switched on."""
    normally_on: bool = True
    controls: tuple[str, ...] = ()
    """The CapControl objects that switch it."""
    steps: int = 1
    normal_steps: tuple[bool, ...] = ()
    """Which steps are on in the normal state, if only some are."""

    @property
    def normal_share(self) -> float:
        return sum(self.normal_steps) / self.steps if self.normal_steps else float(self.normally_on)


@dataclass(frozen=True)
class Regulator:
    """The tap changer of a transformer."""

    name: str
    terminal: int
    """The tapped winding, from 0."""
    step_pu: float
    min_tap: int
    max_tap: int
    normal_tap: int
    controls: tuple[str, ...]
    reversible: bool = False
    offset_pu: float = 0.0
    """The amount by which the file's ratio lies off the nearest step."""
    neutral_pu: float = 1.0
    """The ratio on the neutral tap. It is 0 for a series winding that can buck or boost."""

    def ratio(self, tap: float) -> float:
        return self.neutral_pu + self.offset_pu + self.step_pu * tap

    def turns(self, tap: float) -> float:
        """The turns of the tapped winding, as a multiple of those on the neutral tap."""
        return (self.ratio(tap) or _LEAST_TURNS) / (self.neutral_pu or _LEAST_TURNS)


@dataclass(frozen=True, eq=False)
class Source:
    """A connection to the grid: a voltage behind an impedance."""

    name: str
    bus: str
    nodes: tuple[int, ...]
    voltage_pu: float
    """The voltage that the source holds, on the base of its bus."""
    angle_deg: float
    z_ohm: Complexes
    kva: float | None = None
    own_pu: float | None = None
    """The voltage on the Vsource's own base, if that is not the bus's."""
    rotation: int = 1
    """1 for phases in the usual order, -1 for the reverse, 0 if all are in phase."""
    shape: str | None = None
    """The shape of its voltage: a key of `Feeder.shapes`."""
    phases: tuple[Source, ...] = ()
    """The single-phase Vsources that it is made of, if the file gives it so."""
    fault_ohm: tuple[complex, ...] = ()
    """The source's impedance in the weakest and the strongest fault. Power flows ignore it."""

    @property
    def phasors(self) -> Complexes:
        """The direction of the voltage at each of its nodes."""
        turns = self.rotation * np.arange(len(self.nodes)) / len(self.nodes)
        return np.exp(1j * np.radians(self.angle_deg - 360 * turns))


@dataclass(frozen=True)
class Der:
    """A distributed energy resource that the controller dispatches."""

    name: str
    """The element of the feeder file ("pvsystem.roof"), or "der.NAME" for one a scenario adds."""
    kind: DerKind
    connection: Connection
    kw: float
    kva: float
    phase_kva: float | None = None
    """The limit of one phase while it forms an island; by default an equal share of `kva`."""
    forming: bool = False
    """Whether it can start an island and set its voltage."""
    voltage_pu: float = 1.0
    normal_kw: float = 0.0
    """Output on the healthy feeder. PV and wind give what is available."""
    normal_kvar: float = 0.0
    reactive_control: bool = True
    """Whether its kvar can be set. If not, it keeps the ratio of `normal_kvar` to `kw`."""
    kwh: float = 0.0
    initial_kwh: float = 0.0
    reserve_kwh: float = 0.0
    efficiency: float = 1.0
    """The one-way efficiency, which applies to charging and again to discharging."""
    shape: str | None = None
    """A key of `Feeder.shapes`. It multiplies `shaped_kva`, or the sun on `array`."""
    min_kw: float = 0.0
    """The least that it gives while it follows the grid and is not off."""
    kvar: float | None = None
    """The most that it gives or absorbs while it follows."""
    start_up_min: float = 0.0
    ramp_kw_per_min: float | None = None
    """How fast its set-point can rise."""
    load_step_kw: float | None = None
    """The most load that it takes on at once while it forms an island."""
    shaped_kva: complex = 0j
    array: SolarArray | None = None
    idle_kw: float = 0.0
    """What a battery draws while it neither charges nor discharges."""
    own_inverter: bool = False
    """The file's own element stays in the plant and sets its kvar. A set-point limits its kW."""
    smart: bool = False
    """Whether it is under an InvControl or ExpControl, or the file makes it grid-forming."""
    subtransient_pu: float = 0.2
    """The reactance, on its own kVA, behind which a machine feeds a fault."""
    fault_current_pu: float = 1.2
    """The most that an inverter gives to a fault, as a multiple of its rated current."""
    external: bool = False
    """Whether another simulator gives the power that it has available."""
    mobile: bool = False
    """Whether it stands for a mobile generator at one of its sites, and so may not be there."""
    has_tank: bool = False
    """Whether its fuel is limited. `kwh`, `initial_kwh` and `reserve_kwh` then count the fuel."""
    idle_fuel_kw: float = 0.0
    """The kWh of fuel that it burns in an hour while it runs without load."""
    expected_refuel_min: tuple[float, ...] = ()
    """When the controller is told that its tank will be filled, from the start of the run."""

    @property
    def stores_energy(self) -> bool:
        """Whether it draws on a stock: a battery's charge, or the fuel in a tank."""
        return self.kind == "battery" or self.has_tank

    @property
    def fault_reactance_pu(self) -> float:
        """The reactance in a fault. An inverter's lets a fault at its terminals draw its limit."""
        return self.subtransient_pu if self.kind == "diesel" else 1 / self.fault_current_pu

    @property
    def sluggish(self) -> bool:
        return bool(self.start_up_min or self.ramp_kw_per_min or self.load_step_kw)

    @property
    def phase_limit_kva(self) -> float:
        return self.phase_kva or self.kva / len(self.connection.pairs)

    @property
    def kva_per_kw(self) -> complex:
        """The output that goes with one kW when no reactive power is asked for."""
        return complex(1, 0 if self.reactive_control or not self.kw else self.normal_kvar / self.kw)

    @property
    def renewable(self) -> bool:
        return self.kind in ("pv", "wind")


@dataclass(frozen=True)
class Unmanaged:
    """Equipment that stays in the plant as the file has it, and that the controller cannot set."""

    name: str
    connection: Connection
    kw: float
    """What it draws in the file's own solution; negative if it generates."""
    kvar: float


@dataclass(frozen=True)
class FileDifference:
    """A node or element at which the healthy plant does not give what the file gives."""

    place: str
    unit: str
    """The unit of both values: pu, kW or kvar."""
    in_file: float
    in_plant: float
    departure: str = ""
    """The deliberate departure that explains it; empty if none does."""

    @classmethod
    def of_powers(
        cls, place: str, in_file: complex, in_plant: complex, departure: str
    ) -> FileDifference:
        """The difference of two complex powers, in kW or in kvar, whichever is larger."""
        change = in_plant - in_file
        if abs(change.real) >= abs(change.imag):
            return cls(place, "kW", in_file.real, in_plant.real, departure)
        return cls(place, "kvar", in_file.imag, in_plant.imag, departure)

    def __str__(self) -> str:
        digits = 4 if self.unit == "pu" else 2
        return (
            f"{self.place} has {self.in_file:z.{digits}f} {self.unit} in OpenDSS and "
            f"{self.in_plant:z.{digits}f} in the plant"
        )


@dataclass(frozen=True)
class FileComparison:
    """The healthy plant beside plain OpenDSS on the same file."""

    nodes: int
    elements: int
    largest_pu: float
    """The largest difference of a voltage that no departure explains."""
    differences: tuple[FileDifference, ...]
    """The differences beyond the tolerances, the largest of each cause first."""
    shortfalls: tuple[FileDifference, ...] = ()
    """The loads that the file serves and the plant does not, or not in full, the largest first."""


@dataclass(frozen=True, eq=False)
class Feeder(Plotted):
    """A feeder as its file defines it: buses, equipment, loads, DERs and the script."""

    script: Script
    nodes: tuple[str, ...]
    buses: Mapping[str, Bus]
    elements: tuple[Element, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...]
    shunts: tuple[Shunt, ...]
    regulators: tuple[Regulator, ...]
    ders: tuple[Der, ...]
    unmanaged: tuple[Unmanaged, ...]
    shapes: Mapping[str, Shape]
    setup: tuple[str, ...]
    """Commands that follow the script and hand switches, loads and DERs over to gridmend."""
    controls_on: bool
    """False if the file switches its controls off."""
    warnings: tuple[Problem, ...]
    standby: tuple[Der, ...] = ()
    """The units that the file has switched off. A scenario can put them to use."""
    open_conductors: Mapping[str, tuple[tuple[int, int], ...]] = field(default_factory=dict)
    """The terminals and conductors, from 1, that are open in an element that is in service."""
    clocked: bool = False
    """Whether a capacitor is switched by the time of day."""
    replays_solves: bool = True
    """Whether the circuit depends on its script's own Solve commands, beyond `setup`."""
    comparison: FileComparison | None = None
    devices: Mapping[str, Device] = field(default_factory=dict)
    """The devices that the file describes, by element. In a `Case`, every switch has one."""
    enforces_reach: bool = False
    """Whether a state is unsafe if it has a fault that no device would see."""

    @property
    def checked(self) -> str:
        """What "safe" covers on this feeder, and what is assumed of its switches, in words."""
        return what_is_checked(self.devices.values(), self.enforces_reach)

    @property
    def first_bus(self) -> Bus:
        """The variants of a feeder share this object, so it is the key to what else they share."""
        return next(iter(self.buses.values()))

    def device(self, name: str) -> Device:
        """The type and the settings of the switch that this element is."""
        return self.devices.get(name) or Device(name)

    def declared_switches(self) -> set[str]:
        """The elements that the file marks as switches, without those that it locks."""
        return {e.name for e in self.elements if e.is_switch and not e.locked}

    def fault_clearing(self, operable: frozenset[str]) -> frozenset[str]:
        """The switches that open by themselves for a fault: breakers, reclosers and fuses."""
        switches = operable.union(self.declared_switches(), self.devices)
        return frozenset(name for name in switches if self.device(name).clears_faults)

    @property
    def name(self) -> str:
        return self.script.name


def is_transformer(element: Element) -> bool:
    return element.transforms
