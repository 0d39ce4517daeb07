"""Lines inside cells that will part later on, as the look-ahead sees them: cut clear, or broken."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...feeders_dss.operation.limits import Period
from ...scenarios.events.event import step_of
from ..problem import ControlScope, RestorationProblem, Situation


def clears_due(problem: RestorationProblem, step_h: float) -> dict[str, int]:
    """The steps until a crew cuts each fault clear, for faults on a single line inside a cell."""
    network, now = problem.network, problem.situation
    damage, due = now.period.damage, {}
    for name in sorted(damage.faulted.intersection(damage.expected_clear_min, network.branch_of)):
        steps = step_of(damage.expected_clear_min[name], 60 * step_h) - now.step
        branch = network.branches[index := network.branch_of[name]]
        if steps > 0 and branch.names == {name} and not (problem.cells.cut[index] or branch.split):
            due[name] = steps
    return due


def as_if_cut(
    problem: RestorationProblem, due: Mapping[str, int], periods: Sequence[Period], step_h: float
) -> tuple[Situation, list[Period]]:
    """The situation and the periods with these lines already out, which splits their cells.

    Both ends of each stay dead until it is due to be cut clear.
    """
    network, now = problem.network, problem.situation
    starts = np.cumsum([0, 1, *(round(period.hours / step_h) for period in periods[1:-1])])
    cut = []
    for start, period in zip(starts, periods, strict=True):
        damage = period.damage
        names = damage.faulted.intersection(due)
        ends = (bus for name in names if start < due[name] for bus in network.ends(name))
        faulted = (damage.faulted - names) | {f"bus.{network.bus_names[bus]}" for bus in ends}
        damage = replace(damage, tripped=damage.tripped | names, faulted=faulted)
        cut.append(replace(period, damage=damage))
    state = replace(now.state, open=now.state.open.union(due))
    return replace(now, state=state, period=cut[0]), cut


def lines_to_break(problem: RestorationProblem, periods: Sequence[Period]) -> frozenset[str]:
    """The lines inside cells that are sound now and damaged later, which only foresight knows."""
    network = problem.network
    later = frozenset().union(*(period.damage.names for period in periods[1:]))
    return frozenset(
        name
        for name in (later - periods[0].damage.names) & network.branch_of.keys()
        if not problem.cells.cut[index := network.branch_of[name]]
        and network.branches[index].names == {name}
        and len(network.branches[index].buses) == 2
        and not network.branches[index].split
    )


def as_if_switches(
    problem: RestorationProblem, names: frozenset[str], periods: Sequence[Period]
) -> tuple[ControlScope, Situation, list[Period]]:
    """The scope, situation and periods in which these lines are switches, stuck closed while sound.

    A fault on one makes both of its ends dead.
    """
    network, operable = problem.network, problem.scope.operable.copy()
    operable[[network.branch_of[name] for name in names]] = True
    changed = []
    for period in periods:
        damage = period.damage
        ends = (bus for name in damage.faulted & names for bus in network.ends(name))
        faulted = damage.faulted | {f"bus.{network.bus_names[bus]}" for bus in ends}
        stuck = damage.stuck | (names - damage.names)
        changed.append(replace(period, damage=replace(damage, faulted=faulted, stuck=stuck)))
    scope = replace(problem.scope, operable=operable)
    return scope, replace(problem.situation, period=changed[0]), changed
