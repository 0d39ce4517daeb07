"""The causes of lost load, and their words."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, get_args

from ...feeders_dss.grid.network import Network
from ...feeders_dss.operation.limits import Verdict, Violation

CauseKind = Literal[
    "damage",
    "no_path",
    "voltage",
    "loading",
    "source",
    "protection",
    "switching",
    "held_back",
    "search",
]
KINDS: tuple[CauseKind, ...] = get_args(CauseKind)
LIMIT_KINDS = ("voltage", "loading", "source", "protection")

_SERVICE_KV = 0.3
"""The kV to neutral below which a bus of two nodes is a centre tap, with legs for phases."""
_OF_A_SOURCE = {
    "source_kw": "{place} would give {value} kW (it has {limit})",
    "source_kva": "{place} would give {value} kVA (rated {limit})",
    "source_phase_kva": "one phase of {place} would give {value} kVA (rated {limit})",
    "reverse_power": "{place} would give {value} kW (at least {limit})",
    "load_step": "{place} would jump to {value} kW (its load step allows {limit})",
}


@dataclass(frozen=True)
class Cause:
    """Why a load is dark or shed. Lift it, and the load returns or shows its next cause."""

    kind: CauseKind
    place: str
    """The damaged element, or the node, line, switch or source."""
    detail: str
    """The cause in words, which for a limit give the way that was tried and the AC value."""
    violation: Violation | None = field(default=None, compare=False)


def limit_cause(
    network: Network, violation: Violation, way: str, verdict: Verdict | None = None
) -> Cause:
    """The cause that a broken limit makes. `way` says what was tried, as in "over tie line.sw7"."""
    place, value, limit = violation.place, violation.value, violation.limit
    if violation.kind in _OF_A_SOURCE:
        given, most = (f"{size:z,.{_digits_apart(value, limit, 0)}f}" for size in (value, limit))
        words = _OF_A_SOURCE[violation.kind].format(place=place, value=given, limit=most)
        if violation.kind == "source_kw" and place in network.der_index:
            der = network.feeder.ders[network.der_index[place]]
            if der.has_tank and limit < der.kw:
                short = f"would give {given} kW (its fuel is good for {most})"
                words = f"{place} {short if limit else 'has run out of fuel'}"
        return Cause("source", place, f"{way}, {words}", violation)
    if violation.amperes or violation.kind == "no_earth":
        return Cause("protection", place, f"{way}, {_of_protection(network, violation)}", violation)
    if violation.kind == "overload":
        digits = _digits_apart(100 * value, 100 * limit, 0)
        words = f"{place} would carry {100 * value:.{digits}f} % of its rating"
        if limit != 1:
            words += f" (limit {100 * limit:.{digits}f} %)"
        return Cause("loading", place, f"{way}, {words}", violation)
    verb = "fall" if violation.kind == "undervoltage" else "rise"
    digits = _digits_apart(value, limit, 3)
    words = f"would {verb} to {value:.{digits}f} pu (limit {round(limit, digits):g})"
    detail = f"{way}, {_node(network, violation.index)} {words}"
    if verdict and (ac := verdict.solution):
        for lost in (v for v in verdict.tolerated if v.kind == "no_earth"):
            if ac.supply.island[lost.bus] == ac.supply.island[violation.bus]:
                return Cause("protection", lost.place, f"{detail}, for want of an earth", lost)
    return Cause("voltage", place, detail, violation)


def _of_protection(network: Network, violation: Violation) -> str:
    place, bus = violation.place, network.bus_names[violation.bus]
    if violation.amperes is None:
        return f"bus {bus} would have no earth reference for its loads between phase and earth"
    amps, pickup = (f"{a:,.{_digits_apart(*violation.amperes, 0)}f} A" for a in violation.amperes)
    if violation.kind == "unseen_fault":
        return f"a fault at bus {bus} would draw only {amps} through {place} (it needs {pickup})"
    if violation.kind == "ground_pickup":
        return f"{place} would carry a residual current of {amps} (ground pickup {pickup})"
    return f"{place} would carry {amps} (pickup {pickup})"


def _digits_apart(value: float, limit: float, least: int) -> int:
    """The fewest decimals at which the two differ, so that no limit seems broken by nothing."""
    choices = range(least, least + 4)
    return next((n for n in choices if round(value, n) != round(limit, n)), choices[-1])


def _node(network: Network, node: int) -> str:
    name = network.feeder.nodes[node]
    bus, _, number = name.rpartition(".")
    centre_tap = network.base_kv[node] < _SERVICE_KV and len(network.live_nodes(bus)) == 2
    if centre_tap or number not in "123":
        return f"node {name}"
    return f"bus {bus} phase {'abc'[int(number) - 1]}"
