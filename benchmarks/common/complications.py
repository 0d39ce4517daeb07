"""What a real storm adds to bare damage, drawn at random for any feeder."""

from __future__ import annotations

import random
from itertools import product
from typing import Any

import numpy as np

from gridmend.feeders_dss.grid.network import Network

from benchmarks.common.closed_loop import Events

MIXES = list(product(("controller", "local"), ("none", "breaker", "continuous")))
"""Who sets taps and capacitors, with each mode of shedding."""
_PRIMARY_KV = (1.0, 25.0)
"""The primary's voltage to earth lies in this range."""


def exposed_line(network: Network, rng: random.Random) -> str:
    """Draws a line to damage. Half lie on the trunk, which a line drawn at random seldom does."""
    lines = [
        (name, bool(trunk))
        for branch, trunk in zip(network.branches, network.reversible, strict=True)
        for name in sorted(branch.names)
        if name.startswith("line.") and not branch.normally_open
    ]
    pools = [name for name, _ in lines], [name for name, trunk in lines if trunk]
    return rng.choice(rng.choice(pools) or pools[0])


def complicated(scenario: dict[str, Any], network: Network, rng: random.Random) -> dict[str, Any]:
    """Draws a load level and a time of day, and perhaps slow switches, cold loads and DERs."""
    slow = rng.choice([{}, {}, {"remote_time": "1min"}, {"manual": "all", "manual_time": "20min"}])
    switches = scenario.get("switches", {}) | slow | {"lateral_fuses": rng.random() < 0.2}
    loads = scenario["loads"] | {"scale": rng.choice([0.5, 1, 1, 1.25])}
    loads["cold_pickup"] = {"peak": rng.choice([1, 1, 1, 1.5])}
    return scenario | {
        "start": rng.choice(["03:00", "07:00", "11:00", "18:00"]),
        "switches": switches,
        "loads": loads,
        "ders": added_ders(network, rng) if rng.random() < 0.5 else [],
    }


def added_ders(network: Network, rng: random.Random) -> list[dict[str, Any]]:
    """Draws DERs on the three-phase primary, each for up to 30 % of the load."""
    primary = (network.base_kv > _PRIMARY_KV[0]) & (network.base_kv < _PRIMARY_KV[1])
    buses = np.flatnonzero(np.bincount(network.node_bus, primary) == 3).tolist()
    ders = []
    for k in range(rng.randint(1, 3) if buses else 0):
        kind, bus = rng.choice(["diesel", "battery", "pv"]), network.bus_names[rng.choice(buses)]
        kw = float(network.load_kva.real.sum()) * rng.choice([0.05, 0.15, 0.3])
        der = {"name": f"added{k}", "kind": kind, "bus": bus, "kw": kw, "kva": 1.2 * kw}
        der |= {} if kind == "pv" else {"forming": True}
        ders.append(der | ({"kwh": 2 * kw} if kind == "battery" else {}))
    return ders


def with_surprises(events: Events, operable: frozenset[str], rng: random.Random) -> Events:
    """Hides some of the faults from the controller, and may add a stuck switch."""
    events = [
        (step, "unreported" if kind == "fault" and rng.random() < 0.2 else kind, name)
        for step, kind, name in events
    ]
    sound = sorted(operable - {name for _, _, name in events})
    return [(0, "stuck", rng.choice(sound)), *events] if sound and rng.random() < 0.2 else events
