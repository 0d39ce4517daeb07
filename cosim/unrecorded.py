"""The closed loop without mosaik's scheduler or a recorder, for many short runs on one network."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from ..feeders_dss.grid.network import Network
from ..feeders_dss.linear.lindistflow import LinearModel
from ..optimizer.strategy import Decision, Setup, Strategy
from ..scenarios.case import Case
from .common.circuit_pool import CircuitPool
from .common.messages import Message
from .link.devices import uses_link
from .simulators.link_scheduler import closed_loop
from .simulators.packing import Loaded


class UnrecordedLoop:
    """Runs one case after another, and compiles the network's circuits only once."""

    def __init__(self, network: Network) -> None:
        self._network, self._model = network, LinearModel(network)
        self._circuits = CircuitPool(share=True)
        self.decided_once = False
        """Whether the latest step took a single decision, and no link lay in its way."""

    def run(
        self, case: Case, stand_in: Callable[[Setup], Strategy] | None = None
    ) -> Iterator[tuple[Message, Decision]]:
        """The plant's record of each step, with the latest decision.

        A `stand_in` makes a strategy that decides in place of the scenario's.
        """
        self._circuits.take_back()
        loaded = Loaded(case, self._network, self._circuits)
        scheduler, controller = closed_loop(loaded, self._model)
        if stand_in:
            controller.strategy = stand_in(controller.setup)
        decision = Decision(())  # over a link, a step may pass without one
        for step in range(case.steps):
            outputs, decisions = scheduler.begin(step), 0
            while "record" not in outputs:
                answer = controller.decide(outputs["measurements"])
                decision, decisions = answer.decision, decisions + 1
                outputs = scheduler.command(step, answer.commands())
            self.decided_once = decisions == 1 and not uses_link(case)
            yield outputs["record"], decision
