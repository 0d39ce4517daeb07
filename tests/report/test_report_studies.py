"""The pages of studies. The expected values follow from the loads of tiny.dss by hand."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest
from pages import HOSTILE, Parsed
from quakes import QUAKE

import gridmend
from gridmend.reporting.studies.which_is_better import conclusion


@pytest.mark.slow
def test_a_comparison_names_the_best_and_draws_each_curve(tmp_path):
    gridmend.compare("tiny", tmp_path, strategies=["none", "mpc"], overrides={"name": HOSTILE})
    page = Parsed(tmp_path / "report.html")
    # Without switching, 1,800 kW are out for 75 minutes; with it, 800 kW.
    assert "“mpc” lost 1,000 kWh, 55.6 % less than “none”." in page.text
    assert page.series("resilience", "none")["y"] == [2800] + [1000] * 5 + [2800] * 2
    assert page.series("energy-lost", "")["x"] == [2250, 1000]
    assert page.series("causes", "In reach, but nobody switches")["x"] == [2250, 1000]
    run = gridmend.report(tmp_path / "runs/none")
    assert "55.6 % was lost because nobody switches, at line.tie" in Parsed(run).text
    assert "by the search" not in run.read_text("utf-8") + (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert page.series("lowest-voltage", "Limit 0.95")["y"] == [0.95, 0.95]
    assert page.series("highest-voltage", "Limit 1.05")["y"] == [1.05, 1.05]
    assert "on feeder tiny" in page.text
    assert f"gridmend {gridmend.__version__}" in page.text
    assert (page.data["name"], page.tags.count("img")) == (HOSTILE, 0)

    table = pd.read_csv(tmp_path / "comparison.csv", dtype={"error": str})
    table.loc[0, "ac_violations"] = 2
    table.to_csv(tmp_path / "comparison.csv", index=False)
    text = Parsed(gridmend.report(tmp_path)).text
    assert "With “none” limits were broken, but not by a controller." in text
    table.loc[0, "caused_violations"] = 1
    table.loc[1, "error"] = "RuntimeError: no luck"
    table.to_csv(tmp_path / "comparison.csv", index=False)
    text = Parsed(gridmend.report(tmp_path)).text
    assert "Limits were broken by “none”." in text
    assert "“mpc” failed: RuntimeError: no luck" in text


@pytest.mark.slow
def test_an_ensemble_shows_how_often_a_loss_is_exceeded_and_where(tmp_path):
    result = gridmend.ensemble(QUAKE, tmp_path, n=4, strategies="none", workers=1)
    page, kwh = Parsed(tmp_path / "report.html"), result.storms["unserved_kwh"]
    assert kwh.nunique() > 1
    curve = page.series("exceedance", "none")
    assert curve["y"] == [25 * sum(kwh > edge + 0.01) for edge in curve["x"][:-1]]
    assert f"{kwh.max():,.0f} kWh in the worst storm" in page.text
    chart = next(chart for chart in page.data["charts"] if chart["name"] == "risk-map")
    marked = {note.split("\n")[0] for series in chart["series"] for note in series["notes"]}
    assert marked == {"vsource.source", *result.lines.query("unserved_kwh > 0")["element"]}
    gridmend.report(result, figures="pdf")
    assert (tmp_path / "figures/risk-map.pdf").read_bytes().startswith(b"%PDF")


def storms_of(**kwh):
    """As much of an ensemble as its conclusion reads."""
    rows = pd.DataFrame(kwh).rename_axis("seed").reset_index()
    rows = rows.melt("seed", var_name="label", value_name="unserved_kwh")
    storms = rows.assign(weighted_unserved_kwh=rows["unserved_kwh"])
    return SimpleNamespace(storms=storms, summary=pd.DataFrame({"label": list(kwh)}))


@pytest.mark.parametrize(
    ("kwh", "phrases"),
    [
        # Savings of 100 ± 10 (standard deviation), and t = 2.365 for 8 storms.
        (
            {"a": [215, 185, 205, 195, 210, 190, 200, 200], "b": [100] * 8},
            ["“b” is better than “a” by 100 kWh (50 %)", "enough to tell", "91.6 to 108 kWh"],
        ),
        # Savings of 100 ± 200, and t = 4.303 for 3 storms. (2.8 * 200 / 100)² + 2 is 33.4.
        (
            {"a": [100] * 3, "b": [0, 200, 400]},
            [
                "“a” is ahead of",
                "2 of 3 storms and more in 1",
                "too few",
                "-397 to 597",
                "34 storms",
            ],
        ),
        ({"a": [100, 100], "b": [200, 200]}, ["is ahead of", "too few storms to tell, although"]),
        ({"a": [0] * 8, "b": [1] * 7 + [5000]}, ["8 of 8 storms", "no chance", "is uncertain"]),
        ({"a": [5], "b": [7]}, ["by 2 kWh", "One storm is too few"]),
        ({"a": [5, 9], "b": [9, 5]}, ["by 0 kWh", "too few"]),
        ({"a": [5, 9], "b": [5, 9]}, ["Neither is better", "each of the 2 storms"]),
        (
            {"a": [9, 9], "b": [1, 1], "c": [1, 1], "d": [2, 3]},
            ["“b” and “c” are ahead of “d” by 1.5 kWh", "The lead over “a” is 8 kWh"],
        ),
    ],
)
def test_an_ensemble_says_which_is_better_and_whether_its_storms_can_tell(kwh, phrases):
    text = conclusion(storms_of(**kwh))
    assert [phrase for phrase in phrases if phrase not in text] == [], text


@pytest.mark.slow
def test_a_scan_shows_what_each_fault_leaves_out(tmp_path):
    gridmend.scan("tiny", tmp_path, lines=["a1-a2", "b1-b2"], damage="fault", workers=1)
    page = Parsed(tmp_path / "report.html")
    assert "A fault of line.b12 leaves 1,000 kW out: 35.7 % of the demand." in page.text
    assert "restores 35.7 % of the load that is cut off, and 100 % of what switching" in page.text
    assert page.series("worst-outages", "Stays out")["x"] == [1000, 800]
    assert 'class="good"' not in (tmp_path / "report.html").read_text("utf-8")
    assert page.series("restored", "mpc")["y"] == [1000]
    assert page.chart("restored")["x"]["rows"] == ["line.a12"]
    assert "A fault of line.a12 and line.b12 in turn" in page.text
    assert "Next comes line.a12 (800 kW)." in page.text
    assert ["line.b12", "b1-b2", "1,000.0", "1,000.0"] in page.rows
    notes = page.series("risk-map", "Up to 1,000 kW")["notes"]
    assert notes == ["line.a12\n800 of 1,800 kW stay out", "line.b12\n1,000 of 1,000 kW stay out"]

    plans, totals = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("plans", "strategies"))
    plans.assign(worst_safe=[False, True], outage_kw=900, worst_restored_kw=0).to_csv(
        tmp_path / "plans.csv", index=False
    )
    totals.assign(failures=1).to_csv(tmp_path / "strategies.csv", index=False)
    page = Parsed(gridmend.report(tmp_path))
    assert "1 of the 2 plans of “mpc”, for line.a12." in page.text
    assert "The same holds for line.b12." in page.text
    assert page.chart("worst-outages")["y"]["rows"] == ["line.a12 (a1-a2) and 1 more"]

    manifest = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(manifest | {"complete": False}))
    with pytest.raises(gridmend.InputError, match="not finished"):
        gridmend.report(tmp_path)
