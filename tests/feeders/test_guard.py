"""Every load holds the healthy plant against plain OpenDSS."""

import json

import pytest
from oracle import compiled
from shared_data import SHARED, needs_shared
from tiny_variants import tiny_with

import gridmend
from gridmend.feeders_dss.opendss import read_feeder
from gridmend.scenarios.load import load_case

WEAK = """New Circuit.weak bus1=s basekv=12.47
New Line.long bus1=s bus2=b r1=6 x1=8 r0=6 x0=8
New Load.far bus1=b kv=12.47 kw=1500 pf=0.95
Set voltagebases=[12.47]
CalcVoltageBases
"""


def inspected(tmp_path, text):
    (tmp_path / "f.dss").write_text(text)
    return gridmend.inspect(tmp_path / "f.dss")


@pytest.mark.parametrize("feeder", gridmend.list().feeders["name"])
def test_a_bundled_feeder_is_its_file(feeder):
    found = gridmend.inspect(feeder)
    assert found.differences.empty
    assert found.largest_difference_pu < 1e-6


@pytest.mark.parametrize(
    "edit",
    [
        *(f"Edit Load.far model={model}" for model in (1, 3, 4, 5, 6, 7)),
        "Edit Load.far conn=delta",
        "Edit Load.far kw=100\nEdit Vsource.source pu=1.08",
        "Edit Load.far kw=100\nNew Load.one bus1=b.2 phases=1 kv=7.2 kw=500",
        "New Capacitor.k bus1=b kv=12.47 numsteps=3 kvar=[100 100 100] states=[1 0 0]",
        "New Transformer.r buses=[b c] kvs=[12.47 12.47] kvas=[4000 4000] xhl=0.1\n"
        "Edit Load.far bus1=c\nNew RegControl.r transformer=r winding=2 vreg=125 maxtapchange=0",
    ],
    ids=lambda edit: edit[-30:],
)
def test_a_load_beyond_its_band_draws_what_it_does_in_opendss(tmp_path, edit):
    text = WEAK.replace("Set voltagebases", f"{edit}\nSet voltagebases")
    (tmp_path / "f.dss").write_text(text)
    scenario = {"feeder": str(tmp_path / "f.dss"), "duration": "15min"}
    final = gridmend.run(scenario, tmp_path / "run", report=False).steps.iloc[0]
    v_pu = compiled(f"{text}Set tolerance=1e-8\nSolve").Circuit.AllBusMagPu()
    assert min(v_pu) < 0.95 or min(v_pu) > 1.05
    assert (final.vmin_pu, final.vmax_pu) == pytest.approx((min(v_pu), max(v_pu)), abs=1e-6)


def test_a_load_within_its_band_keeps_its_power_where_a_trip_takes_it_beyond(tmp_path):
    twin = "New Line.twin bus1=s bus2=b r1=1 x1=1 r0=1 x0=1\nSet voltagebases"
    (tmp_path / "f.dss").write_text(WEAK.replace("Set voltagebases", twin))
    scenario = {"feeder": str(tmp_path / "f.dss"), "duration": "15min"}
    scenario["events"] = [{"at": 0, "trip": "line.twin"}]
    run = gridmend.run(scenario, tmp_path / "run", strategy="none", report=False)
    assert run.steps["vmin_pu"][0] < 0.93
    assert run.steps["drawn_kw"][0] == pytest.approx(1500)


def test_a_load_that_its_shape_takes_beyond_its_band_is_named(tmp_path):
    text = WEAK.replace("kw=1500", "kw=750 daily=day").replace(
        "New Load", "New LoadShape.day npts=3 interval=1 mult=[1 2 0.5]\nNew Load"
    )
    (tmp_path / "f.dss").write_text(text)
    scenario = {"feeder": str(tmp_path / "f.dss"), "step": "1h", "loads": {"profile": "feeder"}}
    assert not load_case(scenario | {"duration": "1h"}).warnings
    (warning,) = load_case(scenario | {"duration": "3h"}).warnings
    dss = compiled(f"{text}Set tolerance=1e-8 mode=daily stepsize=1h number=2\nSolve")
    dss.Circuit.SetActiveElement("load.far")
    in_file_kw = dss.CktElement.TotalPowers()[0]
    assert f"step 1: load.far has {in_file_kw:.2f} kW in OpenDSS and 1500.00" in warning.message


def test_delta_windings_behind_stiff_switches_settle_at_once_and_keep_their_voltages(tmp_path):
    """As the file has them, they settle in 7 iterations at some loads, and never at others."""
    shops = "".join(
        f"New Transformer.t{k} buses=[b low{k}] conns=[wye delta] kvs=[12.47 0.48] "
        f"kvas=[{300 + 170 * k} {300 + 170 * k}] xhl=5\n"
        f"New Line.sw{k} bus1=low{k} bus2=shop{k} switch=yes r1=1e-3 r0=1e-3 x1=1e-3 x0=1e-3 "
        f"c1=0 c0=0\nNew Load.shop{k} bus1=shop{k} conn=delta kv=0.48 kw={20 + 3 * k} vminpu=0.7\n"
        for k in range(12)
    )
    text = WEAK.replace("1500", "300").replace(
        "Set voltagebases=[", f"{shops}Set voltagebases=[.48 "
    )
    (tmp_path / "f.dss").write_text(text)
    feeder = load_case({"feeder": str(tmp_path / "f.dss"), "duration": "15min"}).feeder
    assert (feeder.warnings, feeder.comparison.differences) == ((), ())
    dss = compiled("\n".join((text, *feeder.setup)))
    iterations = []
    for percent in range(40, 110, 3):
        dss.Text.Commands(f"Set loadmult={percent / 100}\nSolve")
        iterations.append(dss.Solution.Iterations())
    assert max(iterations) < 12


def test_a_departure_is_named_with_both_values(tmp_path, cli):
    text = f"{WEAK}New Generator.g bus1=b kv=12.47 kw=100 pf=1 vminpu=0.98\n"
    found = inspected(tmp_path, text)
    dss = compiled(f"{text}Set tolerance=1e-8\nSolve")
    dss.Circuit.SetActiveElement("generator.g")
    in_file_kw = -dss.CktElement.TotalPowers()[0]
    (warning,) = found.warnings
    assert "vminpu" in warning.message
    assert f"generator.g has {in_file_kw:.2f} kW in OpenDSS and 100.00 in the" in warning.message
    assert (found.differences["departure"] != "").all()
    assert "from plain OpenDSS, all explained" in cli("inspect", tmp_path / "f.dss").words
    listed = json.loads(cli("inspect", tmp_path / "f.dss", "--json").out)["differences"]
    assert listed[0]["place"] == "generator.g"


def test_a_property_that_the_reader_drops_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(read_feeder.Shapes, "growth", lambda *_: 1.0)
    found = gridmend.inspect(tiny_with(tmp_path / "f.dss", "Set %growth=10 year=2"))
    (warning,) = found.warnings
    assert "for no known reason" in warning.message
    first = found.differences.iloc[0]
    assert first["place"].startswith("load.")
    assert (first["in_file"], first["departure"]) == (pytest.approx(1.1 * first["in_plant"]), "")


def test_protection_that_trips_on_the_healthy_feeder_is_named(tmp_path):
    text = WEAK.replace("1500", "300") + "New Fuse.f monitoredobj=line.long ratedcurrent=1"
    warning, passed_over = inspected(tmp_path, text).warnings
    assert "protection trips" in warning.message and "passed over" in passed_over.message
    assert "load.far has 0.00 kW in OpenDSS and 300.00 in the plant" in warning.message


@pytest.mark.parametrize(
    ("edit", "words"),
    [("frequency=50", "Set DefaultBaseFrequency=50"), ("pu=0", "a voltage above zero")],
)
def test_a_circuit_without_voltage_is_an_error(tmp_path, edit, words):
    with pytest.raises(gridmend.InputError, match=f"no voltage.*{words}"):
        inspected(tmp_path, WEAK.replace("basekv=12.47", f"basekv=12.47 {edit}"))


@needs_shared
@pytest.mark.parametrize(
    "master",
    [
        *("epri/13Bus/IEEE13Nodeckt.dss", "epri/34Bus/ieee34Mod1.dss", "epri/37Bus/ieee37.dss"),
        *("epri/123Bus/IEEE123Switches.dss", "epri/4Bus-OYOD-Bal/4Bus-OYOD-Bal.DSS"),
        *("onm/ieee13_feeder.dss", "matpower/case118zh.m"),
    ],
)
def test_nothing_is_unexplained_on_a_public_feeder(master):
    """test_public_feeders.py holds the large ones to the same."""
    assert "" not in set(
        gridmend.inspect(SHARED / "public-feeders" / master).differences["departure"]
    )
