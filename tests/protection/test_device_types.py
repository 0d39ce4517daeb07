"""Only a breaker, a recloser or a fuse clears a fault, and the other switches then isolate it."""

import random

import pytest
from rule_checker import operations
from sketch import Sketch, at, line, load, switch, tie

import gridmend


def chain(folder, *more):
    """Three sections in a row, each with one customer: b, d and f."""
    sections = [(switch(a, b), line(b, c), load(c, 100)) for a, b, c in ("sab", "bcd", "def")]
    return Sketch(folder, *(element for section in sections for element in section), *more)


def types(feeder, **keys):
    devices = gridmend.load_case(feeder.scenario(**keys)).feeder.devices
    return [device.type for device in devices.values()]


@pytest.mark.parametrize(
    ("control", "switches", "expected"),
    [
        ("", {}, "breaker switch switch"),
        ("", {"manual": "all"}, "breaker load_break load_break"),
        ("", {"default_type": "disconnect"}, "breaker disconnect disconnect"),
        ("", {"types": {"d-e": "recloser"}}, "breaker switch recloser"),
        ("New Fuse.f line.d_e ratedcurrent=50", {}, "breaker switch fuse"),
        ("New Recloser.r line.d_e phasetrip=50", {}, "breaker load_break recloser"),
        (
            "New Relay.r line.a_b switchedobj=line.b_c phasetrip=90",
            {},
            "breaker breaker load_break",
        ),
        ("New Fuse.f line.d_e", {"types": {"fuse.f": "Disconnect"}}, "breaker switch disconnect"),
    ],
)
def test_a_type_comes_from_the_scenario_the_file_or_the_place(
    tmp_path, control, switches, expected
):
    assert types(chain(tmp_path, control), switches=switches) == expected.split()


def test_pandapower_has_a_type_for_each_switch_which_a_saved_case_keeps(tmp_path):
    import pandapower as pp

    net = pp.create_empty_network()
    buses = pp.create_buses(net, 5, 20.0)
    pp.create_ext_grid(net, buses[0])
    pp.create_load(net, buses[4], 0.1)
    for k, kind in enumerate(("DS", "CB", "LBS", None)):
        pp.create_switch(net, buses[k], buses[k + 1], "b", type=kind)
    gridmend.load_case({"feeder": net, "duration": "1h"}).save(tmp_path)
    devices = gridmend.load_case(tmp_path / "scenario.yaml").feeder.devices.values()
    assert [d.type for d in devices] == ["disconnect", "breaker", "load_break", "load_break"]


@pytest.mark.parametrize(
    ("switches", "back_min", "saifi", "maifi"),
    [
        ({}, 0, 1 / 3, 2 / 3),
        ({"remote_time": "2min"}, 2, 1 / 3, 2 / 3),
        ({"manual": ["b-c", "d-e"], "manual_time": "20min"}, 20, 1, 0),
    ],
)
def test_the_breaker_trips_a_switch_isolates_and_the_breaker_closes(
    tmp_path, switches, back_min, saifi, maifi
):
    scenario = chain(tmp_path).scenario(
        at(0, fault="e-f"), switches={"default_type": "load_break"} | switches
    )
    run = gridmend.run(scenario, False)
    done = ["protection open line.s_a", "controller open line.d_e", "controller close line.s_a"]
    assert operations(run) == done
    assert run.summary.unserved_kwh == pytest.approx(100 + 200 * back_min / 60)
    assert (run.metrics.saifi, run.metrics.maifi) == pytest.approx((saifi, maifi))


def test_a_faulted_load_break_switch_is_opened_once_the_breaker_has_tripped(tmp_path):
    plan = chain(tmp_path).plan(at(0, fault="d-e"), switches={"default_type": "load_break"})
    assert plan.protection == ("open line.s_a",)
    assert plan.served_kw == 200


@pytest.mark.parametrize("lateral", [False, True])
def test_a_crew_replaces_a_fuse_once_a_switch_has_isolated_the_fault(tmp_path, lateral):
    fuse = "" if lateral else "New Fuse.f line.a_t ratedcurrent=50"
    tap = line("a", "t"), load("t", 30), switch("t", "u"), line("u", "v"), load("v", 10), fuse
    feeder = Sketch(tmp_path, switch("s", "a"), line("a", "b"), load("b", 900), *tap)
    switches = {"default_type": "load_break", "manual_time": "40min", "lateral_fuses": lateral}
    run = gridmend.run(feeder.scenario(at(0, fault="u-v"), switches=switches), False)
    done = ["protection open line.a_t", "controller open line.t_u", "crew close line.a_t"]
    assert operations(run) == done
    assert run.summary.unserved_kwh == pytest.approx(10 + 30 * 40 / 60)


@pytest.mark.parametrize(("manual", "served_kw"), [([], 700), (["d-e"], 600)])
def test_an_unreported_fault_is_sought_behind_the_last_remote_switch(tmp_path, manual, served_kw):
    other = switch("s", "x"), load("x", 500), tie("x", "f")
    switches = {"default_type": "load_break", "manual": manual, "manual_time": "10min"}
    scenario = chain(tmp_path, *other).scenario(
        at(0, fault="e-f", reported="5h"), switches=switches
    )
    run = gridmend.run(scenario, False)
    assert run.steps["served_kw"].iloc[-1] == served_kw
    assert "protection open line.s_x" not in operations(run)


def test_a_remote_switch_restores_while_a_crew_goes_to_a_manual_one(tmp_path):
    """Of four customers, one is back at once, one after 30 minutes, and two wait for the repair."""
    chain = switch("s", "a"), switch("a", "b"), switch("b", "c"), line("c", "d")
    loads = (load(bus, 60) for bus in "abcd")
    feeder = Sketch(tmp_path, *chain, *loads, "New Relay.r line.s_a phasetrip=200")
    run = feeder.run(at(0, fault="c-d"), switches={"manual": ["b-c"]})
    assert run.metrics.saifi == pytest.approx(3 / 4)
    assert run.summary.unserved_kwh == pytest.approx(30 + 2 * 60)


@pytest.mark.parametrize("seed", range(4))
def test_adding_a_manual_switch_never_changes_saifi(tmp_path, seed):
    draw = random.Random(seed)
    parents = {f"n{k}": f"n{draw.randrange(max(k - 3, 0), k)}" for k in range(1, 9)}
    remote, added, faulted = draw.sample(sorted(parents), 3)
    elements = [
        switch("s", "n0"),
        load("n0", 10),
        "New Relay.r line.s_n0 phasetrip=200" * (seed % 2),
    ]
    for bus, parent in parents.items():
        elements += [(switch if bus == remote else line)(parent, bus), load(bus, 10)]
    feeder, name = Sketch(tmp_path, *elements), f"{parents[added]}-{added}"
    events = (
        at(hour, **{kind: f"{parents[faulted]}-{faulted}"})
        for hour, kind in enumerate(("fault", "repair"))
    )
    scenario = feeder.scenario(
        *events, hours=2, controller={"strategy": "mpc" if seed < 3 else "none"}
    )
    more = {"switches": {"operable": ["declared", name], "manual": [name]}}
    before, after = (gridmend.run(scenario | keys, False).metrics for keys in ({}, more))
    assert before.saifi > 0
    assert after.saifi == pytest.approx(before.saifi)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"switches": {"types": {"line.d_f": "fuse"}}},
            'no switch or line "line.d_f". Did you mean',
        ),
        ({"switches": {"types": {"d-e": "sectionaliser"}}}, "load_break"),
        ({"switches": {"types": {"d-e": "fuse", "d_e": "breaker"}}}, "makes line.d_e a fuse"),
        ({"protection": {"devices": {"nowhere": {}}}}, 'no switch or line "nowhere"'),
        ({"protection": {"devices": {"a-b": {}}}}, "line.a_b is no switch"),
        ({"protection": {"devices": {"s_a": {"phase_pickup_a": 0.4}}}}, "Did you mean 400?"),
        ({"protection": {"devices": {"s_a": {"interrupting_ka": 12500}}}}, "Did you mean 12.5?"),
        ({"protection": {"devices": {"s_a": {"phase_pickup_a": "0.4 kA"}}}}, "phase_pickup_a"),
        (
            {"switches": {"types": {"s_a": "disconnect"}}, "protection": {"devices": {"s_a": {}}}},
            "is a disconnect, which has no protection",
        ),
    ],
)
def test_a_wrong_device_or_unit_gets_a_clear_message(tmp_path, keys, words):
    with pytest.raises(gridmend.InputError) as error:
        gridmend.load_case(chain(tmp_path).scenario(**keys))
    assert words in str(error.value)


def test_inspect_lists_the_devices_with_their_zones(tmp_path):
    chain(tmp_path, "New Recloser.r line.d_e phasetrip=50")
    found = gridmend.inspect(tmp_path / "sketch.dss")
    assert found.devices[
        ["device", "type", "upstream", "buses", "load_kw"]
    ].to_numpy().tolist() == [
        ["line.s_a", "breaker", "vsource.source", 4, 200],
        ["line.d_e", "recloser", "line.s_a", 2, 100],
    ]
    assert found.switches["type"].tolist() == ["breaker", "load_break", "recloser"]
    assert "too stiff" in found.checked
