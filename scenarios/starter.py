"""Writes a first scenario for a feeder."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ..feeders_dss.errors import InputError, Problem
from ..feeders_dss.formats.open import bundled_feeders, open_script
from ..feeders_dss.grid.cells import operable_branches
from ..feeders_dss.grid.network import Network
from ..feeders_dss.opendss.read_feeder import read_feeder
from .starter_damage import STORM, Outages, example_event, example_storm

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_MAX_LINES_ALL_OPERABLE = 150
"""The most lines that a first scenario makes all operable. With more, its run takes too long."""
_USUAL_STORM = 45, 1
"""The peak wind in m/s and the seed, for a feeder on which no storm can be tried."""

_TEMPLATE = """\
# A scenario for gridmend. Only `feeder` and `duration` are required.
# docs/scenarios.md leads to every key, and `gridmend schema` tells your editor about them.
format: 1
feeder: {feeder}  # relative to this file, or a bundled name
start: "08:00"
duration: 1h
step: 15min

# Where the healthy feeder breaks a limit, it is held to no worse than that.
limits:
  vmin_pu: 0.95
  vmax_pu: 1.05

switches:
  # declared (the switches of the feeder file), all_lines, or a list of lines
  operable: {operable}
  # lateral_fuses: true  # a fault on a tap line then takes only that line
  # add:  # new ties
  #   - {{between: [BUS, BUS]}}
  {remote_time}  # by default switches are instant
  # manual: all  # or a list of those that a crew operates on site
  # manual_time: 30min

loads:
  shedding: none  # none, breaker or continuous
  # profile: rts-summer-weekday  # `gridmend list` names the others
  # weights: {{{load}: 10}}  # a kWh of other loads is worth 1
  # value_of_lost_load: 10  # per kWh, for the cost of the outage
  # cold_pickup: {{peak: 2}}  # loads draw more after an outage

# ders:
#   - {{name: backup, kind: diesel, bus: {bus}, kw: 500, forming: true}}

# A fault keeps its whole cell dead until the repair. A trip only takes the line out.
events:
  - {{at: 15min, {kind}: {target}}}
  - {{at: 45min, repair: {target}}}

# Random damage, in place of the events above.{storm_note}
# hazards: [{{kind: hurricane, peak_wind_m_s: {wind_m_s}, {storm}}}]
# crews: {{count: 2, start: 1h, repair_time: [1h, 2h]}}  # lengthen `duration` to see them work
seed: {seed}

# How far demand may stray, for the robust strategies and `gridmend scan`.
# uncertainty: {{loads: {{low: 0.8, high: 1.2}}}}

controller:
  # mpc suits most studies. Others: heuristic, vts (timed sequences), rrom (robust),
  # mcb (large outages) and none (protection alone). docs/strategies.md compares them all.
  strategy: mpc
  horizon: 1h
"""


def init(
    feeder: str | Path | pandapowerNet, output: str | Path | None = None, *, force: bool = False
) -> Path:
    """Writes a commented scenario that runs as it is, and returns its path.

    Args:
        feeder: A feeder file, a bundled name, or a pandapower network, which is saved beside the
            scenario as an OpenDSS script.
        output: The file to write. By default NAME.yaml in the working folder.
        force: Whether files that exist are replaced.
    """
    script = open_script(feeder)
    name = "".join(c if c.isalnum() or c in "-_" else "_" for c in script.name)[:100]
    path = Path(f"{name}.yaml" if output is None else output)
    if os.path.isdir(path) or path.suffix.lower() in (".dss", ".m", ".json"):  # noqa: PTH112
        raise InputError(Problem("name a file for the scenario, such as storm.yaml.", str(path)))
    texts = {}
    if not isinstance(feeder, str | os.PathLike):
        texts[path.with_suffix(".dss")] = script.text()
        reference = path.with_suffix(".dss").name
    elif isinstance(feeder, str) and feeder.lower() in bundled_feeders():
        reference = feeder.lower()
    elif path.exists() and path.samefile(script.path):
        raise InputError(Problem("this is the feeder itself. Name another file.", str(path)))
    else:
        reference = _relative(Path(script.path), path.parent)
    taken = [file for file in (path, *texts) if os.path.lexists(file) and not force]
    if taken:
        message = "the file exists. Name another with -o, or replace it with --force."
        raise InputError(*(Problem(message, str(file)) for file in taken))
    texts[path] = _scenario_text(Network(read_feeder(script)), reference)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for file, text in texts.items():
            file.write_text(text, encoding="utf-8")
    except OSError as error:
        message = f"cannot write there ({error.strerror}). Name another file."
        raise InputError(Problem(message, str(path))) from None
    return path


def _relative(file: Path, folder: Path) -> str:
    file = file.parent.resolve() / file.name
    try:
        written = Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return file.as_posix()
    is_ambiguous = written.lower() in bundled_feeders() or written.startswith("~")
    return f"./{written}" if is_ambiguous else written


def _scenario_text(network: Network, reference: str) -> str:
    feeder = network.feeder
    switches = frozenset(element.name for element in feeder.elements if element.is_switch)
    lines = frozenset(element.name for element in feeder.elements if element.kind == "line")
    operable, choice = operable_branches(network, switches), "declared"
    if not operable.any() and 0 < len(lines) <= _MAX_LINES_ALL_OPERABLE:
        operable = operable_branches(network, switches | lines)
        choice = "all_lines  # the file declares no switch"
    outages = Outages(network, operable)
    kind, target, all_restorable = example_event(outages)
    wind_m_s, seed = (storm := example_storm(outages)) or _USUAL_STORM
    largest = max(feeder.loads, key=lambda load: load.kw, default=None)
    return _TEMPLATE.format(
        feeder=_quoted(reference),
        operable=choice,
        load=_quoted(largest.name) if largest else "LOAD",
        bus=_quoted(largest.connection.bus) if largest else "BUS",
        remote_time="remote_time: 5min" if all_restorable else "# remote_time: 1min",
        kind=kind,
        target=_quoted(target),
        storm_note=" docs/hazards.md has real storms too."
        if storm
        else " It needs bus coordinates with a scale: see `geography`.",
        storm=", ".join(f"{key}: {value}" for key, value in STORM.items()),
        wind_m_s=wind_m_s,
        seed=seed,
    )


def _quoted(text: str) -> str:
    """The text as a YAML string in double quotes."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in escaped) + '"'
