"""A mosaik simulator that writes the run folder of a user's own world."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from ..common.messages import Message
from ..results.folder import claimed, new_folder
from ..results.recorder import Recorder
from .base import ScenarioSimulator

_OWN_CONTROL = "mosaik world"
"""The strategy of a run whose decisions gridmend's controller did not make."""
_NO_DECISION: Message = {
    "seconds": 0.0,
    "rejections": [],
    "fallback": None,
    "reason": "",
    "time_limited": False,
    "details": [],
    "expected": {},
    "cross_check_pu": None,
}


class FolderSimulator(ScenarioSimulator):
    """Writes a run folder from the `record` of each step, as the mosaik model `Recorder`."""

    TYPE, MODEL = "event-based", "Recorder"
    ATTRIBUTES: ClassVar = {
        "params": ["output", "force", "report"],
        "attrs": ["record", "decision", "homes"],
    }
    _recorder: Recorder | None = None

    def create(self, num: int, model: str, **params: Any) -> list[Message]:
        (entity,) = super().create(num, model)
        output, self._reports = params.get("output"), params.get("report", True)
        folder = new_folder(self.case.name) if output is None else Path(output)
        self._claim, self._decisions, self._has_decisions = ExitStack(), dict[int, Message](), False
        self._claim.enter_context(
            claimed(folder, params.get("force", False), self.case.profile_texts)
        )
        self._recorder = Recorder(self.case, self.network, folder.absolute())
        return [entity | {"extra_info": {"folder": str(self._recorder.folder)}}]

    def advance(self, step: int, inputs: Message) -> None:
        for decision in self.received(inputs, "decision"):
            self._decisions[step], self._has_decisions = decision, True
        if (recorder := self._recorder) is None or not self.received(inputs, "record"):
            return
        latest = self.only(inputs, "record")
        if not isinstance(latest, dict) or latest.get("feeder") != self.fingerprint:
            raise self.error("`record` must come from a Grid with the same scenario.")
        if not self._has_decisions:
            recorder.summary = replace(recorder.summary, strategy=_OWN_CONTROL)
        for record in (*latest.get("unanswered", ()), latest):
            if record["step"] == recorder.summary.steps < self.case.steps:
                self._add(recorder, record, inputs)
        if recorder.summary.steps == self.case.steps:
            self.finalize()

    def finalize(self) -> None:
        """Closes the folder, also of a world that ends before its scenario does."""
        recorder, self._recorder = self._recorder, None
        if recorder:
            with self._claim:
                recorder.close()
            if self._reports and recorder.summary.steps:
                self.write_page(recorder.folder)

    def write_page(self, folder: Path) -> None:
        """Writes report.html. The public subclass does, since pages are made a layer higher."""
        raise NotImplementedError

    def _add(self, recorder: Recorder, record: Message, inputs: Message) -> None:
        homes = next(iter(self.received(inputs, "homes")), None)
        decision = self._decisions.pop(record["step"], _NO_DECISION)
        recorder.add(record["step"], record["events"], record, decision, homes)
