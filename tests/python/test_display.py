"""Results print what the command line prints, show as HTML, and plot on the user's axes."""

import pickle
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from pv_history import write_history
from tiny_variants import tiny_with

import gridmend

CALLS = {
    "run": lambda: gridmend.run("tiny"),
    "plan": lambda: gridmend.plan("tiny"),
    "compare": lambda: gridmend.compare("tiny", strategies="mpc,none"),
    "inspect": lambda: gridmend.inspect("tiny"),
    "validate": lambda: gridmend.validate(gridmend.load_case("tiny"), levels=[1], configurations=1),
}
OPTIONS = {"compare": "--strategy mpc,none", "validate": "--levels 1 --configurations 1"}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def axes():
    return Figure().subplots()


def words(text):
    """Without the times of decisions, which differ from run to run."""
    return re.sub(r"\b\d+\.\d{3}\b", "#", " ".join(text.split()))


def assert_shows_and_plots(result):
    shown = unescape(re.sub(r"<[^>]*>", " ", result._repr_html_()))
    assert sorted(shown.split()) == sorted(str(result).split())
    assert "<table>" in result._repr_html_() or len(str(result).splitlines()) == 1
    assert result.figures
    for name in result.figures:
        drawn = result.plot(name, ax=(given := axes()))
        assert drawn is given
        assert drawn.has_data()


@pytest.mark.parametrize("command", CALLS)
@pytest.mark.slow
def test_a_result_prints_the_summary_of_its_command(command, cli):
    result = CALLS[command]()
    printed = cli(command, "tiny", *OPTIONS.get(command, "").split()).out
    assert len(str(result).splitlines()) > 5
    assert words(printed).startswith(words(str(result)))
    assert_shows_and_plots(result)


@pytest.mark.slow
def test_stored_studies_and_a_replay():
    stored = Path(__file__).parents[1] / "stored" / "release-9bce314"
    scan, storms = gridmend.open_scan(stored / "scan"), gridmend.open_ensemble(stored / "ensemble")
    replay = gridmend.replay(gridmend.run("tiny", False), strategy="none")
    for result, text in (
        (scan, "one at a time"),
        (storms, "storms from seed"),
        (replay, "2,250.0"),
    ):
        assert text in str(result)
        assert_shows_and_plots(result)


@pytest.mark.slow
def test_a_pv_fit_and_the_bundled_names(tmp_path):
    fit = gridmend.fit_pv(write_history(tmp_path / "pv.csv"))
    assert "PV intervals for 90% coverage" in str(fit)
    assert_shows_and_plots(fit)
    assert "ieee123-storm" in str(gridmend.list())


@pytest.mark.slow
def test_the_default_figure_of_a_run_is_its_resilience_curve():
    run = gridmend.run("tiny", False)
    served = next(line for line in run.plot(axes()).lines if line.get_label() == "Served")
    assert np.trapezoid(served.get_ydata(), served.get_xdata()) / 60 == pytest.approx(5600 - 1000)
    assert run.plot(step=7, ax=axes()).get_title("left") == "09:45"
    by_voltage, by_island = (
        run.plot(ax=axes(), colouring=kind).get_legend_handles_labels()[1]
        for kind in ("voltage", "islands")
    )
    assert by_voltage != by_island
    with pytest.raises(gridmend.InputError, match='Did you mean "voltage"'):
        run.plot("voltages", ax=axes())
    with pytest.raises(gridmend.InputError, match="from 0 to 7"):
        run.plot(step=8, ax=axes())


def test_a_feeder_is_drawn_on_its_coordinates_and_a_plan_shows_what_is_dark():
    def drawn(what, label):
        (line,) = (line for line in what.plot(ax=axes()).lines if line.get_label() == label)
        points = line.get_xydata()
        return (points[~np.isnan(points).any(axis=1)] * 6 / 1000).round(2).tolist()

    assert drawn(gridmend.load_case("tiny").feeder, "Open") == [[6, 1]]
    assert drawn(gridmend.plan("tiny"), "No supply") == [[1, 2], [2, 2], [3, 2]]


def test_without_axes_it_makes_a_pyplot_figure():
    mpl.use("agg")
    from matplotlib import pyplot

    drawn = gridmend.plan("tiny").plot()
    assert drawn.figure is pyplot.gcf()
    pyplot.close(drawn.figure)


@pytest.mark.slow
def test_a_result_shows_in_a_process_that_only_unpickled_it():
    program = (
        "import pickle, sys; names = pickle.load(sys.stdin.buffer); "
        "assert not {'gridmend._display', 'matplotlib'} & set(sys.modules); "
        "print(names, names._repr_html_(), names.figures)"
    )
    stored = pickle.dumps(gridmend.list())
    done = subprocess.run([sys.executable, "-c", program], input=stored, capture_output=True)
    assert done.stdout.count(b"ieee123-storm") == 2, done.stderr


def test_names_stay_text(tmp_path):
    name = "<img src=x> $\\frac{$"
    overrides = {"name": name, "feeder": tiny_with(tmp_path / "a.dss")}
    plan = gridmend.plan("tiny", overrides=overrides)
    assert "<img" not in plan._repr_html_()
    assert name in unescape(plan._repr_html_())
    plan.plot(ax=axes()).figure.savefig(tmp_path / "plan.png")


def test_a_run_prints_its_warnings_and_survives_the_loss_of_its_folder():
    gridmend.run("tiny", "out", overrides={"profiles.idle": {"values": [1], "step": "24h"}})
    run, unread = gridmend.open_run("out"), gridmend.open_run("out")
    assert "no load or DER uses this profile" in words(str(run))
    shutil.rmtree("out")
    assert "cannot be read" in repr(unread)
    assert "0 of 8 steps" in str(gridmend.Simulation("tiny").result())
