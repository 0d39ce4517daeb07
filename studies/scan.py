"""The N-1 scan: each line goes out in turn, and each strategy's plan for it is judged in AC."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

from ..cosim.common.prepare import Overrides, ScenarioLike, prepare, with_strategy
from ..cosim.common.progress import ProgressLike, as_progress
from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.grid.feeder import Element, Feeder
from ..optimizer.plugins.given import identify
from ..scenarios.assets.lookup import NameLookup
from ..scenarios.case import Case
from ..scenarios.portable import files_of
from ..scenarios.reading.findings import Findings
from ..scenarios.schema.strategy_registry import BUILT_IN, is_reference, known_strategy
from .cluster import Cluster
from .contingency import STAND_IN, judge_contingency, load_variant
from .folder import Study
from .runner import run_tasks
from .scan_results import COLUMNS, KIND, Scan, open_scan, tabulate
from .strategy_code import StrategyCode
from .task import StudyTask
from .variants import Strategies, by_label, label_of

DRAWS, MOST_DRAWS = 2000, 100_000
ROBUST = ("rrom", "drr")
OUTPUTS = tuple(f"{name}.csv" for name in COLUMNS)


def scan(
    scenario: ScenarioLike,
    output: str | Path | None = None,
    *,
    strategies: Strategies = (),
    lines: Sequence[str] = (),
    damage: str = "trip",
    step: int = 0,
    draws: int = DRAWS,
    budgets: Sequence[int] = (),
    overrides: Overrides = (),
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressLike = None,
) -> Scan:
    """Takes out each line in turn, in place of the scenario's events, and judges the plans in AC.

    Args:
        scenario: A file, a bundled name, a mapping with the keys of a file, or a `Case`.
        output: The study's folder, which is resumed if it holds this scan. By default a new
            one under runs/.
        strategies: Names, classes or instances as `run` takes them, or a mapping of labels to
            those. By default the scenario's.
        lines: Names or bus pairs. By default every closed line.
        damage: `"trip"` leaves both ends usable, and `"fault"` keeps the line's cell dead.
        step: The step whose demand applies, from 0.
        draws: The number of random draws that each plan is judged in, besides the nominal and
            the worst case.
        budgets: Further budgets of uncertainty that robust strategies plan for.
        overrides: Changes to keys of the scenario, as in `{"controller.horizon": "2h"}`.
        workers: The number of local processes. By default one for each core.
        scheduler: The address of a Dask scheduler to run on instead, as `tcp://HOST:8786`.
        force: Whether to replace the study that `output` holds, and start anew.
        progress: True for a bar, or a function of the number of finished cases and of all.
    """
    budgets, lines = () if budgets is None else budgets, () if lines is None else lines
    problems = _option_problems(damage, draws, budgets)
    with _collecting(problems):
        cluster = Cluster(workers, scheduler)
    chosen: dict[str, tuple[str, Any]] = {}
    for label, strategy in by_label(strategies).items():
        with _collecting(problems, "--strategy"):
            name, given = identify(strategy or label)
            chosen[label] = known_strategy(name), given
    try:
        case, _ = prepare(scenario, None, overrides)
    except InputError as error:
        raise InputError(*problems, *error.problems) from None
    own = case.scenario.controller.strategy
    chosen = chosen or {label_of(own): (own, case.strategy)}
    codes = {label: StrategyCode.of(with_strategy(case, *pair)) for label, pair in chosen.items()}
    names = {label: name for label, (name, _) in chosen.items()}
    budgets = sorted({int(budget) for budget in budgets if _whole(budget)})
    outages = _outages(case.feeder, _listed(lines), problems)
    if not _whole(step) or step >= case.steps:
        problems.append(Problem(f"--step is {step}. Choose one from 0 to {case.steps - 1}."))
    variants = [] if problems else _variants(case, names, budgets, problems)
    if problems:
        raise InputError(*problems)

    step, draws = int(step), int(draws)
    uncertain = case.uncertainty.around(case.forecast(step), step).size > 0
    settings = {
        "strategies": list(names),
        "lines": list(outages),
        "damage": damage,
        "step": step,
        "draws": draws,
        "budgets": budgets,
    }
    study = Study(KIND, case, settings, OUTPUTS, output, force)

    def cases() -> Iterator[tuple[dict[str, Any], StudyTask]]:
        for strategy, budget in variants:
            for line, elements in outages.items():
                variant = {"strategy": strategy, "budget": budget}
                arguments = variant | {
                    "strategy": names[strategy],
                    "elements": [element.name for element in elements],
                    "damage": damage,
                    "step": step,
                    "draws": draws if budget is None else 0,
                }
                name = f"{line} with {strategy}" + ("" if budget is None else f", budget {budget}")
                labels = variant | {"line": line, "buses": "-".join(elements[0].buses)}
                yield labels, StudyTask(name, judge_contingency, arguments, codes[strategy])

    total = len(variants) * len(outages)
    with study:
        failed = run_tasks(
            study, (task for _, task in cases()), total, cluster, as_progress(progress, "case")
        )
        rows = [labels | (study.result(t) or {"error": study.error(t)}) for labels, t in cases()]
        for name, table in tabulate(rows).items():
            study.write_table(f"{name}.csv", table)
        study.finish(
            {
                "time": case.clock(step),
                "uncertain": uncertain,
                "cases": total,
                "failed": failed,
                "warnings": [str(warning) for warning in case.warnings],
            }
        )
    return open_scan(study.folder)


def _listed(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


@contextmanager
def _collecting(problems: list[Problem], option: str | None = None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        found = error.problems if isinstance(error, InputError) else [Problem(str(error))]
        problems += [Problem(problem.message, option) for problem in found]


def _option_problems(damage: str, draws: int, budgets: Sequence[int]) -> list[Problem]:
    messages = [f"--budget is {n!r}. Give a whole number from 0." for n in budgets if not _whole(n)]
    if damage not in ("trip", "fault"):
        messages.append(f'--damage is "{damage}". Give trip or fault.')
    if not _whole(draws) or draws > MOST_DRAWS:
        messages.append(f"--draws is {draws!r}. Give a whole number from 0 to {MOST_DRAWS:,}.")
    return [Problem(message) for message in messages]


def _whole(number: Any) -> bool:
    return isinstance(number, Integral) and int(number) >= 0


def _outages(
    feeder: Feeder, lines: Sequence[str], problems: list[Problem]
) -> dict[str, list[Element]]:
    """What goes out in each case. A pair of buses can stand for several elements."""
    if not lines:
        closed = [e for e in feeder.elements if e.kind == "line" and not e.normally_open]
        if not closed:
            problems.append(Problem("the feeder has no closed line. Name elements with --line."))
        return {element.name: [element] for element in closed}
    names, elements = NameLookup(feeder, Findings(None)), {e.name: e for e in feeder.elements}
    outages = {}
    for line in lines:
        with _collecting(problems, "--line"):
            found = names.find(line, elements, "line or transformer")
            outages[" and ".join(found)] = [elements[name] for name in found]
    return outages


def _variants(
    case: Case, strategies: dict[str, str], budgets: list[int], problems: list[Problem]
) -> list[tuple[str, int | None]]:
    """Lists each strategy with the scenario's own budget, and then with each budget of the
    sweep."""
    files = files_of(case)
    loaded = {label: STAND_IN if is_reference(name) else name for label, name in strategies.items()}
    for label, name in loaded.items():
        with _collecting(problems, f"--strategy {label}"):
            load_variant(files, name)
    # A strategy from another package may well read the budget.
    swept = [label for label, name in strategies.items() if name in ROBUST or name not in BUILT_IN]
    if budgets and not swept:
        message = f"--budget needs a robust strategy. Add --strategy {' or '.join(ROBUST)}."
        problems.append(Problem(message))
    elif budgets and not problems:
        with _collecting(problems, "--budget"):
            load_variant(files, loaded[swept[0]], budgets[-1])
    return [*((name, None) for name in strategies), *((s, n) for s in swept for n in budgets)]
