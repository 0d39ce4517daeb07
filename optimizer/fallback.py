"""Safe states that need no solver: hold, or shed until the check passes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..feeders_dss.limits import Verdict, Violation
from ..feeders_dss.model import Floats
from ..feeders_dss.network import Supply
from ..feeders_dss.state import State
from ..feeders_dss.switching import Operation, operate, operations_between
from .problem import Problem
from .sequence import sequence
from .strategy import Check, Decision, Stage

_SHED_SHARE = 0.1


def fall_back(problem: Problem, check: Check | None, reason: str) -> Decision:
    state = problem.situation.state
    verdict = check(state) if check else None
    if check is None or verdict is None or verdict.safe:
        held = verdict.solution.state if verdict and verdict.solution else state
        return Decision((Stage((), held, verdict),), fallback="hold", reason=reason)
    while not verdict.safe:
        state = _relieve(problem, state, verdict)
        verdict = check(state)
    stages = sequence(problem.authority, problem.situation, state, check)
    if stages is None:
        # No order is gentler than making all the operations at once.
        operations = operations_between(problem.network, problem.situation.state, state)
        stages = (Stage(tuple(operations), state, verdict),)
    return Decision(stages, fallback="shed", reason=reason)


def _relieve(problem: Problem, state: State, verdict: Verdict) -> State:
    """One step down, in the island of the worst violation."""
    network, period = problem.network, problem.situation.period
    supply, worst = network.supply(state), verdict.violations[0]
    inside = supply.buses if worst.bus < 0 else supply.island == supply.island[worst.bus]
    value_kw = problem.value_kw(period) * state.pickup * inside[network.load_bus]

    if worst.kind in ("overvoltage", "reverse_power"):
        generating = inside[network.der_bus] & (state.der_kva != 0)
        if generating.any():
            return replace(state, der_kva=np.where(generating, 0, state.der_kva))
        if lowered := _lower_voltage(problem, state, supply, worst):
            return lowered
    elif problem.authority.shedding != "none" and value_kw.any():
        return replace(state, pickup=_shed_loads(problem, state, verdict, value_kw))

    cells = problem.cells
    carrying = [s for s in problem.switches.values() if s.operable and supply.closed[s.branch]]
    carrying = [s for s in carrying if inside[network.branch_bus[s.branch]]]
    degree = np.bincount([c for s in carrying for c in s.cells], minlength=cells.count)
    degree[[cells.of_former(name) for name in supply.formers]] = 0
    worth_kw = np.bincount(cells.of_bus[network.load_bus], value_kw, cells.count)
    leaves = [(worth_kw[c], s.name) for s in carrying for c in s.cells if degree[c] == 1]
    if leaves:
        return operate(network, state, Operation("open", min(leaves)[1]), period.damage)
    return replace(state, forming=state.forming - {supply.former_at(int(np.argmax(inside)))})


def _lower_voltage(
    problem: Problem, state: State, supply: Supply, worst: Violation
) -> State | None:
    """Takes off the island's capacitors, then lowers the nearest regulator above the place."""
    network, authority = problem.network, problem.authority
    here = supply.island[network.shunt_bus] == supply.island[worst.bus]
    if worst.kind != "overvoltage":
        return None
    if np.any(switched := here & authority.switchable_shunts & (state.shunts_on > 0)):
        return replace(state, shunts_on=np.where(switched, 0.0, state.shunts_on))
    lowest = np.array([regulator.min_tap for regulator in problem.feeder.regulators])
    for branch, forward in supply.path(worst.bus):
        movable = (network.regulator_branch == branch) & (state.taps > lowest)
        if forward and movable.any() and not authority.local.regulators:
            return replace(state, taps=state.taps - movable)
    return None


def _shed_loads(problem: Problem, state: State, verdict: Verdict, value_kw: Floats) -> Floats:
    """Sheds a tenth of the island's loads: the least important, and of those the most remote."""
    network, loads = problem.network, np.flatnonzero(value_kw)
    v_pu = np.ones(len(network.bus_names))
    if ac := verdict.solution:
        np.minimum.at(v_pu, network.node_bus[ac.supply.nodes], ac.v_pu[ac.supply.nodes])
    order = np.lexsort((v_pu[network.load_bus[loads]], problem.authority.weights[loads]))
    pickup = state.pickup.copy()
    pickup[loads[order[: int(np.ceil(_SHED_SHARE * len(loads)))]]] = 0.0
    return pickup
