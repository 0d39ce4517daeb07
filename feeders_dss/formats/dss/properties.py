"""Vet the properties of an object: inline its data, and leave out what touches the computer."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from ...script.syntax import CommandError, Parameter, is_yes, quoted
from .data import file_reference, is_number, read_array, read_columns, read_names
from .files import Files
from .spellings import REMOVED, RENAMED, in_present_words, meanings_of
from .vocabulary import property_names

MAX_POINTS = 10_000_000
MAX_CONDUCTORS = 100

_NOTHING, _CHECKING, _REWRITING = "nothing", "checking", "rewriting"
"""What a property can need. Most need nothing, and a district has a million of them."""
_CRASHING_LISTS = {"zonelist", "localcontrollist"}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_WITHOUT_EFFECT = {"userdata", "shaftdata", "dynadata", "debugtrace", "memorymapping"}
_TABLES = {"csvfile", "pqcsvfile", "sngfile", "dblfile"}
_TABLE_COLUMNS = {
    "LoadShape": ("mult",),
    "TShape": ("temp",),
    "PriceShape": ("price",),
    "XYcurve": ("xarray", "yarray"),
    "GrowthShape": ("year", "mult"),
    "Spectrum": ("harmonic", "%mag", "angle"),
}
_SIZED_COLUMNS = {kind: names for kind, names in _TABLE_COLUMNS.items() if kind != "LoadShape"}
_TIMED = ("LoadShape", "TShape", "PriceShape")
_SHAPE_USES = {"daily", "yearly", "duty", "tdaily", "tyearly", "tduty", "growth", "cvrcurve"}
_SIZES = dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps"), MAX_CONDUCTORS)
_SIZES |= dict.fromkeys(
    ("winding", "tapwinding", "terminal", "switchedterm", "monitoredterm"), MAX_CONDUCTORS
)
_LOAD_PHASES = 3
"""The engine overruns its memory with more."""
_MATRICES = ("rmatrix", "xmatrix")
_BRINGS_PHASES = ("like", "linecode", "geometry", "spacing", "kron")
_COUNTS = ("npts", "numharm")
_INTERVALS = ("interval", "sinterval", "minterval")
_NOT_FINITE = re.compile(
    r"(?:^|[\s,|])[-+]?(?:nan|inf|infinity|[\d.]+e\+?[1-9]\d\d+)(?:$|[\s,|])", re.IGNORECASE
)
_QUANTITY = re.compile(
    r"k[vw].*|[rxcb](?:[01]|matrix)|x[hl][lt]|%.*|length|pf|pu|[pq]?mult|.*interval|[xy]array|hour|temp"
)

# Older engines took any number for a model. The user-written models are among these too.
_LEFTOVER_MODELS = {"PVSystem": range(3, 9), "Storage": range(3, 9), "Generator": range(6, 7)}


@dataclass
class Definition:
    """An object of the circuit, with what its earlier lines said about its data."""

    kind: str
    name: str
    points: int | None = None
    has_hours: bool = False
    phases: int | None = 3
    """The number of its phases; None once it has taken them from another object."""
    enabled: bool = True

    def __str__(self) -> str:
        return f"{self.kind}.{self.name}"


def vet_properties(
    target: Definition, parameters: list[Parameter], files: Files, warn: Callable[[str], None]
) -> list[Parameter]:
    """The properties as the engine may have them: named in full, and needing no file."""
    needs = _needs(target.kind)
    in_full: Iterable[Parameter] = parameters
    if not all(value and name in needs for name, value, _ in parameters):
        in_full = property_names(target.kind).spell_out(_modernise(target, parameters, warn))
    vetted: list[Parameter] = []
    for parameter in in_full:
        name, value, _ = parameter
        need = needs.get(name, _REWRITING)
        if need is _REWRITING or "=" in value:
            vetted += _rewritten(target, parameter, files, warn)
            continue
        if need is _CHECKING:
            _check(target, name, value)
        vetted.append(parameter)
    return vetted


@cache
def _needs(kind: str) -> dict[str, str]:
    """How much vetting each present property of a class needs, as long as it names no file."""
    rewritten = {"action", "points", *_WITHOUT_EFFECT, *_LIBRARIES, *_TABLES, *_CRASHING_LISTS}
    rewritten.update(_SIZED_COLUMNS.get(kind, ()), ["model"] * (kind in _LEFTOVER_MODELS))
    checked = {"enabled", *_BRINGS_PHASES, *_MATRICES, *_SIZES, *_COUNTS, *_INTERVALS}
    needs = {}
    for name in property_names(kind).names:
        if (kind, name) in RENAMED or (kind, name) in REMOVED:
            continue
        if name in rewritten or _is_optional(name) or meanings_of(kind, name):
            needs[name] = _REWRITING
        else:
            needs[name] = _CHECKING if name in checked or _is_quantity(name) else _NOTHING
    return needs


def _rewritten(
    target: Definition, parameter: Parameter, files: Files, warn: Callable[[str], None]
) -> Iterator[Parameter]:
    """What stands for one property: itself, its data, its present spelling, or nothing."""
    name, value, _ = parameter
    if name in _WITHOUT_EFFECT or (name == "action" and _is_output(target.kind, value)):
        return
    if name in _LIBRARIES:
        warn(f'{target}: the library "{value}" is not loaded; the built-in model is used.')
    elif _is_leftover(target.kind, name, value):
        warn(f"{target}: {parameter} is not available in this engine, and is left out.")
    elif name in _TABLES:
        yield from _inline_table(target, name, value, files)
    elif name == "points":
        yield from _as_two_arrays(target, value, files)
    elif reference := file_reference(value):
        yield from _inline_array(target, name, reference, files)
    else:
        _check(target, name, value)
        if not target.points and name in _SIZED_COLUMNS.get(target.kind, ()):
            # Without a size, the engine writes the values to no address.
            yield from _resize(target, max(_count(value), 1))
        yield in_present_words(target.kind, parameter)


def _modernise(
    target: Definition, parameters: list[Parameter], warn: Callable[[str], None]
) -> Iterator[Parameter]:
    for index, parameter in enumerate(parameters):
        key = (target.kind, parameter.name)
        if not parameter.value:
            if any(later.value for later in parameters[index:]):
                empty = parameter.name or "a value"
                warn(f"{target}: {empty} is empty, so OpenDSS ignores the rest of the line.")
            return
        if key in REMOVED:
            warn(f"{target}: only older engines took {parameter.name}; it is left out.")
        elif key in RENAMED:
            warn(f"{target}: {parameter.name} of older engines is read as {RENAMED[key]}.")
            yield parameter._replace(name=RENAMED[key])
        else:
            yield parameter


def _is_output(kind: str, action: str) -> bool:
    if kind in _TIMED:
        return not action.lower().startswith("n")  # normalize
    if kind == "EnergyMeter":
        return not action.lower().startswith("a")  # allocate
    return kind == "Monitor"


def _is_leftover(kind: str, name: str, value: str) -> bool:
    if name in _CRASHING_LISTS or (kind, name) == ("EnergyMeter", "action"):
        return True
    if name == "model" and kind in _LEFTOVER_MODELS:
        return is_number(value) and float(value) in _LEFTOVER_MODELS[kind]
    return _is_optional(name) and value.lower() == "none"


def _is_optional(name: str) -> bool:
    return name in _SHAPE_USES or name == "spectrum" or name.endswith("curve")


@cache
def _is_quantity(name: str) -> bool:
    return bool(_QUANTITY.fullmatch(name))


def _check(target: Definition, name: str, value: str) -> None:
    """Refuse values that the engine takes and then fails on, and note the size of the data."""
    if name in ("phases", "nphases"):
        target.phases = round(float(value)) if is_number(value) else None
    elif name == "enabled":
        target.enabled = is_yes(value)
    elif name in _BRINGS_PHASES:
        target.phases = None
    elif name in _MATRICES and target.phases and target.kind in ("Line", "LineCode"):
        _check_matrix(target, target.phases, name, value)
    if name in _SIZES or name in _COUNTS:
        least, most = (1, _SIZES[name]) if name in _SIZES else (0, MAX_POINTS)
        most = _LOAD_PHASES if target.kind == "Load" else most
        if _NOT_FINITE.search(value) or (is_number(value) and not least <= float(value) <= most):
            raise CommandError(f"{target}: {name}={value} must be from {least} to {most:,}.")
        if name in _COUNTS:
            target.points = int(float(value)) or None if is_number(value) else None
    elif name in _INTERVALS and not _NOT_FINITE.search(value):
        target.has_hours = is_number(value) and float(value) == 0
    elif _is_quantity(name) and _NOT_FINITE.search(value):
        raise CommandError(f"{target}: {name}={value[:40]} is not a number. Give it a value.")


def _count(array: str) -> int:
    return len(array.replace(",", " ").split())


def _check_matrix(target: Definition, phases: int, name: str, value: str) -> None:
    """The engine fills a short matrix up with zeros, and says nothing."""
    rows = [row.replace(",", " ").split() for row in value.split("|")]
    if len(rows) == 1 and len(rows[0]) > phases:
        return  # the engine refuses this itself
    short = len(rows) < phases or any(len(row) <= k for k, row in enumerate(rows[:phases]))
    if short and any(float(x) for row in rows for x in row if is_number(x)):
        key = "nphases" if target.kind == "LineCode" else "phases"
        raise CommandError(
            f"{target}: {name} has too few values for {phases} phases. Give {phases} rows, "
            f"divided by |, or set {key} before it."
        )


def _inline_table(target: Definition, kind: str, name: str, files: Files) -> Iterator[Parameter]:
    columns = ("mult", "qmult") if kind == "pqcsvfile" else _TABLE_COLUMNS[target.kind]
    if target.has_hours:
        columns = ("hour", *columns)
    table = read_columns(files, kind, name, len(columns), target.points)
    yield from _resize(target, len(table[0]))
    for column, values in zip(columns, table, strict=True):
        yield Parameter(column, " ".join(values), "[")


def _inline_array(
    target: Definition, name: str, reference: list[Parameter], files: Files
) -> Iterator[Parameter]:
    if name.endswith("list"):
        values = [quoted(word) for word in read_names(files, reference)]
    else:
        values = read_array(files, reference, target.points)
        if target.kind in _TABLE_COLUMNS:
            yield from _resize(target, len(values))
    yield Parameter(name, " ".join(values), "[")


def _as_two_arrays(target: Definition, points: str, files: Files) -> Iterator[Parameter]:
    """The engine crashes on the `points` of a curve."""
    reference = file_reference(points)
    values = read_array(files, reference, None) if reference else points.replace(",", " ").split()
    if len(values) % 2 or not values or not all(map(is_number, values)):
        raise CommandError(f"{target}: points needs pairs of numbers, x and y. Correct it.")
    yield from _resize(target, count := min(target.points or MAX_POINTS, len(values) // 2))
    yield Parameter("xarray", " ".join(values[0 : 2 * count : 2]), "[")
    yield Parameter("yarray", " ".join(values[1 : 2 * count : 2]), "[")


def _resize(target: Definition, points: int) -> Iterator[Parameter]:
    """A shape is as long as its file, where it states no length or a greater one."""
    if points != target.points:
        target.points = points
        yield Parameter("numharm" if target.kind == "Spectrum" else "npts", str(points))
