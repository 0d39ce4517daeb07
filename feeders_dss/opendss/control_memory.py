"""What OpenDSS's regulator and capacitor controls carry from one solution to the next.

The twin tries hundreds of states that the plant never has. Left in place, this memory would make
the two settle on different taps in the same state.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..grid.network import Network, Supply

_PROPERTIES = ("reversible", "cogen", "bus", "winding", "revthreshold")
_ALWAYS_KW = -1e9
"""The threshold with which a regulator turns round whatever the flow is."""


@dataclass(frozen=True)
class _Reversible:
    """A RegControl that changes its direction with the flow."""

    name: str
    transformer: str
    terminal: int
    """The winding that it watches, from 0. Power that leaves there flows forward."""
    threshold_kw: float
    branch: int
    watches_inlet: bool
    """Whether that winding is on the side of the source in the normal state."""


class ControlMemory:
    """Clears what a circuit's controls remember, and turns its regulators to the flow."""

    def __init__(self, dss: Any, network: Network) -> None:
        self._dss, feeder = dss, network.feeder
        self._regulators = [name for regulator in feeder.regulators for name in regulator.controls]
        self._capacitors = [name for shunt in feeder.shunts for name in shunt.controls]
        self._reversible = _reversible(dss, network)
        self._reversed: dict[str, bool] = {}
        """The directions that are known. OpenDSS does not tell them."""

    def clear(self) -> None:
        """Ends dead times and pending actions. Capacitors must be put back afterwards.

        The queue is run and not emptied: a control whose action is dropped waits for it for ever.
        """
        dss = self._dss
        for group, names in (
            (dss.RegControls, self._regulators),
            (dss.CapControls, self._capacitors),
        ):
            for name in names:
                group.Name(name.partition(".")[2])
                group.Reset()
        dss.CtrlQueue.DoAllQueue()

    def has_reversible(self, free: Mapping[str, bool]) -> bool:
        return any(free[control.name] for control in self._reversible)

    def face_the_flow(self, free: Mapping[str, bool], supply: Supply | None) -> bool:
        """Turns regulators to the flow of the last solution. True if it has had to `clear`.

        Below its threshold one faces away from its source, or forward without a `supply`. Facing
        the wrong way, it would run to its last tap.
        """
        wanted, flows_back = {}, {}
        for control in (c for c in self._reversible if free[c.name]):
            kw = self._forward_kw(control)
            behind = supply is not None and supply.back_fed(control.branch) != control.watches_inlet
            reverse = kw < 0 if abs(kw) > control.threshold_kw else behind
            if reverse != self._reversed.get(control.name):
                wanted[control], flows_back[control] = reverse, kw < 0
        if not wanted:
            return False
        self._sample(list(wanted), 0.0)
        if against := [control for control in wanted if wanted[control] != flows_back[control]]:
            self._sample(against, _ALWAYS_KW)
        for control, reverse in wanted.items():
            self._set_threshold(control, control.threshold_kw)
            self._reversed[control.name] = reverse
        return True

    def note_solution(self) -> None:
        """A regulator that came near its threshold may have turned by itself."""
        for control in self._reversible:
            if (reverse := self._reversed.get(control.name)) is not None:
                against_kw = self._forward_kw(control) * (1 if reverse else -1)
                if against_kw > control.threshold_kw / 2:
                    del self._reversed[control.name]

    def forget_directions(self) -> None:
        self._reversed.clear()

    def _sample(self, controls: list[_Reversible], threshold_kw: float) -> None:
        for control in controls:
            self._set_threshold(control, threshold_kw)
        self._dss.Solution.SampleControlDevices()
        self.clear()

    def _set_threshold(self, control: _Reversible, kw: float) -> None:
        self._dss.Text.Command(f'edit "{control.name}" revthreshold={kw:.12g}')

    def _forward_kw(self, control: _Reversible) -> float:
        self._dss.Circuit.SetActiveElement(control.transformer)
        return -float(self._dss.CktElement.TotalPowers()[2 * control.terminal])


def _reversible(dss: Any, network: Network) -> list[_Reversible]:
    found = []
    regulators = zip(network.feeder.regulators, network.regulator_branch.tolist(), strict=True)
    for regulator, index in regulators:
        for name in regulator.controls if index >= 0 else ():
            dss.Circuit.SetActiveElement(name)
            text = {key: dss.Properties.Value(key).lower() for key in _PROPERTIES}
            if text["bus"] or not {text["reversible"], text["cogen"]} & {"yes", "true"}:
                continue
            branch, terminal = network.branches[index], int(text["winding"]) - 1
            element = next(e for e in branch.elements if e.name == regulator.name)
            at_inlet = element.buses[terminal] == branch.buses[0]
            threshold_kw = float(text["revthreshold"])
            found.append(_Reversible(name, regulator.name, terminal, threshold_kw, index, at_inlet))
    return found
