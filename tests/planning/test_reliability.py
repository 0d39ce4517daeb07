"""A year's indices against a published system, OpenDSS's RelCalc and hand calculations."""

import csv
import random
from types import SimpleNamespace

import numpy as np
import pytest
from opendssdirect import dss
from planned_feeders import two_feeders
from shared_data import SHARED, needs_shared

import gridmend
from gridmend.cosim.common.prepare import prepare
from gridmend.cosim.results.metrics import Interruptions
from gridmend.optimizer.strategies.mpc import Mpc
from gridmend.scenarios.portable import files_of
from gridmend.studies.planning.course import Course
from gridmend.studies.planning.episodes import solve_fault
from gridmend.studies.planning.year import Year


def year_of(scenario, overrides=()):
    return Year(*prepare(scenario, None, overrides))


def quick(scenario, overrides=()):
    return year_of(scenario, overrides).losses({}).total


@pytest.fixture(scope="module")
def rbts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rbts")
    return gridmend.reliability("rbts2", folder, overrides={"controller.horizon": "0min"})


@pytest.mark.slow
def test_rbts_bus_2_has_its_published_indices(rbts):
    hours = round(rbts.saidi_min / 60, 2), round(rbts.caidi_min / 60, 2)
    assert (round(rbts.saifi, 3), *hours, round(rbts.asai, 6)) == (0.248, 3.61, 14.55, 0.999588)
    assert (round(rbts.eens_kwh), rbts.limits_kwh, rbts.solved, rbts.effects) == (37746, 0, 14, 36)
    assert rbts.faults["eens_kwh"].sum() == pytest.approx(rbts.load_points["eens_kwh"].sum())
    assert rbts.outage_cost is None and "loads.value_of_lost_load" in rbts.warnings[-1]
    assert "saidi-map" in rbts.figures and "37,746 kWh" in repr(rbts)
    replaced = quick("rbts2", {"reliability.rates.transformers.repair": "10h"})
    assert (round(replaced["saidi_min"] / 60, 2), round(replaced["eens_kwh"])) == (0.77, 8844)


@needs_shared
def test_its_load_points_are_within_one_per_cent(rbts):
    with (SHARED / "figures" / "rbts2" / "published_load_points.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["conductor"] == "line"]
    ours = rbts.load_points
    assert list(ours["load"]) == [f"load.{row['load_point'].lower()}" for row in rows]
    for column, theirs, unit in (
        ("saifi", "failures_per_year", 1),
        ("saidi_min", "unavailability_h_per_year", 60),
    ):
        assert list(ours[column]) == pytest.approx([unit * float(r[theirs]) for r in rows], 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_saifi_is_that_of_relcalc_on_a_random_tree(seed, tmp_path):
    draw = random.Random(seed)
    lines = ["New Circuit.r bus1=b0 basekv=12.47"]
    for n in range(1, 16):
        near, unit = draw.randrange(1, n) if n > 1 else 0, draw.choice(["km", "kft", "mi"])
        rate = draw.choice(["", f"faultrate={draw.random():.3f} pctperm={draw.randrange(101)}"])
        lines.append(f"New Line.l{n} bus1=b{near} bus2=b{n} length=0.{n} units={unit} {rate}")
        lines.append(f"New Load.l{n} bus1=b{n} kv=12.47 kw=5 numcust={draw.randrange(1, 50)}")
        if kind := "Recloser" if n == 1 else draw.choice(["", "", "Fuse", "Recloser"]):
            lines.append(f"New {kind}.l{n} monitoredobj=Line.l{n}")
    lines += ["New EnergyMeter.m element=Line.l1", "Set voltagebases=[12.47]", "CalcVoltageBases"]
    (tmp_path / "r.dss").write_text("\n".join(lines))
    engine = dss.NewContext()
    engine("\n".join([*lines, "solve controlmode=off", "relcalc"]))
    engine.Meters.First()
    ours = quick({"feeder": str(tmp_path / "r.dss"), "duration": "1h"})
    assert ours["saifi"] == pytest.approx(engine.Meters.SAIFI())


@pytest.mark.slow
def test_a_tie_that_is_too_weak_at_the_peak_costs_what_it_leaves_dark(tmp_path):
    levels = [{"scale": 1.5, "share": "25%"}, {"scale": 0.5, "share": "75%"}]
    limits = {"ratings_a": {"tie": 20}}  # 440 kW: both loads at the low level, a3 at the peak
    scenario = two_feeders(tmp_path, limits=limits, reliability={"load_levels": levels})
    result = gridmend.reliability(scenario, tmp_path / "out")
    free_kwh = 0.2 * (400 + 600) + 0.1 * (1600 + 300) + 0.3 * (800 + 500)
    held_kwh = 0.25 * 0.2 * 3 * 1.5 * 400
    assert result.limits_kwh == pytest.approx(held_kwh)
    assert result.eens_kwh == pytest.approx(0.75 * free_kwh + held_kwh)
    assert result.outage_cost == pytest.approx(10 * result.eens_kwh)
    a2 = result.load_points.set_index("load").loc["load.a2"]
    assert (a2["saifi"], a2["saidi_min"]) == pytest.approx((0.6, 60 * (0.35 + 0.4 + 0.3)))
    cases = {path: path.stat().st_mtime_ns for path in (result.folder / "cases").iterdir()}
    assert gridmend.reliability(scenario, tmp_path / "out").saidi_min == result.saidi_min
    assert cases == {path: path.stat().st_mtime_ns for path in cases}


@pytest.mark.parametrize(("onward", "dark_h"), [("", 4), ("New Line.on bus1=b1 bus2=stub", 2)])
def test_a_tie_to_a_dead_bus_helps_only_if_another_leads_on(tmp_path, onward, dark_h):
    stub = "Edit Line.tie bus1=stub\nOpen Line.tie 1\n"
    stub += f"{onward} switch=yes\nOpen Line.on 1\n" * bool(onward)
    changes = {"reliability.rates": {"a1": {"per_year": 0}, "a3": {"per_year": 0}}}
    changes |= {"switches.times.on": "2h"} if onward else {}
    found = quick(two_feeders(tmp_path, stub + "CalcVoltageBases"), changes)
    assert found["eens_kwh"] == pytest.approx(0.1 * (1 * 100 + 4 * 400 + dark_h * 200))


def test_the_peaks_switching_serves_a_lower_level_with_taps_of_its_own(tmp_path, monkeypatch):
    regulator = """Edit Vsource.source mvasc3=15 mvasc1=15
        Edit Line.b1 bus1=b0r
        New Transformer.reg buses=[b0 b0r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01
        New RegControl.reg transformer=reg winding=2 vreg=123 band=1 ptratio=60
        Edit Load.b1 kw=1500 pf=0.8
        CalcVoltageBases"""
    levels = [{"scale": 1, "share": "50%"}, {"scale": 0.1, "share": "50%"}]
    case = gridmend.load_case(two_feeders(tmp_path, regulator, reliability={"load_levels": levels}))
    decided, decide = [], Mpc.decide
    monkeypatch.setattr(Mpc, "decide", lambda *given: decided.append(1) or decide(*given))
    peak, night = solve_fault(files_of(case), {}, "line.a2", 240.0)
    assert peak == night and "close line.tie" in night["operations"] and not night["incident"]
    assert len(decided) == 1


def test_remote_switches_make_interruptions_momentary_and_none_restores_nobody(tmp_path):
    remote = quick(two_feeders(tmp_path), {"switches.manual": []})
    assert remote["saifi"] == pytest.approx((0.2 * 10 + 0.1 * 30 + 0.3 * 20) / 100)
    assert remote["saifi"] + remote["maifi"] == pytest.approx(0.6 * 0.6)
    alone = quick(two_feeders(tmp_path), {"controller.strategy": "none"})
    assert alone["eens_kwh"] == pytest.approx(0.6 * 4 * 700)


@pytest.mark.parametrize(("saving", "saifi", "maifi"), [(True, 0.03, 0.09), (False, 0.06, 0)])
def test_a_temporary_fault_blinks_the_feeder_or_blows_its_fuse(tmp_path, saving, saifi, maifi):
    rates = {"lines": {"per_year": 0}, "a3": {"per_km_year": 0.1, "permanent": "50%"}}
    scenario = two_feeders(tmp_path, reliability={"rates": rates, "fuse_saving": saving})
    total = quick(scenario, {"switches.types": {"s2": "fuse"}})
    assert (total["saifi"], total["maifi"]) == pytest.approx((saifi, maifi))


def test_levels_follow_the_profile_and_keep_its_mean(tmp_path):
    values = [0.4] * 10 + [2.0] * 2 + [1.0] * 8
    scenario = two_feeders(tmp_path, profiles={"day": {"values": values, "step": "1h"}})
    levels = year_of(scenario, {"loads.profile": "day"}).levels
    found = np.array([(level.share, level.demand_kw.sum()) for level in levels])
    assert found == pytest.approx(np.array([(0.1, 2000), (0.4, 1000), (0.5, 400)]))


def test_rates_come_from_the_line_then_its_code_then_the_default(tmp_path):
    more = """New LineCode.rated nphases=3 units=km faultrate=0.5 pctperm=50 repair=2
        New Line.coded bus1=b1 bus2=c linecode=rated length=400 units=m
        New Line.feet bus1=c bus2=d linecode=oh length=3280.84 units=ft
        CalcVoltageBases"""
    year = year_of(two_feeders(tmp_path, more))
    found = {r.element: (r.permanent, r.temporary, r.repair_min) for r in year.rates}
    assert found["line.coded"] == pytest.approx((0.1, 0.1, 120))
    assert found["line.feet"] == pytest.approx((0.02, 0.08, 180))
    assert any("OpenDSS's default of 0.1" in text and "line.feet" in text for text in year.doubts)
    assert not year_of(two_feeders(tmp_path)).doubts


@pytest.mark.parametrize(
    ("more", "keys", "message"),
    [
        ("Edit Line.a1 length=2000 units=m", {}, "100 faults a year for a kilometre"),
        ("", {"rates": {"lines": {"per_km_year": 65}}}, "for 100 km or 100 miles, write 0.65"),
        ("", {"rates": {"transformers": {"per_km_year": 1}}}, "Use per_year"),
        ("", {"rates": {"cables": {"per_year": 1}}}, "The kinds are lines, overhead"),
        ("", {"rates": {"lines": {"repair": 5}}}, "has no unit"),
        ("", {"rates": {"lines": {"per_year": 0}}}, "no element ever fails"),
        ("", {"load_levels": [{"share": 0.4}]}, "add up to 40 %"),
    ],
)
def test_a_doubtful_rate_is_refused_with_its_remedy(tmp_path, more, keys, message):
    with pytest.raises(gridmend.InputError, match=message):
        gridmend.reliability(two_feeders(tmp_path, more, reliability=keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_course_counts_interruptions_as_a_run_does():
    draw, one = np.random.default_rng(1), np.ones(1)
    case = SimpleNamespace(customers=one, critical=one > 1, lost_load_per_kwh=None)
    case.recorded_customer_min = None
    for _ in range(100):
        minutes, dark = draw.choice([1, 2, 4, 5, 9], 6), draw.choice([0, 0.25, 0.5, 1, 1], 6)
        run = Interruptions(case, one > 0)
        for length, share in zip(minutes, dark, strict=True):
            run.hold(float(length), 1 - share * one, one)
        starts = np.cumsum(minutes) - minutes
        found = Course.of(zip(starts, dark[:, None], strict=True)).until(minutes.sum())
        assert found.sustained.sum() == pytest.approx(run.metrics().saifi)
        assert found.sustained_min.sum() == pytest.approx(run.metrics().saidi_min)
