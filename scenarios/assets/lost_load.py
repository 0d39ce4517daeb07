"""The value of lost load: what a kWh that is not served costs, by load, bus or class."""

from __future__ import annotations

import numpy as np

from ...feeders_dss.errors import InputError
from ...feeders_dss.grid.feeder import Feeder
from ...feeders_dss.script.script import Script
from ...feeders_dss.typing import Floats
from ..reading.definitions import definitions
from ..schema.scenario import LoadSettings
from .demand import by_load
from .lookup import NameLookup

_KEY = ("loads", "values_of_lost_load")


def values_of_lost_load(settings: LoadSettings, feeder: Feeder, names: NameLookup) -> Floats | None:
    """Per kWh, for each of `Feeder.loads`; None if the scenario gives no value.

    An entry for a load goes before one for its bus, and that before one for its class.
    """
    entries, usual = settings.values_of_lost_load, settings.value_of_lost_load
    if usual is None and not entries:
        if settings.classes:
            names.findings.warn(("loads", "classes"), f"has no effect without {'.'.join(_KEY)}.")
        return None
    classes = _classes_of_file(feeder.script, feeder) | _listed_classes(settings, names)
    given: dict[str, float] = {}
    for written, value in entries.items():
        with names.findings.at(*_KEY, written):
            for load in classes.get(written.lower(), ()):
                if given.setdefault(load, value) != value:
                    raise InputError(f"another class gives {load} the value {given[load]:g}.")
    own = {written: value for written, value in entries.items() if written.lower() not in classes}
    given |= by_load(own, _KEY, names)
    lacking = [load.name for load in feeder.loads if load.name not in given]
    if lacking and usual is None and not names.findings.failed("loads"):
        names.findings.warn(
            _KEY,
            f"{len(lacking):,} of {len(feeder.loads):,} loads have no value, such as {lacking[0]}, "
            "so their outages cost nothing. Set loads.value_of_lost_load for them.",
        )
    return np.array([given.get(load.name, usual or 0.0) for load in feeder.loads], float)


def _listed_classes(settings: LoadSettings, names: NameLookup) -> dict[str, list[str]]:
    classes: dict[str, list[str]] = {name.lower(): [] for name in settings.classes}
    for name, members in settings.classes.items():
        for i, written in enumerate(members):
            with names.findings.at("loads", "classes", name, i):
                classes[name.lower()] += names.loads(written)[0]
    return classes


def _classes_of_file(script: Script, feeder: Feeder) -> dict[str, list[str]]:
    """The classes of loads by OpenDSS's property `class`, which is 1 unless the file sets it."""
    defined = definitions(script, "load")
    classes: dict[str, list[str]] = {}
    for load in feeder.loads:
        number = dict(defined.get(load.name, ())).get("class", "1")
        classes.setdefault(f"class.{number}", []).append(load.name)
    return classes
