"""A user's program, written against commit 7345893. It must keep working as it stands.

The folders beside it are what it wrote with that commit, less their pages and figures.
"""

import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium
import mosaik
import pandas as pd
from matplotlib.figure import Figure

import gridmend
import gridmend.gym
import gridmend.simulators
from gridmend.strategy import Decision, OpenMpc, Stage, State, StrategyError, Switching

# The tie takes ten minutes, and the loads come back cold.
SCENARIO = {
    "name": "stored",
    "feeder": "tiny",
    "start": "10:00",
    "duration": "1h",
    "step": "15min",
    "limits": {"emergency": {"vmin_pu": 0.91}},
    "switches": {"manual": ["tie"], "manual_time": "10min"},
    "loads": {"weights": {"a4": 2}, "cold_pickup": {"peak": 1.1}, "value_of_lost_load": 3},
    "ders": [{"name": "roof", "kind": "pv", "bus": "b2", "kva": 50}],
    "events": [{"at": "15min", "fault": "a1-a2", "expected_repair": "2h"}],
}
FIELDS = {
    "Summary": "format name strategy steps_planned complete steps demand_kwh served_kwh "
    "unserved_kwh weighted_unserved_kwh switch_operations ac_rejections ac_violations fallbacks "
    "healthy_violations decision_seconds_median decision_seconds_max comfort_violations "
    "discomfort_degree_h repeatable caused_violations island_trips unserved_by_cause_kwh",
    "Run": "folder summary metrics steps timeline decisions notices actions events rejections "
    "healthy_violations nodes lines loads ders homes warnings manifest figures plot",
    "Plan": "name step time damage protection sheet loads causes advice tolerated cells ders "
    "demand_kw served_kw safe switch_operations rejections fallback fallback_reason "
    "decision_seconds warnings case state facts tables",
    "Inspection": "name counts load_kw load_kvar vmin_pu vmax_pu loss_kw voltage_levels cells "
    "switches ties sources ders regulators capacitors healthy_violations differences "
    "largest_difference_pu suspicions warnings feeder",
    "Replay": "stored run changed difference table notes timelines same repeatable",
    "Situation": "step state stored_kwh period",
    "Period": "hours conditions limits normal damage normal_is_safe scheduled following_kw "
    "forming_kw normal_limits emergency unaided unaided_limits load_margin scheduled_scale",
    "Damage": "tripped faulted expected_repair_min stuck expected_clear_min names",
    "State": "open forming pickup der_kva taps shunts_on home_kw",
    "Verdict": "safe solution violations tolerated",
    "Solution": "state supply v_pu loading served",
    "Case": "feeder operable weights scenario",
}


def has_its_fields(value):
    missing = [name for name in FIELDS[type(value).__name__].split() if not hasattr(value, name)]
    assert not missing, missing
    return value


class UseTheTie:
    def __init__(self, setup):
        self.setup = setup
        has_its_fields(setup.case)

    def decide(self, situation, outlook, check):
        period = has_its_fields(has_its_fields(situation).period)
        assert outlook.period(0, 1).hours == period.hours
        if not has_its_fields(period.damage).names:
            return has_its_fields(period.normal)
        switching = Switching(open=["line.section_a"], close=["line.tie"], facts={"mine": 1})
        verdict = has_its_fields(check(switching.state(self.setup, situation)))
        assert verdict.safe and has_its_fields(verdict.solution)
        return switching


def in_my_own_order(situation, outlook, check):
    if not situation.period.damage.names or "line.tie" not in situation.state.open:
        return situation.state
    opened = replace(situation.state, open=situation.state.open | {"line.section_a"})
    closed = replace(opened, open=opened.open - {"line.tie"})
    return Decision((Stage((), opened, None, 0.0), Stage((), closed, None, 20.0)))


def spare_the_tie(model):
    for period in model.periods:
        excess_kw = model.add_variable(0, 1)
        model.add_constraint(period.flow_kw["line.tie"] <= 500 + excess_kw)
        model.add_constraint(period.flow_kw["line.tie"] >= -500 - excess_kw)
        model.add_cost(0.5 * period.hours * excess_kw)


def pv_model(found):
    rows = ["time,kw"]
    for hour in range(24 * 20):
        day, clock = divmod(hour, 24)
        sun = max(math.sin(math.pi * (clock - 5.5) / 12), 0)
        kw = 6 * sun * (0.7 + 0.25 * math.sin(1.9 * day)) * (1 + 0.1 * math.sin(5.3 * hour))
        rows.append(f"2024-05-{day + 1:02} {clock:02}:00,{kw:.3f}")
    Path("roof.csv").write_text("\n".join(rows))
    fit = gridmend.fit_pv("roof.csv", "roof-pv.json", column="kw", coverage=0.9, seed=2)
    model = gridmend.open_pv_model(fit.path)
    assert isinstance(model, gridmend.PvModel)
    low, high = model.bounds(time_min=[600, 720], forecast=[0.6, 0.8])
    found["pv_bounds"] = [*map(float, low), *map(float, high)]


def runs(found):
    case = gridmend.load_case(SCENARIO)
    assert isinstance(case.with_seed(3), gridmend.Case)
    run = has_its_fields(gridmend.run(case, "run", report=False))
    summary = has_its_fields(run.summary)
    found["run"] = [
        summary.unserved_kwh,
        summary.weighted_unserved_kwh,
        summary.caused_violations,
        sum(summary.unserved_by_cause_kwh.values()),
        run.metrics.saidi_min,
        run.metrics.outage_cost,
        float(run.actions.query("action == 'close'")["at_min"].item()),
    ]
    assert "cause" in run.loads and str(run)
    run.plot(ax=Figure().subplots())
    assert has_its_fields(gridmend.replay(run)).same
    assert gridmend.export(run, 2, "step2.dss").is_file()

    events = pd.DataFrame({"at": ["0min"], "fault": ["a12"]})
    shop = pd.Series([0.5, 1.0], pd.to_timedelta([0, 15], unit="min"))
    objects = {"feeder": "tiny", "duration": "30min", "events": events, "loads": {"profile": shop}}
    in_memory = gridmend.run(objects, output=False)
    assert isinstance(in_memory, gridmend.MemoryRun) and in_memory.folder is None
    assert in_memory.save("saved").summary == in_memory.summary
    found["objects"] = in_memory.steps["served_kw"].tolist()

    plan = has_its_fields(gridmend.plan("tiny", advise=True))
    assert isinstance(plan.state, State) and plan.advice is not None
    assert {"gap_kw", "stopped"} <= plan.facts.keys()
    found["plan"] = [plan.served_kw, float(plan.causes["unserved_kw"].sum())]
    inspection = has_its_fields(gridmend.inspect("tiny"))
    command = [sys.executable, "-m", "gridmend", "inspect", "tiny", "--json"]
    printed = json.loads(subprocess.check_output(command))
    assert set(FIELDS["Inspection"].split()) - {"feeder"} <= printed.keys()
    found["inspect"] = [inspection.load_kw, printed["load_kw"], printed["format"]]


def own_strategies(found):
    mine = gridmend.run(SCENARIO, output=False, strategy=UseTheTie)
    assert any(decision["facts"].get("mine") for decision in mine.decisions)
    ordered = gridmend.run(SCENARIO, output=False, strategy=in_my_own_order)
    found["own"] = [mine.summary.unserved_kwh, ordered.summary.unserved_kwh]
    try:
        gridmend.run(SCENARIO, output=False, strategy=lambda situation, outlook, check: "no")
    except StrategyError:
        pass
    else:
        raise AssertionError("a wrong answer was taken")

    strategy = OpenMpc(spare_the_tie, solver_options={"mip_rel_gap": 1e-4}, export="step-{step}.lp")
    plan = gridmend.plan("tiny", strategy=strategy, overrides={"loads.shedding": "breaker"})
    assert Path(plan.facts["model_file"]).is_file()
    found["open_mpc"] = [plan.served_kw]


def stepping(found):
    simulation, lost_kwh = gridmend.Simulation(SCENARIO), []
    while not simulation.done:
        if simulation.situation.period.damage.faulted:
            assert isinstance(simulation.propose("mpc"), Decision)
            assert simulation.check(simulation.situation.state).safe
            step = simulation.step(Switching(open=["line.section_a"], close=["line.tie"]))
        else:
            step = simulation.step()
        assert isinstance(step, gridmend.StepResult) and not step.rejections
        lost_kwh.append(step.unserved_kwh)
    found["simulation"] = [*lost_kwh, simulation.result().summary.unserved_kwh]
    simulation.reset(2)
    assert not simulation.done

    env = gymnasium.make("gridmend/Restoration-v0", scenario=SCENARIO, action="positions")
    (observation, info), rewards, over = env.reset(seed=1), [], False
    assert {"time", "position", "faulted", "supplied"} <= observation.keys()
    assert "line.tie" in env.unwrapped.action_names and "action_mask" in info
    while not over:
        observation, reward, over, _, info = env.step(env.unwrapped.expert_action("mpc"))
        assert not info["rejected"]
        rewards.append(float(reward))
    found["gym"] = rewards


def studies(found):
    comparison = gridmend.compare(
        SCENARIO, "comparison", strategies={"mine": UseTheTie, "none": "none"}, workers=1
    )
    assert not comparison.failed
    found["comparison"] = comparison.table["unserved_kwh"].tolist()

    uncertain = {"loads": {"low": 0.98, "high": 1.02}, "pv": {"model": "roof-pv.json"}}
    scan = gridmend.scan(
        SCENARIO | {"uncertainty": uncertain},
        "scan",
        strategies=["drom"],
        lines=["a1-a2", "a34"],
        draws=5,
        workers=1,
    )
    assert scan.errors.empty
    found["scan"] = scan.plans["outage_kw"].tolist()

    storms = SCENARIO | {"forecast": {"error": 0.02}}
    ensemble = gridmend.ensemble(storms, "ensemble", n=2, strategies=["mpc", "none"], workers=1)
    assert not ensemble.failed
    found["ensemble"] = ensemble.summary["storms"].tolist()

    validation = gridmend.validate("tiny", levels=[1], configurations=1, seed=1)
    found["validate"] = [int(validation.states.query("configuration <= 1")["converged"].sum())]


def own_world(found):
    scenario = gridmend.simulators.pack(SCENARIO, ())
    simulators = {
        name: {"python": f"gridmend.simulators:{name}"}
        for name in ("Injector", "Plant", "Controller")
    }
    simulators["Input"] = {"python": "mosaik.basic_simulators:InputSimulator"}
    simulators["Output"] = {"python": "mosaik.basic_simulators:OutputSimulator"}
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        injector = world.start("Injector", scenario=scenario).Injector()
        with world.group():
            grid = world.start("Plant", scenario=scenario).Grid(controlled=True)
            controller = world.start("Controller", scenario=scenario).Controller()
        world.connect(injector, grid, "events")
        world.connect(grid, controller, "measurements")
        world.connect(controller, grid, "commands", weak=True)
        parts = {child.eid: child for child in grid.children}
        assert parts["Switch-line.tie"].extra_info["normally open"]
        park = world.start("Input", step_size=900).Constant(constant=0.1)
        world.connect(park, parts["Bus-b2"], ("value", "P_gen[MW]"))
        output = world.start("Output")
        log = output.Dict()
        world.connect(grid, log, "P_served[MW]", "E_unserved[MWh]")
        world.connect(parts["Bus-a4"], log, "supplied", "Vm[pu]")
        world.connect(parts["Switch-line.tie"], log, "closed")
        logged = output.get_dict(log.eid)
        world.run(until=1800, print_progress=False)
    last = {name: float(*by_source.values()) for name, by_source in logged[900].items()}
    assert 0.95 < last.pop("Vm[pu]") < 1.05
    found["mosaik"] = [last[name] for name in sorted(last)]


if __name__ == "__main__":
    found = {}
    for part in (pv_model, runs, own_strategies, stepping, studies, own_world):
        part(found)
    Path("found.json").write_text(json.dumps(found, indent=2) + "\n")
