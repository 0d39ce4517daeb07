"""The crews' local search beside the two schedulers of OR-Tools, at equal CPU time.

pip install ortools
python -m benchmarks.control.crews_library [--feeder FILE] [--faults 6 20] [--crews 2 4]

The feeder runs under `none`, so each load is back when the last of a fixed set of tasks is done.
Only then can a library state the planner's objective exactly. All start from the standing rule.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

import gridmend

from benchmarks.common.harness import positive, print_hardware, print_table
from benchmarks.control.crews import CREWS, IEEE123, damage

if TYPE_CHECKING:
    from gridmend.optimizer.dispatch.planner import FieldPlan

Routes = list[list[int]]


@dataclass(frozen=True)
class Schedule:
    """The problem in whole seconds and watts. The depot comes after the tasks."""

    job_s: list[list[int]]
    """The trip from each place to each task, and the work there."""
    after: list[int]
    load_w: dict[tuple[int, ...], int]
    """The weighted load that waits for each set of tasks."""
    start: Routes

    @property
    def longest_s(self) -> int:
        return int(np.max(self.job_s, axis=0).sum())


def schedule_of(plan: FieldPlan) -> Schedule:
    tasks, rules = plan.tasks, plan.tasks.hours.rules
    places = [*(task.place for task in tasks.all), rules.crews[0].depot]
    work = list(zip(places, tasks.work_min, strict=False))
    job_s = [[round(60 * (rules.trip_min(a, b) + own)) for b, own in work] for a in places]
    waits = np.array([plan.restored_min(list(late)) > 0 for late in np.eye(len(work))])
    load_w: dict[tuple[int, ...], int] = defaultdict(int)
    for needs, kw in zip(waits.T, plan.outlook.losses.supply.value_kw, strict=True):
        load_w[tuple(np.flatnonzero(needs).tolist())] += round(1000 * kw)
    load_w.pop((), None)
    return Schedule(job_s, tasks.after, dict(load_w), plan.routes)


def by_cp_sat(problem: Schedule, seconds: float) -> Routes:
    from ortools.sat.python import cp_model

    model, count = cp_model.CpModel(), len(problem.after)
    done = [model.new_int_var(0, problem.longest_s, "") for _ in range(count)]
    nodes = range(-1, count)
    arcs = {(a, b): model.new_bool_var("") for a in nodes for b in nodes if a != b}
    model.add_multiple_circuit([(a + 1, b + 1, used) for (a, b), used in arcs.items()])
    model.add(sum(arcs[-1, b] for b in range(count)) <= len(problem.start))
    first = {arc for route in problem.start if route for arc in pairwise([-1, *route, -1])}
    for (a, b), used in arcs.items():
        model.add_hint(used, (a, b) in first)
        for before in {a, problem.after[b]} if b >= 0 else ():
            ready = done[before] if before >= 0 else 0
            model.add(done[b] >= ready + problem.job_s[a][b]).only_enforce_if(used)
    back = {needs: model.new_int_var(0, problem.longest_s, "") for needs in problem.load_w}
    for needs, at in back.items():
        model.add_max_equality(at, [done[k] for k in needs])
    model.minimize(sum(problem.load_w[needs] * at for needs, at in back.items()))
    solver, end_s = cp_model.CpSolver(), time.process_time() + seconds
    solver.parameters.num_workers = 4  # One worker alone would search no neighbourhoods.
    with ThreadPoolExecutor(1) as thread:
        solving = thread.submit(solver.solve, model)
        while not wait([solving], 0.01).done:
            if time.process_time() > end_s:
                solver.stop_search()
    if solving.result() not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return problem.start
    taken = [arc for arc, used in arcs.items() if solver.value(used)]
    routes, following = [[b] for a, b in taken if a < 0], dict(taken)
    for route in routes:
        while following[route[-1]] >= 0:
            route.append(following[route[-1]])
    return routes


def by_routing(problem: Schedule, seconds: float) -> Routes:
    """Guided local search. Each set of tasks has an empty vehicle, whose late return is priced."""
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    count, crews = len(problem.after), len(problem.start)
    places = pywrapcp.RoutingIndexManager(count + 1, crews + len(problem.load_w), count)
    model = pywrapcp.RoutingModel(places)
    jobs = model.RegisterTransitMatrix([[*row, 0] for row in problem.job_s])
    model.AddDimension(jobs, problem.longest_s, problem.longest_s, True, "done")
    clock, solver = model.GetDimensionOrDie("done"), model.solver()
    for k, before in enumerate(problem.after):
        model.VehicleVar(k).SetMax(crews - 1)
        if before >= 0:
            solver.Add(clock.CumulVar(k) >= clock.CumulVar(before) + problem.job_s[before][k])
    for vehicle, (needs, load_w) in enumerate(problem.load_w.items(), crews):
        model.SetVehicleUsedWhenEmpty(True, vehicle)
        clock.SetCumulVarSoftUpperBound(model.End(vehicle), 0, load_w)
        last = solver.Max([clock.CumulVar(k) for k in needs])
        solver.Add(clock.CumulVar(model.End(vehicle)) >= last)
    search = pywrapcp.DefaultRoutingSearchParameters()
    search.local_search_metaheuristic = (
        routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    )
    search.time_limit.FromMilliseconds(round(4000 * seconds))  # on the wall clock
    end_s = time.process_time() + seconds
    model.AddAtSolutionCallback(lambda: time.process_time() > end_s and model.CancelSearch())
    model.CloseModelWithParameters(search)
    first = model.ReadAssignmentFromRoutes([*problem.start, *([] for _ in problem.load_w)], True)
    if not (found := first and model.SolveFromAssignmentWithParameters(first, search)):
        return problem.start
    routes: Routes = [[] for _ in range(crews)]
    for crew, route in enumerate(routes):
        at = model.Start(crew)
        while not model.IsEnd(at := found.Value(model.NextVar(at))):
            route.append(at)
    return routes


LIBRARIES = {"CP-SAT": by_cp_sat, "Routing solver": by_routing}


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def trial(scenario: dict[str, Any], pool: ProcessPoolExecutor, factor: float) -> list[float]:
    """The gain over the standing rule and the CPU seconds, of the search and of each library."""
    from gridmend.cosim.common.circuit_pool import CircuitPool
    from gridmend.cosim.common.prepare import prepare
    from gridmend.cosim.simulators.link_scheduler import closed_loop
    from gridmend.cosim.simulators.packing import Loaded

    scheduler, controller = closed_loop(
        Loaded(*prepare(scenario, "none", ()), CircuitPool(share=True))
    )
    now = controller.observe(scheduler.begin(0)["measurements"]).situation
    assert controller.dispatcher is not None
    (ruled, model_s), (planned, seconds) = (
        timed(controller.dispatcher.survey, now, controller.healthy.solution, searches)
        for searches in (False, True)
    )
    seconds -= model_s

    def lost_kwh(routes: Routes) -> float:
        done_min = ruled.tasks.done_min(routes)
        return float(ruled.outlook.losses.kwh(done_min)) if done_min else np.inf

    problem, done_min = schedule_of(ruled), np.array(planned.done_min)
    stated_kwh = sum(w * done_min[list(needs)].max() for needs, w in problem.load_w.items()) / 6e4
    assert np.isclose(stated_kwh, lost_kwh(planned.routes), rtol=1e-3), "another objective"
    results = [(planned.routes, seconds)] + [
        pool.submit(timed, solve, problem, factor * seconds).result()
        for solve in LIBRARIES.values()
    ]
    before_kwh = lost_kwh(ruled.routes)
    return [
        v for routes, own_s in results for v in (max(1 - lost_kwh(routes) / before_kwh, 0), own_s)
    ]


def _load_libraries() -> None:
    import ortools.constraint_solver.pywrapcp
    import ortools.sat.python.cp_model  # noqa: F401


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--feeder")
    parser.add_argument("--faults", type=positive, nargs="+", default=[6, 20])
    parser.add_argument("--crews", type=positive, nargs="+", default=[2, 4])
    parser.add_argument("--storms", type=positive, default=5)
    parser.add_argument("--factor", type=float, default=1.0, help="the libraries' share of time")
    given = parser.parse_args()
    print_hardware()
    own = {"feeder": given.feeder, "switches": {"lateral_fuses": True}}
    base = (own if given.feeder else IEEE123) | {"duration": "5d", "step": "1h"}
    base |= {"event_timing": "exact"}
    healthy, rows = gridmend.load_case(base), []
    # OR-Tools brings a HiGHS of its own, which cannot share a process with ours.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _load_libraries) as pool:
        for faults, crews in zip(given.faults, given.crews, strict=True):
            storms = (
                base | {"seed": seed, "events": damage(healthy, seed, faults)}
                for seed in range(given.storms)
            )
            keys = {"crews": CREWS | {"count": crews}}
            found = np.array([trial(storm | keys, pool, given.factor) for storm in storms])
            means = found.mean(axis=0).reshape(-1, 2)
            wins = np.sum(found[:, 2::2].max(axis=1) > found[:, 0] + 1e-4)
            cells = (f"{gain:.1%} in {seconds:.1f} s" for gain, seconds in means)
            rows.append((faults, crews, *cells, f"{wins} of {given.storms}"))
    print_table(("Faults", "Crews", "Local search", *LIBRARIES, "A library is better"), rows)


if __name__ == "__main__":
    main()
