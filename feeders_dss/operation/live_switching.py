"""The rules of switching under load: what a disconnect may break, and what a transfer takes.

The plant and the controller both reckon with these rules.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..grid.network import Network
from ..grid.state import Damage, State
from .interlocks import Operation, interlock, operate
from .limits import Verdict
from .timing import Timing, TimingState

ON_THE_WORD_MIN = 1.0
"""The minutes in which the control room and a crew at a switch confirm an operation."""


@dataclass(frozen=True, eq=False)
class Loop:
    """The AC solution of a closed transition, while both of its switches are closed.

    Attributes:
        angle_deg: The greatest angle across the open point, just before it closes.
        current_a: The greatest phase current through the switch that has closed the loop.
        verdict: The solution of the closed loop, and the limits that forbid it.
        refusal: The first of those limits in words; empty if the loop may be closed.
    """

    angle_deg: float
    current_a: float
    verdict: Verdict
    refusal: str = ""


def is_manual(network: Network, name: str) -> bool:
    """Whether a crew operates this element's switch on site."""
    elements = network.branches[network.branch_of[name]].elements
    return any(network.feeder.device(element.name).manual for element in elements)


def breaks_load(network: Network, name: str) -> bool:
    """Whether this element's switch may be opened while it carries load."""
    elements = network.branches[network.branch_of[name]].elements
    return all(network.feeder.device(element.name).breaks_load for element in elements)


def opens_disconnect_under_load(network: Network, state: State, operation: Operation) -> bool:
    """Whether an operation would make a disconnect break more than a line's charging current.

    A disconnect may split a loop of the normal state, since little voltage then stands across it.
    """
    if operation.verb != "open" or breaks_load(network, operation.name):
        return False
    branch, before = network.branch_of[operation.name], network.supply(state)
    if not before.branches[branch]:
        return False
    lost = before.buses & ~network.supply(operate(network, state, operation, Damage())).buses
    if not lost.any():
        return not network.looped[branch]
    drawing = (
        network.load_bus[state.pickup > 0],
        network.der_bus[state.der_kva != 0],
        network.shunt_bus[state.shunts_on > 0],
        network.unmanaged_bus,
    )
    return bool(lost[np.concatenate(drawing)].any())


def makes_before_break(network: Network, state: State, operations: Sequence[Operation]) -> bool:
    """Whether these operations close a loop between live buses, and then open it elsewhere."""
    if [operation.verb for operation in operations] != ["close", "open"]:
        return False
    if not network.supply(state).buses[network.ends(operations[0].name)].all():
        return False
    looped = operate(network, state, operations[0], Damage())
    return interlock(network, looped, Damage()) is not None


def first_under_load(
    network: Network, state: State, operations: Sequence[Operation]
) -> Operation | None:
    """The first of these operations, made in their order, that opens a disconnect under load."""
    for operation in operations:
        if opens_disconnect_under_load(network, state, operation):
            return operation
        state = operate(network, state, operation, Damage())
    return None


def after_breaking(
    times: Timing, memory: TimingState, before: State, after: State, made: Sequence[Operation]
) -> TimingState:
    """The memory in which the closings that bring load back follow the openings that cut it off."""
    network, opened = times.network, [op.name for op in made if op.verb == "open"]
    if not (opened and memory.ordered_min):
        return memory
    had, has = network.supply(before), network.supply(after)
    if not np.any(had.loads & ~has.loads):
        return memory
    lost, ordered = had.buses & ~has.buses, dict(memory.ordered_min)
    for key, since_min in memory.ordered_min.items():
        verb, _, name = key.partition(" ")
        if verb == "close" and lost[network.ends(name)].any():
            takes_min = times.takes_min(Operation("close", name))
            done_min = memory.at_min + _dark_min(times, opened, name, takes_min)
            ordered[key] = max(since_min, done_min - takes_min)
    return replace(memory, ordered_min=ordered)


def _dark_min(times: Timing, opened: list[str], closing: str, takes_min: float) -> float:
    """The least minutes from the openings of a transfer to its closing.

    From one manual switch a crew has to go to the other. A remote closing is timed to follow at
    once, unless that switch has only just opened itself.
    """
    by_hand = any(is_manual(times.network, name) for name in opened)
    if by_hand and closing not in times.network.feeder.devices:
        takes_min = ON_THE_WORD_MIN  # a repaired line, at which its crew is waiting
    elif not is_manual(times.network, closing):
        return max(takes_min, ON_THE_WORD_MIN * by_hand) if closing in opened else 0.0
    if times.transfer_min is not None:
        return times.transfer_min
    return takes_min if by_hand else min(takes_min, ON_THE_WORD_MIN)
