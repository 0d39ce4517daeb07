"""The simulators as processes of their own, on loopback."""

import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pandas as pd
import psutil
import pytest
from worlds import bench

import gridmend
from gridmend import simulators

HOMES = {"households": {"count": 12}}


@contextmanager
def listening(simulator, folder):
    """In a folder that holds none of the scenario's files."""
    command = [sys.executable, "-m", "gridmend", "serve", simulator, "127.0.0.1:0", "--listen"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            yield process.stdout.readline().split()[-1]
            assert process.wait(60) == 0
        finally:
            process.kill()


def served():
    return [child for child in psutil.Process().children() if "serve" in child.cmdline()]


@pytest.mark.filterwarnings("ignore:mosaik could not terminate", "ignore:subprocess .* is still")
def test_cmd_and_connect_give_the_same_results_as_one_process(tmp_path):
    def results(starters):
        with bench(simulators.pack("tiny", HOMES), starters) as b:
            b.plant(controller=True, injector=True, homes=True)
            b.send("Bus-a4", "P_gen[MW]", 0.1, 0.4)
            b.watch("Bus-a4", "Vm[pu]")
            b.watch("Grid", "record")
            b.watch("Households", "homes")
            return b.run(3)

    starters = {
        name: {"cmd": f'"%(python)s" -m gridmend serve {name.lower()} %(addr)s', "posix": True}
        for name in ("Plant", "Households")
    }
    with ExitStack() as stack:
        for name in ("Controller", "Injector"):
            starters[name] = {"connect": stack.enter_context(listening(name.lower(), tmp_path))}
        apart = results(starters)
    assert len(apart["Grid", "record"]) == 3
    assert apart == results(None)


def test_a_simulator_that_dies_ends_the_run_and_its_finished_steps_are_kept(tmp_path):
    def kill(done, total):
        if done == 3:
            (controller,) = served()
            controller.kill()

    with pytest.raises(simulators.SimulatorError, match="the controller died during the run"):
        gridmend.run("tiny", tmp_path / "cut", separate=["controller"], progress=kill, report=False)
    cut, whole = (
        gridmend.open_run(tmp_path / "cut"),
        gridmend.run("tiny", tmp_path / "whole", report=False),
    )
    steps = cut.summary.steps
    assert not cut.summary.complete
    assert 3 <= steps <= 4  # it may have answered for the next step already
    pd.testing.assert_frame_equal(
        cut.nodes, whole.nodes[whole.nodes["step"] < steps], check_exact=True
    )
    assert not served()


def test_wrong_places_are_refused_before_anything_is_written(cli, tmp_path):
    done = cli("run", "tiny", "--separate", "plants", "--separate", "controller=5555")
    assert done.code == 2
    assert 'Did you mean "plant"' in " ".join(done.err.split())
    assert "Write HOST:PORT" in " ".join(done.err.split())
    assert not list(tmp_path.iterdir())


def test_an_address_where_nobody_listens_is_explained(cli):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        serve, run = (
            cli("serve", "plant", address),
            cli("run", "tiny", "--separate", f"plant={address}"),
        )
    assert (serve.code, run.code) == (2, 1)
    assert "add --listen" in " ".join(serve.err.split())
    assert f"the plant at {address} cannot be reached" in " ".join(run.err.split())
