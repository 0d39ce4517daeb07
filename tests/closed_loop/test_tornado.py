"""The bundled tornado on IEEE 123, from the first outage to the last repair."""

import networkx as nx
import pytest
from oracle import LIVE_PU, voltages_pu
from rule_checker import (
    Replay,
    assert_energy_adds_up,
    assert_power_balances,
    assert_within_limits,
    solve_export,
)

import gridmend

GRID = "vsource.source"
HOURS = 0.25
TIES = [("151", "300"), ("56", "95"), ("83", "95"), ("49", "250")]


@pytest.fixture(scope="module", params=["ieee123-tornado", "ieee123-tornado-evening"])
def exact(request, tmp_path_factory):
    return gridmend.run(request.param, tmp_path_factory.mktemp("tornado") / "run", report=False)


def sources(run, step):
    """The source of each live bus."""
    nodes = run.nodes[(run.nodes["step"] == step) & run.nodes["source"].notna()]
    return dict(zip(nodes["bus"], nodes["source"], strict=True))


def breaks_a_voltage_limit(run, step):
    excused = set(run.healthy_violations["place"])
    return any(
        v_pu > LIVE_PU and node not in excused and not 0.95 - 1e-4 <= v_pu <= 1.05 + 1e-4
        for node, v_pu in voltages_pu(solve_export(run, step)).items()
    )


def test_every_step_is_safe_without_a_fallback(exact):
    summary = exact.summary
    assert (summary.complete, summary.steps) == (True, 24)
    assert (summary.ac_violations, summary.fallbacks) == (0, 0)
    ends = Replay(exact).wiring.ends | {f"line.sw_{a}_{b}": (a, b) for a, b in TIES}
    for step, lines in exact.lines[exact.lines["closed"]].groupby("step"):
        source_of = sources(exact, step)
        live = nx.Graph(ends[name] for name in lines["line"]).subgraph(source_of)
        assert nx.is_forest(live), f"step {step}"
        assert nx.number_connected_components(live) == len(set(source_of.values()))
    assert_energy_adds_up(exact, HOURS)


def test_diesels_form_islands_until_the_last_repair(exact):
    formed = exact.ders[exact.ders["forming"] & (exact.ders["p_kw"] > 1)]
    assert set(formed["kind"]) == {"diesel"}
    assert set(formed["step"]) == set(range(21))


def test_islands_rejoin_the_grid_as_repairs_allow(exact):
    wiring, events = Replay(exact).wiring, exact.events
    for step in sorted(set(events["step"][events["kind"] == "repair"])):
        latest = events[events["step"] <= step].groupby("element")["kind"].last()
        out = set(latest.index[latest != "repair"])
        graph = wiring.graph(wiring.normally_closed - out)
        graph.add_edges_from(TIES)
        reachable = nx.node_connected_component(graph, wiring.sources[GRID])
        on_grid = {bus for bus, source in sources(exact, step).items() if source == GRID}
        assert on_grid == reachable, f"step {step}"
    last = exact.steps.iloc[-1]
    assert (last.islands, last.served_kw) == (1, pytest.approx(last.demand_kw))


def test_it_serves_more_than_protection_alone(exact, tmp_path):
    alone = gridmend.run(
        exact.folder / "scenario.yaml", tmp_path / "run", strategy="none", report=False
    )
    assert exact.summary.unserved_kwh < alone.summary.unserved_kwh
    assert exact.summary.weighted_unserved_kwh < alone.summary.weighted_unserved_kwh


@pytest.mark.parametrize("step", [0, 3, 7, 9, 14, 21, 23])
def test_plain_opendss_reproduces_an_exported_step(exact, step):
    dss = solve_export(exact, step)
    assert_power_balances(exact, step, dss)
    assert_within_limits(exact, step, dss, {"vmin_pu": 0.95, "ratings_a": {}})


def test_with_forecast_error_the_record_is_what_the_plant_did(tmp_path):
    """`drom` keeps no reserve, so its islands trip."""
    overrides = ["forecast.error=20%", "forecast.independent=1", "seed=0"]
    overrides += ["duration=2h", "controller.strategy=drom"]
    run = gridmend.run("ieee123-tornado", tmp_path / "run", overrides=overrides, report=False)
    assert (run.summary.complete, run.summary.steps) == (True, 8)
    assert_energy_adds_up(run, HOURS)
    assert run.summary.ac_violations == (run.steps["violations"] > 0).sum()
    trips = run.actions.query("by == 'protection' and action == 'stop'")
    assert len(trips)
    for trip in trips.itertuples():
        assert run.steps["violations"][trip.step] > 0
        assert trip.element not in sources(run, trip.step).values()
    for step in range(8):
        assert run.steps["violations"][step] > 0 or not breaks_a_voltage_limit(run, step)
        solved_pu = voltages_pu(solve_export(run, step))
        live = {node.partition(".")[0] for node, v_pu in solved_pu.items() if v_pu > LIVE_PU}
        loads = run.loads[run.loads["step"] == step]
        dead = loads[~loads["bus"].isin(live)]
        assert not dead["served_kw"].any()
        assert len(dead) or step not in set(trips["step"])


def test_without_the_ac_check_the_linear_plan_breaks_limits(tmp_path):
    overrides = ["controller.ac_check=false", "duration=1h"]
    run = gridmend.run("ieee123-tornado", tmp_path / "run", overrides=overrides, report=False)
    assert run.summary.ac_rejections == 0
    assert run.summary.ac_violations > 0
    trips = run.actions.query("by == 'protection' and action == 'stop'")
    for step in run.steps["step"][run.steps["violations"] > 0]:
        assert step in set(trips["step"]) or breaks_a_voltage_limit(run, step)
