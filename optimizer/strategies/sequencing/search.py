"""Proposes sequences until AC passes one, and no better one is in sight."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from ...solvers.errors import OutOfRounds
from ...switching.sheet_times import weighted_unserved_kwh
from .model import TIE_KWH, SequenceModel
from .proof import CheckedSequence, SequenceAcCheck
from .schedule import SwitchingSequence

_SLACK_ROUNDS = 6
"""The number of solves after which the model proposes nothing that it puts outside a limit."""


class SequenceSearch:
    """Searches for the best sequence that AC passes.

    The error at a heavy state that failed makes the model too strict for lighter ones. So once a
    sequence has passed, the model is corrected at its end instead, and asked again.
    """

    def __init__(
        self,
        model: SequenceModel,
        prover: SequenceAcCheck,
        held: CheckedSequence,
        horizon_min: float,
    ) -> None:
        self.model, self.prover, self.horizon_min = model, prover, horizon_min
        self.best = held
        """The best checked sequence so far, which may be the safe start of one that failed."""
        self.schedule: SwitchingSequence | None = None
        """The schedule of `best`, if all of it passed the AC check."""
        self.solves = 0
        self._failures = Counter[object]()

    def lost_kwh(self, proof: CheckedSequence) -> float:
        return weighted_unserved_kwh(self.prover.problem, proof.stages, self.horizon_min)

    def run(self, rounds: int) -> None:
        """Leaves the result in `best`. Raises SearchStopped if it has to stop early."""
        prover, start = self.prover, self.prover.feedback
        while schedule := self.model.propose(prover.feedback, prover.clock):
            self.solves += 1
            known_kwh = self.lost_kwh(self.best)
            if self.schedule and self.lost_kwh(prover.promise(schedule)) > known_kwh - TIE_KWH:
                return
            proof = prover.prove(schedule)
            if proof.stages and self.lost_kwh(proof) <= known_kwh + TIE_KWH:
                self.best, self.schedule = proof, schedule if proof.failed is None else None
            if proof.failed is None:
                end = proof.stages[-1].verdict
                if not (self._failures and end and end.solution and self.best is proof):
                    return
                correction = prover.problem.model.correct(end.solution, start.correction)
                prover.feedback = replace(prover.feedback, correction=correction, rejections=())
            elif self.solves >= rounds:
                raise OutOfRounds(rounds)
            else:
                self._learn(schedule, proof.failed)

    def _learn(self, schedule: SwitchingSequence, failed: int) -> None:
        """Passes a failure on to the model.

        A state with no choice of loads and no past to depend on cannot pass another time.
        """
        problem, waypoint = self.prover.problem, schedule[failed]
        state = frozenset(problem.feeding(waypoint.topology).items()), waypoint.pickup.tobytes()
        self._failures[state] += 1
        settled = problem.scope.shedding == "none" and not problem.depends_on_past
        self.model.learn(schedule, failed, exclude=settled or self._failures[state] > 1)
        if self.solves >= _SLACK_ROUNDS:
            self.prover.feedback = replace(self.prover.feedback, allow_slack=False)
