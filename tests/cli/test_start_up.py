import subprocess
import sys

import pytest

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
