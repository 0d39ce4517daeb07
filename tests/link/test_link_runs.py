"""The closed loop over an imperfect link, on `tiny`: a2, a3 and a4 draw 800, 600 and 400 kW."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from tiny_variants import tiny_with

import gridmend
from gridmend.cosim.link.channel import Way
from gridmend.strategy import Switching

pytestmark = pytest.mark.slow

USUAL = {"delay": "5s", "loss": "10%", "noise": "2%"}
FAULT = {"at": "15min", "fault": "a1-a2"}
ISLAND = {
    "switches": {"operable": ["breaker_a", "section_a", "breaker_b"]},
    "loads": {"shedding": "continuous", "profile": "rising"},
    "profiles": {"rising": {"values": [0.8, 0.8, 0.9, 1.0], "step": "15min"}},
}


def stepped(communication, *events, duration="45min", **keys):
    scenario = {"feeder": "tiny", "duration": duration, "events": list(events), **keys}
    simulation = gridmend.Simulation(scenario | {"communication": communication})
    while not simulation.done:
        simulation.step()
    return simulation.result()


def operations(run):
    actions = run.actions[run.actions["by"] == "controller"]
    return [(round(60 * a.at_min), a.action, a.element) for a in actions.itertuples()]


def test_a_closing_waits_for_the_confirmation_of_its_opening():
    """The report takes 5 s, the order to open 5 s, its confirmation 5 s, and the closing 5 s."""
    run = stepped({"delay": "5s"}, FAULT, duration="30min")
    assert operations(run) == [(910, "open", "line.section_a"), (920, "close", "line.tie")]
    assert run.summary.unserved_by_cause_kwh == pytest.approx(
        {"damage": 800 / 4, "switching": 1000 * 20 / 3600}
    )
    assert (run.summary.messages_lost, run.summary.messages_late) == (0, 0)


def test_mosaik_and_the_stepped_loop_agree_and_the_folder_keeps_the_messages(tmp_path):
    link = USUAL | {"delay": ["1s", "8s"], "loss": "30%"}
    by_steps = stepped(link, FAULT, duration="30min")
    run = gridmend.run(by_steps.case, tmp_path, report=False)
    pd.testing.assert_frame_equal(run.actions, by_steps.actions)
    pd.testing.assert_frame_equal(run.communication, by_steps.communication)
    assert run.summary.messages_lost / run.summary.messages_sent == pytest.approx(0.3, abs=0.1)
    assert gridmend.load_case(tmp_path / "scenario.yaml").scenario.communication.loss == 0.3


def test_the_plant_holds_its_state_when_nothing_gets_through():
    scenario = {"feeder": "tiny", "duration": "30min", "events": [FAULT]}
    run = gridmend.run(scenario | {"communication": {"loss": 1}}, False)
    assert (operations(run), run.summary.unserved_kwh) == ([], pytest.approx(1800 / 4))
    assert run.summary.messages_lost == run.summary.messages_sent > 0
    assert "desk" in run.communication["silent"][1].split()


def test_a_lost_order_is_repeated(monkeypatch):
    send, dropped = Way.send, []

    def dropping_one_closing(way, now_s, messages):
        if not dropped:
            dropped.extend(m for m in messages if "expires_s" in m and m.get("closed"))
        send(way, now_s, [message for message in messages if message not in dropped])

    monkeypatch.setattr(Way, "send", dropping_one_closing)
    run = stepped({"delay": "5s"}, FAULT, duration="30min")
    assert operations(run)[1] == (920 + 12, "close", "line.tie")  # a round trip and 2 s later
    assert (run.summary.messages_lost, run.communication["repeated"].sum()) == (1, 1)


def test_an_offline_switch_is_operated_by_hand_and_named_as_the_cause():
    offline = {"at": "0min", "offline": "tie"}
    run = stepped(None, offline, FAULT, switches={"manual_time": "20min"})
    assert operations(run)[-1] == (35 * 60, "close", "line.tie")
    waiting = run.loads[run.loads["cause"] == "switching"]
    assert waiting["unserved_kwh"].sum() == pytest.approx(1000 * 20 / 60)
    assert set(waiting["cause_place"]) == {"line.tie"}
    assert waiting["cause_detail"].str.endswith("line.tie is silent").all()


@pytest.mark.parametrize(("silent", "other"), [("tie", "spare"), ("spare", "tie")])
def test_the_plan_goes_round_a_silent_switch(silent, other):
    spare = {"add": [{"between": "b2-a3", "name": "spare"}]}
    run = stepped(USUAL, {"at": "0min", "offline": silent}, FAULT, duration="30min", switches=spare)
    at_s, *closing = operations(run)[-1]
    assert closing == ["close", f"line.{other}"] and at_s < 16 * 60


def test_a_silent_breaker_is_taken_to_have_cleared_a_known_fault():
    run = stepped(USUAL, {"at": "0min", "offline": "breaker_a"}, FAULT, duration="30min")
    assert [name for _, _, name in operations(run)] == ["line.section_a", "line.tie"]


def test_fault_indicators_locate_an_unreported_fault():
    """Only the breaker clears faults, and the sectionaliser shows that the current passed it."""
    switches = {"types": {"breaker_a": "breaker", "section_a": "load_break"}, "remote_time": "10s"}
    hidden = {"at": "15min", "fault": "a3-a4", "reported": "40min"}
    run = stepped(USUAL, hidden, switches=switches)
    assert [operation[1:] for operation in operations(run)] == [
        ("open", "line.section_a"),
        ("close", "line.breaker_a"),
    ]


def test_an_island_at_its_limit_survives_the_rise_of_its_load():
    diesel = {"name": "g", "kind": "diesel", "bus": "a4", "kw": 500, "forming": True}
    run = stepped(USUAL, FAULT, duration="1h", ders=[diesel], **ISLAND)
    assert (run.summary.caused_violations, run.summary.island_trips) == (0, 0)
    given_kva = np.hypot(run.ders["p_kw"], run.ders["q_kvar"])
    assert given_kva[1:].tolist() == pytest.approx([500] * 3, rel=0.02)


def test_a_battery_that_is_run_empty_does_not_trip():
    battery = {"name": "b", "kind": "battery", "bus": "a4", "kw": 900, "kwh": 250, "forming": True}
    run = stepped(USUAL, FAULT, duration="1h", ders=[battery], **ISLAND)
    assert run.summary.island_trips == 0
    assert run.ders["stored_kwh"].iloc[-1] < 10


@pytest.mark.parametrize(("delay", "caused"), [("5s", 0), ("2min", 1)])
def test_the_overvoltage_after_a_trip_is_caused_only_if_it_outlasts_a_regulators_delay(
    tmp_path, delay, caused
):
    """The regulator makes up for the drop of a weak line, which the fault relieves of its load."""
    feeder = tiny_with(
        tmp_path / "t.dss",
        "New Line.weak bus1=b2 bus2=c1 r1=3 x1=3 r0=3 x0=3 length=1",
        "New Transformer.reg buses=[c1 c2] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01",
        "New RegControl.reg transformer=reg winding=2 vreg=124 band=1 ptratio=60",
        "New Load.c2 bus1=c2 kv=12.47 kw=10",
        "New Line.breaker_c bus1=c2 bus2=c3 switch=yes",
        "New Line.c34 bus1=c3 bus2=c4 r1=0.1 x1=0.1 length=1",
        "New Load.c4 bus1=c4 kv=12.47 kw=1500 kvar=400",
    )
    fault = {"at": "15min", "fault": "c3-c4"}
    run = stepped({"delay": delay}, fault, duration="30min", feeder=str(feeder))
    assert (run.summary.ac_violations, run.summary.caused_violations) == (1, caused)


def test_protection_alone_needs_no_link():
    scenario = {"feeder": "tiny", "duration": "45min", "communication": {"loss": 1}}
    scenario["events"] = [FAULT, {"at": "30min", "repair": "a1-a2"}]
    simulation = gridmend.Simulation(scenario, strategy="none")
    with pytest.raises(gridmend.InputError, match="uses no link"):
        simulation.step(Switching())
    assert [simulation.step().unserved_kwh for _ in range(3)] == pytest.approx([0, 450, 0])


LINES = {
    "breaker_a": ("sub", "a1"),
    "a12": ("a1", "a2"),
    "section_a": ("a2", "a3"),
    "a34": ("a3", "a4"),
    "breaker_b": ("sub", "b1"),
    "b12": ("b1", "b2"),
    "tie": ("b2", "a4"),
    "cross": ("b1", "a3"),
    "link": ("b2", "a2"),
}
SWITCHES = ["breaker_a", "section_a", "breaker_b", "tie", "cross", "link"]


def graph_of(closed):
    graph = nx.MultiGraph([LINES[name] for name in closed])
    graph.add_node("sub")
    return graph


def random_tree(random, faults):
    """The switches of a random radial state that keeps these faults dead."""
    closed = LINES.keys() - set(SWITCHES)
    dead = {bus for name in faults for bus in LINES[name]}
    for name in random.permutation(SWITCHES).tolist():
        if dead.isdisjoint(LINES[name]) and nx.is_forest(graph_of(closed | {name})):
            closed.add(name)
    return closed & set(SWITCHES)


@pytest.mark.parametrize("seed", range(4))
def test_no_loop_is_closed_and_no_known_fault_energised_whatever_the_link_does(seed, monkeypatch):
    """Messages are lost, reordered and repeated up to 20 minutes later, and switches go offline."""
    random, send = np.random.default_rng(seed), Way.send

    def unruly(way, now_s, messages):
        for message in messages:
            send(way, now_s + 1200 * random.random() * (random.random() < 0.02), [message])
            if random.random() < 0.3:
                send(way, now_s + 1200 * random.random() ** 4, [message])

    monkeypatch.setattr(Way, "send", unruly)
    fault, fault_step = str(random.choice(["a12", "a34", "b12"])), int(random.integers(1, 4))
    events = [{"at": f"{15 * fault_step}min", "fault": fault}]
    for name in random.choice(SWITCHES, 2, replace=False).tolist():
        at_s = int(900 * random.integers(5) + random.integers(20, 150))  # amid the switching
        events += [{"at": f"{at_s}s", "offline": name}]
    added = [{"between": list(LINES[name]), "name": name} for name in ("cross", "link")]
    simulation = gridmend.Simulation(
        {
            "feeder": "tiny",
            "duration": "90min",
            "seed": seed,
            "event_timing": "exact",
            "events": events,
            "switches": {"add": added, "manual_time": "4min"},
            "communication": {"delay": ["0s", "15s"], "loss": "30%"},
        },
        record=False,
    )
    closed, closings = LINES.keys() - {"tie", "cross", "link"}, 0
    for step in range(6):
        faults = [fault] * (step >= fault_step)
        wanted = random_tree(random, faults)
        opened, shut = (
            [f"line.{n}" for n in sorted(names)] for names in ({*SWITCHES} - wanted, wanted)
        )
        result = simulation.step(Switching(open=opened, close=shut))
        for action in result.actions:
            by, verb, name = action.replace("line.", "").split()
            assert verb in ("open", "close"), "the plant's interlock had to step in"
            closed = closed | {name} if verb == "close" else closed - {name}
            live = graph_of(closed).subgraph(nx.node_connected_component(graph_of(closed), "sub"))
            assert nx.is_forest(live)
            if by == "controller:":
                closings += verb == "close"
                assert not any(LINES[name][0] in live for name in faults)
    assert closings >= 2
