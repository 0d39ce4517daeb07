"""Each rule that rejects or prefers a plan, on plain plans, and the pool that applies them."""

from dataclasses import replace

import numpy as np
import pytest
from sketch import Sketch, at, line, load, switch, tie

import gridmend
from gridmend.optimizer.driver import rules
from gridmend.optimizer.driver.plan import Plan, Source
from gridmend.optimizer.driver.pool import PlanPool
from gridmend.optimizer.strategies.mpc import Mpc
from gridmend.optimizer.switching.sheet_times import LostLoad
from gridmend.strategy import Decision

DEMAND_KW = np.array([100.0, 200.0, 400.0])
"""Protection alone serves the first two loads."""


def plan(connected, source=Source.STRATEGY, shed_kw=0.0, after_min=0.0, operations=1, **more):
    """A plan for a feeder that is dark now. An operation is worth 1 kW."""
    connected_kw = DEMAND_KW * connected
    lost_kw = DEMAND_KW.sum() - connected_kw.sum() + shed_kw
    lost = LostLoad((0.0, after_min), (DEMAND_KW.sum(), lost_kw))
    served_kw, cost = DEMAND_KW.sum() - lost_kw, lost_kw + operations
    return Plan(source, served_kw, connected_kw, operations, cost, lost, Decision(()), **more)


def quick(connected, **keys):
    return plan(connected, Source.QUICK_SEARCH, **keys)


def by(found=None):
    return rules.Yardstick(300.0, DEMAND_KW * [1, 1, 0], 60.0, 0.5, 0.5, found)


@pytest.mark.parametrize(
    ("own", "found", "rejected"),
    [
        (plan([1, 1, 0]), None, False),
        (plan([1, 1, 0], shed_kw=1), None, True),
        (plan([1, 1, 0], shed_kw=50), quick([1, 1, 0], shed_kw=50), False),  # the limits ask for it
        (plan([1, 1, 0], shed_kw=51), quick([1, 1, 0], shed_kw=50), True),
        (plan([0, 1, 0]), quick([1, 1, 0], after_min=30), False),  # 200 kWh served against 150
        (plan([0, 1, 0]), quick([1, 1, 0], after_min=10), True),  # 200 against 250
    ],
)
def test_the_floor_of_served_load(own, found, rejected):
    assert bool(rules.floor_of_served_load(own, by(found))) == rejected


@pytest.mark.parametrize(
    ("own", "found", "rejected"),
    [
        (plan([0, 1, 0]), quick([1, 1, 0], shed_kw=150), True),
        (plan([0, 1, 0]), quick([1, 0, 0]), False),
        (plan([1, 1, 0], shed_kw=200), quick([1, 1, 0]), False),
    ],
)
def test_no_needless_disconnection(own, found, rejected):
    assert bool(rules.no_needless_disconnection(own, by(found))) == rejected


@pytest.mark.parametrize(
    ("own", "found", "rejected"),
    [
        (plan([0, 0, 1]), quick([1, 1, 1]), True),
        (plan([0, 0, 1]), quick([1, 1, 0]), False),
        (plan([1, 1, 0]), quick([1, 1, 1]), False),
    ],
)
def test_no_cut_off_for_less(own, found, rejected):
    assert bool(rules.no_cut_off_for_less(own, by(found))) == rejected


def chosen(*plans):
    """The source of the best plan, and the rule that spoke last on the first plan."""
    pool = PlanPool(rules.HARM_RULES, by())
    for one in plans:
        pool.add(one)
    best = pool.best()
    return best.source, pool.candidates([best.source])[0].rule


NORMAL = plan([1, 1, 1], Source.RETURN_TO_NORMAL, after_min=30)
ALL = quick([1, 1, 1])


@pytest.mark.parametrize(
    ("plans", "source", "rule"),
    [
        ((NORMAL, plan([1, 1, 1], after_min=1)), "strategy", "restore_before_returning"),
        ((NORMAL, plan([1, 1, 1], after_min=30)), "return to normal", "return_to_normal"),
        ((NORMAL, plan([1, 1, 0], operations=0)), "return to normal", "return_to_normal"),
        ((ALL, plan([1, 1, 0], cut_short=True)), "quick search", "better_than_unfinished_search"),
        ((ALL, plan([1, 1, 1], cut_short=True)), "strategy", "strategy_decides"),
        ((ALL, plan([1, 1, 0], lacks_phases=True)), "quick search", "restore_lost_phases"),
        ((ALL, plan([1, 1, 0])), "strategy", "strategy_decides"),
        ((plan([1, 0, 0]), ALL), "quick search", "floor_of_served_load"),
    ],
)
def test_the_first_rule_that_speaks_decides(plans, source, rule):
    assert chosen(*plans) == (source, rule)


def test_a_plan_is_not_rejected_for_a_target_that_no_safe_order_reaches():
    out_of_reach = replace(ALL, put_in_order=lambda: quick([1, 0, 0]))
    assert chosen(out_of_reach, plan([0, 1, 0]))[0] == "strategy"


def test_the_quick_search_is_not_put_in_order_while_the_strategy_does_no_harm():
    assert chosen(replace(ALL, put_in_order=lambda: 1 / 0), plan([1, 1, 1]))[0] == "strategy"


def two_outages(folder):
    lines = switch("s", "a"), switch("s", "b"), line("s", "x"), tie("x", "a"), tie("x", "b")
    return Sketch(folder, *lines, load("a", 100), load("b", 100))


def test_a_new_rule_holds_for_every_proposer(tmp_path):
    """The way back takes two transfers of two operations, so it is spread over two steps."""

    def few_operations(plan, by):
        return "it takes more than two operations" if plan.operations > 2 else None

    class Patient(Mpc):
        harm_rules = (*Mpc.harm_rules, few_operations)

    trips = [at(0, trip=f"line.s_{bus}") for bus in "ab"]
    repairs = [at(1, repair=f"line.s_{bus}") for bus in "ab"]
    scenario = two_outages(tmp_path).scenario(*trips, *repairs, hours=4)
    run = gridmend.run(scenario, False, strategy=Patient)
    assert list(run.actions.groupby("step").size()) == [2, 2, 2]
    assert run.summary.unserved_kwh == 0


def test_plan_lists_its_candidates_and_a_run_records_them(tmp_path, cli):
    feeder = two_outages(tmp_path)
    table = feeder.plan(at(0, trip="line.s_a")).candidates
    assert table[["source", "served_kw", "operations", "chosen", "rule"]].values.tolist() == [
        ["quick search", 200, 1, False, "strategy_decides"],
        ["strategy", 200, 1, True, "strategy_decides"],
    ]
    recorded = feeder.run(at(0, trip="line.s_a")).decisions[0]["candidates"]
    assert recorded == table.to_dict("records")
    assert "Chosen: the strategy's own plan goes first" in cli("plan", "tiny", "--why").words
