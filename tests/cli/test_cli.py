"""Each command, as a user sees it.

In `tiny`, the fault leaves the 800 kW at a2 dark for five steps of 15 minutes, out of 2,800 kW
for eight. Protection alone also loses the 1,000 kW at a3 and a4.
"""

import errno
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from tiny_variants import tiny_with

import gridmend
from gridmend.cli.main import main
from gridmend.feeders_dss.opendss.context import new_context

ISLAND = {
    "feeder": "ieee13",
    "duration": "30min",
    "switches": {"operable": ["632-670"]},
    "loads": {"shedding": "continuous"},
    "ders": [
        {"name": "g", "kind": "diesel", "bus": "671", "kw": 900, "forming": True},
        {"name": "b", "kind": "battery", "bus": "675", "kw": 100, "kwh": 200},
    ],
    "events": [{"at": "15min", "trip": "632-670"}],
    "controller": {"horizon": "15min"},
}


def test_version_and_help(cli):
    assert cli("--version").out == f"gridmend {gridmend.__version__}\n"
    shown = cli("--help")
    assert shown.code == 0
    for name in ("run", "plan", "export", "list", "inspect", "init", "validate"):
        assert f"\n  {name} " in shown.out
        assert callable(getattr(gridmend, name))


def test_run_sums_up_and_names_its_folder(cli):
    done = cli("run", "tiny")
    assert (done.code, done.err) == (0, "")
    assert "Energy lost 1,000.0 of 5,600.0 kWh (17.9%)" in done.words
    assert "Switch operations 5 Safety every step safe in AC" in done.words
    assert "Fallbacks none" in done.words
    assert done.out.endswith(f"Results are in {Path('runs/tiny')}\n")

    baseline = cli("run", "tiny", "--strategy", "none", "--set", "loads.weights.a2=3")
    assert "2,250.0 of 5,600.0 kWh (40.2%); weighted 4,250.0 kWh" in baseline.words
    assert gridmend.open_run("runs/tiny-2").summary.strategy == "none"
    assert gridmend.open_run("runs/tiny").summary.unserved_kwh == pytest.approx(1000)


def test_run_warns_once_and_counts_healthy_violations_once(cli):
    done = cli("run", "tiny", "--set", "duration=30min", "--set", "limits.vmax_pu=1.012")
    assert done.err.count("warning:") == done.err.count("never happens") == 1
    # The three phases of sub, a1 and b1, which lie next to the source's 1.02 pu.
    assert "Healthy violations overvoltage at 9 places" in done.words
    assert len(gridmend.open_run("runs/tiny").warnings) == 1


def test_run_tells_of_fallbacks_and_why(cli, monkeypatch):
    from gridmend.optimizer.models.milp import Milp
    from gridmend.optimizer.solvers.session import SolverError

    def fail(*arguments, **keywords):
        raise SolverError("the solver ran out of memory")

    monkeypatch.setattr(Milp, "choose", fail)
    done = cli("run", "tiny")
    assert done.code == 0
    assert "Fallbacks took the best checked plan in " in done.words
    assert "first at 08:15: the solver ran out of memory" in done.words


def test_run_tells_of_broken_limits(cli):
    tiny_with(Path("f.dss"), "New Capacitor.c bus1=a1 kv=12.47 kvar=9000", "Edit Load.a2 kvar=9000")
    settings = ("feeder=f.dss", "events[0]={at: 15min, trip: a1-a2}", "limits.vmax_pu=1.03")
    done = cli("run", "tiny", "--strategy", "none", *(f"--set={text}" for text in settings))
    assert done.code == 0
    assert (
        "LIMITS BROKEN in 5 steps, not by the controller, first at 08:15: overvoltage at"
        in done.words
    )


def test_plan_breaks_before_it_makes(cli):
    shown = cli("plan", "tiny")
    assert "Damage fault line.a12 Protection open line.breaker_a" in shown.words
    assert "1 open line.section_a 1,000" in shown.words
    assert "2 close line.tie 2,000" in shown.words
    assert not list(Path().iterdir())


def test_plan_margins_match_a_hand_calculation():
    sheet = gridmend.plan("tiny", overrides={"limits.vmin_pu": 0.98}).sheet
    last = sheet.iloc[-1]
    # 2,000 kW and 750 kvar through the 300 A line b12, at about 1 pu.
    assert last.loading_margin == pytest.approx(1 - 2136 / 12.47 / 3**0.5 / 300, abs=0.005)
    assert last.voltage_margin_pu == pytest.approx(last.vmin_pu - 0.98)
    assert np.isnan(last.source_margin)


@pytest.mark.parametrize("step", [0, 7])
def test_plan_does_nothing_before_the_fault_or_after_its_repair(step):
    plan = gridmend.plan("tiny", step=step)
    assert (plan.damage, plan.protection, plan.switch_operations) == ((), (), 0)
    assert plan.served_kw == 2800


def test_plan_lists_shed_loads_and_set_points(cli):
    Path("island.yaml").write_text(json.dumps(ISLAND))
    shown = cli("plan", "island.yaml")
    assert "start der.g" in shown.words
    assert "Loads to shed" in shown.out
    assert "der.g yes" in shown.words
    assert "der.b no" in shown.words
    assert max(map(len, shown.out.splitlines())) <= 80


def test_exported_steps_give_the_recorded_voltages_in_plain_opendss(cli):
    run = gridmend.run(ISLAND, "out")
    assert run.steps["islands"].tolist() == [1, 2]
    for step, nodes in run.nodes[~run.nodes["line_to_line"]].groupby("step"):
        assert cli("export", "out", "--step", step, "-o", "step.dss").code == 0
        dss = new_context()
        dss.Text.Command(f'redirect "{Path("step.dss").absolute()}"')
        v_pu = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        assert nodes["node"].map(v_pu).tolist() == pytest.approx(nodes["v_pu"].tolist(), abs=1e-4)


def test_list_names_what_can_be_used(cli):
    shown, bundled = cli("list"), gridmend.list()
    assert {"tiny", "ieee123-tornado"} <= set(bundled.scenarios["name"])
    assert {"ieee13", "ieee123", "pge69", "tpc84", "das70"} <= set(bundled.feeders["name"])
    assert {"constant", "pv", "rts-summer-weekday"} <= set(bundled.profiles["name"])
    for table in (bundled.scenarios, bundled.feeders, bundled.profiles):
        assert all(table["description"])
        assert all(f"  {name} " in shown.out for name in table["name"])
    assert max(map(len, shown.out.splitlines())) <= 80


def test_names_stay_text(cli):
    name = "[bold]x[/red] :smile: \x1b[2J"
    Path("s.yaml").write_text(json.dumps({"name": name, "feeder": "tiny", "duration": "15min"}))
    assert cli("plan", "s.yaml").out.startswith(r"[bold]x[/red] :smile: \x1b[2J: step 0")
    refused = cli("inspect", "[/red]\x1b[2J.dss")
    assert r"[/red]\x1b[2J.dss: there is no such file" in refused.err


def test_an_ascii_console_gets_escapes(cli, monkeypatch):
    tiny_with(Path("f.dss"), "New Line.s bus1=a4 bus2=東 switch=yes")
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="0"):
        patch.setattr(sys, "stdout", stream)
        main(["inspect", "f.dss"])
    assert rb"\u6771" in stream.buffer.getvalue()


def test_a_crash_is_one_message_and_keeps_the_finished_steps(cli, monkeypatch):
    from gridmend.cosim.controller.controller import Controller

    decide = Controller.decide

    def fail_late(self, measurements):
        if measurements["step"] == 2:
            raise RuntimeError("out of order")
        return decide(self, measurements)

    monkeypatch.setattr(Controller, "decide", fail_late)
    failed = cli("run", "tiny", "-o", "out")
    assert (failed.code, failed.out) == (1, "")
    assert failed.err.splitlines() == [
        "error: RuntimeError: out of order",
        "note: The finished steps (2 of 8) are kept in out",
    ]


@pytest.mark.parametrize("command", ["plan", "inspect"])
def test_long_names_stay_whole_on_a_narrow_console(cli, monkeypatch, command):
    name = "switch_" + "p1rhs0_1247-p1rdt7564-" * 4 + "end"
    text = tiny_with(Path("f.dss")).read_text()
    Path("f.dss").write_text(text.replace("section_a", name).replace("a12", f"a12_{name}"))
    monkeypatch.setenv("COLUMNS", "60")
    arguments = ("tiny", "--set", "feeder=f.dss") if command == "plan" else ("f.dss",)
    words = [word.strip(",;:") for word in cli(command, *arguments).out.split()]
    assert f"line.{name}" in words
    assert all(name in word for word in words if "p1rdt" in word)


@pytest.mark.parametrize("file", ["steps.csv", "states.jsonl", "parts/loads-000002.parquet"])
def test_a_full_disk_is_reported_with_the_file(cli, monkeypatch, file):
    import pyarrow.parquet as pq

    from gridmend.cosim.results.recorder import Recorder

    add, write_table, open_path, full = Recorder.add, pq.write_table, Path.open, []

    def fill_in_step_2(self, step, *others):
        full[:] = [Path("out", file).absolute()] if step == 2 else []
        return add(self, step, *others)

    def failing(function, position):
        def call(*arguments, **keywords):
            if arguments[position] in full:
                raise OSError(errno.ENOSPC, "Error writing bytes")
            return function(*arguments, **keywords)

        return call

    monkeypatch.setattr(Recorder, "add", fill_in_step_2)
    monkeypatch.setattr(pq, "write_table", failing(write_table, 1))
    monkeypatch.setattr(Path, "open", failing(open_path, 0))
    failed = cli("run", "tiny", "-o", "out", "--strategy", "none")
    assert failed.code == 1
    assert failed.err.splitlines() == [
        f"error: {full[0]}: {os.strerror(errno.ENOSPC)}.",
        "note: The finished steps (2 of 8) are kept in out",
    ]
