"""Slow switches are ordered ahead where the next step's load would make a transfer unsafe.

The tie carries 1,477 kW at 0.95 pu. Loads a and b take 1,400 kW, and 1,680 kW from minute 60.
"""

import pytest
from sketch import Sketch, at, line, load, switch, tie

LOST = at(0, trip="line.s_a")


@pytest.fixture
def run(tmp_path):
    def run(*events, others=(), **keys):
        elements = line("s", "a"), tie("s", "a", 5, name="far"), switch("a", "b"), *others
        feeder = Sketch(tmp_path, *elements, load("a", 1000), load("b", 400))
        keys |= {"profiles": {"rising": {"values": [1, 1.2], "step": "1h"}}}
        keys |= {"loads": {"profile": "rising"}, "switches": {"remote_time": "20min"}}
        return feeder.run(*events, hours=2, **keys)

    return run


def later(run):
    rows = run.actions[run.actions["step"] == 1]
    return list(zip(rows["at_min"], rows["action"], rows["element"], strict=True))


@pytest.mark.parametrize("strategy", ["mpc", "heuristic", "vts", "rrom", "mcb"])
def test_a_transfer_is_cut_back_in_the_minute_that_the_load_rises(run, strategy):
    result = run(LOST, controller={"strategy": strategy, "horizon": "1h"})
    assert result.summary.ac_violations == 0
    assert result.steps["served_kw"][1] == 1200


def test_load_is_served_until_then_and_the_record_says_what_stood_by(run):
    result = run(LOST)
    assert result.steps["served_kw"][0] == 1400
    assert result.decisions[0]["facts"]["standby"] == "open line.a_b"
    assert later(result) == [(60, "open", "line.a_b")]


def test_load_is_moved_to_another_tie_if_there_is_one(run):
    result = run(LOST, others=[tie("s", "b", 5)], controller={"horizon": "0min"})
    assert (result.steps["unserved_kwh"][1], result.summary.ac_violations) == (0, 0)


def test_a_switch_on_standby_stays_as_it_is_if_the_load_is_lost_first(run):
    others = line("a", "c"), load("c", 50)
    result = run(LOST, at(1, trip="a-b"), others=others)
    assert "standby" in result.decisions[0]["facts"]
    assert (later(result), result.steps["served_kw"][1]) == ([], 1260)


def test_with_the_last_repair_announced_the_way_back_stands_by(run):
    result = run(LOST | {"expected_repair": "1h"}, at(1, repair="line.s_a"))
    assert later(result) == [(60, "open", "line.far"), (60, "close", "line.s_a")]
    assert (result.steps["unserved_kwh"][1], result.summary.ac_violations) == (0, 0)


def test_a_repair_that_is_late_leaves_the_cure_that_counts_on_none(run):
    result = run(LOST | {"expected_repair": "1h"})
    assert (later(result), result.summary.ac_violations) == ([(60, "open", "line.a_b")], 0)
