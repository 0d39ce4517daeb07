"""`gridmend.Simulation` behind Gymnasium's interface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium.utils import EzPickle

from ..cosim.common.prepare import Overrides, ScenarioLike, StrategyLike, prepare
from ..cosim.simulation import Simulation
from ..feeders_dss.errors import InputError
from ..feeders_dss.grid.state import State
from ..feeders_dss.typing import Bools
from ..optimizer.problem import Situation
from ..optimizer.strategy import Check, Decision, Outlook, Stage
from ..scenarios.crews.orders import Routes
from ..scenarios.reading.arguments import speaking_of_arguments
from .actions import Positions, Toggles
from .controls import Controls
from .field import FieldOrders
from .observation import Observer

_SEEDS = 2**31
"""The number of seeds from which a reset without a seed draws the storm's."""


class RestorationEnv(gymnasium.Env[dict[str, Any], Any], EzPickle):
    """One episode is one run of a scenario. The reward is the weighted energy served, in kWh.

        env = gymnasium.make("gridmend/Restoration-v0", scenario="ieee123-storm")

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        overrides: Changes to keys of the scenario, as in `{"step": "5min"}`.
        shield: Whether an action that fails the AC check is turned down. Without it only the
            interlocks apply, and the plant may break limits and trip islands.
        action: `"positions"` gives every switch, source and load breaker its position in each
            step. `"toggle"` changes one of them in a step, or none.
        record: Whether `simulation.result()` is to give the episode's tables. It costs time.
        render_mode: None. To see an episode, record it and plot its result.
        crews: Whether the agent also gives orders to the crews and mobile generators. An action
            is then a mapping with `"controls"`, as above, and `"crews"`.

    Attributes:
        simulation (Simulation): The closed loop underneath.
        action_names (tuple[str, ...]): What each bit, or each number, of an action stands for.
        order_names (dict[int | str, tuple[str, ...]]): With `crews`, what each number stands for,
            by crew and by mobile generator.
        observation_names (dict[str, tuple[str, ...]]): What each entry of an observation stands
            for, by key.
    """

    @speaking_of_arguments
    def __init__(
        self,
        scenario: ScenarioLike = "ieee123-storm",
        *,
        overrides: Overrides = (),
        shield: bool = True,
        action: Literal["positions", "toggle"] = "positions",
        record: bool = False,
        render_mode: None = None,
        crews: bool = False,
    ) -> None:
        EzPickle.__init__(
            self,
            scenario,
            overrides=overrides,
            shield=shield,
            action=action,
            record=record,
            crews=crews,
        )
        if action not in ("positions", "toggle"):
            raise InputError(f'action is {action!r}. Give "positions" or "toggle".')
        if render_mode is not None:
            raise InputError("nothing is rendered. Use record=True and simulation.result().plot().")
        case, _ = prepare(scenario, None, overrides)
        settings = case.scenario.controller.model_copy(update={"ac_check": bool(shield)})
        case = replace(case, scenario=case.scenario.model_copy(update={"controller": settings}))
        self._expert = settings.strategy if case.strategy is None else case.strategy
        self._agent = Agent()
        self.simulation = Simulation(case, strategy=self._agent, record=record)
        self._agent.controls = controls = Controls(self.simulation.setup)
        self._actions = Positions(controls) if action == "positions" else Toggles(controls)
        self._field = FieldOrders(self.simulation.setup) if crews else None
        self._observer = Observer(self.simulation.setup, controls, self._field)
        self.action_space, self.action_names = self._actions.space, self._actions.names
        self.order_names = self._field.names if self._field else {}
        if self._field:
            parts = {"controls": self._actions.space, "crews": self._field.space}
            self.action_space = gymnasium.spaces.Dict(parts)
        self.observation_space, self.observation_names = self._observer.space, self._observer.names
        self._mask: Bools | None = None
        """The actions that are allowed now; None until the first reset."""
        self._advice: list[tuple[Any, Any, Decision]] = []

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Starts an episode, and returns the first observation and `info`.

        Args:
            seed: The storm's seed, as the scenario's key `seed`. Without one, the next storm is
                drawn from the last seed that was given. `info["seed"]` says which it is.
            options: Not used.
        """
        super().reset(seed=seed)
        storm = int(self.np_random.integers(_SEEDS)) if seed is None else seed
        self.simulation.reset(storm)
        observation, info = self._look()
        return observation, info | {"seed": storm}

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        """Lets one step of the scenario pass. An episode terminates at the scenario's end.

        Raises:
            InputError: If the action is not in `action_space`. No time has passed then.
            gymnasium.error.ResetNeeded: Before the first reset, and after the last step.
        """
        self._require_episode()
        situation, orders = self.simulation.situation, None
        if self._field:
            if not isinstance(action, Mapping) or action.keys() != {"controls", "crews"}:
                raise InputError('the action must be a mapping with "controls" and "crews".')
            action, orders = action["controls"], action["crews"]
            self._agent.routes = self._field.read(orders, situation)
        self._agent.bits = self._actions.read(action, situation)
        advised = [
            decision
            for own, own_orders, decision in self._advice
            if np.array_equal(own, action) and np.array_equal(own_orders, np.asarray(orders))
        ]
        done = self.simulation.step(advised[-1] if advised else None)
        observation, info = self._look()
        rejections = () if advised else done.rejections
        info |= {
            "unserved_kwh": done.unserved_kwh,
            "weighted_unserved_kwh": done.weighted_unserved_kwh,
            "violations": len(done.violations),
            "rejected": bool(rejections),
            "reason": next(iter(rejections), ""),
        }
        return observation, done.weighted_served_kwh, self.simulation.done, False, info

    def action_masks(self) -> Bools:
        """What is allowed now, as masked policies such as MaskablePPO take it.

        For `"toggle"` it has an entry for each action. For `"positions"` it has two for each
        bit: whether it may be 0, and whether it may be 1. With `crews`, an entry follows for each
        number of each crew and mobile generator.
        """
        if self._mask is None:
            raise gymnasium.error.ResetNeeded("call reset() before action_masks().")
        orders = self._field.masks(self.simulation.situation) if self._field else ()
        return np.concatenate([self._mask, *orders])

    def expert_action(self, strategy: StrategyLike | None = None, *, whole: bool = True) -> Any:
        """The action that a strategy would take now, for a baseline or for imitation.

        Args:
            strategy: A name such as `"mpc"` or `"none"`, a class or an instance. By default the
                scenario's strategy.
            whole: Whether stepping with this action carries out the strategy's whole decision,
                with the taps, set-points and order that an action cannot express. With False it
                is a label only, and changes nothing. A `"toggle"` action is never whole.
        """
        self._require_episode()
        decision = self.simulation.propose(self._expert if strategy is None else strategy)
        action = self._actions.like(decision, self.simulation.situation)
        orders = self._field.like(decision.crews) if self._field else None
        if whole and isinstance(self._actions, Positions):
            self._advice.append((action.copy(), np.array(orders), decision))
        return {"controls": action, "crews": orders} if self._field else action

    def _look(self) -> tuple[dict[str, Any], dict[str, Any]]:
        situation = self.simulation.situation
        self._mask, self._advice = self._actions.mask(situation), []
        mask = self._actions.for_sampling(self._mask)
        if self._field:
            orders = tuple(own.astype(np.int8) for own in self._field.masks(situation))
            mask = {"controls": mask, "crews": orders}
        return self._observer.observe(situation), {"action_mask": mask}

    def _require_episode(self) -> None:
        if self._mask is None or self.simulation.done:
            why = "no episode has begun" if self._mask is None else "the episode has ended"
            raise gymnasium.error.ResetNeeded(f"{why}. Call reset() to start one.")


class Agent:
    """The strategy that asks for the agent's action, again if the plant returns within a step."""

    steers_homes = True  # so that an expert may; the agent leaves them as they prefer
    controls: Controls
    bits: Bools
    routes: Routes | None = None
    """The orders for the crews, which are given once."""

    def decide(self, situation: Situation, outlook: Outlook, check: Check) -> State | Decision:
        state = self.controls.state(self.controls.masked(self.bits, situation), situation)
        routes, self.routes = self.routes, None
        return Decision((Stage((), state, None),), crews=routes) if routes else state
