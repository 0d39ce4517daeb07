"""Which keys each form of a hazard takes, and their defaults."""

from __future__ import annotations

from typing import Any

from ..reading.findings import Findings, Key
from ..schema.hazards import CurveName, HazardSettings

GUST_FACTOR = 1.23
"""A three-second gust over the one-minute mean, for wind off the sea (WMO/TD 1555, 2010)."""
_OF_SUSTAINED_WIND = ("pole_quanta", "conductor_quanta")

_PLACE = dict.fromkeys(("bus", "x", "y"))
_STORM = {**_PLACE, "peak_wind_m_s": ..., "offset_m": 0.0, "heading_deg": 45.0}
_FILE = {"file": ..., "intensity_scale": None}
_AREA = _FILE | dict.fromkeys(("storm", "crs", "time_property", "intensity_property"))
_ARCHIVE = _FILE | dict.fromkeys(("storm", "year", "radius_scale")) | {"offset_m": 0.0}
_GRID = _FILE | dict.fromkeys(("unit", "crs"))
FORMS: dict[str, dict[str, Any]] = {
    "tornado": {**_STORM, "speed_kmh": 50.0, "duration_min": 20.0, "radius_m": 100.0},
    "hurricane": {**_STORM, "speed_kmh": 20.0, "duration_min": 1440.0, "radius_m": 30_000.0},
    "earthquake": {**_PLACE, "pga_g": ..., "depth_km": 10.0, "strikes": "all"},
    "flood": {**_AREA, "strikes": "all", "depth_m": None, "duration_min": None},
    "wildfire": {**_AREA, "strikes": "overhead"},
    "tornado path": {**_ARCHIVE, "speed_kmh": 50.0, "peak_wind_m_s": None, "heading_deg": None},
    "hurricane track": {**_ARCHIVE, "gust_factor": GUST_FACTOR},
    "hurricane grid": {**_GRID, "gust_factor": 1.0, "duration_min": None},
    "earthquake grid": {**_GRID, "strikes": "all"},
    "flood grid": {**_GRID, "strikes": "all", "duration_min": None},
}
"""The keys that only some forms have, with their defaults; `...` is required."""
USUAL_CURVES: dict[str, CurveName] = {
    "tornado": "pole_40y",
    "hurricane": "pole_40y",
    "earthquake": "circuit_standard",
    "flood": "flooded_pole",
    "wildfire": "burnt_pole",
}


def with_defaults(
    settings: HazardSettings, form: str, key: Key, findings: Findings
) -> HazardSettings:
    """The settings with their form's defaults. Missing or unfitting keys go to the findings."""
    own, filled = FORMS[form], {}
    if "gust_factor" in own and settings.fragility.curve in _OF_SUSTAINED_WIND:
        own = own | {"gust_factor": 1.0}
    for name, field in HazardSettings.model_fields.items():
        place, given = (*key, field.alias or name), getattr(settings, name) is not None
        forms = [other for other, keys in FORMS.items() if name in keys]
        if given and forms and name not in own:
            findings.error(place, f"applies only to: {', '.join(forms)}. Leave it out.")
        elif not given and own.get(name) is ...:
            if not findings.failed(*place):
                otherwise = "" if name == "file" else ", unless it comes from a `file`"
                findings.error(place, f"is required for the kind {settings.kind}{otherwise}.")
        elif not given and (default := own.get(name)) is not None:
            filled[name] = (default, default) if isinstance(default, float) else default
    return settings.model_copy(update=filled)
