"""What an agent can turn on and off, as a row of bits: switches, sources and load breakers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..feeders_dss.grid.cells import Cells
from ..feeders_dss.grid.state import Damage, State
from ..feeders_dss.operation.interlocks import Operation, interlock, operate, operations_between
from ..feeders_dss.typing import Bools
from ..optimizer.plugins.switch_request import Switching
from ..optimizer.problem import Situation
from ..optimizer.strategy import Setup


class Controls:
    """The switches, sources and load breakers as bits.

    A bit is 1 for a closed switch, a source that holds its island, and a connected load.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, scope = setup, setup.scope
        self._network = network = scope.network
        self._branches = np.flatnonzero(scope.operable)
        self._loads = np.flatnonzero(scope.sheddable & (scope.shedding != "none"))
        self._switches = [network.branches[k].name for k in self._branches]
        self._sources = list(network.grid_forming_sources)
        loads = [network.feeder.loads[k].name for k in self._loads]
        self.names = (*self._switches, *self._sources, *loads)
        self._index = {name: k for k, name in enumerate(self.names)}
        self._first_load = len(self._switches) + len(self._sources)
        self._allowed: tuple[object, Bools] | None = None
        """The last result of `allowed`, with what it depends on."""

    def of(self, state: State) -> Bools:
        """The bits of a state. A load that is partly shed counts as connected from a half up."""
        closed = self._network.closed(state.open)[self._branches]
        forming = np.array([name in state.forming for name in self._sources], bool)
        return np.concatenate([closed, forming, state.pickup[self._loads] >= 0.5])

    def ordered(self, situation: Situation) -> Bools:
        """The bits as they will be once the operations that are under way are done."""
        bits = self.of(situation.state)
        for operation in situation.memory.ordered_min:
            verb, _, name = operation.partition(" ")
            if name in self._index:
                bits[self._index[name]] = verb in ("close", "start")
        return bits

    def allowed(self, situation: Situation) -> Bools:
        """Whether each bit may be 0, and whether it may be 1, given the known damage.

        A stuck switch stays as it is. Nothing that is damaged, or touches a faulted cell, is
        turned on.
        """
        state, damage = situation.state, situation.period.damage
        if self._allowed is None or self._allowed[0] != (state.open, damage):
            self._allowed = (state.open, damage), self._allowed_now(state, damage)
        return self._allowed[1]

    def _allowed_now(self, state: State, damage: Damage) -> Bools:
        network = self._network
        now, allowed = self.of(state), np.ones((len(self.names), 2), bool)
        if not (damage.names or damage.stuck):
            return allowed
        cells = Cells(network, self._setup.scope.operable, state, damage.faulted)
        faulted = np.isin(cells.of_bus, list(cells.faulted(damage.faulted)))
        for k, (branch, name) in enumerate(zip(self._branches, self._switches, strict=True)):
            names = network.branches[branch].names
            if names & damage.stuck:
                allowed[k] = not now[k], now[k]
            elif not now[k] and (names & damage.names or faulted[network.ends(name)].any()):
                allowed[k, 1] = False
        for k, name in enumerate(self._sources, len(self._switches)):
            bus = network.bus_index[network.grid_forming_sources[name].bus]
            allowed[k, 1] = name not in damage.names and not faulted[bus]
        return allowed

    def masked(self, bits: Bools, situation: Situation) -> Bools:
        """The bits, with each one that is not allowed turned to its other value."""
        allowed = self.allowed(situation)
        return np.asarray(np.where(bits, allowed[:, 1], ~allowed[:, 0]))

    def toggles(self, situation: Situation) -> Bools:
        """Whether changing each bit alone is allowed and passes the interlocks."""
        bits = self.masked(self.ordered(situation), situation)
        possible = self.allowed(situation)[np.arange(len(bits)), 1 - bits]
        state, damage = self._topology(bits, situation), situation.period.damage
        network, doubtful = self._network, possible.copy()
        is_tree = not network.meshed and network.supply(state).open_poles is None
        if is_tree and interlock(network, state, damage) is None:
            doubtful &= ~bits  # what is left of a sound tree is sound
        for k in np.flatnonzero(doubtful[: self._first_load]).tolist():
            after = operate(network, state, self._operation(k, not bits[k]), damage)
            possible[k] = interlock(network, after, damage) is None
        return possible

    def state(self, bits: Bools, situation: Situation) -> State:
        """The state that these bits ask for.

        All else is set as on the healthy feeder, and crews put back what they have repaired.
        """
        network, damage = self._network, situation.period.damage
        state, operable = self._topology(bits, situation), self._setup.scope.operable
        for operation in operations_between(network, state, situation.period.normal):
            branch = network.branch_of.get(operation.name)
            if operation.verb == "close" and branch is not None and not operable[branch]:
                after = operate(network, state, operation, damage)
                if operation.name not in damage.stuck and not interlock(network, after, damage):
                    state = after
        pickup = np.ones(len(state.pickup))
        pickup[self._loads] = bits[self._first_load :]
        settings = replace(Switching().state(self._setup, situation), pickup=pickup)
        return state.with_settings_of(settings)

    def _topology(self, bits: Bools, situation: Situation) -> State:
        state, changed = situation.state, bits != self.of(situation.state)
        for k in np.flatnonzero(changed[: self._first_load]).tolist():
            operation = self._operation(k, bits[k])
            state = operate(self._network, state, operation, situation.period.damage)
        return state

    def _operation(self, bit: int, on: bool) -> Operation:
        if bit < len(self._switches):
            return Operation("close" if on else "open", self.names[bit])
        return Operation("start" if on else "stop", self.names[bit])
