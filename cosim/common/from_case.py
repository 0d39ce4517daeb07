"""What the plant and the controller both derive from a scenario."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...feeders_dss.grid.cells import operable_branches
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import State
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.controls import LocalControls
from ...feeders_dss.operation.live_switching import ON_THE_WORD_MIN
from ...feeders_dss.operation.protection import Protection
from ...feeders_dss.operation.timing import ColdPickup, Timing
from ...feeders_dss.operation.work_zones import WorkZones
from ...feeders_dss.typing import Bools
from ...optimizer.problem import ControlScope
from ...scenarios.case import Case
from ...validators.healthy import Healthy, NewCircuit
from ...validators.loop_check import LoopCheck
from ...validators.protection_alone import ProtectionAlone
from ...validators.services import Services


def local_controls(case: Case) -> LocalControls:
    """Says which devices run on their own controls. Without a controller, all of them do."""
    scenario = case.scenario
    alone = scenario.controller.strategy == "none"
    return LocalControls(
        regulators=alone or scenario.regulators.control == "local",
        capacitors=alone or scenario.capacitors.control == "local",
    )


def first_state(case: Case, network: Network, normal: State) -> State:
    """The state in which a run starts.

    In a blackout, regulators rest on their neutral tap and generators are off.
    """
    if case.scenario.blackout_min is None:
        return normal
    neutral = [min(max(0, r.min_tap), r.max_tap) for r in case.feeder.regulators]
    switches = np.flatnonzero(operable_branches(network, case.operable))
    return replace(
        normal,
        open=normal.open.union(*(network.branches[k].names for k in switches)),
        forming=frozenset(),
        der_kva=0 * normal.der_kva,
        taps=np.array(neutral, float),
    )


def timing(case: Case, network: Network) -> Timing:
    minutes = np.zeros(len(network.branches))
    for name in case.operating_min.keys() & network.branch_of.keys():
        branch = network.branch_of[name]
        minutes[branch] = max(minutes[branch], case.operating_min[name])
    given = case.scenario.loads.cold_pickup
    cold = ColdPickup(given.peak, given.build_up_min, given.decay_min) if given.peak > 1 else None
    crewed = case.scenario.crews.switching  # their trips are then simulated
    transfer_min = ON_THE_WORD_MIN if crewed else case.scenario.switches.transfer_min
    return Timing(network, minutes, cold, transfer_min)


def protection_alone(case: Case, healthy: Healthy) -> ProtectionAlone:
    network, sheddable = healthy.network, case.sheddable & (case.scenario.loads.shedding != "none")
    return ProtectionAlone(
        healthy,
        Protection(network, case.operable),
        Services.of(network, operable_branches(network, case.operable), sheddable),
        local_controls(case),
        sheddable,
        black_start=case.scenario.blackout_min is not None,
        loads_go_cold=case.scenario.loads.cold_pickup.peak > 1,
    )


def switchable_shunts(case: Case) -> Bools:
    return np.array([shunt.name in case.switchable_shunts for shunt in case.feeder.shunts], bool)


def loop_check(case: Case, network: Network, new_circuit: NewCircuit) -> LoopCheck | None:
    """The check of closed transitions; None if the scenario allows none."""
    scenario = case.scenario
    return (
        LoopCheck(network, scenario, new_circuit) if scenario.switches.closed_transition else None
    )


def work_zones(case: Case, network: Network) -> WorkZones:
    return WorkZones(network, case.operable, case.fuses)


def control_scope(case: Case, network: Network, new_circuit: NewCircuit = Circuit) -> ControlScope:
    known, crews = network.branch_of, case.scenario.crews
    return ControlScope(
        network=network,
        operable=operable_branches(network, case.operable),
        synchronising=frozenset(known[name] for name in case.synchronising if name in known),
        switchable_shunts=switchable_shunts(case),
        local=local_controls(case),
        shedding=case.scenario.loads.shedding,
        sheddable=case.sheddable,
        weights=case.weights,
        times=timing(case, network),
        min_gain=case.scenario.controller.min_gain,
        loops=loop_check(case, network, new_circuit),
        switching_crews=(crews.switching and crews.total) or np.inf,
        operation_cost_kwh=case.scenario.controller.operation_cost_kwh,
        expected_outage_min=case.scenario.controller.expected_outage_min,
    )
