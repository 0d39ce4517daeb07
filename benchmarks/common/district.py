"""Writes a made-up distribution district as one plain OpenDSS file with coordinates.

    python -m benchmarks.common.district 6 district.dss [--regulators] [--switches 1000] ...

Each substation has a 115/12.47 kV transformer and 4 to 6 feeders of 1,000 nodes: a three-phase
trunk with a breaker and six sectionalisers, and fused single-phase laterals. A feeder carries
about 60 % of its rating, so that no neighbour can take all of it. A substation is the same in
every district of one seed, which makes districts of different sizes comparable.
"""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

TRUNK_BUSES, TRUNK_SPAN_M, TRUNK_AMPS = 100, 60.0, 400
LATERALS, LATERAL_BUSES, LATERAL_SPAN_M = 35, 20, 35.0
LEAST_SECTIONALISERS, MOST_SECTIONALISERS = 6, 48
TIE_BUSES, REGULATED_BUS = (35, 63), 51
SUBSTATIONS_IN_A_ROW, SUBSTATION_SPACING_M = 5, 12_500.0
KV, POWER_FACTOR, LOADING = 12.47, 0.95, 0.6
PHASE_KV, SERVICE_KV = round(KV / math.sqrt(3), 2), 0.24
SERVICE_SIZES_KVA = (10, 15, 25, 37.5, 50)
FEEDER_KVA = math.sqrt(3) * KV * TRUNK_AMPS
FAULTED_LINE = "line.s0f0_t21"
"""A span that every district has. Switches stand only at the even spans of a trunk."""
_LINE_CODES = (
    "New LineCode.trunk nphases=3 units=km r1=0.19 x1=0.39 r0=0.48 x0=1.2 c1=10 c0=5"
    f" normamps={TRUNK_AMPS} emergamps={TRUNK_AMPS * 1.3:g}",
    "New LineCode.lateral nphases=1 units=km r1=0.85 x1=0.8 r0=0.85 x0=0.8 c1=7 c0=7 normamps=140",
)


@dataclass(frozen=True)
class Variant:
    """The ways in which a district differs from the plain one."""

    subtransmission: bool = False
    """One source feeds all substations through 115 kV lines. Otherwise each has its own source."""
    regulators: bool = False
    """Each substation has a tap changer, and each trunk three regulators, all with a RegControl."""
    service_transformers: bool = False
    """Each load stands behind a transformer of its own, which adds 350 nodes to a feeder."""
    switches: int = 0
    """The least number of switches in the district, as far as 50 for each feeder allow."""
    fuses: bool = True


VARIANTS = {
    "plain": Variant(),
    "subtransmission": Variant(subtransmission=True),
    "regulators": Variant(regulators=True),
    "service-transformers": Variant(service_transformers=True),
    "switches": Variant(switches=1000),
    "all": Variant(subtransmission=True, regulators=True, service_transformers=True, switches=1000),
}


def district(substations: int, variant: Variant = VARIANTS["plain"], seed: int = 0) -> str:
    """Returns the OpenDSS script of a district with about 5,000 nodes for each substation."""
    return "".join(f"{command}\n" for command in _District(substations, variant, seed).commands())


def one_fault(feeder: Path) -> dict[str, Any]:
    """Returns the scenario of one fault on the first trunk of the district in this file."""
    return {
        "feeder": str(feeder),
        "duration": "1h",
        "events": [{"at": 0, "fault": FAULTED_LINE}],
        "regulators": {"control": "local"},
    }


class _District:
    def __init__(self, substations: int, variant: Variant, seed: int) -> None:
        self.variant = variant
        self.rngs = [np.random.default_rng([seed, s]) for s in range(substations)]
        self.feeders = [
            [f"s{s}f{f}" for f in range(rng.integers(4, 7))] for s, rng in enumerate(self.rngs)
        ]
        self.sites = [
            SUBSTATION_SPACING_M * np.array(divmod(s, SUBSTATIONS_IN_A_ROW)[::-1])
            for s in range(substations)
        ]
        self.xy: dict[str, np.ndarray] = {}
        # Each feeder also has a breaker and a tie.
        wanted = math.ceil(variant.switches / sum(map(len, self.feeders))) - 2
        sections = min(max(wanted, LEAST_SECTIONALISERS), MOST_SECTIONALISERS) + 1
        self.switched_spans = {2 * (k * 49 // sections) for k in range(sections)}

    def commands(self) -> Iterator[str]:
        yield "Clear"
        if self.variant.subtransmission:
            yield from self.bulk_supply()
        for s in range(len(self.feeders)):
            yield from self.substation(s)
        yield from self.ties()
        service = f" {SERVICE_KV * math.sqrt(3):.4f}" if self.variant.service_transformers else ""
        yield from (f"Set voltagebases=[115 {KV}{service}]", "CalcVoltageBases")
        yield from (f"SetBusXY {bus} x={x:.1f} y={y:.1f}" for bus, (x, y) in self.xy.items())

    def bulk_supply(self) -> Iterator[str]:
        """Writes one source amid the district, with a breaker and a line for each substation."""
        self.xy["bulk"] = centre = np.mean(self.sites, axis=0) + SUBSTATION_SPACING_M / 4
        mva = 3000 + 1000 * len(self.sites)
        yield f"New Circuit.district bus1=bulk basekv=115 pu=1.045 mvasc3={mva} mvasc1={mva}"
        yield "New LineCode.hv nphases=3 units=km r1=0.06 x1=0.38 r0=0.3 x0=1.2 c1=9 normamps=900"
        for s, site in enumerate(self.sites):
            self.xy[f"s{s}_bay"], km = centre, np.linalg.norm(site - centre) / 1000
            yield _switch(f"s{s}_breaker", "bulk", f"s{s}_bay")
            ends = f"bus1=s{s}_bay bus2=s{s}_hv"
            yield f"New Line.s{s}_in {ends} linecode=hv length={km:.2f} units=km"

    def substation(self, s: int) -> Iterator[str]:
        high, bar, names = f"s{s}_hv", f"s{s}_mv", self.feeders[s]
        self.xy[high] = self.xy[bar] = self.sites[s]
        if not self.variant.subtransmission:
            source = f"Vsource.s{s}" if s else "Circuit.district"
            yield f"New {source} bus1={high} basekv=115 pu=1.045 mvasc3=3000 mvasc1=2500"
        yield from () if s else _LINE_CODES
        kva = round(0.75 * len(names) * FEEDER_KVA, -3)
        yield (
            f"New Transformer.s{s}_tx buses=[{high} {bar}] conns=[delta wye] kvs=[115 {KV}]"
            f" kvas=[{kva} {kva}] xhl=8 %loadloss=0.5 normhkva={kva} emerghkva={1.3 * kva}"
        )
        if self.variant.regulators:
            yield _tap_control(f"s{s}_tx")
        for f, name in enumerate(names):
            angle = 2 * np.pi * f / len(names)
            yield from self.trunk(name, bar, angle)
            yield from self.laterals(name, angle, self.rngs[s])

    def trunk(self, name: str, bar: str, angle: float) -> Iterator[str]:
        previous = bar
        for k in range(TRUNK_BUSES):
            bus = f"{name}_{k}"
            self.xy[bus] = self.xy[bar] + (k + 1) * TRUNK_SPAN_M * _direction(angle)
            if k == REGULATED_BUS and self.variant.regulators:
                self.xy[f"{name}_reg"] = self.xy[previous]
                yield from _regulators(f"{name}_reg", previous)
                previous = f"{name}_reg"
            if k in self.switched_spans:
                yield _switch(f"{name}_sw{k}", previous, bus)
            else:
                yield (
                    f"New Line.{name}_t{k} bus1={previous} bus2={bus} linecode=trunk"
                    f" length={TRUNK_SPAN_M} units=m"
                )
            previous = bus

    def laterals(self, name: str, angle: float, rng: np.random.Generator) -> Iterator[str]:
        shares = rng.uniform(0.3, 1.7, (LATERALS, LATERAL_BUSES))
        kw = shares / shares.sum() * FEEDER_KVA * POWER_FACTOR * LOADING * rng.uniform(0.9, 1.1)
        roots = np.sort(rng.choice(np.arange(1, TRUNK_BUSES), LATERALS, replace=False))
        for j, root in enumerate(roots):
            previous, phase = f"{name}_{root}", j % 3 + 1
            side = _direction(angle + (-1) ** j * np.pi / 2)
            for k in range(LATERAL_BUSES):
                bus = f"{name}_l{j}_{k}"
                self.xy[bus] = self.xy[previous] + LATERAL_SPAN_M * side
                yield (
                    f"New Line.{bus}_ln phases=1 bus1={previous}.{phase} bus2={bus}.{phase}"
                    f" linecode=lateral length={LATERAL_SPAN_M} units=m"
                )
                if k == 0 and self.variant.fuses:
                    yield f"New Fuse.{bus}_fu monitoredobj=Line.{bus}_ln ratedcurrent=65"
                if k % 2:
                    yield from self.load(bus, phase, kw[j, k - 1 : k + 1].sum())
                previous = bus

    def load(self, bus: str, phase: int, kw: float) -> Iterator[str]:
        node, kv = f"{bus}.{phase}", PHASE_KV
        if self.variant.service_transformers:
            kva = next(size for size in SERVICE_SIZES_KVA if size >= 1.2 * kw / POWER_FACTOR)
            self.xy[f"{bus}_lv"] = self.xy[bus]
            yield (
                f"New Transformer.{bus}_tx phases=1 buses=[{node} {bus}_lv.1]"
                f" kvs=[{PHASE_KV} {SERVICE_KV}] kvas=[{kva} {kva}] xhl=1.8 %loadloss=1"
            )
            node, kv = f"{bus}_lv.1", SERVICE_KV
        yield (
            f"New Load.{bus}_ld phases=1 bus1={node} kv={kv:.2f} kw={kw:.2f} pf={POWER_FACTOR}"
            " numcust=4"
        )

    def ties(self) -> Iterator[str]:
        """Joins each feeder to its neighbours part way, and at its end to another substation's."""
        stations, end = self.feeders, TRUNK_BUSES - 1
        pairs = [
            (a, b, *TIE_BUSES)
            for names in stations
            for a, b in zip(names, [*names[1:], names[0]], strict=True)
        ]
        gaps = [
            (np.linalg.norm(self.xy[f"{a}_{end}"] - self.xy[f"{b}_{end}"]), a, b)
            for s, own in enumerate(stations)
            for other in stations[:s]
            for a in own
            for b in other
        ]
        free = {name for names in stations for name in names}
        for metres, a, b in sorted(gaps):
            if metres < 0.6 * SUBSTATION_SPACING_M and {a, b} <= free:
                free -= {a, b}
                pairs.append((a, b, end, end))
        for a, b, i, j in pairs:
            yield from (_switch(f"tie_{a}_{b}", f"{a}_{i}", f"{b}_{j}"), f"Open Line.tie_{a}_{b} 1")


def _direction(angle: float) -> np.ndarray:
    return np.array([np.cos(angle), np.sin(angle)])


def _switch(name: str, bus1: str, bus2: str) -> str:
    return f"New Line.{name} bus1={bus1} bus2={bus2} switch=yes normamps={TRUNK_AMPS}"


def _regulators(bank: str, bus: str) -> Iterator[str]:
    kva = PHASE_KV * TRUNK_AMPS
    for phase in (1, 2, 3):
        yield (
            f"New Transformer.{bank}{phase} phases=1 bank={bank} xhl=0.01 %loadloss=0.001"
            f" buses=[{bus}.{phase} {bank}.{phase}] kvs=[{PHASE_KV} {PHASE_KV}]"
            f" kvas=[{kva:g} {kva:g}]"
        )
        yield _tap_control(f"{bank}{phase}")


def _tap_control(transformer: str) -> str:
    return (
        f"New RegControl.{transformer} transformer={transformer} winding=2 vreg=123 band=2"
        " ptratio=60"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("substations", type=int)
    parser.add_argument("output", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--subtransmission", action="store_true", help="one source for all")
    parser.add_argument("--regulators", action="store_true", help="taps on local control")
    parser.add_argument("--service-transformers", action="store_true", help="one for each load")
    parser.add_argument("--switches", type=int, default=0, help="at least so many in all")
    parser.add_argument("--no-fuses", dest="fuses", action="store_false", help="no Fuse objects")
    options = vars(parser.parse_args())
    substations, output, seed = map(options.pop, ("substations", "output", "seed"))
    if substations < 1:
        parser.error("give 1 or more substations")
    output.write_text(district(substations, Variant(**options), seed))


if __name__ == "__main__":
    main()
