"""Ratings, steps, locks, status, growth and shapes, through the closed loop."""

import pandapower as pp
import pytest
from oracle import compiled, voltages_pu
from rule_checker import operations

import gridmend
from gridmend.feeders_dss.formats.dss.vocabulary import property_names

FEEDER = """
New Circuit.c bus1=s basekv=11 pu=1.02
New Line.head bus1=s bus2=h switch=yes
New Line.main bus1=h bus2=b r1=1.2 x1=1.5 r0=2 x0=4
New Load.town bus1=b kv=11 kw=600 pf=0.9 vminpu=0.8
New Loadshape.day npts=2 interval=0.25 mult=[0.4 0.9] qmult=[1.5 -0.2]
New Loadshape.volts npts=2 interval=0.25 mult=[0.99 1.04]
New XYCurve.vv npts=4 xarray=[0.92 0.99 1.0 1.08] yarray=[0.44 0 0 -0.44]
{}
Set voltagebases=[11 0.4]
CalcVoltageBases
Set tolerance=1e-8 maxcontroliter=100
"""
VOLT_VAR = "New InvControl.i mode=voltvar vvc_curve1=vv varchangetolerance=1e-4"
TRIP = {"events": [{"at": "15min", "trip": "line.main"}]}


@pytest.fixture
def run_with(tmp_path):
    def run_with(equipment, **keys):
        (tmp_path / "f.dss").write_text(FEEDER.format(equipment))
        scenario = {"feeder": str(tmp_path / "f.dss"), "duration": "30min"}
        return gridmend.run(scenario | keys, tmp_path / "run", report=False)

    return run_with


def forming(name):
    return TRIP | {"ders": [{"element": name, "forming": True}]}


@pytest.mark.parametrize(
    "equipment",
    [
        "Edit Load.town daily=day",
        "Edit Load.town daily=day status=fixed",
        "Set %growth=7 year=4",
        "Edit Vsource.source daily=volts",
        "New Generator.g bus1=b kv=11 kw=500 pf=0.95 daily=day",
        "New Storage.s bus1=b kv=11 kwrated=300 kwhrated=900 %stored=50 state=charging",
        "New Storage.s bus1=b kv=11 kwrated=900 kwhrated=900 %stored=50 %idlingkw=4",
        f"New PVSystem.p bus1=b kv=11 kva=900 pmpp=800 daily=day\n{VOLT_VAR}",
        "New PVSystem.p bus1=b kv=11 kva=900 pmpp=800 daily=day\nNew ExpControl.e vregtau=0",
        "New Capacitor.k bus1=b kv=11 numsteps=3 kvar=[100 200 300] states=[0 1 0]",
        "New Transformer.r buses=[b c] kvs=[11 11] xhl=0.1 taps=[1 0.96]\nEdit Load.town bus1=c\n"
        "New RegControl.r transformer=r winding=2 vreg=125 ptratio=53 maxtapchange=0",
    ],
    ids=lambda text: text[:50],
)
def test_the_controller_leaves_the_healthy_feeder_as_opendss_has_it(run_with, equipment):
    run = run_with(equipment, loads={"profile": "feeder"})
    assert run.actions.empty
    dss = compiled(f"{FEEDER.format(equipment)}Set mode=daily stepsize=15m number=1")
    for step in (0, 1):
        dss.Solution.Solve()
        nodes, expected = run.nodes.query(f"step == {step}"), voltages_pu(dss)
        assert list(nodes["v_pu"]) == pytest.approx([expected[n] for n in nodes["node"]], abs=1e-4)
        head = run.lines.query(f"step == {step} and line == 'line.head'")[["p_kw", "q_kvar"]].sum()
        assert list(-head) == pytest.approx(dss.Circuit.TotalPower(), abs=0.7)


def test_what_an_idle_battery_draws_is_not_stored(run_with):
    run = run_with("New Storage.s bus1=b kv=11 kwrated=900 kwhrated=900 %stored=50")
    assert run.ders[["p_kw", "stored_kwh"]].to_numpy().tolist() == [[pytest.approx(-9), 450]] * 2


def test_an_opened_load_draws_nothing(run_with):
    run = run_with("New Load.shut bus1=b kv=11 kw=250\nOpen Load.shut 1")
    assert list(run.loads.groupby("step")["drawn_kw"].sum()) == pytest.approx([600, 600])


@pytest.mark.parametrize(
    ("operable", "served_kw"), [("declared", 0), ("all_lines", 0), (["declared", "line.tie"], 600)]
)
def test_a_locked_tie_closes_only_if_it_is_listed(run_with, operable, served_kw):
    tie = "New Line.tie bus1=s bus2=b\nNew SwtControl.k switchedobj=line.tie state=open lock=yes"
    run = run_with(tie, switches={"operable": operable}, **TRIP)
    assert run.steps.at[1, "served_kw"] == served_kw


@pytest.mark.parametrize(
    ("equipment", "name", "served_kw"),
    [
        ("New Generator.g bus1=b kv=11 kw=700 kva=900 enabled=no", "generator.g", 600),
        ("New Generator.g bus1=b kv=11 kw=700 kva=900\nOpen Generator.g 1", "generator.g", 600),
        ("New Storage.s bus1=b kv=11 kwrated=900 kva=500 kwhrated=999", "storage.s", 0),
        ("New Storage.s bus1=b kv=11 kwrated=900 %kwrated=50 kwhrated=999", "storage.s", 0),
        (f"New Storage.s bus1=b kv=11 kwrated=900 kwhrated=999\n{VOLT_VAR}", "storage.s", 600),
        (
            "New Storage.s bus1=b kv=11 kwrated=900 kwhrated=999\nNew InvControl.i mode=gfm",
            "storage.s",
            600,
        ),
        (f"New PVSystem.p bus1=b kv=11 kva=900 pmpp=800\n{VOLT_VAR}", "pvsystem.p", 600),
        (
            f"New PVSystem.p bus1=b kv=11 kva=900 pmpp=800 irradiance=.5\n{VOLT_VAR}",
            "pvsystem.p",
            0,
        ),
        (
            "New Transformer.up buses=[b g] conns=[wye delta] kvs=[11 0.4] kvas=[1500 1500] xhl=4\n"
            "New Generator.g bus1=g kv=0.4 kw=700 kva=900 pf=1 conn=delta enabled=no",
            "generator.g",
            600,
        ),
    ],
)
def test_a_unit_of_the_file_forms_an_island_within_its_ratings(
    run_with, equipment, name, served_kw
):
    run = run_with(equipment, **forming(name))
    assert list(run.steps["served_kw"]) == [600, served_kw]
    assert run.summary.ac_violations == 0


def test_a_delta_generator_that_nothing_earths_cannot_form(run_with):
    equipment = """
    New Transformer.up buses=[b g] conns=[delta delta] kvs=[11 0.4] kvas=[1500 1500] xhl=4
    New Generator.g bus1=g kv=0.4 kw=700 conn=delta
    """
    with pytest.raises(gridmend.InputError, match="no earth reference"):
        run_with(equipment, **forming("generator.g"))


def test_a_smart_inverter_is_curtailed_so_that_a_diesel_can_carry_the_island(run_with):
    diesel = {"name": "g", "kind": "diesel", "bus": "b", "kw": 900, "forming": True}
    pv = f"New PVSystem.p bus1=b kv=11 kva=900 pmpp=800\n{VOLT_VAR}"
    run = run_with(pv, ders=[diesel], **TRIP)
    assert operations(run) == ["controller start der.g"]
    assert list(run.ders.query("der == 'pvsystem.p'")["p_kw"]) == pytest.approx([800, 600], abs=5)


@pytest.mark.parametrize(
    ("equipment", "words"),
    [
        ("New Generator.g bus1=b kv=11 model=2", "generator.g has model=2"),
        ("New Generator.g bus1=b kv=11 usefuel=yes", "generator.g has usefuel"),
        ("New Generator.g bus1=b kv=11 dispmode=price dispvalue=9", "generator.g has dispmode"),
        ("New Generator.g bus1=b kv=11 kw=-50", "cannot model generator.g"),
        ("New Storage.s bus1=b kv=11 daily=day dischargetrigger=.5", "storage.s is not switched"),
        ("New Storage.s bus1=b kv=11 effcurve=vv", "storage.s has an effcurve"),
        ("Edit Load.town yearly=day", "a yearly one is followed by load.town"),
        ("Edit Load.town daily=default", "load.town have another interval"),
        ("New PVSystem.p bus1=b kv=11\nNew ExpControl.e", "pvsystem.p settle on its curve at once"),
        ("Set loadmodel=admittance", "read as model=2"),
    ],
)
def test_what_the_plant_does_otherwise_is_named(tmp_path, equipment, words):
    (tmp_path / "f.dss").write_text(FEEDER.format(equipment))
    scenario = {"feeder": str(tmp_path / "f.dss"), "duration": "1h", "loads": {"profile": "feeder"}}
    assert words in " ".join(warning.message for warning in gridmend.load_case(scenario).warnings)


def test_a_matrix_that_is_too_short_is_refused_at_its_line_code(run_with):
    with pytest.raises(gridmend.InputError, match=r"f\.dss:9: LineCode\.two: rmatrix has too few"):
        run_with("New Linecode.two rmatrix=[.4|.1 .4] xmatrix=[.9|.4 .9]")


# For each class: what the plant honours or names in a warning, and what no power flow reads.
COMMON = "like basefreq enabled spectrum debugtrace eventlog class"
DYNAMICS = "%r %x kvdc kp pitol safevoltage safemode dynamiceq dynout amplimit amplimitgain"
INVERTER = """phases bus1 kv conn kva pf kvar %cutin %cutout effcurve varfollowinverter kvarmax
    kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax model vminpu vmaxpu balanced
    limitcurrent yearly daily usermodel userdata controlmode"""
REVIEWED = {
    "Load": (
        """phases bus1 kv kw pf model yearly daily growth conn kvar rneut xneut status vminpu vmaxpu
        xfkva allocationfactor kva cvrwatts cvrvars kwh kwhdays cfactor zipv vlowpu numcust""",
        "duty vminnorm vminemerg %mean %stddev cvrcurve %seriesrl relweight puxharm xrharm",
    ),
    "LoadShape": (
        """npts interval sinterval minterval mult pmult qmult hour csvfile sngfile dblfile pqcsvfile
        action useactual pmax qmax pbase qbase interpolation""",
        "mean stddev memorymapping",
    ),
    "GrowthShape": ("npts year mult csvfile sngfile dblfile", ""),
    "Generator": (
        """phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily dispmode dispvalue conn status
        vpu maxkvar minkvar pvfactor forceon kva mva usermodel userdata shaftmodel shaftdata
        balanced usefuel fuelkwh %fuel %reserve refuel""",
        "duty dutystart xd xdp xdpp xrdp h d dynamiceq dynout",
    ),
    "PVSystem": (
        f"{INVERTER} irradiance pmpp %pmpp temperature p-tcurve tyearly tdaily",
        f"{DYNAMICS} duty tduty dutystart",
    ),
    "Storage": (
        f"""{INVERTER} kw kwrated %kwrated kwhrated kwhstored %stored %reserve state %discharge
        %charge %effcharge %effdischarge %idlingkw dispmode dischargetrigger chargetrigger
        timechargetrig dynadll dynadata""",
        f"{DYNAMICS} duty %idlingkvar",
    ),
    "Capacitor": (
        "bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps emergamps",
        "faultrate pctperm repair",
    ),
    "RegControl": (
        """transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband
        revr revx tapdelay maxtapchange inversetime tapwinding vlimit ptphase revthreshold revdelay
        revneutral remoteptratio tapnum reset ldc_z rev_z cogen""",
        "",
    ),
    "CapControl": (
        """element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride
        vmax vmin delayoff deadtime ctphase ptphase vbus usermodel userdata pctminkvar reset
        controlsignal""",
        "",
    ),
    "SwtControl": ("switchedobj switchedterm action lock normal state reset", "delay"),
    "Vsource": (
        """bus1 bus2 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0
        sequence z1 z0 z2 puz1 puz0 puz2 basemva yearly daily model puzideal""",
        "scantype duty",
    ),
}


@pytest.mark.parametrize("kind", REVIEWED)
def test_the_engine_has_no_property_that_was_not_reviewed(kind):
    assert set(property_names(kind).names) <= set(" ".join([COMMON, *REVIEWED[kind]]).split())


def two_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 5, 0.3, 0.3, 0, 0.4, name="main")
    pp.create_load(net, 1, 0.8, 0.1)
    return net


@pytest.mark.parametrize(
    ("cells", "kind", "kw"),
    [
        ({"p_mw": 0.1, "max_p_mw": 1.5}, "diesel", 1500),
        ({"p_mw": 1.0, "scaling": 0.3, "controllable": False}, "diesel", 300),
        ({"p_mw": 1.0, "scaling": 0.0, "controllable": False, "max_p_mw": 1.0}, "diesel", 0),
        ({"p_mw": 1.0, "scaling": 0.0, "controllable": True}, "diesel", 1000),
        ({"p_mw": 1.0, "scaling": 0.0, "type": "WP"}, "wind", 0),
    ],
)
def test_an_sgen_is_rated_at_what_its_row_allows_also_in_a_stored_run(tmp_path, cells, kind, kw):
    pp.create_sgen(net := two_buses(), 1, **cells)
    gridmend.load_case({"feeder": net, "duration": "15min"}).save(tmp_path)
    for feeder in (net, tmp_path / "feeder.dss"):
        assert gridmend.inspect(feeder).ders[["kind", "kw"]].to_numpy().tolist() == [[kind, kw]]


@pytest.mark.parametrize("pmax", [0, 0.7])
def test_a_matpower_generator_is_rated_at_pmax(tmp_path, pmax):
    (tmp_path / "c.m").write_text(f"""mpc.baseMVA = 10;
    mpc.bus = [1 3 0 0 0 0 1 1 0 10 1 1.1 .9; 2 1 1 0 0 0 1 1 0 10 1 1.1 .9];
    mpc.gen = [1 0 0 9 -9 1 10 1 9 0; 2 0 0.5 1 -1 1 10 1 {pmax} 0];
    mpc.branch = [1 2 .01 .01 0 0 0 0 0 0 1];""")
    found = gridmend.inspect(tmp_path / "c.m")
    assert list(found.ders["kw"]) == [1000 * pmax]
    assert "Set RATE_A" in " ".join(found.suspicions["message"])


def test_advice_on_a_pandapower_network_is_in_its_terms():
    net = two_buses()
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert "enforce_q_lims is left out" in gridmend.inspect(net).warnings[0].message
    pp.create_ext_grid(net, 1, va_degree=3)
    with pytest.raises(gridmend.InputError, match="one va_degree"):
        gridmend.inspect(net)
    net = two_buses()
    net.line["length_km"] = 5e4
    with pytest.raises(gridmend.InputError, match=r"runpp.*length_km"):
        gridmend.inspect(net)


def test_a_phase_shift_is_named_only_where_it_changes_a_flow():
    net = two_buses()
    top = pp.create_bus(net, 110)
    net.ext_grid["bus"] = top
    pp.create_transformer(net, top, 0, "25 MVA 110/20 kV")
    pp.create_transformer(net, top, 1, "25 MVA 110/20 kV")
    assert not gridmend.inspect(net).warnings
    net.trafo.loc[1, "shift_degree"] += 2
    assert "phase shift of trafo1" in str(gridmend.inspect(net).warnings)
