"""Find a feeder, whatever its format, and read it as a script."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import InputError, Problem, did_you_mean
from .script import Script
from .text import read_text

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_LIBRARY = Path(__file__).parent / "library"


def bundled_feeders() -> dict[str, str]:
    """The bundled feeders' names, each with a description of one line."""
    return {
        path.stem: read_text(path).partition("\n")[0].lstrip("! ")
        for path in sorted(_LIBRARY.glob("*.dss"))
    }


def open_script(feeder: str | Path | pandapowerNet, base: Path | None = None) -> Script:
    """Read a bundled feeder, an OpenDSS, pandapower or MATPOWER file, or a pandapower network.

    A relative path starts from `base`, or else from the working folder.
    """
    # The readers are imported as needed: each loads an engine or a large library.
    from .dss_script import read_dss

    bundled = bundled_feeders()
    if isinstance(feeder, str) and feeder.lower() in bundled:
        name = feeder.lower()
        return replace(read_dss(_LIBRARY / f"{name}.dss"), path=name)
    path = _locate(str(feeder), base or Path(), bundled)
    return read_dss(path)


def _locate(name: str, base: Path, bundled: dict[str, str]) -> Path:
    from .dss_files import find_path
    from .dss_syntax import CommandError

    if name.startswith("~/"):
        name = str(Path(name).expanduser())
    try:
        path = find_path(name, base)
    except CommandError as error:
        raise InputError(Problem(str(error), str(base / name))) from error
    if path is None:
        remedy = did_you_mean(name, bundled) or f" The bundled ones are {', '.join(bundled)}."
        raise InputError(
            Problem(f"there is no such file or bundled feeder.{remedy}", str(base / name))
        )
    if path.is_dir():
        masters = sorted(file.name for file in path.glob("*[Mm]aster*.[Dd][Ss][Ss]"))
        example = f', such as "{masters[0]}"' if masters else ""
        raise InputError(Problem(f"this is a folder. Name its master file{example}.", str(path)))
    return path
