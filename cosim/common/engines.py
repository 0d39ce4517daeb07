"""Which AC engine the controller checks with, and which one checks that engine."""

from __future__ import annotations

from dataclasses import replace

from ...feeders_dss.errors import InputError, Problem
from ...feeders_dss.grid.network import Network
from ...feeders_dss.opendss.circuit import Circuit
from ...feeders_dss.operation.controls import LocalControls
from ...scenarios.case import Case
from ...validators.ac_check import Engine
from ...validators.cross_check.pandapower_engine import PandapowerEngine, why_not_pandapower
from ...validators.healthy import NewCircuit
from .from_case import local_controls


def require_engines(case: Case, network: Network) -> Case:
    """Refuses a checker that cannot serve. A cross-check that cannot only adds a warning."""
    settings, file = case.scenario.controller, case.feeder.script.path
    if settings.checker == "pandapower":
        if reason := why_not_pandapower(network, local_controls(case)):
            message = f"controller.checker: {reason}. Set controller.checker to opendss."
            raise InputError(Problem(message, file))
    elif settings.cross_check and (reason := why_not_pandapower(network, LocalControls())):
        warning = Problem(f"controller.cross_check: {reason}. The run goes on without it.", file)
        return replace(case, warnings=(*case.warnings, warning))
    return case


def twin_engine(case: Case, network: Network, new_circuit: NewCircuit = Circuit) -> Engine:
    if case.scenario.controller.checker == "pandapower":
        return PandapowerEngine(network, local_controls(case))
    return new_circuit(network, local_controls(case))


def cross_check_engine(
    case: Case, network: Network, new_circuit: NewCircuit = Circuit
) -> Engine | None:
    """Makes the second AC engine.

    That runs no controls, but is given the taps and capacitors where the twin left them.
    """
    settings, fixed = case.scenario.controller, LocalControls()
    if not settings.cross_check:
        return None
    if settings.checker == "pandapower":
        return new_circuit(network, fixed)
    return None if why_not_pandapower(network, fixed) else PandapowerEngine(network, fixed)
