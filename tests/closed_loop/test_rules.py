"""Protection, cells, phases, loops and network limits, one behaviour a case."""

import math

import pytest
from oracle import compiled
from rule_checker import Replay, operations
from sketch import (
    KV,
    Sketch,
    at,
    diesel,
    far_voltage_pu,
    line,
    load,
    served_kw,
    sheet,
    switch,
    tie,
)

import gridmend


@pytest.fixture
def ring(tmp_path):
    """s -/- a -/- b --- c --- d -/- e, and a tie from s to e. Each load is a power of two."""
    return Sketch(
        tmp_path,
        *(switch("s", "a"), switch("a", "b"), line("b", "c"), line("c", "d"), switch("d", "e")),
        tie("s", "e"),
        *(load(bus, 10 * 2**k) for k, bus in enumerate("abcde")),
    )


def test_protection_opens_the_nearest_device_above_a_fault(ring):
    plan = ring.plan(at(0, fault="c-d"))
    assert plan.protection == ("open line.a_b",)
    assert sheet(plan) == ["open line.d_e", "close line.s_e"]


def test_protection_follows_the_present_direction_of_supply(ring):
    run = ring.run(at(0, trip="s-a"), at(1, fault="b-c"), hours=2)
    assert operations(run) == ["controller close line.s_e", "protection open line.d_e"]
    assert list(run.steps["served_kw"]) == [310, 160]


def test_protection_stops_a_source_that_has_no_device_before_the_fault(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a"), load("a", 100))
    run = feeder.run(at(0, fault="s-a"), at(1, repair="s-a"), hours=2)
    assert operations(run) == ["protection stop vsource.source", "controller start vsource.source"]
    assert list(run.steps["served_kw"]) == [0, 100]


def test_a_fault_on_a_switch_is_cleared_by_that_switch(ring):
    plan = ring.plan(at(0, fault="a-b"))
    assert plan.protection == ("open line.a_b",)
    assert (sheet(plan), plan.served_kw) == (["close line.s_e"], 310)


def test_a_fault_keeps_its_cell_dead_until_it_is_repaired(ring):
    run = ring.run(at(0, fault="c-d"), at(2, repair="c-d"), hours=3, ders=[diesel("b", 500)])
    assert list(run.steps["served_kw"]) == [170, 170, 310]
    Replay(run).check()


def test_a_fault_that_is_cut_clear_frees_its_cell_but_not_its_line(ring):
    run = ring.run(at(0, fault="c-d"), at(1, clear="c-d"), hours=2)
    assert list(run.steps["served_kw"]) == [170, 310]
    assert "line.c_d" not in Replay(run).check().closed


def test_a_trip_leaves_both_ends_usable(ring):
    plan = ring.plan(at(0, trip="c-d"))
    assert (plan.protection, sheet(plan), plan.served_kw) == ((), ["close line.s_e"], 310)


def test_the_crew_reconnects_a_line_without_a_switch_after_the_tie_opens(ring):
    run = ring.run(at(0, trip="c-d"), at(1, repair="c-d"), hours=2)
    assert operations(run, 1) == ["controller open line.s_e", "crew close line.c_d"]
    assert run.summary.switch_operations == 2


def test_a_damaged_tie_is_not_used_until_it_is_repaired(ring):
    run = ring.run(at(0, trip="s-e"), at(0, trip="c-d"), at(1, repair="s-e"), hours=2)
    assert list(run.steps["served_kw"]) == [70, 310]


def test_only_operable_switches_are_operated(ring):
    plan = ring.plan(at(0, trip="c-d"), switches={"operable": ["a-b"]})
    assert (sheet(plan), plan.served_kw) == ([], 70)


def test_a_healthy_feeder_is_left_alone_though_another_state_has_less_loss(tmp_path):
    feeder = Sketch(tmp_path, line("s", "a", 5), switch("a", "b"), tie("s", "b"), load("b", 1000))
    run = feeder.run(hours=2, ders=[diesel("b", 2000)])
    assert run.actions.empty
    assert list(run.ders["p_kw"]) == [0, 0]


def test_protection_alone_uses_no_tie_and_recloses_after_the_repair(ring):
    scenario = ring.scenario(
        at(0, fault="c-d"), at(2, repair="c-d"), hours=3, ders=[diesel("e", 500)]
    )
    run = gridmend.run(scenario, ring.folder / "run", strategy="none", report=False)
    assert list(run.steps["served_kw"]) == [10, 10, 310]
    assert operations(run) == ["protection open line.a_b", "crew close line.a_b"]
    assert (run.summary.switch_operations, run.summary.unserved_kwh) == (0, 600)


class TestPhases:
    @pytest.fixture
    def feeder(self, tmp_path):
        return Sketch(
            tmp_path,
            *(line("s", "a"), switch("a", "b", phases="2"), tie("s", "b", phases="2")),
            *(load("a", 300, phases="2"), load("b", 50, phases="2")),
        )

    def test_a_single_phase_tie_energises_a_single_phase_cell_but_no_other(self, feeder):
        plan = feeder.plan(at(0, trip="s-a"))
        assert sheet(plan) == ["open line.a_b", "close line.s_b"]
        assert served_kw(plan) == {"b": 50}

    def test_a_single_phase_diesel_forms_no_three_phase_island(self, feeder):
        plan = feeder.plan(at(0, trip="s-a"), at(0, trip="s-b"), ders=[diesel("b", 1000)])
        assert sheet(plan) == ["open line.a_b", "start der.diesel"]
        assert served_kw(plan) == {"b": 50}

    def test_a_bank_of_single_phase_switches_is_no_loop(self, tmp_path):
        bank = [tie("x", "a", phases=phase, name=f"pole{phase}") for phase in "123"]
        feeder = Sketch(tmp_path, line("s", "a"), line("s", "x"), *bank, load("a", 300))
        run = feeder.run(at(0, trip="s-a"))
        assert run.steps["served_kw"][0] == 300
        assert run.nodes["v_pu"].min() > 0.99

    def test_parallel_switches_between_two_cells_are_a_loop(self, tmp_path):
        """Each tie carries 30 A. Both loads take 46 A, which the two could share."""
        feeder = Sketch(
            tmp_path,
            *(line("s", "a"), line("a", "b"), line("s", "x"), load("a", 500), load("b", 500)),
            *(tie("x", "a", 1, extra="normamps=30"), tie("s", "b", 1, extra="normamps=30")),
        )
        plan = feeder.plan(at(0, trip="s-a"), loads={"shedding": "breaker"})
        assert (plan.switch_operations, plan.served_kw) == (1, 500)

    def test_of_two_ties_between_the_same_buses_only_one_closes(self, tmp_path):
        ties = [tie("x", "a", 1, name=name, extra="normamps=30") for name in ("one", "two")]
        loads = [load("a", 500, name=name) for name in ("one", "two")]
        feeder = Sketch(tmp_path, line("s", "a"), line("s", "x"), *ties, *loads)
        plan = feeder.plan(at(0, trip="s-a"), loads={"shedding": "breaker"})
        assert (plan.switch_operations, plan.served_kw) == (1, 500)


class TestRatings:
    @staticmethod
    def restored_kw(folder, extra="", **keys):
        """The tie would carry 463 A."""
        elements = (line("s", "a"), line("s", "x"), tie("x", "a", extra=extra), load("a", 10000))
        return Sketch(folder, *elements).plan(at(0, trip="s-a"), **keys).served_kw

    def test_the_default_400_a_is_no_rating(self, tmp_path):
        assert self.restored_kw(tmp_path) == 10000

    def test_400_a_stated_in_the_file_is_a_rating(self, tmp_path):
        assert self.restored_kw(tmp_path, "normamps=400") == 0

    def test_a_rating_of_the_scenario_is_enforced(self, tmp_path):
        assert self.restored_kw(tmp_path, limits={"ratings_a": {"s-x": 400}}) == 0

    def test_continuous_shedding_fills_the_rating(self, tmp_path):
        most_kw = math.sqrt(3) * KV * 400 - 3 * 400**2 * 0.101 / 1000
        restored_kw = self.restored_kw(tmp_path, "normamps=400", loads={"shedding": "continuous"})
        assert 0.995 * most_kw <= restored_kw <= most_kw


class TestAFeederOutsideItsLimitsWhenHealthy:
    """Bus a is at 0.9419 pu, and 0.005 pu lower with 135 kW more."""

    @staticmethod
    def feeder(folder, neighbour_kw):
        elements = (line("s", "a", 5), load("a", 1700), line("s", "b"), load("b", neighbour_kw))
        return Sketch(folder, *elements, tie("a", "b"))

    def test_it_is_left_alone_and_listed_once(self, tmp_path):
        run = self.feeder(tmp_path, 100).run(
            hours=3, loads={"shedding": "continuous"}, limits={"ratings_a": {"s-a": 50}}
        )
        assert run.actions.empty
        assert (run.summary.unserved_kwh, run.summary.ac_violations) == (0, 0)
        assert sorted(set(run.healthy_violations["place"])) == ["a.1", "a.2", "a.3", "line.s_a"]
        assert len(run.healthy_violations) == 4

    @pytest.mark.parametrize(("moved_kw", "allowed"), [(120, True), (150, False)])
    def test_its_voltage_may_get_worse_by_the_tolerance_only(self, tmp_path, moved_kw, allowed):
        worse_pu = far_voltage_pu(1700, 5) - far_voltage_pu(1700 + moved_kw, 5)
        assert (worse_pu < 0.005) == allowed
        feeder = Sketch(
            tmp_path,
            *(line("s", "m", 1), line("m", "a", 4), load("a", 1700)),
            *(line("s", "b"), load("b", 5 * moved_kw), tie("m", "b")),
        )
        assert ("b" in served_kw(feeder.plan(at(0, trip="s-b")))) == allowed

    def test_a_node_that_was_within_its_limits_gets_no_excuse(self, tmp_path):
        plan = self.feeder(tmp_path, 10).plan(at(0, trip="s-b"))
        assert served_kw(plan) == {"a": 1700}


def test_ungrounded_buses_are_judged_line_to_line(tmp_path):
    """A cable's uneven capacitance to earth shifts the neutral of the delta system."""
    feeder = Sketch(
        tmp_path,
        f"New Transformer.t buses=(s d) conns=(delta delta) kvs=({KV} 4.16) kvas=(5000 5000) xhl=1",
        *(line("d", "a"), line("d", "x"), tie("x", "a")),
        "New Line.cable bus1=a bus2=far rmatrix=(1 | 0 1 | 0 0 1) xmatrix=(1 | 0 1 | 0 0 1)"
        " cmatrix=(300 | 0 100 | 0 0 100)",
        "New Load.a bus1=a conn=delta kv=4.16 kw=500 kvar=0",
    )
    run = feeder.run(at(0, trip="d-a"))
    dss = compiled(gridmend.export(run, 0, tmp_path / "step.dss").read_text())
    dss.Circuit.SetActiveBus("a")
    to_earth_pu, parts = dss.Bus.puVmagAngle()[::2], dss.Bus.puVLL()
    between_pu = sorted(map(math.hypot, parts[::2], parts[1::2]))
    nodes = run.nodes[run.nodes["bus"] == "a"]

    assert min(to_earth_pu) < 0.9
    assert nodes["line_to_line"].all()
    assert sorted(nodes["v_pu"]) == pytest.approx(between_pu, abs=1e-4)
    assert (run.steps["served_kw"][0], run.summary.ac_violations) == (500, 0)
    assert run.healthy_violations.empty
