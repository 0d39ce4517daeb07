"""Checks a run against the physical rules, from the files in its folder alone."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from oracle import LIVE_PU, Unphysical, Wiring, compiled, current_a, voltages_pu
from ruamel.yaml import YAML

import gridmend

SWITCHING = ("open", "close", "start", "stop")


def operations(run, step=None):
    """Such as "controller close line.tie"."""
    rows = run.actions[run.actions["action"].isin(SWITCHING)]
    rows = rows if step is None else rows[rows["step"] == step]
    return [f"{row.by} {row.action} {row.element}" for row in rows.itertuples()]


class Replay:
    """Follows events.csv and actions.csv on a graph of the run's feeder."""

    def __init__(self, run):
        self.run = run
        self.scenario = scenario = YAML(typ="safe").load(run.folder / "scenario.yaml")
        self.wiring = wiring = Wiring.read((run.folder / "feeder.dss").read_text())
        self.ders = {f"der.{der['name']}": der for der in scenario.get("ders", [])}
        self.bus_of = wiring.sources | {name: der["bus"] for name, der in self.ders.items()}
        self.operable = wiring.declared
        if scenario["switches"]["operable"] == "all_lines":
            self.operable = {name for name in wiring.ends if name.startswith("line.")}
        self.synchronising = set(scenario["switches"].get("synchronising", []))
        self.closed, self.forming = set(wiring.normally_closed), set(wiring.sources)
        self.damage = {}

    def check(self):
        """Asserts the rules after every operation, and the tables at the end of every step."""
        run = self.run
        for step in range(run.summary.steps):
            for event in run.events[run.events["step"] == step].itertuples():
                self._suffer(event.kind, event.element)
            actions = run.actions[run.actions["step"] == step]
            assert not actions["action"].str.startswith("block").any(), f"step {step}"
            try:
                self._follow(list(actions[actions["action"].isin(SWITCHING)].itertuples()))
                self._check_tables(step)
            except AssertionError as error:
                error.add_note(f"in step {step}: {operations(run, step)}")
                raise
        return self

    def _suffer(self, kind, name):
        self.damage[name] = kind
        if kind == "repair":
            del self.damage[name]
        elif kind != "fault":
            self.closed.discard(name)
            self.forming.discard(name)

    def _follow(self, actions):
        while actions and actions[0].by == "protection":
            action = actions.pop(0)
            # A later event of this step may have taken out what protection had just switched off.
            if self.damage.get(action.element, "fault") == "fault":
                self._operate(action)
        self._sources()
        while actions:
            self._operate(action := actions.pop(0))
            if action.action == "close" and action.element in self.synchronising and actions:
                try:
                    self._sources()
                except Unphysical:
                    assert actions[0].action == "stop"
                    self._operate(actions.pop(0))
            self._sources()

    def _operate(self, action):
        name = action.element
        if action.action in ("close", "start"):
            assert name not in self.damage, f"{name} is damaged"
            assert name not in self.closed | self.forming, f"{name} is on already"
        if action.action == "start":
            assert name in self.wiring.sources or self.ders[name]["forming"]
            self.forming.add(name)
        elif action.action == "stop":
            self.forming.remove(name)
        elif action.action == "open":
            assert name in self.operable, f"{name} has no switch"
            self.closed.remove(name)
        else:
            by_crew = action.by == "crew" and name not in self.wiring.normally_open
            assert name in self.operable or by_crew, f"{name} has no switch"
            self.closed.add(name)

    def _sources(self):
        grid_forming_sources = {name: self.bus_of[name] for name in self.forming}
        source_of = self.wiring.islands(self.closed, grid_forming_sources)
        cells = self.wiring.graph(self.closed - self.operable)
        for name in (name for name, kind in self.damage.items() if kind == "fault"):
            if name in self.closed or name in self.bus_of:
                bus = self.bus_of.get(name) or self.wiring.ends[name][0]
                assert not nx.node_connected_component(cells, bus) & source_of.keys(), name
        return source_of

    def _check_tables(self, step):
        run, source_of = self.run, self._sources()
        nodes, lines, loads, ders = (
            table[table["step"] == step] for table in (run.nodes, run.lines, run.loads, run.ders)
        )
        live = nodes[nodes["source"].notna()]
        assert dict(zip(live["bus"], live["source"], strict=True)) == source_of
        assert list(nodes["v_pu"] > LIVE_PU) == list(nodes["bus"].isin(list(source_of)))
        assert set(lines["line"][lines["closed"]]) == self.closed
        assert set(ders["der"][ders["forming"]]) == self.forming - set(self.wiring.sources)
        assert run.steps["islands"][step] == len(self.forming)

        share = (loads["served_kw"] / loads["demand_kw"]).to_numpy()
        supplied = loads["bus"].isin(list(source_of)).to_numpy()
        assert np.all((share >= 0) & (share <= supplied))
        assert np.allclose(loads["drawn_kw"][share == 0], 0, atol=1e-3)
        if self.scenario["loads"]["shedding"] == "none":
            assert np.array_equal(share, supplied)
        if self.scenario["loads"]["shedding"] == "breaker":
            assert set(share) <= {0, 1}
        idle = ders[ders["source"].isna() | ders["der"].isin(list(self.damage))]
        assert np.allclose(idle[["p_kw", "q_kvar"]], 0, atol=1e-3)


def assert_energy_adds_up(run, hours):
    steps, loads, summary = run.steps, run.loads, run.summary
    by_step = loads.groupby("step")
    for column in ("demand_kw", "served_kw", "drawn_kw"):
        assert list(by_step[column].sum()) == pytest.approx(list(steps[column]))
    unserved_kwh = hours * (loads["demand_kw"] - loads["served_kw"])
    assert summary.demand_kwh == pytest.approx(hours * loads["demand_kw"].sum())
    assert summary.served_kwh == pytest.approx(hours * loads["served_kw"].sum())
    assert summary.unserved_kwh == pytest.approx(unserved_kwh.sum(), abs=1e-6)
    assert summary.weighted_unserved_kwh == pytest.approx(unserved_kwh @ loads["weight"], abs=1e-6)
    commanded = ("controller open", "controller close")
    assert summary.switch_operations == sum(o.startswith(commanded) for o in operations(run))


def assert_ders_keep_to_their_ratings(run, ders, hours):
    """Within 0.1 %, the plant's tolerance."""
    for der in ders:
        rows = run.ders[run.ders["der"] == f"der.{der['name']}"]
        p_kw, kva = rows["p_kw"].to_numpy(), der.get("kva", der["kw"])
        slack_kw = 1e-3 * kva
        assert np.all(np.hypot(p_kw, rows["q_kvar"]) <= kva + slack_kw), der
        assert np.all(np.abs(p_kw) <= der["kw"] + slack_kw), der
        if der["kind"] != "battery":
            assert np.all((p_kw >= -slack_kw) & (p_kw <= rows["available_kw"] + slack_kw)), der
            continue
        drained_kwh = hours * np.where(p_kw > 0, p_kw / der["efficiency"], p_kw * der["efficiency"])
        stored_kwh = der["kwh"] * der["soc"] - np.cumsum(drained_kwh)
        assert list(rows["stored_kwh"]) == pytest.approx(list(stored_kwh), abs=slack_kw), der
        assert stored_kwh.min() >= der["kwh"] * der["min_soc"] - slack_kw, der
        assert stored_kwh.max() <= der["kwh"] + slack_kw, der


def solve_export(run, step):
    """Plain OpenDSS on an exported step, once its voltages are found to be the recorded ones."""
    path = gridmend.export(run, step, run.folder.with_name(f"{run.folder.name}.dss"))
    dss = compiled(path.read_text())
    assert dss.Solution.Converged()
    nodes = run.nodes[(run.nodes["step"] == step) & ~run.nodes["line_to_line"]]
    solved_pu = pd.Series(voltages_pu(dss))[nodes["node"]]
    assert list(solved_pu) == pytest.approx(list(nodes["v_pu"]), abs=1e-4), f"step {step}"
    return dss


def assert_power_balances(run, step, dss):
    """What the grid and the DERs give is what the loads draw and the lines lose."""
    given_kw = run.ders["p_kw"][run.ders["step"] == step].sum()
    for name in dss.Vsources.AllNames():
        if not name.startswith("gridmend"):
            dss.Circuit.SetActiveElement(f"vsource.{name}")
            given_kw -= sum(dss.CktElement.Powers()[:6:2])
    row = run.steps.iloc[step]
    assert given_kw == pytest.approx(row["drawn_kw"] + row["loss_kw"], abs=0.5), f"step {step}"


def assert_within_limits(run, step, dss, limits):
    excused = set(run.healthy_violations["place"])
    for node, v_pu in voltages_pu(dss).items():
        if v_pu > LIVE_PU and node not in excused:
            assert limits["vmin_pu"] - 1e-4 <= v_pu <= 1.05 + 1e-4, (step, node)
    for line, rating_a in limits["ratings_a"].items():
        assert line in excused or current_a(dss, line) <= 1.001 * rating_a, (step, line)
