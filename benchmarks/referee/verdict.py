"""Judges every state of a run, and the state in which it ended."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .feeder import Feeder
from .history import History, Moment
from .power_flow import Flow, PowerFlow
from .record import Record
from .rules import SLACK_LOADING, Excuses, breaches
from .wiring import Wiring


@dataclass(frozen=True)
class Finding:
    """A limit that one state broke, or a state that must never stand."""

    step: int
    at_min: float
    kind: str
    place: str
    value: float = np.nan
    limit: float = np.nan
    excuse: str | None = None
    """The name of the rule that excuses it, or None if the controller caused it."""

    def __str__(self) -> str:
        figures = "" if np.isnan(self.value) else f": {self.value:.4g} against {self.limit:.4g}"
        return f"minute {self.at_min:g}: {self.kind} at {self.place}{figures}"


@dataclass
class Verdict:
    findings: list[Finding] = field(default_factory=list)
    states: int = 0
    """The number of states that were judged."""
    voltage_difference_pu: float = 0.0
    """The most by which a state's lowest or highest voltage differs from timeline.csv."""
    served_difference_kw: float = 0.0
    """The most by which a state's served load differs from timeline.csv."""
    damaged: list[str] = field(default_factory=list)
    """What is still damaged at the end. With any, dark loads and open switches are no charge."""
    dark: list[str] = field(default_factory=list)
    """The loads that are without supply at the end, or wholly or partly shed."""
    abnormal: list[str] = field(default_factory=list)
    """The switches, sources and DERs that are not in their normal position at the end."""

    @property
    def caused(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.excuse is None]

    @property
    def everybody_back(self) -> bool:
        return not self.dark

    @property
    def normal(self) -> bool:
        return not self.abnormal

    @property
    def charges(self) -> list[str]:
        """A line for the worst breach of each kind in each state, and for what is left undone."""
        by_size = sorted(self.caused, key=lambda f: abs(np.nan_to_num(f.value - f.limit)))
        worst = {(finding.at_min, finding.kind): finding for finding in by_size}
        lines = [f"caused, {worst[key]}" for key in sorted(worst)]
        for words, names in (("still dark", self.dark), ("not normal", self.abnormal)):
            if names and not self.damaged:
                more = f" and {len(names) - 6} more" if len(names) > 6 else ""
                lines.append(f"{words} at the end: {', '.join(names[:6])}{more}")
        return lines

    def __str__(self) -> str:
        excused = Counter(finding.excuse for finding in self.findings if finding.excuse)
        lines = [
            f"{self.states} states agree with the run within {self.voltage_difference_pu:.4f} pu "
            f"and {self.served_difference_kw:.1f} kW",
            *(f"excused ({name}): {count}" for name, count in excused.items()),
            *([f"not repaired: {', '.join(self.damaged)}"] if self.damaged else []),
        ]
        return "\n".join(lines + (self.charges or ["acquitted"]))


def judge(
    run: str | Path, feeder_file: str | Path | None = None, wide_band: bool = False
) -> Verdict:
    """Judges a run on the user's OpenDSS file, or else on the copy in the run's folder.

    OpenDSS turns a load into an impedance outside its band. With `wide_band` it keeps its model
    from 0.7 to 1.3 pu, as the manual says of the plant.
    """
    record, verdict = Record(Path(run)), Verdict()
    kinds = dict(zip(record.ders["der"], record.ders["kind"], strict=True))
    feeder = Feeder(Path(feeder_file or record.folder / "feeder.dss"), record.scenario, kinds)
    if wide_band:
        feeder.widen_load_bands(0.7, 1.3)
    power_flow = PowerFlow(wiring := Wiring(feeder))
    names = np.array([load.name for load in feeder.loads])
    moments = History(record, power_flow).moments()
    for moment, told in zip(moments, record.timeline.itertuples(), strict=True):
        position = moment.position
        served = moment.pickup * wiring.supplied(wiring.live(position.open, position.forming))
        if not moment.is_known:
            continue
        flow = power_flow.solve(position)
        verdict.states += 1
        verdict.findings += _findings(power_flow, moment, flow)
        served_kw = served @ record.demand_kw(moment.step)[names]
        difference_kw = abs(served_kw - told.served_kw)
        verdict.served_difference_kw = max(verdict.served_difference_kw, difference_kw)
        if flow and position.forming:
            off_pu = np.nanmin(flow.v_pu) - told.vmin_pu, np.nanmax(flow.v_pu) - told.vmax_pu
            verdict.voltage_difference_pu = max(verdict.voltage_difference_pu, *map(abs, off_pu))
    usual = wiring.supplied(wiring.live(wiring.normally_open, feeder.sources))
    verdict.damaged, verdict.dark = sorted(moment.damaged), names[served < usual - 1e-6].tolist()
    verdict.abnormal = sorted(position.open ^ wiring.normally_open)
    verdict.abnormal += sorted(position.forming ^ feeder.sources.keys())
    return verdict


def _findings(power_flow: PowerFlow, moment: Moment, flow: Flow | None) -> Iterator[Finding]:
    when, wiring = (moment.step, moment.at_min), power_flow.wiring
    yield from (Finding(*when, "energised fault", name) for name in moment.live_faults)
    yield from (Finding(*when, "island trip", name) for name in moment.island_trips)
    yield from (Finding(*when, "closed loop", name) for name in _loops(wiring, moment))
    if flow is None:
        yield Finding(*when, "no solution", "the feeder")
        return
    excuses = Excuses(power_flow, moment, flow)
    for b in breaches(power_flow, flow):
        yield Finding(*when, b.kind, b.place, b.value, b.limit, excuses.of(b))
    for name, kva in sorted(flow.source_kva.items()):
        for unit, limit in _source_limits(wiring.feeder, name).items():
            value = abs(kva.real if unit == "kw" else kva)
            if value > limit * (1 + SLACK_LOADING):
                yield Finding(*when, f"source {unit}", name, value, limit)


def _source_limits(feeder: Feeder, source: str) -> dict[str, float]:
    if der := feeder.ders.get(source):
        return {unit: float(der.keys[unit]) for unit in ("kw", "kva") if unit in der.keys}
    stated = {name.lower(): kva for name, kva in feeder.scenario["limits"]["sources_kva"].items()}
    return {"kva": float(stated.get(source) or stated.get(source.partition(".")[2], "inf"))}


def _loops(wiring: Wiring, moment: Moment) -> Iterator[str]:
    """The closed ties that have supply from both ends, and the DERs that form in parallel."""
    opened, forming = moment.position.open, moment.position.forming
    for tie in sorted(wiring.normally_open - opened):
        branch = wiring.feeder.branches[tie]
        live = wiring.live(opened | wiring.parallel[frozenset(branch.buses)], forming)
        if live[wiring.nodes_of[tie]].all():
            yield tie
    for der in sorted(forming & wiring.feeder.ders.keys()):
        if wiring.live(opened, forming - {der})[wiring.nodes_of[der]].any():
            yield der
