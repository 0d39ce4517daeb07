"""Checks a hazard of the scenario, reads its files, and says if it misses the feeder."""

from __future__ import annotations

import datetime
import math
from pathlib import Path

import numpy as np

from ...feeders_dss.errors import InputError, Problem
from ..assets.lookup import NameLookup
from ..reading.calendar import RunClock, minutes_between
from ..reading.csv_table import CsvTable
from ..reading.files import read_limited, require_file
from ..reading.findings import Findings, Key
from ..reading.inputs import MAX_INPUT_BYTES, Inputs
from ..reading.values import duration_text
from ..schema.hazards import HazardSettings
from ..schema.scenario import Scenario
from . import fragility
from .draws import Draws
from .grids import grid_layer
from .hazard import Hazard
from .keys import USUAL_CURVES, with_defaults
from .layers import Cover
from .origins import Drawn, Mapped, Origin, Surveyed, Tracked, Typed
from .records import samples
from .records.archive import archive_lines
from .records.areas import place_areas, read_areas
from .records.best_tracks import read_best_track
from .records.raster import raster_driver, read_raster
from .records.shakemap import read_shakemap
from .records.tornadoes import read_tornado
from .site import Site

_FAR_M = 2_000_000.0
"""The distance, in metres, beyond which a typed place cannot be in the feeder's coordinates."""
_RECORD_WIND_M_S = {"hurricane": 115.0, "tornado": 145.0}
"""The highest gusts ever measured. A higher one was likely given in km/h or mph."""
_FILE_FORMS = {"tornado": "tornado path", "hurricane": "hurricane track"}


def read_hazard(
    scenario: Scenario, number: int, site: Site | None, names: NameLookup, inputs: Inputs
) -> Hazard | None:
    """The hazard, or None after a mistake, which goes to the findings, or without a site."""
    settings, key, findings = scenario.hazards[number], ("hazards", number), names.findings
    if settings.kind is None:
        if not findings.failed(*key):
            findings.error(key, f"needs a kind: one of {', '.join(USUAL_CURVES)}.")
        return None
    path, start = None, b""
    if settings.file is not None:
        with findings.at(*key, "file"):
            start = _start_of(path := inputs.path((*key, "file"), settings.file))
    if findings.failed(*key, "file"):
        return None
    settings = with_defaults(settings, _form(settings, start), key, findings)
    _check_values(settings, key, findings)
    _check_place(settings, key, site, names)
    curve = None
    if not findings.failed(*key, "fragility"):
        with findings.at(*key, "fragility"):
            chosen = fragility.with_defaults(settings.fragility, USUAL_CURVES[settings.kind or ""])
            settings, table = settings.model_copy(update={"fragility": chosen}), None
            if chosen.file is not None:
                text, file = inputs.table((*key, "fragility", "file"), chosen.file)
                table = CsvTable(text, file).with_heading(None)
            curve = fragility.make_fragility(chosen, table)
    if site is None or curve is None or findings.failed(*key):
        return None
    with findings.at(*key, *(["file"] if path else [])):
        origin: Origin = Typed(site)
        if path:
            origin, inputs.texts[*key, "file"] = _read(path, start, settings, scenario, site)
        hazard = Hazard(settings, site, curve, origin, scenario.started)
        _warn(hazard, scenario, key, findings)
        return hazard
    return None


def _start_of(path: Path) -> bytes:
    """The first bytes of a file, which tell its format."""
    require_file(path)
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(200)
    except OSError as error:
        raise InputError(
            Problem(f"the file cannot be read: {error.strerror}.", str(path))
        ) from None
    raise InputError(Problem("this is a folder or a device. Name a file.", str(path)))


def _form(settings: HazardSettings, start: bytes) -> str:
    kind = settings.kind or ""
    if settings.file is None:
        return kind
    is_grid = raster_driver(start) or start.startswith(samples.MARK.encode())
    if kind == "earthquake" or (is_grid and kind in ("hurricane", "flood")):
        return f"{kind} grid"
    return _FILE_FORMS.get(kind, kind)


def _read(
    path: Path, start: bytes, settings: HazardSettings, scenario: Scenario, site: Site
) -> tuple[Origin, str]:
    """What the file holds, and the text that a run folder keeps of it."""
    form, file, kind = _form(settings, start), str(path), settings.kind or "flood"
    if form == "hurricane track":
        track = read_best_track(
            archive_lines(path), file, settings.storm, settings.year, site.origin
        )
        return Tracked.of(site, track), track.excerpt
    if form == "tornado path":
        tornado = read_tornado(
            archive_lines(path), file, settings.storm, settings.year, site.origin
        )
        site.require_origin()
        if tornado.peak_m_s is None and settings.peak_wind_m_s is None:
            raise InputError(f"{tornado.name} was not rated. Give its `peak_wind_m_s`.")
        return Surveyed(site, tornado), tornado.excerpt
    if not form.endswith("grid"):
        text = read_limited(path, MAX_INPUT_BYTES)
        areas = read_areas(text, file, settings, RunClock.of(scenario))
        placed = place_areas(areas, settings, site)
        cover = Cover(placed.layers, len(site.places_m))
        return Mapped(cover, placed.first, placed.missed, tuple(placed.doubts)), text
    if start.startswith(samples.MARK.encode()):
        grid = samples.read_samples(read_limited(path, MAX_INPUT_BYTES), file, site)
    elif driver := raster_driver(start):
        grid = read_raster(path, driver, settings.crs, site)
    else:
        grid = read_shakemap(path, site)
    layer = grid_layer(grid, kind, settings.unit, site, file)
    cover = Cover([layer], len(site.places_m))
    return Mapped(cover, grid.when, _grid_miss(grid, cover, site)), grid.text(site)


def _grid_miss(grid: samples.Samples, cover: Cover, site: Site) -> str | None:
    if grid.miss:
        return f"the grid ends {grid.miss}."
    if outside := np.isnan(grid.values[: len(site.places_m)]).mean():
        return f"{max(outside, 0.01):.0%} of the feeder lies outside the grid, and is spared."
    return None if cover.touches else "the grid is 0, or has no data, all along the feeder."


def _warn(hazard: Hazard, scenario: Scenario, key: Key, findings: Findings) -> None:
    """Warns of a time that does not fit the run, and of a miss that is not left to chance."""
    settings, origin = hazard.settings, hazard.origin
    places = (settings.x, settings.y, settings.offset_m, settings.heading_deg)
    drawn = Drawn(settings, Draws(scenario.seed, f"hazards/{key[1]}/force"), hazard.started)
    is_fixed = all(bounds is None or bounds[0] == bounds[1] for bounds in places)
    if (settings.file or is_fixed) and (missed := origin.miss(drawn)):
        findings.warn((*key, "file") if settings.file else key, missed)
    reached_min = [0.0]
    if isinstance(origin, Mapped):
        for doubt in origin.doubts:
            findings.warn((*key, "file"), doubt)
        layers = origin.cover.layers
        covering = [layer for layer in layers if len(layer.places)] or layers
        reached_min = [layer.after_min for layer in covering]
    if origin.when is None:
        return
    if hazard.started is None:
        if min(reached_min) >= scenario.duration_min:
            findings.warn(
                key,
                f"it reaches the feeder {duration_text(round(min(reached_min)))} after the file's "
                "earliest area, which is after the run. Set `date`, or choose one with `storm`.",
            )
        return
    if any(settings.at_min):
        findings.warn((*key, "at"), "has no effect: with a `date`, the file gives the time.")
    comes = origin.when + datetime.timedelta(minutes=min(reached_min))
    first_min = minutes_between(hazard.started, comes)
    if first_min + max(reached_min) - min(reached_min) < 0 or first_min >= scenario.duration_min:
        when = comes.astimezone(scenario.zone).strftime("%Y-%m-%d %H:%M %Z")
        what = "before the run, which starts with its damage" if first_min < 0 else "after the run"
        findings.warn(key, f"it comes at {when}, {what}. Check `date` and `time_zone`.")


def _check_values(settings: HazardSettings, key: Key, findings: Findings) -> None:
    if settings.damage == "trip" and settings.report_delay_min[1]:
        findings.error((*key, "report_delay"), "only a fault can be hidden. Set damage: fault.")
    wind_m_s = (settings.peak_wind_m_s or (0, 0))[1]
    if wind_m_s > _RECORD_WIND_M_S.get(settings.kind or "", math.inf):
        message = f"no {settings.kind} has had {wind_m_s:g} m/s. Is it in km/h, mph or knots?"
        findings.warn((*key, "peak_wind_m_s"), message)
    for kind, points in settings.equipment_curves.items():
        with findings.at(*key, "equipment_curves", kind):
            fragility.check_points(points, None)
            group = f"{kind}s" if kind in ("transformer", "substation") else "ders"
            group = kind if kind == "communication" else group
            if group not in settings.damages:
                raise InputError(f"has no effect unless `damages` lists {group}.")


def _check_place(settings: HazardSettings, key: Key, site: Site | None, names: NameLookup) -> None:
    findings, x, y = names.findings, settings.x, settings.y
    if findings.failed(*key, "x") or findings.failed(*key, "y"):
        return
    if (x is None) != (y is None) or (x and settings.bus):
        findings.error(key, "give its place by both x and y, or by a bus.")
    elif settings.bus is not None:
        with findings.at(*key, "bus"):
            bus = names.bus(settings.bus).name
            if site and bus not in site.points:
                findings.error((*key, "bus"), f"bus {bus} has no coordinates. Name another.")
    elif site and x and y and (far_m := math.hypot(*site.to_metres((x[0], y[0])))) > _FAR_M:
        findings.error(key, f"its place is {far_m / 1000:,.0f} km away. {site.extent}")
