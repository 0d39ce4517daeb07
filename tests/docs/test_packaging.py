"""The layers of the package, its wheel, and what starting it costs."""

import ast
import re
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pytest

import gridmend

ROOT = Path(__file__).resolve().parents[2]
_BELOW_COSIM = {"feeders_dss", "scenarios", "optimizer", "validators"}
MAY_IMPORT = {
    "feeders_dss": set(),
    "scenarios": {"feeders_dss"},
    "optimizer": {"feeders_dss", "scenarios"},
    "validators": {"feeders_dss", "scenarios"},
    "cosim": _BELOW_COSIM,
    "studies": {*_BELOW_COSIM, "cosim"},
    "reporting": {*_BELOW_COSIM, "cosim", "studies"},
    "cli": {*_BELOW_COSIM, "cosim", "studies", "reporting"},
}
LAYERS = {
    "feeders_dss": ". script grid operation opendss linear formats/dss formats library",
    "scenarios": "library reading schema profiles pv_intervals assets events hazards crews .",
    "optimizer": "solvers . dispatch builders models local_search switching loop explain driver "
    "strategies plugins",
    "cosim": "common results households plant areas controller link simulators remote .",
    "validators": ". cross_check inspection linearisation",
    "reporting": "parts run studies validation . notebook",
}
"""The sub-packages of a folder, lowest first. "." stands for the files directly in it."""
ENGINES = {"opendssdirect", "dss", "pyomo", "highspy", "mosaik", "pandapower", "pandas", "scipy"}


def imports(path):
    """The full name of everything that a module imports."""
    package = ("gridmend", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from ((False, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else ()
            yield from ((bool(node.level), [*base, *module, alias.name]) for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down_and_are_relative(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for is_relative, name in imports(path):
            if is_relative:
                assert name[1] in {folder, *MAY_IMPORT[folder]}, path
            else:
                assert name[0] not in {"gridmend", *MAY_IMPORT}, path
                assert folder == "cosim" or not name[0].startswith("mosaik"), path


def folders_in_strings(source, package):
    """The top folders that the strings of a module name, as `import_module` would take them."""
    for node in ast.walk(ast.parse(source)):
        text = node.value if isinstance(node, ast.Constant) else None
        if not (isinstance(text, str) and (found := re.fullmatch(r"(\.*)(\w[\w.:]*)", text))):
            continue
        dots, parts = len(found[1]), re.split("[.:]", found[2])
        name = [*package[: len(package) + 1 - dots], *parts] if dots else parts
        if name[0] == "gridmend" and len(name) > 1:
            if name[1] in MAY_IMPORT:
                yield name[1]
            elif name[1] in {path.stem for path in (ROOT / "api").iterdir()}:
                yield "api"


@pytest.mark.parametrize(
    ("source", "folders"),
    [
        ('import_module("gridmend._display")', ["api"]),
        ('import_module(f"gridmend.cli.{name}")', ["cli"]),
        ('import_module("..reporting.commands", __package__)', ["reporting"]),
        ('WORKER = "gridmend.studies.child:main"', ["studies"]),
        ('GROUP, FILE, HINT = "gridmend.strategies", "a.dss", "call gridmend.cli.main"', []),
    ],
)
def test_an_import_by_string_is_noticed(source, folders):
    assert list(folders_in_strings(source, ("gridmend", "feeders_dss"))) == folders


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_no_folder_imports_a_higher_one_by_string(folder):
    for path in (ROOT / folder).rglob("*.py"):
        package, allowed = ("gridmend", *path.relative_to(ROOT).parts[:-1]), MAY_IMPORT[folder]
        assert set(folders_in_strings(path.read_bytes(), package)) <= {folder, *allowed}, path


def layer(folder, parts):
    """The rank of the sub-package that holds a module, given by its path within the folder."""
    order = LAYERS[folder].split()
    holding = [name for name in order if name.split("/") == list(parts[: name.count("/") + 1])]
    return order.index(max(holding, key=len, default="."))


@pytest.mark.parametrize("folder", LAYERS)
def test_sub_packages_import_only_those_below_them(folder):
    for package in (ROOT / folder).glob("*/__init__.py"):
        assert package.parent.name in LAYERS[folder].split()
    for path in (ROOT / folder).rglob("*.py"):
        own = layer(folder, path.relative_to(ROOT / folder).parent.parts)
        for is_relative, name in imports(path):
            if is_relative and name[1] == folder:
                assert layer(folder, name[2:]) <= own, (path, ".".join(name))


def test_the_optimizer_does_not_import_the_ac_engine():
    for path in (ROOT / "optimizer").rglob("*.py"):
        assert not [name for _, name in imports(path) if "opendss" in name], path


def test_every_package_has_its_place_in_the_layers():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == {"api", *MAY_IMPORT}


def test_the_wheel_has_every_module_and_data_file(tmp_path):
    source = tmp_path / "source"
    for folder in ("api", *MAY_IMPORT):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__py*", ".*")
        )
    expected = {
        "gridmend/" + path.relative_to(source).as_posix().removeprefix("api/")
        for path in source.rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source]
    if any(int(d.version.split(".")[0]) >= 77 for d in metadata.distributions(name="setuptools")):
        command.append("--no-isolation")
    built = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    log = built.stdout + built.stderr
    if "No matching distribution found for setuptools" in log:
        pytest.skip("setuptools 77 is neither installed nor within reach")
    assert built.returncode == 0, log
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["list"]])
def test_help_and_list_import_no_engine(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "gridmend", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "gridmend" in loaded
    assert not loaded & ENGINES


def test_every_public_name_resolves():
    for name in (*gridmend.__all__, "list"):
        assert getattr(gridmend, name).__name__.removeprefix("gridmend.") == name
    assert "list" not in gridmend.__all__
