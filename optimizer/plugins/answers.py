"""Reads what another package's strategy returns, and judges whether a controller may ask for it."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, get_args

import numpy as np

from ...feeders_dss.grid.state import State
from ...feeders_dss.operation.interlocks import operations_between
from ...scenarios.crews.orders import checked_routes
from ..problem import ControlScope, Situation
from ..strategy import Decision, Fallback, Setup, Stage
from .switch_request import Switching, known


def as_decision(answer: Any, setup: Setup, situation: Situation) -> Decision:
    """A strategy's answer as a decision with well-formed states, and no operations or verdicts.

    Any other kind of answer raises an error.
    """
    if isinstance(answer, Switching):
        stage = Stage((), answer.state(setup, situation), None)
        answer = Decision((stage,), facts=answer.facts, tables=answer.tables, crews=answer.crews)
    elif isinstance(answer, State):
        answer = Decision((Stage((), answer, None),))
    elif not isinstance(answer, Decision):
        raise TypeError(
            f"decide returned {type(answer).__name__}, and must return a Switching, a State or a "
            "Decision. Switching() changes no switch."
        )
    if not answer.stages:
        raise ValueError("a Decision needs at least one stage")
    if answer.fallback not in (None, *get_args(Fallback)):
        raise ValueError(f"fallback must be None or one of {', '.join(get_args(Fallback))}")
    for name in (name for name in answer.tables if not re.fullmatch(r"\w+", str(name))):
        raise ValueError(f'table "{name}" needs a name of letters, digits and underscores')
    tables = {name: [dict(row) for row in rows] for name, rows in answer.tables.items()}
    facts, tables = json.loads(json.dumps([dict(answer.facts), tables], default=_number))
    stages = tuple(
        Stage((), _well_formed(stage.state, setup, situation), None, _finite(stage.at_min))
        for stage in answer.stages
    )
    rejections, reason = tuple(map(str, answer.rejections)), str(answer.reason)
    return replace(
        answer,
        stages=stages,
        rejections=rejections,
        reason=reason,
        facts=facts,
        tables=tables,
        candidates=(),
        standby=(),
        crews=checked_routes(answer.crews, situation.crews, setup.case.scenario),
    )


def _finite(at_min: float) -> float:
    if not np.isfinite(at_min):
        raise ValueError("Stage.at_min must be a finite number")
    return float(at_min)


def _number(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"facts and tables hold numbers and text, and no {type(value).__name__}")


def _well_formed(state: State, setup: Setup, situation: Situation) -> State:
    network, normal = setup.scope.network, situation.period.normal
    arrays: dict[str, Any] = {}
    for name in (field.name for field in fields(State)):
        like, given = getattr(normal, name), getattr(state, name)
        if isinstance(like, np.ndarray):
            arrays[name] = values = np.array(like if given is None else given, like.dtype)
            if values.shape != like.shape or not np.isfinite(values).all():
                raise ValueError(f"State.{name} must hold {len(like)} finite numbers")
    elements = {element.name for element in network.feeder.elements}
    return State(
        open=known(state.open, elements, "switch"),
        forming=known(state.forming, network.grid_forming_sources, "source"),
        **arrays,
    )


def beyond_scope(scope: ControlScope, situation: Situation, state: State) -> Iterator[str]:
    """What the state asks for that the scenario or the equipment does not allow."""
    yield from _switches(scope, situation, state)
    feeder, now, normal = scope.network.feeder, situation.state, situation.period.normal
    supply = scope.network.supply(state)

    def is_new(setting: str) -> Any:
        asked = getattr(state, setting)
        return ~(
            np.isclose(asked, getattr(now, setting)) | np.isclose(asked, getattr(normal, setting))
        )

    allowed = {
        "none": state.pickup == 1,
        "breaker": np.isin(state.pickup, (0, 1)),
        "continuous": (state.pickup >= 0) & (state.pickup <= 1),
    }[scope.shedding] & (scope.sheddable | (state.pickup == 1))
    for k in np.flatnonzero(~allowed & (supply.loads | (state.pickup != 0))):
        yield f"the scenario allows no pickup of {state.pickup[k]:g} for {feeder.loads[k].name}"
    for k in np.flatnonzero(is_new("taps")):
        regulator, tap = feeder.regulators[k], state.taps[k]
        if tap % 1 or not regulator.min_tap <= tap <= regulator.max_tap:
            yield f"{regulator.name} has no tap {tap:g}"
    for k in np.flatnonzero(is_new("shunts_on")):
        shunt, share = feeder.shunts[k], state.shunts_on[k]
        free = scope.switchable_shunts[k] or scope.local.capacitors
        if not free or not np.isclose(share * shunt.steps, range(shunt.steps + 1)).any():
            yield f"{shunt.name} cannot be set to {share:g}"
    for k in np.flatnonzero(is_new("der_kva")):
        der, kva = feeder.ders[k], state.der_kva[k]
        follows = supply.buses[scope.network.der_bus[k]] and der.name not in state.forming
        tied_kvar = kva.real * der.normal_kvar / der.kw if der.kw else 0.0
        if follows and not der.reactive_control and abs(kva.imag - tied_kvar) > 1e-3:
            yield f"{der.name} has no control of its reactive power"


def _switches(scope: ControlScope, situation: Situation, state: State) -> Iterator[str]:
    network, damage, now = scope.network, situation.period.damage, situation.state
    for name in sorted((now.open - state.open) & damage.names):
        yield f"{name} is damaged"
    for operation in operations_between(network, now, state):
        if (index := network.branch_of.get(operation.name)) is None:
            continue
        branch = network.branches[index]
        put_back = operation.verb == "close" and not branch.normally_open  # by the crew
        if branch.names & damage.stuck:
            yield f"{operation.name} is stuck"
        elif not scope.operable[index] and not put_back:
            yield f"{operation.name} is no operable switch"
