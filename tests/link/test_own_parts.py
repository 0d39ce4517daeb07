"""A user's own link, plant, controller, solar park and recorder in a mosaik world."""

import math
import runpy
from pathlib import Path

import mosaik_api_v3
import pytest
from tiny_variants import tiny_with
from worlds import QUIET, bench

import gridmend
from gridmend import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
FAULT = [{"at": "15min", "fault": "a1-a2"}]
MINE = {name: {"python": f"{__name__}:{name}"} for name in ("Relay", "Bursts")}


class Relay(mosaik_api_v3.Simulator):
    """Passes a value on after `delay`, but drops the one that comes at `drops`."""

    def __init__(self):
        model = {"public": True, "params": ["delay", "drops"], "attrs": ["value"]}
        super().__init__({"type": "event-based", "models": {"Relay": model}})

    def create(self, num, model, delay=0, drops=None):
        self.delay, self.drops = delay, drops
        return [{"eid": "relay", "type": model}]

    def step(self, time, inputs, max_advance):
        (value,) = inputs["relay"]["value"].values()
        passed = {} if time == self.drops else {"value": value}
        self.data = {"time": time + self.delay, "relay": passed}

    def get_data(self, outputs):
        return self.data


class Bursts(mosaik_api_v3.Simulator):
    """Sends `values` by the minute, and an empty list in all other minutes."""

    def __init__(self):
        model = {"public": True, "params": ["values"], "attrs": ["value"]}
        super().__init__({"type": "time-based", "models": {"Bursts": model}})

    def create(self, num, model, values):
        self.values = values
        return [{"eid": "bursts", "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = self.values.get(time // 60, [])
        return time + 60

    def get_data(self, outputs):
        return {"bursts": {"value": self.now}}


def example(name):
    return runpy.run_path(str(EXAMPLES / name / "world.py"), run_name="__main__")


@pytest.mark.slow
def test_the_example_of_an_own_link(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = example("own_link")["run"]
    waited_s = (run.summary.unserved_kwh - 800 * 1.25) / 1000 * 3600
    assert 20 < waited_s < 60  # the jam, and a few round trips of 4 s at the fault and the repair
    assert run.summary.messages_lost > 0 == run.summary.caused_violations
    assert (run.folder / "report.html").exists()


@pytest.mark.slow
def test_the_example_of_an_own_plant():
    net = example("own_plant")["net"]
    assert not net.line["in_service"].all()
    assert net.res_load["p_mw"].sum() == pytest.approx(3.715)
    assert net.res_bus["vm_pu"].min() > 0.9 and net.switch["closed"].sum() == 4


@pytest.mark.slow
def test_late_and_lost_answers_end_no_run_that_has_no_link(tmp_path):
    """The sheet for the fault is lost, and the next comes 2 s late."""
    with bench(QUIET | {"events": FAULT, "duration": "45min"}, MINE) as b:
        with b.world.group():
            grid = b.start("Plant").Grid(controlled=True)
            controller = b.start("Controller").Controller()
            relay = b.world.start("Relay").Relay(delay=2, drops=900)
        b.world.connect(b.start("Injector").Injector(), grid, "events")
        b.world.connect(grid, controller, "measurements")
        b.world.connect(controller, relay, ("commands", "value"))
        b.world.connect(relay, grid, ("value", "commands"), weak=True)
        b.world.connect(grid, b.start("Recorder").Recorder(output=tmp_path, report=False), "record")
        b.run(3)
    lost_kwh = gridmend.open_run(tmp_path).steps["unserved_kwh"].tolist()
    assert lost_kwh == pytest.approx([0, 1800 / 4, 800 / 4 + 1000 * 2 / 3600])


@pytest.mark.parametrize("cache", [True, False])
def test_two_event_messages_within_a_step_both_count_and_reach_the_folder(tmp_path, cache):
    values = {m: [{"kind": "trip", "targets": [n]}] for m, n in ((3, "line.a34"), (9, "line.b12"))}
    with bench(QUIET, MINE, cache=cache) as b:
        b.plant()
        b.world.connect(
            b.world.start("Bursts").Bursts(values=values), b.parts["Grid"], ("value", "events")
        )
        recorder = b.start("Recorder").Recorder(output=tmp_path, report=False)
        b.world.connect(b.parts["Grid"], recorder, "record")
        b.run(3)
    run = gridmend.open_run(tmp_path)
    assert run.events[["step", "element"]].values.tolist() == [[1, "line.a34"], [1, "line.b12"]]
    assert run.steps["served_kw"].tolist() == [2800, 1400, 1400]
    assert (run.summary.complete, run.summary.strategy) == (False, "mosaik world")


def test_a_foreign_message_names_the_simulator_that_sent_it():
    with bench(QUIET | {"communication": {}}) as b:
        b.parts = {"Channel": b.start("Channel").Channel()}
        b.send("Channel", "measurements", {"voltage": 1.0})
        with pytest.raises(
            InputError, match=r"Channel-0, at 0 s: telemetry from Script-0.0: `vers"
        ):
            b.run(1)


def test_a_link_needs_a_fine_time_resolution():
    coarse = bench(QUIET | {"communication": {}}, time_resolution=900)
    with coarse as b, pytest.raises(InputError, match="too coarse"):
        b.plant(controller=True)


@pytest.mark.slow
def test_an_external_solar_park_is_curtailed_to_keep_its_island():
    """The island has 1,000 kW of load, and the park could give 1,400."""
    ders = [
        {"name": "g", "kind": "diesel", "bus": "a3", "kw": 600, "forming": True},
        {"name": "park", "kind": "pv", "bus": "a4", "kw": 1500, "external": True},
    ]
    switches = {"operable": ["breaker_a", "section_a"]}
    with bench(QUIET | {"events": FAULT, "ders": ders, "switches": switches}) as b:
        b.plant(controller=True, injector=True)
        b.send("Der-der.park", "P_available[MW]", 0.3, 1.4, 0.7)
        b.watch("Der-der.park", "P[MW]", "P_set[MW]")
        b.watch("Grid", "P_served[MW]", "violations")
        seen = b.run(3)
    assert seen["Grid", "P_served[MW]"] == pytest.approx([2.8, 2.0, 2.0])
    assert seen["Grid", "violations"] == [[]] * 3
    before, curtailed, clouded = seen["Der-der.park", "P_set[MW]"]
    assert before == pytest.approx(0.3) and 0.4 < curtailed < 1.01 and 0.4 < clouded <= 0.7
    assert seen["Der-der.park", "P[MW]"] == pytest.approx([before, curtailed, clouded], abs=1e-3)


def test_an_own_controller_sets_ders_loads_taps_and_capacitors(tmp_path):
    feeder = tiny_with(
        tmp_path / "t.dss",
        "New Transformer.reg buses=[b2 c1] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01",
        "New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60",
        "New Load.c1 bus1=c1 kv=12.47 kw=10",
        "New Capacitor.c bus1=a1 kv=12.47 kvar=600",
        "New Line.spur bus1=a4 bus2=a5 r1=0.1 x1=0.1 length=1",
    )
    diesel = {"name": "g", "kind": "diesel", "bus": "a4", "kw": 500}
    with bench(QUIET | {"feeder": str(feeder), "ders": [diesel]}) as b:
        grid = b.start("Plant").Grid(no_value=math.nan)
        b.parts = {entity.eid: entity for entity in grid.children}
        b.send("Der-der.g", "set_P[MW]", None, 0.2, 0.9)
        b.send("Load-load.a3", "set_pickup", None, 0.25, None)
        b.send("Regulator-transformer.reg", "set_tap", None, -8, None)
        b.send("Capacitor-capacitor.c", "set_on", None, False, None)
        for eid in ("Der-der.g", "Load-load.a3"):
            b.watch(eid, "P[MW]")
        b.watch("Bus-a1", "Q[MVAr]")
        b.watch("Bus-b2", "Vm[pu]")
        b.watch("Bus-c1", "Vm[pu]")
        b.watch("Line-line.spur", "loading[%]")
        seen = b.run(3)
    assert seen["Der-der.g", "P[MW]"] == pytest.approx([0, 0.2, 0.5], abs=1e-3)
    assert seen["Load-load.a3", "P[MW]"] == pytest.approx([0.6, 0.15, 0.15], abs=1e-3)
    assert seen["Bus-a1", "Q[MVAr]"] == pytest.approx([-0.62, 0, 0], abs=0.02)
    ratios = [
        c / b for b, c in zip(seen["Bus-b2", "Vm[pu]"], seen["Bus-c1", "Vm[pu]"], strict=True)
    ]
    assert ratios[0] > 0.99 and ratios[1:] == pytest.approx([1 - 8 * 0.00625] * 2, abs=1e-3)
    assert all(map(math.isnan, seen["Line-line.spur", "loading[%]"]))


def test_wrong_settings_are_named_together():
    with bench(QUIET | {"ders": [{"name": "pv", "kind": "pv", "bus": "a4", "kw": 500}]}) as b:
        b.plant()
        b.send("Der-der.pv", "P_available[MW]", 0.2)
        b.send("Der-der.pv", "set_P[MW]", "full")
        b.send("Load-load.a2", "set_pickup", 50)
        b.send("Grid", "events", [{"kind": "offline", "targets": ["line.tie"]}])
        with pytest.raises(InputError) as caught:
            b.run(1)
    for words in ("Set its `external`", "'full' is not", "from 0 to 1", "Add `communication: {}`"):
        assert words in str(caught.value)
