"""The strategies of a study, and variants of them with other settings."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..cosim.common.prepare import (
    STRATEGY_KEY,
    Overrides,
    ScenarioLike,
    StrategyLike,
    is_object,
    listed,
    prepare,
    require_as_loaded,
)
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.network import Network
from ..optimizer.plugins.given import identify
from ..scenarios.case import Case
from ..scenarios.reading.values import plain
from ..scenarios.reading.yaml_tree import from_python
from ..scenarios.schema.strategy_registry import is_reference
from ..scenarios.schema.strategy_registry import strategies as known_strategies

STORM_KEYS = (
    *("feeder", "start", "date", "time_zone", "duration", "step"),
    *("events", "event_timing", "event_files", "hazards", "geography"),
)
"""With the seed, the keys of a scenario that decide the damage."""
_BUILD_KEYS = {
    "geography": {"underground", "overhead", "strengths"},
    "hazards": {"__all__": {"fragility", "equipment_curves"}},
}
"""The keys that say how equipment is built. The storm is the same whatever they are."""
_LABEL = re.compile(r"\w([\w .+-]{0,38}\w)?")


@dataclass(frozen=True)
class Variant:
    """One of the controllers that a study sets side by side.

    Attributes:
        label: The name of the variant in the tables and figures.
        strategy: A name, or "module:Class" for one that was given from Python.
        overrides: The changes to the study's scenario, as KEY=VALUE.
    """

    label: str
    strategy: str
    overrides: tuple[str, ...] = ()

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Variant:
        """Reads a variant from its entry in study.json."""
        return cls(data["label"], data["strategy"], tuple(data["overrides"]))


Prepared = dict[Variant, tuple[Case, Network]]
Strategies = StrategyLike | Sequence[StrategyLike] | Mapping[str, StrategyLike] | None


def prepare_variants(
    scenario: ScenarioLike,
    overrides: Overrides,
    strategies: Strategies,
    variants: Mapping[str, Overrides] | None,
    baselines: Sequence[str] = (),
) -> tuple[Case, Prepared]:
    """The scenario as it is, and with each strategy and variant. Raises all problems at once.

    Without `strategies` it takes the scenario's own, and the `baselines` if it has no variants.
    """
    require_as_loaded(scenario)
    base, network = prepare(scenario, None, overrides)
    own = base.scenario.controller.strategy
    chosen = by_label(strategies) or {
        label_of(own): None,
        **{name: name for name in (() if variants else baselines)},
    }
    wanted: dict[str, Overrides] = dict.fromkeys(chosen, ()) | dict(variants or {})
    problems, prepared = _label_problems(wanted), Prepared()
    for label, changes in wanted.items():
        named = chosen.get(label, label if label in known_strategies() else None)
        try:
            if not changes and (named is None or (named == own and base.strategy is None)):
                prepared[Variant(label, own)] = base, network
                continue
            source, all_changes = with_changes(scenario, base, overrides, changes)
            pair = prepare(source, named, all_changes)
        except InputError as error:
            problems += [_about(label, changes, problem) for problem in error.problems]
            continue
        if changed := storm_keys_changed(base, pair[0]):
            message = f"it changes {changed}, and all must meet the same storm. Use --set for that."
            problems.append(Problem(message, f"variant {label}"))
        strategy = pair[0].scenario.controller.strategy
        prepared[Variant(label, strategy, _written(changes))] = pair
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return base, prepared


def storm_keys_changed(one: Case, other: Case) -> str:
    """Names the keys by which two scenarios meet different storms, and not merely suffer less."""
    return changed_keys(one, other, (*STORM_KEYS, "seed"), _BUILD_KEYS)


def changed_keys(one: Case, other: Case, keys: Iterable[str], but: Any = None) -> str:
    """Names those of these top-level keys in which two scenarios differ, `but` for some parts."""
    before, after = (case.scenario.model_dump(by_alias=True, exclude=but) for case in (one, other))
    return " and ".join(key for key in keys if before.get(key) != after.get(key))


def by_label(strategies: Strategies) -> dict[str, StrategyLike | None]:
    """Gives each strategy a label.

    Text may hold several names, and further instances of one class are numbered.
    """
    if isinstance(strategies, Mapping):
        return {str(label): strategy for label, strategy in strategies.items()}
    if strategies is None:
        return {}
    several = isinstance(strategies, Iterable) and not is_object(strategies)
    entries: Any = strategies if several and not isinstance(strategies, str) else [strategies]
    chosen: dict[str, StrategyLike | None] = {}
    for entry in entries:
        for one in entry.replace(",", " ").split() if isinstance(entry, str) else [entry]:
            if isinstance(one, str) and not is_reference(one):
                chosen[plain(one)] = plain(one)
                continue
            label = stem = label_of(one if isinstance(one, str) else identify(one)[0])
            number = 1
            while label.casefold() in map(str.casefold, chosen):
                number += 1
                label = f"{stem}-{number}"
            chosen[label] = one
    return chosen


def label_of(name: str) -> str:
    """Shortens a strategy's name from "module:Class" to the class."""
    return name.rpartition(":")[2][:36] if is_reference(name) else name


def _label_problems(labels: Iterable[str]) -> list[Problem]:
    """Finds labels that cannot name a folder, on a file system that may ignore case."""
    problems, seen = [], set()
    for label in labels:
        if not _LABEL.fullmatch(label):
            message = "a label has up to 40 letters and digits, with spaces or . + - between them."
            problems.append(Problem(message, f'variant "{label}"'))
        elif label.casefold() in seen:
            problems.append(
                Problem("another has this label. Choose a new one.", f"variant {label}")
            )
        seen.add(label.casefold())
    return problems


def _about(label: str, changes: Overrides, problem: Problem) -> Problem:
    """Places a problem at the option that caused it."""
    if problem.file == "--set" and changes:
        return Problem(problem.message, f"variant {label}")
    if problem.file is None and problem.message.startswith(STRATEGY_KEY):
        return Problem(problem.message.removeprefix(f"{STRATEGY_KEY}: "), "--strategy")
    return problem


def _written(overrides: Overrides) -> tuple[str, ...]:
    if not isinstance(overrides, Mapping):
        return tuple(listed(overrides))

    def text(value: Any) -> str:
        value = identify(value)[0] if is_object(value) else value
        value = f"<{type(value).__name__}>" if hasattr(value, "to_csv") else value
        return value if isinstance(value, str) else json.dumps(value, default=str)

    return tuple(f"{key}={'' if v is None else text(v)}" for key, v in overrides.items())


def with_changes(
    scenario: ScenarioLike, base: Case, first: Overrides, then: Overrides
) -> tuple[ScenarioLike, Overrides]:
    """What to prepare for the changes `then`, after the overrides `first` that gave `base`."""
    first, then = listed(first), listed(then)
    if not (first and then):
        return scenario, first or then
    if isinstance(first, Mapping) and isinstance(then, Mapping):
        return scenario, {key: v for key, v in first.items() if key not in then} | dict(then)
    if isinstance(first, Mapping) or isinstance(then, Mapping):
        return base, then
    return scenario, [*first, *then]


def as_setting(value: Any) -> str:
    """Writes a value as `--set` would take it."""
    tree = from_python(value)
    return tree or "" if isinstance(tree, str | None) else json.dumps(tree).replace('"', "")
