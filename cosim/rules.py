"""What the plant and the controller both derive from a scenario."""

from __future__ import annotations

import numpy as np

from ..feeders_dss.cells import operable_branches
from ..feeders_dss.circuit import LocalControls
from ..feeders_dss.network import Network
from ..optimizer.problem import Authority
from ..scenarios.case import Case


def local_controls(case: Case) -> LocalControls:
    """Without a controller, regulators and capacitors are on their own."""
    scenario = case.scenario
    alone = scenario.controller.strategy == "none"
    return LocalControls(
        regulators=alone or scenario.regulators.control == "local",
        capacitors=alone or scenario.capacitors.control == "local",
    )


def authority(case: Case, network: Network) -> Authority:
    known = network.branch_of
    return Authority(
        network=network,
        operable=operable_branches(network, case.operable),
        synchronising=frozenset(known[name] for name in case.synchronising if name in known),
        switchable_shunts=np.array(
            [shunt.name in case.switchable_shunts for shunt in case.feeder.shunts], bool
        ),
        local=local_controls(case),
        shedding=case.scenario.loads.shedding,
        sheddable=case.sheddable,
        weights=case.weights,
        min_gain=case.scenario.controller.min_gain,
    )
