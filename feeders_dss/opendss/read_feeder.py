"""Reads the feeder model from a compiled OpenDSS circuit."""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from opendssdirect import DSSException

from ..activity import activity
from ..collector import collector_paused
from ..errors import InputError, Problem
from ..grid.autotransformers import NoLoadVoltages
from ..grid.feeder import GROUND, Bus, Element, Feeder, Load, Regulator, Shunt, Source
from ..grid.neutrals import with_neutrals
from ..script.script import Script
from .compile import compile_script
from .guard import compared_with_file
from .joined_sources import by_bus, with_common_source
from .line_build import LineBuilds
from .probe import Probe, numbers
from .ratings import Ratings, with_marked_defaults
from .read_ders import DerReader, grid_forming
from .read_shapes import Shapes
from .take_control import Handover, hand_over, hold_powers
from .unearthed import in_delta, unearthed_ders, with_own_load_bands
from .voltage_bases import engine_bases_kv

_VARIABLE, _FIXED = 0, 1
"""The engine's codes for a load's status."""
_STEADY_KVAR_MODELS = (6, 7)
_ROTATIONS = {"p": 1, "n": -1, "z": 0}
_NAMED = re.compile(r"""(?:new|edit|select|batchedit)\s+["']?(\w+)\.([^\s"']+)""")


@collector_paused()
@activity("Tracing the feeder")
def read_feeder(script: Script, compare: bool = True) -> Feeder:
    """Compiles the script and reads what it defines.

    With `compare`, the healthy plant is held against the circuit as plain OpenDSS solves it.
    """
    try:
        return _read(script, compare)
    except DSSException as error:
        reason = " ".join(str(error.args[-1]).partition("[file:")[0].split()).rstrip(".")
        message = f"OpenDSS reports: {reason[:300]}. Correct the feeder."
        raise InputError(Problem(message, script.path)) from None


def _read(script: Script, compare: bool, drifting: Collection[str] = ()) -> Feeder:
    """`drifting` names the DERs whose star point a first reading found adrift."""
    probe = Probe(*compile_script(script, with_marked_defaults))
    forming = grid_forming(probe)
    with activity("Solving the healthy feeder"):
        handover = hand_over(probe, drifting)
    with activity("Reading the equipment"):
        feeder = _Reader(probe, handover).feeder(forming)
    if joined := with_common_source(feeder):
        return _read(joined, compare)
    unearthed = {n: t for n, t in unearthed_ders(feeder).items() if n in handover.off_centre}
    if unearthed and not drifting:
        return _read(script, compare, unearthed)
    feeder = with_own_load_bands(feeder)
    return compared_with_file(feeder, probe, handover, in_delta(unearthed)) if compare else feeder


def _stating(script: Script, key: str) -> set[str]:
    """The objects for which the script sets a property, which the engine does not tell."""
    found, named, word = set(), "", f" {key}="
    for command in script.commands:
        text = command.text.lower()
        named = named if text.startswith("~") else text
        like = re.search(r"\blike=(\S+)", text) if "like=" in text else None
        match = _NAMED.match(named) if word in text or like else None
        if match and (word in text or (like and f"{match[1]}.{like[1]}" in found)):
            found.add(f"{match[1]}.{match[2]}")
    return found


def _require_finite(equipment: list[Element], script: Script) -> None:
    if not np.isfinite(np.concatenate([[], *(e.y_siemens for e in equipment)], axis=None)).all():
        name = next(e.name for e in equipment if not np.isfinite(e.y_siemens).all())
        message = f"{name} has no finite admittance. Check its impedance and its ratings."
        raise InputError(Problem(message, script.path))


class _Reader:
    def __init__(self, probe: Probe, handover: Handover) -> None:
        self.probe, self.dss, self.handover = probe, probe.dss, handover
        self.shapes = Shapes(probe)

    def feeder(self, forming: set[str]) -> Feeder:
        probe, script = self.probe, self.probe.script
        injections = DerReader(probe, self.shapes, forming, self.handover)
        hold_powers(probe, self.handover, injections.held_kva)
        loads = tuple(self._loads())
        regulators = tuple(self._regulators())
        buses = self._buses()
        sources = by_bus([self._source(name, buses) for name in probe.enabled("vsource")])
        if not sources:
            raise InputError(Problem("the circuit has no enabled Vsource.", script.path))
        clocked = any(probe.text("type") in ("time", "follow") for _ in probe.enabled("capcontrol"))
        steps_on = self._neutralise(regulators)
        equipment = list(self._equipment())
        _require_finite(equipment, script)
        no_load = NoLoadVoltages(buses, equipment, sources)
        equipment = [no_load.marked(element) for element in equipment]
        elements = tuple(e for e in equipment if len({*e.buses}) > 1 or no_load.carries_load(e))
        in_series = set(elements)
        shunts = tuple(self._shunts([e for e in equipment if e not in in_series], steps_on))
        allocates = any(c.text.startswith("AllocateLoads") for c in script.commands)
        described = self.handover.devices
        return Feeder(
            script=script,
            nodes=probe.nodes,
            buses=with_neutrals(no_load.buses(elements), probe.nodes, elements, shunts, loads),
            elements=elements,
            sources=sources,
            loads=loads,
            shunts=shunts,
            regulators=regulators,
            ders=tuple(injections.ders),
            unmanaged=tuple(injections.unmanaged),
            shapes=self.shapes.read,
            setup=tuple(probe.setup),
            controls_on=self.dss.Solution.ControlMode() >= 0,
            warnings=tuple(probe.warnings),
            standby=tuple(injections.standby),
            open_conductors=self.handover.open_conductors,
            clocked=clocked,
            replays_solves=allocates or bool(injections.unmanaged or injections.on_curves),
            devices={e.name: described[e.name] for e in elements if e.name in described},
        )

    def _loads(self) -> Iterator[Load]:
        probe, loads, multiplier = self.probe, self.dss.Loads, self.dss.Solution.LoadMult()
        probe.setup.append("set loadmult=1 genmult=1 year=0")
        growth: dict[str, float] = {}
        with_power_factor: set[str] | None = None
        for name in probe.enabled("load"):
            connection, status, model = (
                probe.connection(name, loads.IsDelta()),
                loads.Status(),
                loads.Model(),
            )
            kw, kvar, customers, grows = loads.kW(), loads.kvar(), loads.NumCust(), loads.Growth()
            shape = (
                None if status == _FIXED else self.shapes.followed(loads.Daily(), loads.Yearly())
            )
            if grows not in growth:
                growth[grows] = self.shapes.growth(grows)
            scale = growth[grows] * (multiplier if status == _VARIABLE else 1.0)
            steady_kvar = model in _STEADY_KVAR_MODELS
            beyond_band = name in self.handover.beyond_band
            load = Load(
                name=name,
                connection=connection,
                kw=kw * scale,
                kvar=kvar if steady_kvar else kvar * scale,
                constant_power=model == 1 and not beyond_band,
                shape=shape,
                customers=max(customers, 0),
                steady=status == _FIXED,
                steady_kvar=steady_kvar,
                beyond_band=beyond_band,
                own_band_pu=self.handover.own_bands_pu.get(name),
            )
            if shape is not None and self.shapes.read[shape].actual_kw:
                if with_power_factor is None:
                    with_power_factor = _stating(probe.script, "pf")
                load = replace(load, keeps_power_factor=name in with_power_factor)
            yield load

    def _regulators(self) -> Iterator[Regulator]:
        """A tap that no enabled control moves is none, and stays where the file leaves it."""
        probe, controls = self.probe, self.dss.RegControls
        found: dict[str, list[str]] = defaultdict(list)
        for name in probe.each("regcontrol"):
            controls.Name(name.partition(".")[2])
            moves = self.dss.CktElement.Enabled() and controls.MaxTapChange() != 0
            found[probe.text("transformer")] += [name] if moves else []
        known = set(probe.each("transformer"))
        for short, names in found.items():
            name = (
                f"transformer.{short}" if f"transformer.{short}" in known else f"autotrans.{short}"
            )
            if not probe.select(name):
                continue
            taps = " ".join(f"{tap:.12g}" for tap in numbers(probe.text("taps")))
            probe.setup.append(f'edit "{name}" taps=[{taps}]')
            windings = []
            for control in names:
                controls.Name(control.partition(".")[2])
                windings.append(controls.TapWinding())
            if not names:
                continue
            probe.select(name)
            low, high, steps, ratio = probe.winding(
                windings[0], "mintap", "maxtap", "numtaps", "tap"
            )
            settable = high > low and steps > 0
            if held := [
                c for c, w in zip(names, windings, strict=True) if not settable or w != windings[0]
            ]:
                probe.warn(
                    f"the tap that {', '.join(held)} sets on {name} stays fixed in the plant."
                )
                probe.setup += [f'edit "{control}" enabled=no' for control in held]
            if not (names := [control for control in names if control not in held]):
                continue
            step_pu, neutral_pu = (high - low) / steps, float(low > 0)
            low, high, tap = (round((r - neutral_pu) / step_pu) for r in (low, high, ratio))
            controls.Name(names[0].partition(".")[2])
            yield Regulator(
                name,
                windings[0] - 1,
                step_pu,
                min(low, tap),
                max(high, tap),
                tap,
                tuple(names),
                controls.IsReversible(),
                round(ratio - neutral_pu - step_pu * tap, 9),
                neutral_pu,
            )

    def _source(self, name: str, buses: dict[str, Bus]) -> Source:
        probe = self.probe
        ends, terminals = probe.terminals(name)
        if len(set(ends)) > 1:
            message = f"{name} lies between two buses, and a source must have one. Remove its bus2."
            raise InputError(Problem(message, probe.script.path))
        phases, pu = len(terminals[0]), probe.number("pu")
        kv = pu * probe.number("basekv")
        if phases > 1:
            kv /= 2 * np.sin(np.pi / phases)
        note = probe.script.notes.get(name, {})
        return Source(
            name,
            ends[0],
            terminals[0],
            kv / buses[ends[0]].base_kv,
            probe.number("angle"),
            np.linalg.pinv(probe.admittance()[:phases, :phases]),
            own_pu=pu,
            rotation=_ROTATIONS[probe.text("sequence")[0]],
            shape=self.shapes.followed(probe.text("daily"), probe.text("yearly")),
            fault_ohm=tuple(
                complex(*(float(note.get(f"{case}_{part}_ohm", 0)) for part in "rx"))
                for case in ("weak", "strong")
                if "weak_x_ohm" in note and "strong_x_ohm" in note
            ),
        )

    def _neutralise(self, regulators: tuple[Regulator, ...]) -> dict[str, tuple[bool, ...]]:
        """Closes everything and centres the taps, so that the matrices are the equipment's own.

        Returns which steps of each shunt capacitor were on.
        """
        probe, opened = self.probe, self.handover.opened
        commands = [f'close "{name}" {end}' for name, ends in opened.items() for end in ends]
        commands += [
            f'edit "{r.name}" wdg={r.terminal + 1} tap={r.neutral_pu:g}' for r in regulators
        ]
        states = {}
        for name in probe.enabled("capacitor"):
            steps = tuple(map(bool, numbers(probe.text("states"))))
            if len(set(probe.terminals(name)[0])) > 1:
                probe.setup.append(f'edit "{name}" states=[{" ".join(f"{s:d}" for s in steps)}]')
            else:
                states[name] = tuple(on and name not in opened for on in steps)
                commands.append(f'edit "{name}" states=[{"1 " * len(steps)}]')
        for command in commands:
            self.dss.Text.Command(command)
        self.dss.Solution.BuildYMatrix(2, False)
        return states

    def _equipment(self) -> Iterator[Element]:
        """All lines, transformers, reactors and capacitors, whether in series or not."""
        probe, found, ratings = self.probe, self.handover, Ratings(self.probe)
        builds = LineBuilds(self.dss, probe.script)
        for name in probe.enabled("line", "transformer", "autotrans", "reactor", "capacitor"):
            buses, nodes = probe.terminals(name)
            y_siemens = probe.admittance()
            rating_a, emergency_a = ratings.of(name)
            unearthed = name.startswith("transformer.") and any(
                len(ends) == 2 and GROUND not in ends for ends in nodes
            )
            winding_kv = numbers(probe.text("kvs")) if unearthed else ()
            length_m, underground = builds.of(name)
            yield Element(
                name,
                buses,
                nodes,
                y_siemens,
                rating_a=rating_a,
                emergency_a=emergency_a,
                is_switch=name in found.switches,
                normally_open=name in found.opened,
                open_terminals=found.opened.get(name, ()),
                locked=name in found.locked,
                length_m=length_m,
                underground=underground,
                winding_kv=winding_kv,
            )
        ratings.warn()

    def _shunts(
        self, equipment: list[Element], steps_on: dict[str, tuple[bool, ...]]
    ) -> Iterator[Shunt]:
        probe = self.probe
        controls: dict[str, list[str]] = defaultdict(list)
        for name in probe.enabled("capcontrol"):
            controls["capacitor." + probe.text("capacitor").removeprefix("capacitor.")].append(name)
        for item in equipment:
            on = steps_on.get(item.name, (not item.normally_open,))
            yield Shunt(
                item.name,
                item.buses[0],
                sum(item.nodes, ()),
                item.y_siemens,
                normally_on=any(on),
                controls=tuple(controls[item.name]),
                steps=len(on),
                normal_steps=on if any(on) and not all(on) else (),
            )

    def _buses(self) -> dict[str, Bus]:
        bases = engine_bases_kv(self.dss).items()
        base_kv = {sys.intern(bus.lower()): float(kv) for bus, kv in bases}
        nodes: dict[str, dict[int, int]] = {bus: {} for bus in base_kv}
        for index, node in enumerate(self.probe.nodes):
            bus, _, number = node.rpartition(".")
            nodes[bus][int(number)] = index
        nodes |= {bus: dict(sorted(own.items())) for bus, own in nodes.items() if len(own) > 1}
        return {bus: Bus(bus, kv, nodes[bus]) for bus, kv in base_kv.items()}
