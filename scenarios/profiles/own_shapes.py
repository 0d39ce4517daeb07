"""What the shapes of the feeder file set beyond the size of each load, as OpenDSS applies them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.feeder import Der, Feeder, Load, Source
from ...feeders_dss.grid.shapes import Shaped, SolarArray
from ...feeders_dss.grid.state import Conditions
from ..reading.calendar import RunClock
from .profile import Profile, from_shape

_LEAST_SCALE = 1e-9
"""The scale that stands for no kW in a load that still draws kvar, as it multiplies both."""
_STEPS_REMEMBERED = 300
"""How far back an inverter between its cut-out and its cut-in looks for which it passed last."""
_NAMED = 10


class OwnShapes:
    """Applies the file's shapes to the loads and DERs whose indices are `loads` and `ders`."""

    def __init__(
        self,
        feeder: Feeder,
        step_min: float,
        clock: RunClock,
        load_factor: float,
        loads: Sequence[int],
        ders: Sequence[int],
        with_sources: bool,
    ) -> None:
        self._feeder, self._step_min, self._load_factor = feeder, step_min, load_factor
        self._clock = clock
        self._sources = [k for k, s in enumerate(feeder.sources) if s.shape and with_sources]
        self._followers: list[Load | Der | Source] = [feeder.loads[k] for k in loads]
        self._followers += [feeder.ders[k] for k in ders]
        self._followers += [feeder.sources[k] for k in self._sources]
        self._loads = [k for k in loads if self._has_own_kvar(feeder.loads[k])]
        self._ders = [k for k in ders if feeder.ders[k].array or not feeder.ders[k].renewable]
        self._with_sources = with_sources
        self._clocked = feeder.clocked and with_sources
        self._profiles: dict[tuple[str, bool], Profile] = {}

    @property
    def matters(self) -> bool:
        return bool(self._loads or self._ders or self._sources or self._clocked)

    def remarks(self) -> Iterator[str]:
        """A sentence on each way in which these shapes differ from OpenDSS's daily mode."""
        yearly, other_step, without_kw = [], [], []
        varies = {name: np.ptp(shape.values) > 0 for name, shape in self._feeder.shapes.items()}
        for item in (item for item in self._followers if item.shape):
            shape = self._feeder.shapes[item.shape or ""]
            interval_min = 60 * shape.period_h / len(shape.values)
            if shape.yearly:
                yearly.append(item.name)
            if shape.between == "hold" and varies[item.shape or ""]:
                other_step += [] if np.isclose(interval_min, self._step_min) else [item.name]
            if isinstance(item, Load) and shape.actual_kw and not item.kw:
                without_kw.append(item.name)
        for source in self._feeder.sources if self._with_sources else ():
            if len({(part.shape, part.shape and part.own_pu) for part in source.phases}) > 1:
                yield f"{_some([part.name for part in source.phases])} follow the first's shape."
        if yearly:
            day = "" if self._clock.day else " It starts on 1 January, unless `date` is set."
            yield f"for want of a daily shape, a yearly one is followed by {_some(yearly)}.{day}"
        if other_step:
            yield (
                f"the shapes of {_some(other_step)} have another interval than the step. Each "
                "value holds for its interval, where OpenDSS takes the value nearest in time."
            )
        if without_kw:
            yield f"a shape of actual kW has no effect on {_some(without_kw)}, whose kw is 0."

    def applied(self, conditions: Conditions, from_min: float) -> Conditions:
        """The conditions of the step that starts then, with all that the shapes set."""
        feeder, means = self._feeder, {}

        def mean(shape: str | None, kvar: bool = False) -> float:
            if (shape, kvar) not in means:
                means[shape, kvar] = self._mean(shape, kvar, from_min)
            return means[shape, kvar]

        load_scale, available_kw = conditions.load_scale.copy(), conditions.available_kw.copy()
        extra_kvar = np.zeros(len(feeder.loads))
        for k in self._loads:
            load = feeder.loads[k]
            kvar = self._load_factor * self._load_kvar(load, mean(load.shape, kvar=True))
            load_scale[k] = load_scale[k] or _LEAST_SCALE
            extra_kvar[k] = kvar / load_scale[k] - load.kvar
        der_kva = np.full(len(feeder.ders), complex(np.nan, np.nan))
        sun_kw = np.full(len(feeder.ders), np.nan)
        for k in self._ders:
            der = feeder.ders[k]
            if der.array:
                sun_kw[k] = self._solar_kw(der, der.array, from_min)
                available_kw[k] = min(sun_kw[k], der.array.most_kw)
            else:
                der_kva[k] = self._dispatched_kva(der, mean(der.shape), mean(der.shape, kvar=True))
        source_scale = np.ones(len(feeder.sources))
        for k in self._sources:
            source = feeder.sources[k]
            # A multiplier stands in place of the source's own pu, and an actual value is in kV.
            own = source.own_pu
            if feeder.shapes[source.shape or ""].actual_kw:
                own = source.voltage_pu * feeder.buses[source.bus].base_kv
            source_scale[k] = mean(source.shape) / (own or 1.0)
        end_min = from_min + self._step_min - self._clock.start_min
        hour = self._clock.local_min(end_min) / 60 if self._clocked else 0.0
        shaped = Shaped(extra_kvar, der_kva.real, der_kva.imag, sun_kw, source_scale, hour)
        return replace(conditions, load_scale=load_scale, available_kw=available_kw, shaped=shaped)

    def _mean(self, name: str | None, kvar: bool, from_min: float) -> float:
        if name is None:
            return 1.0
        shape = self._feeder.shapes[name]
        if kvar and shape.kvar_values is None and shape.actual_kw:
            return 0.0
        if (name, kvar) not in self._profiles:
            values = shape.kvar_values if kvar else None
            self._profiles[name, kvar] = from_shape(shape, self._step_min, self._clock, values)
        return self._profiles[name, kvar].mean(from_min, self._step_min)

    def _has_own_kvar(self, load: Load) -> bool:
        shape = self._feeder.shapes[load.shape or ""]
        drops_kvar = shape.actual_kw and not load.keeps_power_factor
        return load.steady_kvar or drops_kvar or shape.kvar_values is not None

    def _load_kvar(self, load: Load, value: float) -> float:
        if load.steady_kvar:
            return load.kvar
        return value if self._feeder.shapes[load.shape or ""].actual_kw else load.kvar * value

    def _dispatched_kva(self, der: Der, of_kw: float, of_kvar: float) -> complex:
        if der.kind == "battery":
            return complex(np.clip(of_kw * der.shaped_kva.real, -der.kw, der.kw), der.normal_kvar)
        size = 1 + 1j if self._feeder.shapes[der.shape or ""].actual_kw else der.shaped_kva
        return complex(np.clip(of_kw * size.real, 0, der.kw), of_kvar * size.imag)

    def _solar_kw(self, der: Der, array: SolarArray, from_min: float) -> float:
        def dc_kw(at_min: float) -> float:
            warmth = array.temperature
            if array.temperature_shape:
                warmth = self._mean(array.temperature_shape, False, at_min)
            return array.dc_kw(self._mean(der.shape, False, at_min), warmth)

        now_kw = earlier_kw = dc_kw(from_min)
        for back in range(1, _STEPS_REMEMBERED):
            if not array.cut_out_kw <= earlier_kw < array.cut_in_kw:
                break
            earlier_kw = dc_kw(from_min - back * self._step_min)
        return array.ac_kw(now_kw) if earlier_kw >= array.cut_out_kw else 0.0


def _some(names: list[str]) -> str:
    more = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {more:,} more" if more > 0 else "")
