"""Ratings, open ties and older spellings, and controls that would crash the engine."""

import os
import random
import subprocess
import sys

import pytest
from oracle import compiled, current_a

import gridmend
from gridmend.feeders_dss.formats.dss import read
from gridmend.feeders_dss.formats.open import open_script
from gridmend.feeders_dss.grid.network import Network
from gridmend.feeders_dss.opendss.circuit import Circuit
from gridmend.feeders_dss.opendss.read_feeder import read_feeder
from gridmend.feeders_dss.operation.controls import LocalControls

SCALE = int(os.environ.get("GRIDMEND_SEEDS", "1"))
RING = """New Circuit.c bus1=s basekv=12.47
New XYCurve.x npts=2 xarray=[.9 1.1] yarray=[.4 -.4]
New Transformer.x buses=[s a] kvs=[12.47 12.47] kvas=[900 900]
New Line.x bus1=a bus2=b
New Line.one phases=1 bus1=b.2 bus2=c.2
New Line.on bus1=b bus2=d
New Line.tie bus1=a bus2=d
New Load.x bus1=d kv=12.47 kw=300
New Capacitor.x bus1=b kv=12.47 kvar=50
New PVSystem.x bus1=b kv=12.47 pmpp=20 kva=25
New Storage.x bus1=b kv=12.47
New Generator.x bus1=b kv=12.47 kw=10
{}
Set voltagebases=[12.47]
CalcVoltageBases
"""
PROTECTION = {
    "Fuse": "monitoredobj=line.tie ratedcurrent=500",
    "Recloser": "monitoredobj=line.tie phasetrip=500 groundtrip=500",
    "Relay": "monitoredobj=line.tie phasetrip=500 groundtrip=500",
}


@pytest.fixture
def ring(tmp_path):
    def ring(lines):
        (tmp_path / "f.dss").write_text(RING.format(lines))
        return read_feeder(open_script(tmp_path / "f.dss"))

    return ring


def element(feeder, name):
    return next(element for element in feeder.elements if element.name == name)


def tie_is_open(feeder):
    """Whether it is so in the model, which must agree with a plant that is built anew."""
    network = Network(feeder)
    ac = Circuit(network, LocalControls()).nominal
    on_kw = abs(ac.inlet_kva[network.inlets[network.branch_of["line.on"]]].real.sum())
    assert (on_kw > 290) == element(feeder, "line.tie").normally_open
    return on_kw > 290


@pytest.mark.parametrize("kind", PROTECTION)
@pytest.mark.parametrize(
    ("lines", "is_open"),
    [
        ("{new}\nOpen Line.tie 1\nSet controlmode=off", True),
        ("Open Line.tie 1\n{new}", True),
        ("{new}\nOpen Line.tie 1\nBatchEdit {kind}..* delay=0.1", True),
        ("{new} normal={opened}", True),
        ("{new} action=Opened", True),
        ("{new} action=closed", False),
        ("Open Line.tie 1\n{new}\n~ action=closed", False),
    ],
)
def test_a_tie_is_as_the_file_means_it_under_any_device(ring, kind, lines, is_open):
    new, opened = f"New {kind}.d {PROTECTION[kind]}", "[o o o]" if kind == "Fuse" else "open"
    assert tie_is_open(ring(lines.format(new=new, kind=kind, opened=opened))) == is_open


def test_a_switch_that_its_control_closes_is_closed_in_every_plant(ring):
    assert not tie_is_open(ring("New SwtControl.d switchedobj=line.tie state=open normal=closed"))


def test_defaults_are_no_ratings_wherever_they_are_copied(ring):
    feeder = ring("New Linecode.c r1=0.1\nLine.x.linecode=c\nNew Line.y like=on bus1=d bus2=e")
    assert {e.rating_a for e in feeder.elements if e.kind == "line"} == {None}


SEASONS = """Edit Line.x normamps=300 seasons=2 ratings=[200 40]
Edit Transformer.x seasons=2 ratings=[800 500]
New XYCurve.when npts=2 xarray=[0 9] yarray=[{} 1]
Set SeasonRating=yes SeasonSignal=when"""


@pytest.mark.parametrize("name", ["line.x", "transformer.x"])
def test_a_seasonal_rating_is_the_one_that_opendss_reports_against(ring, name):
    dss = compiled(RING.format(SEASONS.format(1)) + "Solve")
    percent = dict(
        zip(map(str.lower, dss.PDElements.AllNames()), dss.PDElements.AllPctNorm(), strict=True)
    )
    rating_a = element(ring(SEASONS.format(1)), name).rating_a
    assert 100 * current_a(dss, name) / rating_a == pytest.approx(percent[name])


def test_of_several_seasons_the_lowest_binds_with_a_warning(ring):
    feeder = ring(SEASONS.format(0))
    assert element(feeder, "line.x").rating_a == 40
    assert "the lowest is used" in feeder.warnings[0].message


@pytest.mark.parametrize(
    ("older", "present"),
    [
        ("Edit Load.x conn=Delta3", "Edit Load.x conn=delta"),
        ("Edit Transformer.x conns=[D Yg]", "Edit Transformer.x conns=[delta wye]"),
        ("New CapControl.d capacitor=x element=line.x type=TimeControl", "type=time"),
        ("New InvControl.d vv_refreactivepower=VARMAX_VARS", "refreactivepower=varmax"),
    ],
)
def test_an_older_spelling_is_read(tmp_path, older, present):
    (tmp_path / "f.dss").write_text(RING.format(older))
    assert f"{present}\n" in open_script(tmp_path / "f.dss").text()


CONTROLS = PROTECTION | {
    "SwtControl": "switchedobj=line.tie",
    "RegControl": "transformer=x winding=2",
    "CapControl": "capacitor=x element=line.x",
    "InvControl": "mode=voltvar vvc_curve1=x derlist=[pvsystem.x storage.x]",
    "ExpControl": "pvsystemlist=[x]",
    "StorageController": "element=line.x elementlist=[x]",
    "GenDispatcher": "element=line.x genlist=[x]",
    "EnergyMeter": "element=line.x",
    "Sensor": "element=line.x kws=[1 2 3]",
}
WORDS = ("open", "close", "closed", "trip", "o", "[open close]", "lock", "allocate", "yes", "0")
ONCE_FATAL = [
    "New Fuse.d monitoredobj=line.x action=close",
    "New EnergyMeter.d",
    "New LineSpacing.d nconds=1 nphases=1 x=[0] h=[9]\nNew Line.d bus1=b bus2=q spacing=d",
    "New LineGeometry.d cond=1 x=0 h=9",
    "New EnergyMeter.d element=line.x zonelist=[line.x] action=allocate",
    "New EnergyMeter.d element=line.x\nDisable Line.x",
    "New Sensor.d element=line.x kws=[1 2 3]",
    "New GenDispatcher.d element=line.x genlist=[nobody]",
    "New ESPVLControl.d element=line.x localcontrollist=[nobody]",
    f"BatchEdit PVSystem..* enabled=no\nNew InvControl.d {CONTROLS['InvControl']}",
    "New Line.big phases=8 bus1=b bus2=q\nNew Fuse.d monitoredobj=line.big",
]
READ_ALL = """import sys, gridmend
from gridmend.feeders_dss.formats.open import open_script
from gridmend.feeders_dss.opendss.read_feeder import read_feeder
for path in sys.argv[1:]:
    print(path, flush=True)
    try:
        read_feeder(open_script(path))
        print("read")
    except gridmend.InputError:
        print("refused")
"""


def drawn_control(seed):
    draw = random.Random(seed)
    kind = [*CONTROLS][seed % len(CONTROLS)]
    new = f"New {kind}.d {CONTROLS[kind]}".replace(
        "line.tie", draw.choice(("line.tie", "line.one"))
    )
    keys = {"EnergyMeter": ["action"], "RegControl": ["reset"], "CapControl": ["reset"]}.get(kind)
    if kind in (*PROTECTION, "SwtControl"):
        keys = ["action", "state", "normal"]
    lines = [f"Edit {kind}.d {draw.choice(keys)}={draw.choice(WORDS)}" for _ in "12" if keys]
    others = ["Solve", "Open Line.tie 1", f"Disable {kind}.d", f"New {kind}.e like=d"]
    lines = draw.sample([*lines, draw.choice(others)], len(lines) + 1)
    off = draw.choice(("Generator", "PVSystem", "Storage", "Capacitor", "Line"))
    lines.insert(0, new)
    lines.insert(draw.randrange(len(lines)), f"Disable {off}.x")
    return "\n".join(lines)


@pytest.mark.slow
def test_no_action_or_state_of_a_control_ends_the_process(tmp_path):
    texts = [*ONCE_FATAL, *map(drawn_control, range(36 * SCALE))]
    paths = [tmp_path / f"{k}.dss" for k in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(RING.format(text))
    command, strict = [sys.executable, "-c", READ_ALL, *paths], os.environ | {"MALLOC_CHECK_": "3"}
    done = subprocess.run(command, env=strict, capture_output=True, text=True, check=False)
    assert done.returncode == 0, (done.stdout[-200:], done.stderr)
    assert done.stdout.count("\nread\n") > len(texts) / 2


def test_too_many_commands_are_refused_before_any_is_run(tmp_path, monkeypatch):
    """A file of 1,000 commands is read 2,001 times."""
    monkeypatch.setattr(read._Reader, "run", lambda *_: pytest.fail("a command was run"))
    (tmp_path / "part.dss").write_text("Set loadmult=1\n" * 1000)
    (tmp_path / "f.dss").write_text("New Circuit.c\n" + "Redirect Part.dss\n" * 2001)
    with pytest.raises(gridmend.InputError, match=r"f\.dss: .* more than 2,000,000 commands"):
        open_script(tmp_path / "f.dss")
