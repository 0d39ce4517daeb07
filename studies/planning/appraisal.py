"""What each set of options loses in a year: screened, and for some confirmed in the closed loop."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...cosim.common.progress import Progress
from ...feeders_dss.errors import InputError
from ...feeders_dss.typing import Floats
from ...scenarios.schema.planning import InvestmentSettings
from ..cluster import Cluster
from ..folder import Study
from ..risk import mean_interval
from ..runner import run_tasks
from ..strategy_code import StrategyCode
from ..task import StudyTask
from .changes import Changes, changed_year
from .course import Course
from .episodes import fault_task
from .options import Builder
from .reliability import episodes_of
from .search import NOTHING, Choice
from .storms import run_storm, screen

KWH, COST = 0, 1
"""The positions of energy and of its cost in each loss."""
_OF_STORMS_ALONE = ("geography", "hazards", "crews", "mobile_generators")
"""The sections that do not bear on how an everyday fault is restored."""


@dataclass(frozen=True, eq=False)
class Loss:
    """What one set of options loses.

    Attributes:
        year: The totals of the everyday faults, by the names in `BY_FAULT`.
        storms: The kWh and the cost of each storm.
        errors: For each storm of a sample, what the closed loop lost beyond the quick model,
            scaled so that their mean corrects the mean of `storms`. None if that needs none.
    """

    year: Mapping[str, float]
    storms: Floats
    errors: Floats | None = None

    @property
    def everyday(self) -> Floats:
        """The kWh and the cost of a year's everyday faults."""
        return np.array([self.year["eens_kwh"], self.year["cost"]])

    @property
    def storm(self) -> Floats:
        """The kWh and the cost of the mean storm."""
        parts = (part for part in (self.storms, self.errors) if part is not None and len(part))
        return sum((part.mean(axis=0) for part in parts), np.zeros(2))

    def storm_margin(self, other: Loss, measure: int) -> float:
        """Half the 95 % interval of the mean difference from another set, storm by storm."""
        differences = [self.storms - other.storms] if len(self.storms) else []
        if self.errors is not None and other.errors is not None:
            differences.append(self.errors - other.errors)
        intervals = (mean_interval(each[:, measure]) for each in differences)
        return math.hypot(*(high - mean for mean, _, high in intervals))


class Appraisal:
    """Evaluates sets of options on a study's cluster, and keeps what they lose."""

    def __init__(
        self,
        study: Study,
        cluster: Cluster,
        progress: Progress | None,
        builder: Builder,
        code: StrategyCode | None,
        seeds: range,
    ) -> None:
        self._study, self._cluster, self._progress = study, cluster, progress
        self._builder, self._code, self._seeds = builder, code, seeds
        self.options: Sequence[InvestmentSettings] = ()
        self.screened: dict[Choice, Loss] = {}
        self.confirmed: dict[Choice, Loss] = {}
        self._years: dict[Choice, Mapping[str, float]] = {}
        """The totals of the everyday faults in the closed loop, for the sets that have had it."""
        self.excluded: dict[Choice, str] = {}
        """The sets that cannot be built, with the reason."""
        self.unfinished = self.failed = self._done = 0
        self._unlimited: dict[str, Sequence[Course]] = {}
        """By element, the quick model's courses that the closed loop bore out without options."""

    def name(self, choice: Choice) -> str:
        return " + ".join(str(self.options[option].name) for option in sorted(choice))

    def run(self, tasks: Sequence[StudyTask]) -> list[Any]:
        """The results of these tasks, with None for each that ended in an error."""
        before, tell = self._done, self._progress

        def progress(done: int, total: int) -> None:
            if tell:
                tell(before + done, before + total)

        self.failed += run_tasks(self._study, tasks, len(tasks), self._cluster, progress)
        self._done += len(tasks)
        return [self._study.result(task) for task in tasks]

    def screen(self, choices: Sequence[Choice]) -> None:
        """Evaluates these sets by the quick model."""
        tasks, storms = {}, {"first_seed": self._seeds.start, "storms": len(self._seeds)}
        for choice in choices:
            try:
                arguments = storms | {"changes": self._changes(choice)}
                tasks[choice] = StudyTask(self.name(choice) or "no option", screen, arguments)
            except InputError as error:
                self.excluded[choice] = str(error)
        for choice, result in zip(tasks, self.run([*tasks.values()]), strict=True):
            if result and "invalid" in result:
                self.excluded[choice] = result["invalid"]
            elif result:
                self.screened[choice] = Loss(result["year"], np.reshape(result["storms"], (-1, 2)))
                self.unfinished = result["unfinished"] if choice == NOTHING else self.unfinished

    def confirm_year(self, choice: Choice) -> None:
        """Restores a set's everyday faults in the closed loop. The empty set must come first."""
        if choice in self._years:
            return
        year = changed_year(self._study.files, changes := self._changes(choice))
        restoring = {key: part for key, part in changes.items() if key not in _OF_STORMS_ALONE}
        faults = {
            group.element: fault_task(group, restoring, self._code)
            for group in year.groups
            if year.needs_decision(group)
            if not self._is_borne_out(group.element, year.screened(group), restoring)
        }
        if None in self.run([*faults.values()]):
            return
        episodes = episodes_of(self._study, faults)
        solved = {element: [each.course for each in own] for element, own in episodes.items()}
        for group in (g for g in year.groups if choice == NOTHING and g.element in solved):
            if all(map(Course.same_as, solved[group.element], year.screened(group))):
                self._unlimited |= {rate.element: solved[group.element] for rate in group.rates}
        self._years[choice] = year.losses(solved).total

    def confirm(self, choice: Choice, storms: int) -> bool:
        """Runs a set's everyday faults and so many storms in the closed loop.

        Returns False if a run ended in an error, which leaves the set unconfirmed.
        """
        self.confirm_year(choice)
        sample = self._sample(storms)
        runs = {k: self._storm_task(choice, self._seeds[k]) for k in sample}
        if choice in self._years and None not in (results := self.run([*runs.values()])):
            loss = replace(self.screened[choice], year=self._years[choice])
            in_loop = dict(zip(runs, results, strict=True))
            self.confirmed[choice] = self._corrected(loss, sample, in_loop)
        return choice in self.confirmed

    def compared(self, choice: Choice) -> tuple[Loss, Loss]:
        """The losses without options and with this set, each part by the same model."""
        if choice in self.confirmed:
            return self.confirmed[NOTHING], self.confirmed[choice]
        base, own = self.screened[NOTHING], self.screened[choice]
        if choice in self._years:
            return replace(base, year=self._years[NOTHING]), replace(own, year=self._years[choice])
        return base, own

    def is_unseen(self, choice: Choice) -> bool:
        """Whether the quick model finds no difference at all, as for a higher rating."""
        base, own = self.screened[NOTHING], self.screened[choice]
        return base.year == own.year and np.array_equal(base.storms, own.storms)

    def _storm_task(self, choice: Choice, seed: int) -> StudyTask:
        """The run of a storm. It is that without options if they change nothing in its course."""
        changes, files = self._changes(choice), self._study.files
        if changes and changes.keys() <= {"geography", "hazards"}:
            one, other = (changed_year(files, c).case.with_seed(seed) for c in ({}, changes))
            changes = {} if one.events == other.events else changes
        name = f"{self.name(choice) or 'no option'}, seed {seed}"
        return StudyTask(name, run_storm, {"changes": changes, "seed": seed}, self._code)

    def _changes(self, choice: Choice) -> Changes:
        return self._builder.changes([self.options[option] for option in sorted(choice)])

    def _is_borne_out(self, element: str, courses: Sequence[Course], changes: Changes) -> bool:
        """Whether a fault needs no new solution: no limit bound, and other switches changed."""
        known = self._unlimited.get(element)
        only_switches = changes.keys() <= {"switches"}
        return bool(known and only_switches and all(map(Course.same_as, known, courses)))

    def _sample(self, size: int) -> list[int]:
        """Storms for the closed loop: all that cost anything, or some drawn by their cost."""
        costs = self.screened[NOTHING].storms[:, COST]
        if np.count_nonzero(costs) <= size:
            return np.flatnonzero(costs).tolist()
        order = np.argsort(costs, kind="stable")
        marks = (np.arange(size) + 0.5) / max(size, 1) * costs.sum()
        return order[np.searchsorted(np.cumsum(costs[order]), marks)].tolist()

    def _corrected(self, loss: Loss, sample: list[int], in_loop: Mapping[int, list[float]]) -> Loss:
        """The screened storms, replaced or corrected by those that ran in the closed loop."""
        costs = self.screened[NOTHING].storms[:, COST]
        if not sample:
            return loss
        if len(in_loop) == np.count_nonzero(costs):
            storms = [in_loop.get(k, screened) for k, screened in enumerate(loss.storms)]
            return replace(loss, storms=np.array(storms))
        errors = np.array([in_loop[k] for k in sample]) - loss.storms[sample]
        return replace(loss, errors=errors * costs.mean() / costs[sample, None])
