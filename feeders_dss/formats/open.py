"""Find a feeder, whatever its format, and read it as a script."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..collector import collector_paused
from ..errors import InputError, Problem, did_you_mean
from ..script.script import Script
from ..script.syntax import CommandError
from ..text import decode, read_bytes, read_text
from .dss.files import find_path

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_LIBRARY = Path(__file__).parents[1] / "library"
_OTHER_FORMATS = {
    **dict.fromkeys((".p", ".pkl", ".xlsx"), "Save the network with pandapower.to_json."),
    **dict.fromkeys((".yaml", ".yml"), "Name the feeder's own file, not a scenario."),
    ".mat": "Save the case as a .m file with MATPOWER's savecase.",
    ".zip": "Unpack it, and name the master file.",
}


def bundled_feeders() -> dict[str, str]:
    """The bundled feeders' names, each with a description of one line."""
    return {
        path.stem: read_text(path).partition("\n")[0].lstrip("! ")
        for path in sorted(_LIBRARY.glob("*.dss"))
    }


@collector_paused()
def open_script(feeder: str | Path | pandapowerNet, base: Path | None = None) -> Script:
    """Read a bundled feeder, an OpenDSS, pandapower or MATPOWER file, or a pandapower network.

    A relative path starts from `base`, or else from the working folder.
    """
    if not isinstance(feeder, str | os.PathLike):
        return _open_net(feeder)
    bundled = bundled_feeders()
    if isinstance(feeder, str) and feeder.lower() in bundled:
        name = feeder.lower()
        return replace(_open_file(_LIBRARY / f"{name}.dss"), path=name)
    return _open_file(_locate(os.fspath(feeder), base or Path(), bundled))


# The readers are imported where they are used, since each of them loads the engine.


def _open_net(net: object) -> Script:
    from .pandapower import convert_pandapower
    from .pandapower_tables import tables_of_net

    if not isinstance(net, Mapping) or not hasattr(net.get("bus"), "columns"):
        raise InputError(
            f"a {type(net).__name__} is not a feeder. Give a bundled name, the path of a file, or "
            "a pandapower network."
        )
    return convert_pandapower(tables_of_net(net), "network", "pandapower network", {})


def _open_file(path: Path) -> Script:
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        message = f"{suffix} files are not read. {_OTHER_FORMATS[suffix]}"
        raise InputError(Problem(message, str(path)))
    if suffix not in (".json", ".m"):
        from .dss.read import read_dss

        return read_dss(path)
    from .matpower import convert_matpower
    from .pandapower import convert_pandapower
    from .pandapower_tables import tables_of_json

    data = read_bytes(path)
    text, checksums = decode(data, path), {path.name: hashlib.sha256(data).hexdigest()}
    if suffix == ".m":
        return convert_matpower(text, path.stem, str(path), checksums)
    return convert_pandapower(tables_of_json(text, str(path)), path.stem, str(path), checksums)


def _locate(name: str, base: Path, bundled: dict[str, str]) -> Path:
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
