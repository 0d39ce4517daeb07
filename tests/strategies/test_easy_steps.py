"""`mpc` builds no model that cannot change its plan, and still notices every change."""

import re

import pytest
import small_districts as districts

import gridmend
from gridmend.optimizer.driver.driver import Driver
from gridmend.optimizer.models import look_ahead

from benchmarks.common.district import Variant, district, one_fault

FAULT = {"at": 0, "fault": "a1-a2"}


@pytest.fixture
def searched_steps(monkeypatch):
    steps, decide = [], Driver.decide

    def noting(self, situation, *rest):
        steps.append(situation.step)
        return decide(self, situation, *rest)

    monkeypatch.setattr(Driver, "decide", noting)
    return steps


def stepped(**keys):
    scenario = {"feeder": "tiny", "duration": "8h", "step": "1h", "events": [FAULT]} | keys
    simulation = gridmend.Simulation(scenario, record=False)
    return [simulation.step() for _ in range(8)]


def test_a_decision_stands_until_the_damage_changes(searched_steps):
    results = stepped(events=[FAULT, {"at": "5h", "repair": "a1-a2"}])
    assert searched_steps == [0, 1, 5, 6]
    assert len({round(result.unserved_kwh, 6) for result in results[:5]}) == 1
    assert results[5].unserved_kwh == 0


def test_a_change_of_load_is_decided_anew(searched_steps):
    stepped(start="06:00", loads={"profile": "rts-summer-weekday"})
    assert searched_steps[:5] == [0, 1, 2, 3, 4]


def test_a_battery_that_runs_down_is_decided_in_every_step(searched_steps):
    battery = {"name": "b", "kind": "battery", "bus": "a4", "kw": 2000, "kwh": 90000}
    events = [FAULT, {"at": 0, "trip": "line.tie"}]
    stepped(ders=[battery | {"forming": True, "soc": 1}], events=events)
    assert searched_steps == list(range(8))


def test_a_plan_that_lasts_through_the_horizon_needs_no_look_ahead(monkeypatch):
    monkeypatch.setattr(look_ahead, "build_horizon", None)
    results = stepped(start="06:00", loads={"profile": "rts-summer-weekday"})
    assert sum("close line.tie" in action for r in results for action in r.actions) == 1


@pytest.mark.parametrize("line", ["line.s0a_l0", "line.s0b_l0", "line.s1a_l1", "line.s3b_l2"])
def test_an_easy_outage_among_many_switches_takes_the_fewest_operations(tmp_path, line):
    """A trip leaves one dark section, which any of its ties can feed."""
    keys = {"switches": {"operable": "all_lines"}}
    scenario = districts.scenario(tmp_path, [{"at": 0, "trip": line}], 10_000, keys)
    plan = gridmend.plan(scenario)
    assert plan.served_kw == pytest.approx(30 * districts.SECTION_KW)
    assert (plan.switch_operations, plan.facts["stopped"]) == (1, "proven")


@pytest.mark.slow
def test_a_plan_that_hangs_on_where_regulators_rest_gives_way_to_one_with_margin(tmp_path):
    """The plan of four operations is safe on the taps that the search finds, and in no order."""
    script = district(1, Variant(True, True, True, switches=60))
    script = re.sub(r"(linecode=hv length=)\S+", r"\g<1>35.63", script)
    script = re.sub(r"pu=1.045 .*", "pu=1.038 mvasc3=23000 mvasc1=23000", script)
    (file := tmp_path / "substation.dss").write_text(script)
    plan = gridmend.plan(one_fault(file))
    assert (plan.fallback, plan.facts["gap_kw"], plan.safe) == (None, 0, True)
    assert plan.facts["stopped"] != "proven"
