"""Controls and meters that name equipment which is out of service. The engine crashes on them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ..script.syntax import quoted

_LISTS = {
    "InvControl": ("derlist", ""),
    "ExpControl": ("derlist", ""),
    "GenDispatcher": ("genlist", "generator."),
    "EnergyMeter": ("element", ""),
}
"""The property that names the equipment, and the class that goes without saying."""
_CAN_DO_WITHOUT = ("InvControl", "ExpControl")


def idle_controls(dss: Any) -> Iterator[tuple[str, str, str]]:
    """Each such object's name, the properties that make it harmless, and a warning."""
    for kind, (key, prefix) in _LISTS.items():
        dss.Circuit.SetActiveClass(kind)
        for short in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
            if not _in_service(dss, name := f"{kind}.{short}"):
                continue
            listed = dss.Properties.Value(key).strip("[]()").replace(",", " ").split()
            kept = [word for word in listed if _in_service(dss, prefix + word)]
            if kept == listed:
                continue
            lacking = next(word for word in listed if word not in kept)
            why = f"{name} names {prefix}{lacking}, which is disabled or not defined"
            if kept and kind in _CAN_DO_WITHOUT:
                rest = " ".join(map(quoted, kept))
                yield name, f"{key}=[{rest}]", f"{why}. It controls the others."
            else:
                yield name, "enabled=no", f"{why}, so it is left out."


def _in_service(dss: Any, name: str) -> bool:
    return bool(dss.Circuit.SetActiveElement(name) >= 0 and dss.CktElement.Enabled())
