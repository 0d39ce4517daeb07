"""The power-flow models that are scored: gridmend's own, and the functions that a user gives."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ...feeders_dss.errors import InputError, did_you_mean
from ...feeders_dss.grid.network import Network
from ...feeders_dss.grid.state import Conditions, State
from ...feeders_dss.linear.lindistflow import LinearModel
from ...feeders_dss.operation.controls import following_kva
from ...feeders_dss.operation.solution import Flows, Solution
from ...feeders_dss.typing import Floats
from .chord_losses import ChordLosses
from .power_flow_state import PowerFlowEngine, PowerFlowState

LABELS = {
    "lossless": "lossless",
    "piecewise_linear": "piecewise-linear",
    "corrected_trend": "corrected, other load",
    "corrected_anchor": "corrected once, other load",
    "corrected_neighbour": "corrected, after switching",
}
"""The built-in models, each with its name on a page."""
CORRECTED = "corrected"
"""The name of the controller's model where its two uses are judged together."""
AC_CHECKED = "ac_checked"
"""The name of the controller's real plans, beside those of the models."""

OwnModels = Mapping[str, Callable[[PowerFlowState], Mapping[str, float]]]

_MOST_PU = 2.0
"""A larger voltage is in other units, or comes from a model that has diverged."""
_REMEDY = "Return a dict with the voltage in pu of each name in state.nodes."


def label(model: str) -> str:
    """A model's name on a page. A user's model keeps the name that it was given."""
    return (LABELS | {AC_CHECKED: "checked in AC"}).get(model, model)


def check_models(models: Any) -> OwnModels:
    """The user's models, or an InputError with all that is wrong with them."""
    if models is None:
        return {}
    if not isinstance(models, Mapping):
        raise InputError('models: give each function a name, as in {"mine": function}.')
    problems, taken = [], {*LABELS, *LABELS.values(), CORRECTED, AC_CHECKED}
    for name, function in models.items():
        if not (isinstance(name, str) and name.strip()):
            problems.append(f"models: {name!r} is no name. Name each model with some text.")
        elif name in taken:
            problems.append(f'models: "{name}" is the name of a built-in model. Choose another.')
        if not callable(function):
            problems.append(
                f'models: "{name}" is a {type(function).__name__}. Give a function that takes a '
                "state and returns the voltages of state.nodes."
            )
    if problems:
        raise InputError(*problems)
    return dict(models)


class Models:
    """Predicts a state with each model that has not seen its AC solution."""

    def __init__(self, network: Network, own: OwnModels) -> None:
        self.network, self.own, self.linear = network, own, LinearModel(network)
        self.correction = lru_cache(maxsize=8)(self.linear.correct)
        self._chords, self._engine = ChordLosses(self.linear), PowerFlowEngine(network)
        self._index = {name: index for index, name in enumerate(network.feeder.nodes)}
        self._have_answered: set[str] = set()

    def names(self, anchored: bool) -> list[str]:
        """The models for a state. The corrected one needs the AC solution of a state before."""
        return ["lossless", "piecewise_linear", *["corrected_neighbour"] * anchored, *self.own]

    def predict(
        self,
        model: str,
        state: State,
        conditions: Conditions,
        anchor: Solution | None,
        ac: Solution | None,
        where: str,
    ) -> Flows | None:
        """The model's flows, or None if it has no solution. `where` names the state in an error.

        A user's model gives only voltages, so it gets the currents of `ac` and is not blamed for
        an overload.
        """
        linear = self.linear
        if model == "piecewise_linear":
            return self._chords.solve(state, conditions)
        if model == "corrected_neighbour" and anchor:
            return linear.solve(state, conditions, self.correction(anchor))
        if model not in self.own:
            return linear.solve(state, conditions, linear.uncorrected)
        flows = ac or linear.solve(state, conditions, linear.uncorrected)
        der_kva = ac.der_kva if ac else following_kva(self.network, state, flows.supply)
        given = PowerFlowState(self._engine, state, conditions, anchor, der_kva)
        if (live_pu := self._ask(model, given, where)) is None:
            return None
        v_pu = np.zeros(len(flows.v_pu))
        v_pu[flows.supply.nodes] = live_pu
        return replace(flows, v_pu=v_pu)

    def _ask(self, model: str, given: PowerFlowState, where: str) -> Floats | None:
        """The voltages of the live nodes. Senseless ones are an error in a model's first answer."""
        nodes, blame = given.nodes, f'models: "{model}", {where},'
        try:
            answer = self.own[model](given)
        except (Exception, SystemExit) as error:
            raise InputError(f"{blame} raised {_described(error)}") from error
        v_pu = self._read(answer, nodes, blame)
        if (sensible := (v_pu >= 0) & (v_pu <= _MOST_PU)).all():
            self._have_answered.add(model)
            return v_pu
        if model in self._have_answered:
            return None
        first = int(sensible.argmin())
        raise InputError(f'{blame} gave {v_pu[first]:g} for node "{nodes[first]}". {_REMEDY}')

    def _read(self, answer: Any, nodes: tuple[str, ...], blame: str) -> Floats:
        """A pandas Series serves as a dict, a name may be in capitals, and a phasor as its size."""
        if not callable(getattr(answer, "items", None)):
            what = "nothing" if answer is None else f"a {type(answer).__name__}, without names"
            raise InputError(f"{blame} returned {what}. {_REMEDY}")
        by_name = {str(name).lower(): value for name, value in answer.items()}
        if (unknown := next((n for n in by_name if n not in self._index), None)) is not None:
            hint = did_you_mean(unknown, nodes)
            raise InputError(f'{blame} named "{unknown}", which is no node.{hint} {_REMEDY}')
        if missing := [name for name in nodes if name not in by_name]:
            raise InputError(
                f"{blame} left out {len(missing):,} of the {len(nodes):,} live nodes, such as "
                f'"{missing[0]}". {_REMEDY}'
            )
        v_pu = np.zeros(len(nodes))
        for index, name in enumerate(nodes):
            value = by_name[name]
            if isinstance(value, bool) or not isinstance(value, int | float | complex | np.number):
                what = f"{value!r:.40}"
                raise InputError(f'{blame} gave {what} for node "{name}", not a number. {_REMEDY}')
            v_pu[index] = abs(complex(value)) if np.iscomplexobj(value) else complex(value).real
        return v_pu


def _described(error: BaseException) -> str:
    """The error, with the last line of the user's own file that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    theirs = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" at {theirs[-1].filename}:{theirs[-1].lineno}" if theirs else ""
    return f"{type(error).__name__}{place}: {error}"
