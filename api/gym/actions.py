"""The two kinds of action: the position of every control, or one control to change."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ..feeders_dss.errors import InputError
from ..feeders_dss.typing import Bools
from ..optimizer.problem import Situation
from ..optimizer.strategy import Decision
from .controls import Controls


class Positions:
    """The action space in which an action gives the position of every control, as a bit."""

    def __init__(self, controls: Controls) -> None:
        self._controls, self.names = controls, controls.names
        self.space: spaces.Space[Any] = spaces.MultiBinary(len(self.names))

    def read(self, action: Any, situation: Situation) -> Bools:
        bits = _numbers(action)
        if bits.shape != self.space.shape or not np.isin(bits, (0, 1)).all():
            raise InputError(
                f"the action is {_shown(action)}, and must be {len(self.names)} numbers, each 0 "
                "or 1: one for each of env.unwrapped.action_names."
            )
        return bits.astype(bool)

    def mask(self, situation: Situation) -> Bools:
        return self._controls.allowed(situation).ravel()

    def for_sampling(self, mask: Bools) -> Any:
        """The mask as `MultiBinary.sample` takes it: each forced value, or 2 for a free bit."""
        may_be_0, may_be_1 = mask.reshape(-1, 2).T
        return np.where(may_be_0 & may_be_1, 2, may_be_1).astype(np.int8)

    def like(self, decision: Decision, situation: Situation) -> Any:
        """The action that leads to the decision's last state."""
        bits = self._controls.of(decision.stages[-1].state)
        return self._controls.masked(bits, situation).astype(np.int8)


class Toggles:
    """The action space in which action k changes control k - 1, and action 0 changes nothing.

    Operations under way go on in either case.
    """

    def __init__(self, controls: Controls) -> None:
        self._controls, self.names = controls, ("wait", *controls.names)
        self.space: spaces.Space[Any] = spaces.Discrete(len(self.names))

    def read(self, action: Any, situation: Situation) -> Bools:
        number = _numbers(action)
        if number.size != 1 or number.item() not in range(len(self.names)):
            raise InputError(
                f"the action is {_shown(action)}, and must be a whole number from 0 to "
                f"{len(self.names) - 1}: a place in env.unwrapped.action_names."
            )
        bits = self._controls.ordered(situation)
        return np.asarray(bits ^ (np.arange(1, len(self.names)) == number.item()))

    def mask(self, situation: Situation) -> Bools:
        return np.append(True, self._controls.toggles(situation))

    def for_sampling(self, mask: Bools) -> Any:
        return mask.astype(np.int8)

    def like(self, decision: Decision, situation: Situation) -> Any:
        """The decision's first change that is possible now. Of one stage, shedding goes first."""
        bits, possible = self._controls.ordered(situation), self._controls.toggles(situation)
        wanted = possible & (self._controls.of(decision.stages[-1].state) != bits)
        for stage in decision.stages:
            if (changes := np.flatnonzero(wanted & (self._controls.of(stage.state) != bits))).size:
                return np.int64(1 + changes[-1])  # the loads come last among the controls
        return np.int64(0)


def _numbers(action: Any) -> Any:
    try:
        return np.asarray(action, float)
    except (TypeError, ValueError):
        return np.array([])


def _shown(action: Any) -> str:
    text = " ".join(repr(action).split())
    return text if len(text) <= 60 else f"{text[:57]}..."
