"""What a fault study has to say of a state, in sentences."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from ..grid.devices import PROTECTIVE
from ..grid.feeder import Feeder
from ..grid.network import Network
from ..grid.state import State
from .fault_study import FaultStudy, Reach

_IDEAL_KA = 200.0
"""A fault current above this comes from an ideal source, and says nothing of a device's duty."""
_REMEDIES = {
    "OpenDSS": "Give the Vsource its real mvasc3 and mvasc1, and the substation's transformer "
    "its real impedance.",
    "pandapower": "Give the ext_grid its s_sc_max_mva and rx_max.",
}


def has_settings(feeder: Feeder) -> bool:
    """Whether any device has a pickup or an interrupting rating to hold fault currents against."""
    return any(device.has_pickup or device.interrupting_ka for device in feeder.devices.values())


def stiff_source(study: FaultStudy) -> str | None:
    """The warning that the source is too stiff for fault currents to mean anything, if it is."""
    if study.too_stiff is None:
        return None
    (bus, ka), origin = study.too_stiff, study.network.feeder.script.origin
    remedy = _REMEDIES.get(origin, f"{origin} has no data for the source's impedance.")
    return (
        f"the source is too stiff for fault currents to mean anything: a fault at bus {bus} would "
        f"draw {ka:,.0f} kA. They are too high, so interrupting ratings are not checked. {remedy}"
    )


def checked_with_faults(study: FaultStudy, greatest_a: Collection[float]) -> str:
    """What "safe" covers, for results that show these fault currents."""
    words = study.network.feeder.checked
    if len(greatest_a) and study.too_stiff:
        return f"{words}; the source is too stiff for fault currents to mean anything"
    if any(amps > 1e3 * _IDEAL_KA for amps in greatest_a):
        return f"{words}; the source is too stiff for the fault currents above its transformer"
    return words


def healthy_findings(study: FaultStudy) -> Iterator[str]:
    """What is amiss with the protection of the healthy feeder: a sentence for each kind."""
    if stiff := stiff_source(study):
        yield stiff
    unseen = [unseen_words(study, reach) for reach in study.normally_unseen.values()]
    for sentences in (unseen, list(_over_duty(study, study.normal).values())):
        if sentences:
            yield f"on the healthy feeder, {_first_of(sentences)}"


class SwitchingFindings:
    """Finds what switching does to protection, beyond what is amiss on the healthy feeder."""

    def __init__(self, study: FaultStudy) -> None:
        self._study, network = study, study.network
        self._has_settings = has_settings(network.feeder)
        described = [
            device
            for device in network.feeder.devices.values()
            if device.type in PROTECTIVE and device.basis in ("file", "scenario")
        ]
        self._directed = {
            k: device
            for device in described
            if (k := network.branch_of.get(device.name)) is not None
            and network.reversible[k]
            and not network.normally_open[k]
        }

    def of(self, states: Iterable[State]) -> list[str]:
        """A sentence for each kind of finding in any of these states."""
        study, normal = self._study, self._study.normal
        unseen, over, turned = dict[str, str](), dict[str, str](), dict[str, str]()
        before = normal
        for whole in states if self._has_settings or self._directed else ():
            state, before = _with_changed_islands(study.network, before, whole), whole
            if state.forming and (whole.open, whole.forming) != (normal.open, normal.forming):
                unseen |= {r.device: unseen_words(study, r) for r in study.newly_unseen(state)}
                over |= self._newly_over(state)
                turned |= self._turned_round(state)
        return [_first_of(list(found.values())) for found in (unseen, over, turned) if found]

    def _newly_over(self, state: State) -> dict[str, str]:
        found = _over_duty(self._study, state, only_affected=True)
        return {name: words for name, words in found.items() if name not in self._normally_over}

    @cached_property
    def _normally_over(self) -> dict[str, str]:
        return _over_duty(self._study, self._study.normal)

    def _turned_round(self, state: State) -> dict[str, str]:
        """The devices that power reaches from behind, each with a sentence."""
        supply = self._study.network.supply(state)
        turned = [k for k in self._directed if supply.branches[k] and supply.back_fed(k)]
        if turned and self._study.in_parallel(state):
            return {}
        return {
            device.name: f"{device.name} is back-fed, which turns this {device.type} round: its "
            "settings and its grading were made for the other direction."
            for device in map(self._directed.__getitem__, turned)
        }


def _with_changed_islands(network: Network, before: State, state: State) -> State:
    """The state without the sources of those islands that are as they were, and need no study."""
    operated = before.open ^ state.open
    if before.forming != state.forming or not operated <= network.branch_of.keys():
        return state
    island, sources = network.supply(state).island, network.grid_forming_sources
    changed = {island[bus] for name in operated for bus in network.ends(name)}
    kept = (n for n in state.forming if island[network.bus_index[sources[n].bus]] in changed)
    return replace(state, forming=frozenset(kept))


def unseen_words(study: FaultStudy, reach: Reach) -> str:
    return (
        f"no device would see a fault at bus {study.network.bus_names[reach.bus]}: it draws "
        f"{reach.current_a:,.0f} A through {reach.device}, which needs {reach.needed_a:,.0f} A."
    )


def _over_duty(study: FaultStudy, state: State, only_affected: bool = False) -> dict[str, str]:
    """The devices that would have to break more than they are rated for, each with a sentence."""
    network = study.network
    rated = {
        device.name: (k, device.interrupting_ka)
        for device in network.feeder.devices.values()
        if device.interrupting_ka and (k := network.branch_of.get(device.name)) is not None
    }
    if rated and only_affected:
        affected = study.affected(state)
        rated = {name: found for name, found in rated.items() if affected[network.ends(name)].any()}
    if not rated:
        return {}
    live = study.zones(state).ends
    greatest_a = study.greatest_fault_a(state, (k for k, _ in rated.values() if k in live))
    over = {
        name: f"{name} would have to break {ka:,.2f} kA, above its interrupting rating of "
        f"{rating_ka:g} kA."
        for name, (k, rating_ka) in rated.items()
        if rating_ka < (ka := greatest_a.get(k, 0.0) / 1e3) < _IDEAL_KA
    }
    return {} if over and study.too_stiff else over


def _first_of(sentences: list[str]) -> str:
    more = len(sentences) - 1
    return sentences[0] + (
        f" The like holds for {more:,} more device{'s' * (more > 1)}." * bool(more)
    )
