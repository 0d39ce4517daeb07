"""HiGHS beside the user's own use of it, its refusals, and the gap of other solvers."""

import itertools
import os
import random
import signal

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import gridmend
from gridmend.optimizer.solvers import session
from gridmend.optimizer.solvers.arrays import Matrices
from gridmend.optimizer.solvers.deadline import Clock
from gridmend.optimizer.solvers.elastic import least_move
from gridmend.optimizer.solvers.engine import Highs
from gridmend.optimizer.solvers.errors import SolverError

ONE = np.ones(1)


def users_own_solve(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, ONE, 2 * ONE)
    return highs.run() == highspy.HighsStatus.kOk


def knapsack(solver):
    """Its best value by enumeration, and a session. All packings differ by under 0.01 %."""
    rng, model = random.Random(1), pyo.ConcreteModel()
    kw = [rng.randint(100, 999) for _ in range(12)]
    model.on = pyo.Var(range(12), domain=pyo.Binary)
    model.base = pyo.Var(bounds=(0, 1))
    load = sum(k * model.on[n] for n, k in enumerate(kw))
    model.room = pyo.Constraint(expr=load + model.base <= 2001.5)
    sums = (np.dot(kw, on) for on in itertools.product((0, 1), repeat=12))
    best = -1e8 - max(total for total in sums if total <= 2000)
    return best, -1e8 * model.base - load, session.open_session(solver, model)


def by_session():
    best, cost, solver = knapsack("highs")
    return solver.solve(cost, 0.5, Clock(60)) and pyo.value(cost) == pytest.approx(best, abs=0.5)


def by_arrays():
    return Matrices(-ONE, np.array([[2.0]]), 0 * ONE, 3 * ONE, 0 * ONE, 9 * ONE).solve() == 1.5


def by_least_move():
    """2.5 - x <= -0.1 first holds for a whole x at 3."""
    return least_move(2.5 * ONE, -np.eye(1), 0.0, 0.1, (0 * ONE, 9 * ONE), ONE, ONE > 0) == 3


@pytest.fixture(autouse=True)
def no_pool_of_threads():
    highspy.Highs().resetGlobalScheduler(True)
    yield
    highspy.Highs().resetGlobalScheduler(True)


@pytest.mark.parametrize("ours", [by_session, by_arrays, by_least_move])
def test_our_solves_and_the_users_do_not_disturb_each_other(ours):
    assert users_own_solve(threads=4)
    assert ours()
    assert users_own_solve(threads=3)


def test_a_plan_after_the_users_own_solve_is_no_fallback():
    assert users_own_solve(threads=4)
    plan = gridmend.plan(
        "tiny", overrides={"limits.ratings_a.b12": 75, "loads.shedding": "breaker"}
    )
    assert (plan.fallback, plan.facts["stopped"]) == (None, "proven")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_does_not_wait_for_the_threads_of_its_parent():
    assert users_own_solve(threads=4)
    if (child := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(120)
            os._exit(0 if by_session() else 1)
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


def test_a_call_that_highs_refuses_is_an_error_that_names_it():
    program = Matrices(ONE, np.array([[1.0]]), 0 * ONE, ONE, 0 * ONE, ONE)
    with pytest.raises(SolverError, match="refused setOptionValue no_such"):
        program.solve(no_such=1)
    with pytest.raises(SolverError, match="refused addRows"):
        Matrices(ONE, np.array([[1e30]]), 0 * ONE, ONE, 0 * ONE, ONE).solve()


def test_tuning_that_this_highs_lacks_is_left_out():
    assert (
        Highs({"of_a_later_version": 1, "presolve": "off"}).getOptionValue("presolve")[1] == "off"
    )


@pytest.mark.parametrize("solver", ["appsi_highs", "scip_direct"])
def test_another_solver_keeps_to_the_gap(solver):
    if not (solver in pyo.SolverFactory and pyo.SolverFactory(solver).available(False)):
        pytest.skip(f"{solver} is not installed")
    (best, cost, other), clock = knapsack(solver), Clock(60)
    assert other.solve(cost, 0.5, clock)
    assert (pyo.value(cost), other.bound) == pytest.approx((best, best), abs=0.5)
    assert not clock.work_ran_out


def test_a_solver_that_stops_at_a_gap_of_its_own_proves_nothing(monkeypatch):
    monkeypatch.setattr(session, "_GAP_OPTIONS", {})
    (best, cost, other), clock = knapsack("appsi_highs"), Clock(60)
    other.set_option("presolve", "off")
    assert other.solve(cost, 0.5, clock)
    assert other.bound <= best < pyo.value(cost) - 0.5
    assert clock.work_ran_out
