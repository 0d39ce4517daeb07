"""Many outages on one feeder, without compiling it again for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from gridmend.cosim.common.circuit_pool import CircuitPool
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.controller.controller import Controller
from gridmend.cosim.plant.plant import Plant
from gridmend.feeders_dss.linear.lindistflow import LinearModel

if TYPE_CHECKING:  # version 0.1.0, which is measured with this too, has another name for it
    from gridmend.cosim.controller.controller import DecisionResult

Events = Sequence[tuple[int, str, str]]
"""Events, each as its step, its kind and its element. An "unreported" one is a hidden fault."""


class Bench:
    """One feeder with its plant and controller, which run without mosaik or a run folder."""

    def __init__(self, scenario: Mapping[str, Any] | str) -> None:
        self.case, self.network = prepare(scenario, None, ())
        self._model, self._circuits = LinearModel(self.network), CircuitPool(share=False)

    def run(
        self, events: Events, steps: int = 1, **sections: Mapping[str, Any]
    ) -> list[tuple[dict[str, Any], list[DecisionResult]]]:
        """The plant's record and the answers of each step. `sections` replace scenario keys.

        The record gains `breaches`, its violations as objects.
        """
        scenario = self.case.scenario
        changed = {n: getattr(scenario, n).model_copy(update=keys) for n, keys in sections.items()}
        case = replace(self.case, scenario=scenario.model_copy(update=changed))
        if case.scenario.capacitors.control == "local":
            case = replace(case, switchable_shunts=frozenset())
        self._circuits.take_back()
        plant = Plant(case, self.network, new_circuit=self._circuits)
        controller = Controller(case, self.network, self._circuits, self._model)
        results = []
        for step in range(steps):
            now = [_event(kind, name) for at, kind, name in events if at == step]
            answers = [controller.decide(plant.begin(step, now))]
            while (record := plant.execute(answers[-1].commands())) is None:
                answers.append(controller.decide(plant.measurements()))
            results.append((record | {"breaches": plant.ledger.violations}, answers))
        return results


def _event(kind: str, name: str) -> dict[str, Any]:
    hidden = kind == "unreported"
    return {"kind": "fault" if hidden else kind, "targets": [name], "hidden": hidden}
