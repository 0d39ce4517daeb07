"""Reads the generators, PV and storage of a compiled circuit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..errors import InputError, Problem
from ..grid.feeder import Connection, Der, Unmanaged
from ..grid.shapes import SolarArray
from .probe import Probe, complex_array
from .read_shapes import Shapes
from .take_control import Handover, beyond_band

_STANDBY_POWER_FACTOR = 0.8
_CONSTANT_POWER, _CURRENT_LIMITED = 1, 7
_NOTHING_KVA = 1e-3
_DERS = ("generator", "pvsystem", "storage")
_OTHER_INJECTIONS = ("isource", "indmach012", "vccs", "upfc", "vsconverter")
_CONTROLS = {
    "invcontrol": ("derlist", ("pvsystem", "storage")),
    "expcontrol": ("derlist", ("pvsystem",)),
    "storagecontroller": ("elementlist", ("storage",)),
    "gendispatcher": ("genlist", ("generator",)),
}


def grid_forming(probe: Probe) -> set[str]:
    """The inverters that the file makes grid-forming. To be asked before the handover."""
    controls = [name for name in probe.enabled("invcontrol") if probe.text("mode") == "gfm"]
    own = {n for n in probe.enabled("pvsystem", "storage") if probe.text("controlmode") == "gfm"}
    return own | _controlled_by(probe, controls)


def _controlled_by(probe: Probe, controls: list[str]) -> set[str]:
    controlled: set[str] = set()
    for control in controls:
        key, kinds = _CONTROLS[control.partition(".")[0]]
        probe.select(control)
        listed = set(probe.text(key).strip("[]()").replace(",", " ").split())
        for name in probe.each(*kinds):
            if not listed or name in listed or name.partition(".")[2] in listed:
                controlled.add(name)
    return controlled


def _remembers(probe: Probe, control: str) -> bool:
    """Whether what the active control does depends on earlier times."""
    if control.startswith("expcontrol."):
        return probe.number("vregtau") > 0 or probe.number("tresponse") > 0
    dynamic = probe.text("mode") == "dynamicreaccurr" or probe.text("combimode") == "vv_drc"
    averages = probe.text("voltage_curvex_ref") != "rated" or probe.number("hysteresis_offset") != 0
    return dynamic or averages or probe.text("rateofchangemode") != "inactive"


def _varies_with_voltage(probe: Probe) -> bool:
    """Whether the active DER is no constant power on each phase, even within its band."""
    model = probe.number("model")
    return model != _CONSTANT_POWER and (model != _CURRENT_LIMITED or probe.flag("balanced"))


class DerReader:
    """Generators, PV and storage become DERs, unless a dispatcher of the file runs them."""

    def __init__(self, probe: Probe, shapes: Shapes, forming: set[str], handover: Handover) -> None:
        self.probe, self.shapes, self.forming, self.handover = probe, shapes, forming, handover
        self.ders: list[Der] = []
        self.standby: list[Der] = []
        self.unmanaged: list[Unmanaged] = []
        self.held_kva: dict[str, complex] = {}
        """The output of each generator that is no constant power in OpenDSS."""
        self.on_curves = _controlled_by(probe, list(probe.enabled("invcontrol", "expcontrol")))
        for control in [
            name for name in probe.enabled("invcontrol", "expcontrol") if _remembers(probe, name)
        ]:
            names = ", ".join(sorted(_controlled_by(probe, [control])))
            probe.warn(
                f"{control} averages or adapts over time. In the plant, {names} settle on its "
                "curve at once, from the reference that the file gives."
            )
        dispatchers = list(probe.enabled("storagecontroller", "gendispatcher"))
        dispatched = _controlled_by(probe, dispatchers)
        for name in probe.each(*_DERS, *_OTHER_INJECTIONS):
            enabled, is_der = probe.select(name), name.startswith(_DERS)
            delta = is_der and probe.text("conn") in ("delta", "ll")
            if not enabled:
                if is_der and (connection := probe.written_connection(delta)):
                    self.standby.append(self._der(name, connection, None))
                continue
            connection = probe.connection(name, delta)
            drawn_kva = complex(complex_array(probe.dss.CktElement.TotalPowers())[0])
            motors = name.startswith("generator.") and probe.number("kw") < 0
            if is_der and name not in dispatched and not motors:
                for remark in self._remarks(name, -drawn_kva):
                    probe.warn(f"{name} {remark}")
                runs = name.startswith("generator.") and drawn_kva and name not in handover.drifting
                if runs and (_varies_with_voltage(probe) or beyond_band(probe)):
                    self.held_kva[name] = -drawn_kva
                self.ders.append(self._der(name, connection, -drawn_kva))
            else:
                self.unmanaged.append(Unmanaged(name, connection, drawn_kva.real, drawn_kva.imag))
        if left_alone := [*dispatchers, *(item.name for item in self.unmanaged)]:
            probe.warn(
                f"the controller cannot model {', '.join(left_alone)}. Such equipment stays in "
                "the plant and in every AC check, follows no shape, and is planned for at its "
                "present output."
            )

    def _remarks(self, name: str, output_kva: complex) -> Iterator[str]:
        """What the active DER does in OpenDSS and not in the plant."""
        probe, model = self.probe, self.probe.number("model")
        drifts = name in self.handover.drifting
        if abs(output_kva) > _NOTHING_KVA and beyond_band(probe) and not drifts:
            yield (
                f"has kv={probe.text('kv')}, far from its voltage, so OpenDSS takes it for an "
                f"impedance. It counts with the {output_kva.real:.4g} kW that it then gives."
            )
        if name.startswith("pvsystem."):
            return
        if name in self.handover.regulating:
            yield (
                "regulates its voltage (model=3). It is dispatched like any DER instead, "
                f"normally at the {output_kva.imag:.0f} kvar that it gives here."
            )
        elif _varies_with_voltage(probe):
            yield f"has model={model:g}. It gives a constant power instead, whatever its voltage."
        mode = probe.text("dispmode")
        if name.startswith("generator."):
            if mode != "default" and probe.number("dispvalue") > 0:
                yield f"has dispmode={mode}. It stays on or off as the file's own solution has it."
            if probe.flag("usefuel") and not probe.number("fuelkwh") > 0:
                yield "has usefuel=yes but no fuelkwh, so it never runs out of fuel here."
            return
        if mode != "follow" and (probe.number("dischargetrigger") or probe.number("chargetrigger")):
            yield "is not switched by its triggers. It goes on as the file's own solution has it."
        if probe.text("effcurve") or probe.number("%cutin") or probe.number("%cutout"):
            yield "has an effcurve, %cutin or %cutout, which its account of energy leaves out."
        if probe.flag("balanced"):
            yield "has balanced=yes. It gives equal powers on its phases, not equal currents."
        if probe.script.origin == "OpenDSS" and (
            probe.text("state") != "idling" or mode == "follow"
        ):
            yield (
                "charges or discharges on the healthy feeder. Its energy is counted with one "
                "efficiency and no idling loss, so it may stop at another time than in OpenDSS."
            )

    def _der(self, name: str, connection: Connection, output_kva: complex | None) -> Der:
        """`output_kva` is None for a unit that is switched off."""
        if output_kva is not None:
            output_kva = complex(round(output_kva.real, 6), round(output_kva.imag, 6))
        if not self.probe.number("kva") > 0 and not name.startswith("generator."):
            message = f"{name} has no kVA. Give it a rating above zero, or remove it."
            raise InputError(Problem(message, self.probe.script.path))
        read = {"generator": self._generator, "pvsystem": self._pv, "storage": self._battery}
        der = read[name.partition(".")[0]](name, connection, output_kva)
        return replace(der, smart=name in self.on_curves or name in self.forming)

    def _generator(self, name: str, connection: Connection, output_kva: complex | None) -> Der:
        probe, note = self.probe, self.probe.script.notes.get(name, {})
        given = complex(
            round(max((output_kva or 0j).real, 0.0), 3), round((output_kva or 0j).imag, 3)
        )
        kva, kw = max(probe.number("kva"), abs(given)), max(given.real, probe.number("kw"))
        varies = probe.text("status") != "fixed"
        shape = self.shapes.followed(probe.text("daily"), probe.text("yearly")) if varies else None
        if shape is not None:
            curve = self.shapes.read[shape]
            kw = max(kw, float(curve.values.max()) * (1 if curve.actual_kw else given.real))
        kw = (
            max(float(note["max_kw"]), given.real)
            if "max_kw" in note
            else kw or kva * _STANDBY_POWER_FACTOR
        )
        der = Der(name, "diesel", connection, kw, max(kva, kw), shape=shape, shaped_kva=given)
        der = replace(der, normal_kw=given.real, normal_kvar=given.imag)
        if probe.number("model") == _CURRENT_LIMITED:
            der = replace(der, subtransient_pu=1 / der.fault_current_pu)
        elif (reactance_pu := probe.number("xdpp")) > 0:
            der = replace(der, subtransient_pu=reactance_pu)
        if "max_kvar" in note:
            der = replace(der, kvar=max(float(note["max_kvar"]), abs(given.imag)))
        if 0 < float(note.get("min_kw", 0)) <= given.real:
            der = replace(der, min_kw=float(note["min_kw"]))
        if note.get("kind") == "wind":
            der = replace(der, kind="wind", normal_kw=0.0, reactive_control=False)
        elif probe.flag("usefuel") and (tank_kwh := probe.number("fuelkwh")) > 0:
            level, reserve = (
                min(max(probe.number(k), 0), 100) / 100 for k in ("%fuel", "%reserve")
            )
            der = replace(der, has_tank=True, kwh=tank_kwh)
            der = replace(der, initial_kwh=level * tank_kwh, reserve_kwh=reserve * tank_kwh)
        return der

    def _pv(self, name: str, connection: Connection, output_kva: complex | None) -> Der:
        probe = self.probe
        text, number = probe.text, probe.number
        kva, pmpp_kw = number("kva"), number("pmpp")
        names = [
            text(key) for key in ("daily", "yearly", "tdaily", "tyearly", "effcurve", "p-tcurve")
        ]
        gives_kvar = abs(number("pf")) != 1 or number("kvar") != 0
        own = output_kva is not None and (
            name in self.on_curves
            or (gives_kvar and any(names[:4]))
            or number("model") != _CONSTANT_POWER
            or probe.flag("balanced")
        )
        array = SolarArray(
            panel_kw=pmpp_kw * number("irradiance"),
            pmpp_kw=pmpp_kw,
            kva=kva,
            limit_kw=pmpp_kw * number("%pmpp") / 100,
            cut_in_kw=kva * number("%cutin") / 100,
            cut_out_kw=kva * number("%cutout") / 100,
            temperature=number("temperature"),
            efficiency=self.shapes.curve(names[4]),
            derating=self.shapes.curve(names[5]),
            temperature_shape=self.shapes.temperature(names[2] or names[3]),
        )
        if output_kva is None or own:
            dc_kw = array.dc_kw(1.0, array.temperature)
            kw = min(array.ac_kw(dc_kw), array.most_kw) if dc_kw >= array.cut_out_kw else 0.0
        else:
            kw = round(max(output_kva.real, 0.0), 3)
        kvar = round((output_kva or 0j).imag, 3)
        shape = self.shapes.followed(*names[:2])
        if not kw and output_kva is not None and (peak_kw := min(pmpp_kw, kva)):
            probe.warn(
                f"{name} gives no power as the file leaves it, so it counts as 0 kW. To use "
                f"it, list {{element: {name}, kw: {peak_kw:g}, profile: pv}} under ders."
            )
        return Der(
            name, "pv", connection, kw, kva if own else max(kva, abs(complex(kw, kvar))),
            normal_kvar=kvar, reactive_control=False, shape=shape, array=array, own_inverter=own,
        )  # fmt: skip

    def _battery(self, name: str, connection: Connection, output_kva: complex | None) -> Der:
        probe = self.probe
        number, given = probe.number, output_kva or 0j
        kva, kwh, rated_kw = number("kva"), number("kwhrated"), number("kwrated")
        round_trip = number("%effcharge") * number("%effdischarge") / 1e4
        idles = probe.text("state") == "idling"
        most_kvar = min(number("kvarmax"), number("kvarmaxabs"))
        own = output_kva is not None and name in self.on_curves
        der = Der(
            name,
            "battery",
            connection,
            kw=min(rated_kw * number("%kwrated") / 100, kva),
            kva=kva,
            normal_kw=0.0 if idles else round(given.real, 3),
            normal_kvar=0.0 if own else round(given.imag, 3),
            reactive_control=not own,
            kwh=kwh,
            initial_kwh=min(number("kwhstored"), kwh),
            reserve_kwh=kwh * number("%reserve") / 100,
            efficiency=max(round_trip, 1e-6) ** 0.5,
            kvar=max(most_kvar, abs(given.imag)) if most_kvar < kva else None,
            shaped_kva=complex(rated_kw),
            idle_kw=max(-given.real, 0.0)
            if idles and output_kva
            else rated_kw * number("%idlingkw") / 100,
            own_inverter=own,
        )
        if shaped_kw := probe.script.notes.get(name, {}).get("shaped_kw"):
            der = replace(der, shaped_kva=complex(float(shaped_kw)))
        elif probe.text("dispmode") != "follow":
            return der
        return replace(der, shape=self.shapes.followed(probe.text("daily"), probe.text("yearly")))
