"""The closed loop without mosaik's scheduler or a recorder, for many short runs on one network."""

from __future__ import annotations

from collections.abc import Iterator

from ..feeders_dss.grid.network import Network
from ..feeders_dss.linear.lindistflow import LinearModel
from ..optimizer.strategy import Decision
from ..scenarios.case import Case
from .common.circuit_pool import CircuitPool
from .common.messages import Message
from .link.devices import uses_link
from .simulators.direct_scheduler import DirectScheduler
from .simulators.link_scheduler import closed_loop
from .simulators.packing import Loaded


class UnrecordedLoop:
    """Runs one case after another, and compiles the network's circuits only once."""

    def __init__(self, network: Network) -> None:
        self._network, self._model = network, LinearModel(network)
        self._circuits = CircuitPool(share=True)
        self.only_sheet: list[Message] | None = None
        """The commands of the latest step, unless that took several decisions or a link."""

    def run(self, case: Case) -> Iterator[tuple[Message, Decision]]:
        """The plant's record of each step, with the latest decision."""
        scheduler, controller = closed_loop(self._loaded(case), self._model)
        decision = Decision(())  # over a link, a step may pass without one
        for step in range(case.steps):
            outputs, sheets = scheduler.begin(step), []
            while "record" not in outputs:
                answer = controller.decide(outputs["measurements"])
                decision = answer.decision
                sheets.append(answer.commands())
                outputs = scheduler.command(step, sheets[-1])
            self.only_sheet = sheets[0] if len(sheets) == 1 and not uses_link(case) else None
            yield outputs["record"], decision

    def carry_out(self, case: Case, commands: list[Message]) -> Message | None:
        """The record of the case's first step under these commands; None if they do not last it."""
        scheduler = DirectScheduler(self._loaded(case))
        scheduler.begin(0)
        return scheduler.command(0, commands).get("record")

    def _loaded(self, case: Case) -> Loaded:
        self._circuits.take_back()
        return Loaded(case, self._network, self._circuits)
