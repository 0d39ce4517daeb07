"""Other people's feeders, unchanged: a healthy step, and then a fault on a main line."""

import pytest
from reachable import reachable_loads, served_loads
from shared_data import SHARED, needs_shared

import gridmend


def case(master, fault, *, tie_helps=False, all_lines=False, added=()):
    return pytest.param(master, f"line.{fault}", tie_helps, all_lines, added, id=master)


@needs_shared
@pytest.mark.parametrize(
    ("master", "fault", "tie_helps", "all_lines", "added"),
    [
        case(
            "epri/13Bus/IEEE13Nodeckt.dss", "670671",
            tie_helps=True, all_lines=True, added=[("632", "680")],
        ),
        case("epri/34Bus/ieee34Mod1.dss", "l17", all_lines=True),
        case(
            "epri/37Bus/ieee37.dss", "l14",
            tie_helps=True, all_lines=True, added=[("732", "733")],
        ),
        case("epri/123Bus/IEEE123Switches.dss", "l67", tie_helps=True),
        case("epri/123Bus/IEEE123Master.dss", "l67"),
        case("epri/123Bus/Run_IEEE123Bus.DSS", "l52"),
        case("epri/8500-Node/Master.dss", "ln5473349-1"),
        case("epri/ckt5/Master_ckt5.dss", "mdv201_hn_2_499_abc834"),
        case(
            "ldrestoration/ieee9500/Master-unbal-initial-config.dss", "ln5860423-1",
            tie_helps=True,
        ),
        case("ldrestoration/smart-ds/Master.dss", "sb8_p1rhs0_1247_40", tie_helps=True),
        case("onm/ieee13_feeder.dss", "702703", tie_helps=True),
    ],
)  # fmt: skip
def test_a_healthy_feeder_is_left_alone_and_a_fault_costs_only_what_it_cuts_off(
    tmp_path, master, fault, tie_helps, all_lines, added
):
    scenario = {
        "feeder": str(SHARED / "public-feeders" / master),
        "duration": "30min",
        "switches": {
            "operable": "all_lines" if all_lines else "declared",
            "add": [{"between": list(pair), "r_ohm": 0.03, "x_ohm": 0.06} for pair in added],
        },
        "events": [{"at": "15min", "fault": fault}],
    }
    run = gridmend.run(scenario, tmp_path / "run", report=False)
    healthy = run.steps.iloc[0]
    assert healthy.served_kw == pytest.approx(healthy.demand_kw)
    assert run.actions.query("step == 0").empty
    assert (run.summary.caused_violations, run.summary.fallbacks) == (0, 0)
    service_drop = "overload at line.tpx"
    assert all(v.startswith(service_drop) for v in run.steps["worst_violation"].dropna())

    assert "no known reason" not in (run.folder / "manifest.json").read_text()

    script = (run.folder / "feeder.dss").read_text()
    expected = reachable_loads(script, fault, all_lines, added)
    assert served_loads(run, 1) == expected
    assert (reachable_loads(script, fault, all_lines, ties=False) < expected) == tie_helps
    faulted = run.lines[(run.lines["step"] == 1) & (run.lines["line"] == fault)]
    assert list(faulted["p_kw"]) == pytest.approx([0, 0, 0], abs=1e-3)


IEEE34 = str(SHARED / "public-feeders/epri/34Bus/ieee34Mod1.dss")


@needs_shared
def test_taps_that_suit_only_a_part_of_a_load_do_not_end_the_search():
    """Of the 1,769 kW, the 450 kW behind the transformer to bus 890 are too much when cold."""
    loads = {"shedding": "breaker", "cold_pickup": {"peak": 1.3}}
    scenario = {"feeder": IEEE34, "duration": "15min", "blackout": "1h", "loads": loads}
    plan = gridmend.plan(scenario, overrides={"controller.horizon": "15min"})
    assert (plan.served_kw, plan.fallback) == (pytest.approx(1769 - 450), None)


@needs_shared
@pytest.mark.parametrize(
    ("strategy", "fault", "keys"),
    [
        ("mpc", "l13", {"loads.shedding": "continuous", "regulators.control": "local"}),
        ("ddr", "l11", {"loads.profile": "rts-summer-weekday", "capacitors.switchable": "all"}),
    ],
)
def test_a_source_at_the_limit_and_a_long_feeder_do_not_upset_the_solver(strategy, fault, keys):
    switches = {"operable": "all_lines", "remote_time": "1min"}
    scenario = {"feeder": IEEE34, "start": "12:30", "duration": "30min", "step": "30min"}
    scenario |= {"switches": switches, "events": [{"at": 0, "fault": f"line.{fault}"}]}
    plan = gridmend.plan(scenario, strategy=strategy, overrides=keys | {"controller.horizon": "2h"})
    assert plan.fallback is None
