"""Checks that concern several values of a scenario, and need no feeder."""

from __future__ import annotations

import math

from ..reading.findings import Findings
from ..reading.values import duration_text
from .scenario import ACTIONS, Scenario

MAX_STEPS = 200_000
MIN_STEP_MIN = 1 / 60


def count_steps(scenario: Scenario, findings: Findings) -> int | None:
    """The number of steps, or None if the times that decide it are wrong."""
    if findings.failed("duration") or findings.failed("step"):
        return None
    duration, step = duration_text(scenario.duration_min), duration_text(scenario.step_min)
    steps = scenario.duration_min / scenario.step_min
    blamed = ("step",) if findings.is_overridden(("step",)) else ("duration",)
    if scenario.step_min < MIN_STEP_MIN:
        findings.error(("step",), "must be at least 1s.")
    elif steps > MAX_STEPS:
        findings.error(
            blamed,
            f"{duration} in steps of {step} is {steps:,.0f} steps, and the limit is "
            f"{MAX_STEPS:,}. Shorten the run or lengthen the step.",
        )
    elif not math.isclose(steps, round(steps), rel_tol=1e-9):
        longer = duration_text(round(math.ceil(steps) * scenario.step_min * 60, 6) / 60)
        findings.error(
            blamed,
            f"{duration} is not a whole number of steps of {step}. "
            f"Make the duration {longer}, or set another step.",
        )
    else:
        return round(steps)
    return None


def check_horizon(scenario: Scenario, findings: Findings) -> None:
    too_long = scenario.controller.horizon_min > MAX_STEPS * scenario.step_min
    if too_long and not findings.failed("step"):
        findings.error(("controller", "horizon"), f"is more than {MAX_STEPS:,} steps. Shorten it.")


def check_voltage_limits(scenario: Scenario, findings: Findings) -> None:
    limits = scenario.limits
    if findings.failed("limits", "vmin_pu") or findings.failed("limits", "vmax_pu"):
        return
    if limits.vmin_pu >= limits.vmax_pu:
        findings.error(
            ("limits",), f"vmin_pu ({limits.vmin_pu:g}) must be below vmax_pu ({limits.vmax_pu:g})."
        )


def check_selections(scenario: Scenario, findings: Findings) -> None:
    for key, value, words in (
        (("switches", "operable"), scenario.switches.operable, ("declared", "all_lines")),
        (("capacitors", "switchable"), scenario.capacitors.switchable, ("declared", "all")),
        (("switches", "manual"), scenario.switches.manual, ("all",)),
    ):
        if isinstance(value, str) and value not in words:
            findings.error(
                key,
                f'"{value}" is not {", ".join(words)} or a list. Put names in brackets; '
                "[] is the empty list.",
            )


def check_loop_limits(scenario: Scenario, findings: Findings) -> None:
    switches = scenario.switches
    if switches.loop != type(switches.loop)() and not switches.closed_transition:
        findings.warn(("switches", "loop"), "has no effect without switches.closed_transition.")


def check_event_keys(scenario: Scenario, findings: Findings) -> None:
    for i, event in enumerate(scenario.events):
        kinds = list(event.actions())
        if len(kinds) > 1:
            findings.error(("events", i), f"has {' and '.join(kinds)}. Write one event for each.")
        elif not kinds and not findings.failed("events", i):
            findings.error(
                ("events", i), f"needs one of {', '.join(ACTIONS[:-1])} and {ACTIONS[-1]}."
            )
        if event.reported_min is not None and kinds and kinds != ["fault"]:
            message = f"belongs on a fault, not on a {kinds[0]}. Only a fault can go unnoticed."
            findings.error(("events", i, "reported"), message)
        elif event.reported_min is not None and event.reported_min < event.at_min:
            findings.error(
                ("events", i, "reported"),
                f"must not be before the fault at {duration_text(event.at_min)}. "
                "Both count from the start of the run.",
            )
        if event.expected_repair_min is None:
            continue
        key = ("events", i, "expected_repair")
        if len(kinds) == 1 and kinds[0] not in ("trip", "fault", "planned"):
            findings.error(key, f"belongs on a trip or a fault, not on a {kinds[0]}.")
        elif event.expected_repair_min <= event.at_min:
            findings.error(
                key,
                f"must be later than the event at {duration_text(event.at_min)}. "
                "Both count from the start of the run.",
            )
