"""The keys of the section `controller`."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from .benders import BendersSettings
from .fields import (
    WORD,
    Duration,
    NotNegative,
    PositiveDuration,
    Share,
    Text,
    Truth,
    Whole,
    setting,
)
from .section import SettingsModel
from .strategy_registry import known_strategy
from .uncertainty import RobustSettings


class SequenceSettings(SettingsModel):
    """The time step and the horizon of the strategies `vts` and `fts`."""

    step_min: PositiveDuration | None = setting(
        None,
        "The step of `fts`. By default a minute, or what fits the operating times in 48 steps.",
        unit="duration",
        key="step",
    )
    horizon_min: PositiveDuration | None = setting(
        None,
        "The time of the last step of `fts`. By default that of the last operation of `vts`.",
        unit="duration",
        key="horizon",
    )


class ControllerSettings(SettingsModel):
    """The strategy that decides, what it is told, and how hard it searches."""

    strategy: Annotated[Text, AfterValidator(known_strategy)] = setting(
        "mpc", "The method that decides: a [built-in strategy](strategies.md), or your own."
    )
    horizon_min: Duration = setting(
        360.0, "How far it plans ahead: always one step at least.", unit="duration", key="horizon"
    )
    expected_outage_min: PositiveDuration = setting(
        240.0,
        "How long it expects damage to last that has no estimate of its repair.",
        unit="duration",
        key="expected_outage",
    )
    foresight: Truth = setting(
        False, "Whether it is told the true demand, weather, damage and repairs, as a yardstick."
    )
    formulation: Annotated[Literal["cells", "plain"], WORD] = setting(
        "cells", "The fast model, or the reference with every node in every period."
    )
    solver: Text = setting("highs", "A Pyomo solver name.")
    time_limit_min: PositiveDuration = setting(
        1.0, "The time allowed for one decision.", unit="duration", key="time_limit"
    )
    prove: Truth = setting(
        False, "Whether `mpc` searches until its plan is proven best, not for a set amount of work."
    )
    area_nodes: Annotated[Whole, Field(ge=1)] = setting(
        10_000, "The number of nodes beyond which `mpc` divides a network into areas."
    )
    ac_check: Truth = setting(True, "Whether plans are checked in AC before they are applied.")
    checker: Annotated[Literal["opendss", "pandapower"], WORD] = setting(
        "opendss", "The engine of that check. pandapower needs a balanced feeder."
    )
    cross_check: Truth = setting(
        False, "Whether the other engine also solves each step's commanded state."
    )
    max_rounds: Annotated[Whole, Field(ge=1, le=100_000)] = setting(
        40, "The most proposals for one decision."
    )
    min_gain: Share = setting(
        0.05, "Load with supply is dropped only for a gain above this share of it.", unit="share"
    )
    operation_cost_kwh: NotNegative = setting(
        0.0,
        "The weighted energy that moving a switch from its normal position must save.",
        unit="kWh",
    )
    sequence: SequenceSettings = setting(SequenceSettings, "The steps of `fts`.")
    benders: BendersSettings = setting(BendersSettings, "The settings of `mcb` and `iao`.")
    robust: RobustSettings = setting(RobustSettings, "How `drr` and `ddr` plan.")
