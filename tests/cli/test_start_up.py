import subprocess
import sys

import pytest

import gridmend
from gridmend.cosim.common import progress

UNUSED_BY_PLAN = {
    *("dask", "distributed", "jinja2", "matplotlib", "mosaik", "mosaik_api_v3", "networkx"),
    *("openpyxl", "pandapower", "pyomo.environ", "pyproj", "shapely", "pyarrow.parquet"),
    *("scipy.cluster", "scipy.optimize", "scipy.spatial", "scipy.special", "scipy.stats"),
}
PLAN_THEN_PYOMO = """
import sys
from gridmend.cli.main import main
try:
    main(["plan", "tiny"])
except SystemExit as end:
    assert not end.code
print(*sys.modules, file=sys.stderr)
from pyomo.common.dependencies import scipy
print(scipy.sparse.eye_array(2).nnz, "scipy.stats" in sys.modules)
"""


@pytest.mark.slow
def test_plan_loads_no_library_that_it_does_not_use_and_pyomo_still_gets_its_scipy(tmp_path):
    command = [sys.executable, "-c", PLAN_THEN_PYOMO]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = set(done.stderr.split())
    assert "close line.tie" in done.stdout
    assert "pandas" in loaded
    assert not loaded & UNUSED_BY_PLAN
    assert done.stdout.endswith("2 True\n")


def test_a_long_load_shows_its_progress_and_wipes_it(tmp_path, monkeypatch, capsys):
    lines = (f"New Line.l{k} bus1=b{k // 9} bus2=b{k + 1} length=0.01" for k in range(2498))
    commands = ["New Circuit.c bus1=b0 basekv=12.47", *lines, "New Load.a bus1=b9 kv=12.47 kw=9"]
    (feeder := tmp_path / "long.dss").write_text("\n".join(commands))
    monkeypatch.setattr(progress, "_SILENT_S", 0.0)
    with progress.activity_shown(True):
        gridmend.load_case({"feeder": str(feeder), "duration": "1h"})
    shown = capsys.readouterr().err
    assert "\rReading the feeder: 80% (" in shown
    assert "\rSolving the healthy feeder (" in shown
    assert shown.endswith(" \r")
    assert "\n" not in shown
