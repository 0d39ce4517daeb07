"""What acts by itself in a state: local controls, and DERs that follow the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..grid.feeder import Feeder
from ..grid.network import Network, Supply
from ..grid.state import State
from ..typing import Complexes

NEGLIGIBLE_PU = 0.004
"""The least effect on a voltage, in pu, by which a control counts: two thirds of a tap step.

Controls do less at the bus of a stiff source, which must not keep customers dark for a thousandth
of a per unit.
"""


@dataclass(frozen=True)
class LocalControls:
    """Which devices run on their own controls, instead of staying where they are told."""

    regulators: bool = False
    capacitors: bool = False

    def acting_on(self, feeder: Feeder) -> LocalControls:
        """These controls, less the kinds that the feeder does not have."""
        return LocalControls(
            self.regulators and bool(feeder.regulators),
            self.capacitors and any(shunt.controls for shunt in feeder.shunts),
        )

    def resuming(self, wanted: State, before: State) -> State:
        """The wanted state, with these devices where they were: nobody can set them."""
        return replace(
            wanted,
            taps=(before if self.regulators else wanted).taps,
            shunts_on=(before if self.capacitors else wanted).shunts_on,
        )


def following_kva(network: Network, state: State, supply: Supply) -> Complexes:
    """The set-points that act: a DER on a dead bus gives nothing, and a forming one has none."""
    forms = np.array([der.name in state.forming for der in network.feeder.ders], bool)
    return state.der_kva * (supply.buses[network.der_bus] & ~forms)


def raising_step(network: Network, r: int) -> int:
    """The tap step, 1 or -1, that raises the outlet of a regulator while it is fed normally."""
    regulator, branch = network.feeder.regulators[r], network.branches[network.regulator_branch[r]]
    element = next(element for element in branch.elements if element.name == regulator.name)
    if regulator.terminal == element.series_terminal:  # it adds to the voltage of its own bus
        return 1
    return -1 if element.buses[regulator.terminal] == branch.buses[0] else 1


def same_settings(one: State, other: State) -> bool:
    """Whether loads, DERs, taps and capacitors are set alike, whatever the switches do."""
    return all(
        np.array_equal(getattr(one, name), getattr(other, name))
        for name in ("taps", "shunts_on", "der_kva", "pickup", "added_kw")
    )
