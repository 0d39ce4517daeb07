"""The quick search and the way of large networks, against enumeration and against plain OpenDSS."""

import random
from dataclasses import replace

import pytest
from oracle import Oracle
from random_feeders import Draft, switching_case
from shared_data import SHARED, needs_shared
from sketch import Sketch, at, line, load, switch, tie
from test_optimality import assert_optimal, plan_after, states_of

import gridmend
from gridmend.optimizer.effort import Effort
from gridmend.optimizer.problem import ProblemFactory
from gridmend.optimizer.solvers import session as solver
from gridmend.optimizer.strategies.mpc import Mpc
from gridmend.optimizer.strategy import Decision
from gridmend.optimizer.switching.order import Policy
from gridmend.optimizer.switching.sequencer import Sequencer


@pytest.fixture
def without_milp(monkeypatch):
    def fails(*arguments, **keys):
        raise solver.SolverError("out of memory")

    monkeypatch.setattr(solver.HighsSession, "solve", fails)


def test_the_first_plan_is_safe_and_nearly_as_good_as_enumeration(tmp_path, without_milp):
    found_kw = best_kw = 0.0
    for seed in (0, 1, 4, 5, 8, 9, 13):
        script, scenario = switching_case(seed, tmp_path)
        oracle = Oracle(script, scenario)
        for trip in ("line.l1", "line.l2", "line.l3"):
            states = states_of(plan_after(scenario, trip), oracle, trip)
            outcome = oracle.solve(states[-1])
            assert outcome.safe, (seed, trip)
            assert outcome.value_kw >= oracle.solve(states[0]).value_kw, (seed, trip)
            found_kw += outcome.value_kw
            best_kw += oracle.best(trip)[1][0].value_kw
    assert found_kw >= 0.97 * best_kw


def as_if_large(nodes):
    """`mpc` with the short cuts of a network with hundreds of switches and so many nodes."""
    effort = Effort.of(switches=500, nodes=nodes)
    return lambda setup: Mpc(replace(setup, authority=replace(setup.scope, effort=effort)))


@pytest.mark.parametrize(("seed", "nodes"), [(4, 30), (5, 30), (12, 30), (13, 30), (13, 2500)])
def test_the_way_of_large_networks_finds_what_enumeration_does(seed, nodes, tmp_path):
    script, scenario = switching_case(seed, tmp_path)
    oracle = Oracle(script, scenario)
    for trip in ("line.l1", "line.l2"):
        assert_optimal(oracle, scenario, trip, as_if_large(nodes))


def test_a_large_network_is_transferred_and_returns_to_normal(tmp_path):
    elements = switch("s", "a"), line("a", "b"), switch("b", "c"), line("s", "x"), tie("x", "c")
    feeder = Sketch(tmp_path, *elements, load("b", 100), load("c", 200))
    scenario = feeder.scenario(at(0, fault="a-b"), at(1, repair="a-b"), hours=2)
    run = gridmend.run(scenario, False, strategy=as_if_large(10_000))
    assert list(run.steps["served_kw"]) == [200, 300]
    back = run.actions[run.actions["step"] == 1]
    assert sorted(back["action"] + " " + back["element"]) == [
        "close line.b_c",
        "close line.s_a",
        "open line.x_c",
    ]


def long_feeder(folder):
    draft = Draft(random.Random(3), balanced=True)
    draft.add_sources(1)
    for feeder in "ab":
        for k in range(30):
            near = f"{feeder}{k - 1}" if k else "s0"
            draft.commands.append(
                f"New Line.{feeder}{k} bus1={near} bus2={feeder}{k} linecode=even length=0.2"
                f" units=km\nNew Load.{feeder}{k} bus1={feeder}{k} kv=12.47"
                f" kw={60 + 7 * (k % 5)} pf=0.95"
            )
    draft.commands.append("New Line.tie bus1=a29 bus2=b29 linecode=even length=0.2 units=km")
    draft.commands.append("Open Line.tie 1")
    (folder / "long.dss").write_text(script := draft.script())
    scenario = {"feeder": str(folder / "long.dss"), "duration": "15min"}
    return script, scenario | {"switches": {"operable": "all_lines"}}


@pytest.mark.parametrize("prove", [False, True])
def test_a_long_tie_carries_as_many_buses_as_plain_opendss_allows(tmp_path, prove):
    script, scenario = long_feeder(tmp_path)
    oracle = Oracle(script, scenario)
    closed = oracle.wiring.normally_closed - {"line.a0"} | {"line.tie"}
    outcomes = (oracle.solve(closed - {f"line.a{k}"}) for k in range(1, 30))
    best_kw = max(outcome.value_kw for outcome in outcomes if outcome.safe)
    plan = plan_after(scenario | {"controller": {"prove": prove}}, "line.a0")
    assert (plan.served_kw, plan.switch_operations, plan.fallback) == (best_kw, 2, None)
    assert best_kw < plan.demand_kw
    assert plan.facts["stopped"] == "proven" or not prove


@needs_shared
@pytest.mark.parametrize(
    ("name", "least_kw", "most_operations"),
    [("case118-slow", 22709, 5), ("case533-nothing-restored", 14731, 12)],
)
def test_networks_with_hundreds_of_switches_end_on_work(name, least_kw, most_operations):
    plan = gridmend.plan(SHARED / "cases" / "controller" / f"{name}.yaml")
    assert plan.served_kw >= least_kw
    assert plan.switch_operations <= most_operations
    assert (plan.fallback, plan.facts["stopped"] in ("proven", "work limit")) == (None, True)
    dark_kw = (plan.loads["demand_kw"] - plan.loads["served_kw"]).clip(lower=0).sum()
    assert 0 <= plan.facts["gap_kw"] <= dark_kw + 1e-3


@pytest.mark.parametrize(("breaks_first", "first"), [(False, "close"), (True, "open")])
def test_a_pickup_comes_before_a_transfer_unless_breaks_come_first(tmp_path, breaks_first, first):
    class Both:
        def __init__(self, setup):
            self.setup = setup

        def decide(self, situation, outlook, check):
            now = situation.state
            target = replace(now, open=now.open - {"line.a_c", "line.x_b"} | {"line.a_b"})
            problem = ProblemFactory(self.setup.model, False).frame(self.setup.scope, situation)
            policy = Policy(eager=True, breaks_first=breaks_first)
            return Decision(Sequencer(problem, check, policy).order(target))

    lines = line("s", "a"), switch("a", "b"), line("s", "x"), line("s", "c")
    loads = load("a", 100), load("b", 100), load("c", 100)
    feeder = Sketch(tmp_path, *lines, tie("x", "b"), tie("a", "c"), *loads)
    run = gridmend.run(feeder.scenario(at(0, trip="line.s_c")), False, strategy=Both)
    assert (run.actions["action"][0], len(run.actions), run.summary.unserved_kwh) == (first, 3, 0)
