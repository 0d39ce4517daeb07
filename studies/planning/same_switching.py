"""A sheet that was decided at one load level, with the settings that another level needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from ...optimizer.local_search.settings import tuned
from ...optimizer.problem import ProblemFactory, Situation
from ...optimizer.solvers.threads import one_thread
from ...optimizer.strategy import Capabilities, Check, Decision, Outlook, Setup, Stage


class SameSwitching:
    """Repeats the operations of earlier stages at their times, and searches for no others.

    Taps that suit the peak would cause overvoltages at night. So taps, capacitors and DERs start
    where this level has them, and are adjusted for each state that stands for a while.
    """

    capabilities = Capabilities()

    def __init__(self, stages: Sequence[Stage], setup: Setup) -> None:
        self._stages, self._setup = stages, setup

    @one_thread()
    def decide(self, situation: Situation, outlook: Outlook, check: Check | None) -> Decision:
        problem = ProblemFactory(self._setup.model, plain=False).frame(self._setup.scope, situation)
        state, stages = situation.state, []
        for stage, later in zip_longest(self._stages, self._stages[1:]):
            state, verdict = stage.state.with_settings_of(state), None
            if check and (later is None or later.at_min > stage.at_min):
                verdict = tuned(problem, check, check(state))
                state = verdict.solution.state if verdict.solution else state
            stages.append(replace(stage, state=state, verdict=verdict))
        return Decision(tuple(stages))
