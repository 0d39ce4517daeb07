"""A step of the plant without gridmend's controller: standing orders, and crews that put back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ...feeders_dss.grid.state import Damage, State
from ...feeders_dss.operation.interlocks import Operation, interlock, operate, operations_between
from ..common.messages import Message, operation_message
from .plant import Plant


def work_through(
    plant: Plant, orders: Mapping[str, bool], with_settings: Callable[[State], State]
) -> Message:
    """Finishes the step that the plant has begun, and returns its record.

    `orders` say by name whether a switch is to be closed, or a DER to form an island. An operation
    that fails or is blocked is tried again in the next step. `with_settings` adds the settings
    that have been ordered to a state.
    """
    while True:
        first = plant.actions_before_orders
        tried = {a["element"] for a in plant.ledger.actions[first:] if a["by"] != "local"}
        normal_kva = plant.period.normal.der_kva
        settings = with_settings(replace(plant.state, der_kva=normal_kva)).to_json()
        stages = [[operation_message(o)] for o in _operations(plant, orders) if o.name not in tried]
        sheet = [{"operations": operations, "state": settings} for operations in ([], *stages)]
        if record := plant.execute(sheet):
            return record


def _operations(plant: Plant, orders: Mapping[str, bool]) -> Iterator[Operation]:
    """What is ordered, break before make. Then all else goes back to normal as far as it can."""
    network, state, damage = plant.network, plant.state, plant.gear.damage
    closed, ordered = network.closed(state.open), []
    for name, on in orders.items():
        if name in network.grid_forming_sources and on != (name in state.forming):
            ordered.append(Operation("start" if on else "stop", name))
        elif name in network.branch_of and on != closed[network.branch_of[name]]:
            ordered.append(Operation("close" if on else "open", name))
    ordered.sort(key=lambda o: (orders[o.name], plant.times.takes_min(o), o.name))
    for operation in ordered:
        after = operate(network, state, operation, damage)
        if operation.name not in damage.stuck and not interlock(network, after, damage):
            state = after
        yield operation
    zones = plant.rules.zones
    yield from (replace(operation, by="crew") for operation in zones.isolating(state, damage))
    state = zones.isolated(state, damage)
    normal, damage = plant.period.normal, zones.tagged(state, damage)
    for operation in operations_between(network, normal, state):
        if operation.name in orders:  # it stays as it is
            normal = operate(network, normal, operation, Damage())
    yield from (crews for crews, _ in plant.gear.protection.putting_back(state, normal, damage))
