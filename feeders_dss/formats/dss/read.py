"""Read an OpenDSS master file and all that it names as one flat, harmless script.

Only commands that define the circuit pass. Each is written anew from its parsed parameters, so
the engine reads nothing but what was vetted here.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...activity import activity, advanced
from ...errors import InputError, Problem, did_you_mean
from ...script.script import Command, Script, read_notes
from ...script.syntax import CommandError, Parameter, command_lines, is_yes, join, quoted, split
from .crashes import CrashGuard, without_disabled_inverters
from .data import file_reference, is_number, read_array, read_coordinates
from .draft import Draft, Place
from .files import Files, LimitError
from .properties import Definition, vet_properties
from .size import count_commands
from .vocabulary import DssVocabulary, class_name, command_names, option_names

MAX_DEPTH = 32
MAX_LINES = 2_000_000
MAX_EXPANDED_CHARS = 1_000_000
MAX_PROBLEMS = 20
_LINES_BETWEEN_NEWS = 2000

_PASSED = {
    "calcvoltagebases": "CalcVoltageBases",
    "setkvbase": "SetkVBase",
    "makebuslist": "MakeBusList",
    "reprocessbuses": "ReprocessBuses",
    "allocateloads": "AllocateLoads",
    "estimate": "AllocateLoads",
    "setloadandgenkv": "SetLoadAndGenKV",
    "reconductor": "Reconductor",
    "remove": "Remove",
}
_SKIPPED_WITH_WARNING = {
    "doscmd": "DOScmd is skipped: reading a feeder runs no program.",
    "reduce": "Reduce is skipped: the whole circuit is used.",
    "makeposseq": "MakePosSeq is skipped: the circuit keeps its phases.",
    "distribute": "Distribute is skipped: reading a feeder writes no file.",
}
_OPTIONS = {
    *("algorithm", "tolerance", "maxiterations", "miniterations", "maxcontroliter", "neglectloady"),
    *("basefrequency", "frequency", "cktmodel", "earthmodel", "longlinecorrection", "voltagebases"),
    *("loadmodel", "loadmult", "genmult", "year", "%growth", "defaultdaily", "defaultyearly"),
    *("allocationfactors", "cfactors", "numallociterations", "pricesignal", "%normal"),
    *("normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "seasonrating", "seasonsignal"),
}
_WITH_BUILT_IN_OBJECTS = ("LoadShape", "GrowthShape", "Spectrum", "TCC_Curve")
_INJECTIONS = ("Load", "Generator", "PVSystem", "Storage", "Isource", "Vsource", "IndMach012")
_VARIABLE = re.compile(r"(?<![^\s,=|(\[\"'])@[^\s,=|.^)\]\"']+")
_BUS_XY = DssVocabulary("a parameter of SetBusXY", ("bus", "x", "y"))


def read_dss(path: Path) -> Script:
    """The last circuit that the file defines."""
    return _Reader(path).script()


class _Reader:
    def __init__(self, master: Path) -> None:
        self.master = master
        self.files = Files(master, self.warn)
        self.draft = Draft()
        self.cleared: Draft | None = None
        self.place: Place = (str(master), None)
        self.problems: list[Problem] = []
        self.variables: dict[str, Parameter] = {}
        self.frequency: list[Command] = []
        self.open_files: list[Path] = []
        self.notes: dict[str, dict[str, str]] = {}
        self.crashes = CrashGuard()
        self.lines = self.expected_lines = 0
        self.handlers: dict[str, Callable[[str, list[Parameter]], None]] = {
            name: handler
            for names, handler in (
                (("new",), self.new),
                (("edit", "select"), self.edit),
                (("more", "m", "~"), self.more),
                (("batchedit",), self.batch_edit),
                (("open", "close", "enable", "disable"), self.operate),
                (("set", "solve", "solveall"), self.set),
                (("redirect", "compile"), self.redirect),
                (("clear", "clearall"), self.clear),
                (("cd",), self.change_folder),
                (("var",), self.define_variables),
                (("buscoords", "latlongcoords"), self.load_coordinates),
                (("setbusxy",), self.place_bus),
                (tuple(_PASSED), self.pass_on),
            )
            for name in names
        }

    def script(self) -> Script:
        try:
            self.expected_lines = count_commands(self.master, MAX_LINES)
            if self.expected_lines > MAX_LINES:
                raise _too_many_commands()
            with activity("Reading the feeder"):
                self.read(self.master)
        except LimitError as error:
            self.problems.append(Problem(str(error), *self.place))
        self.problems += self.crashes.problems(self.draft.commands)
        draft = self.draft if self.draft.name else self.cleared
        if draft is None and not self.problems:
            message = 'there is no "New Circuit" in this file. Name the master file of the feeder.'
            self.problems.append(Problem(message, str(self.master)))
        if draft is None or self.problems:
            raise InputError(*self.problems)
        while draft.commands[-1].text in ("Solve", "MakeBusList"):  # nothing relies on these
            draft.commands.pop()
        return Script(
            name=draft.name or self.master.stem,
            path=str(self.master),
            commands=(Command("Clear"), *self.frequency, *draft.commands),
            coordinates=draft.coordinates,
            checksums=self.files.checksums,
            warnings=tuple(dict.fromkeys(draft.warnings)),
            notes=self.notes,
        )

    def warn(self, message: str) -> None:
        self.draft.warnings.append(Problem(message, *self.place))

    def read(self, path: Path) -> None:
        text = self.files.text(path)
        self.notes |= read_notes(text)
        self.open_files.append(path.resolve())
        for number, line in command_lines(text):
            self.place = (str(path), number)
            self.lines += 1
            if self.lines > MAX_LINES:
                raise _too_many_commands()
            if not self.lines % _LINES_BETWEEN_NEWS:
                advanced(self.lines, max(self.lines, self.expected_lines))
            try:
                self.run(line)
            except LimitError:
                raise
            except CommandError as error:
                self.problems.append(Problem(str(error), *self.place))
            except InputError as error:
                self.problems.extend(error.problems)
            if len(self.problems) >= MAX_PROBLEMS:
                raise LimitError("reading stops here. Mend the problems above first.")
        self.open_files.pop()

    def run(self, line: str) -> None:
        parameters = split("~ " + line[1:] if line.startswith("~") else line)
        if "@" in line:
            parameters = [self.expand(parameter) for parameter in parameters]
        first, *rest = parameters
        if first.name not in ("", "command"):
            self.assign(first, rest)
        elif first.value:
            verb = command_names().full(first.value)
            if verb in self.handlers:
                self.handlers[verb](verb, rest)
            elif verb in _SKIPPED_WITH_WARNING:
                self.warn(_SKIPPED_WITH_WARNING[verb])
            elif verb == "rephase":
                raise CommandError("Rephase writes a file. Redirect to that file in its place.")

    # Objects

    def new(self, verb: str, parameters: list[Parameter]) -> None:
        word, name = self.split_name(_first(verb, parameters))
        if word.lower() == "circuit":
            self.new_circuit(name, parameters[1:])
            return
        draft, previous = self.draft, self.draft.active
        draft.active = Definition("", name)  # if the class is unknown, its "~" lines are skipped
        kind = class_name(word) if word or previous is None else previous.kind
        if kind == "Fault":
            self.warn(f"Fault.{name} is left out: the feeder starts healthy. Use a fault event.")
            draft.objects[kind, name.lower()] = draft.active
            return
        if draft.allow_duplicates and (kind, name.lower()) in draft.objects:
            name = f"{name}_{len(draft.objects)}"
            self.warn(f"a {kind} of this name exists already; this one is named {name}.")
        if earlier := draft.objects.get((kind, name.lower())):
            if kind not in ("LineCode", "WireData", "LineGeometry", "XfmrCode"):
                self.warn(f"{earlier} is defined again; this line edits the first definition.")
            draft.active = earlier
            self.more(verb, parameters[1:])
            return
        draft.active = draft.objects[kind, name.lower()] = target = Definition(kind, name)
        draft.new(target, self.vet(target, parameters[1:]), self.place)

    def new_circuit(self, name: str, parameters: list[Parameter]) -> None:
        if self.draft.name:
            self.clear("clear", [])
        if self.cleared:
            self.warn("the file defines more than one circuit; only this last one is used.")
            if self.cleared.name == name.lower():
                self.draft.coordinates = self.cleared.coordinates
        source = Definition("Vsource", "source")
        properties: list[Parameter] = []
        try:
            properties = self.vet(source, parameters)
        finally:
            text = join(f"New {quoted(f'Circuit.{name}')}", properties)
            self.draft.start(name.lower(), source, text, self.place)

    def edit(self, verb: str, parameters: list[Parameter]) -> None:
        self.select(_first(verb, parameters))
        if verb == "edit":
            self.more(verb, parameters[1:])

    def more(self, verb: str, parameters: list[Parameter]) -> None:
        target = self.draft.active
        if target is None:
            raise CommandError("there is no object for these properties. Put its New line first.")
        if target.kind:
            self.draft.edit(target, self.vet(target, parameters), self.place)

    def assign(self, first: Parameter, rest: list[Parameter]) -> None:
        """A line such as "Load.a.kw=10"."""
        owner, _, name = first.name.rpartition(".")
        if owner:
            self.select(owner)
        self.more("edit", [first._replace(name=name), *rest])

    def batch_edit(self, verb: str, parameters: list[Parameter]) -> None:
        word, pattern = self.split_name(_first(verb, parameters))
        target = Definition(class_name(word), pattern, phases=None)
        if properties := self.vet(target, parameters[1:]):
            self.draft.add(join(f"BatchEdit {quoted(str(target))}", properties), self.place)
            if any(name == "enabled" for name, *_ in properties):
                self.note_service(target, target.enabled, pattern)

    def operate(self, verb: str, parameters: list[Parameter]) -> None:
        target = self.select(_first(verb, parameters), must_exist=verb in ("open", "close"))
        self.note_service(target, verb in ("enable", "close"))
        if verb in ("open", "close") and target.kind in _INJECTIONS:
            self.connect(verb, target, parameters[1:])
        elif target.kind:
            text = join(f"{verb.title()} {quoted(str(target))}", parameters[1:])
            self.draft.add(text, self.place)

    def note_service(self, target: Definition, enabled: bool, pattern: str = "") -> None:
        """Keeps track of the inverters that are disabled: one, all ("*") or those of a pattern."""
        target.enabled = enabled
        if target.kind in ("PVSystem", "Storage") and (pattern or target.name == "*"):
            for (kind, name), found in self.draft.objects.items():
                with suppress(re.error):
                    if kind == target.kind and re.search(pattern, name, re.IGNORECASE):
                        found.enabled = enabled

    def connect(self, verb: str, target: Definition, parameters: list[Parameter]) -> None:
        """Disables or enables an injection, which would draw on, or crash, with a terminal open."""
        if len(parameters) > 1 and parameters[1].value != "0" and target.phases != 1:
            raise CommandError(
                f"OpenDSS cannot solve {target} with only some of its conductors open. Define it "
                "with the phases that stay connected."
            )
        self.draft.add(
            f"{'Disable' if verb == 'open' else 'Enable'} {quoted(str(target))}", self.place
        )

    def select(self, full_name: str, must_exist: bool = False) -> Definition:
        """Make an object active. One that is not there has no `kind`, and edits of it are lost."""
        draft, previous = self.draft, self.draft.active
        word, name = self.split_name(full_name)
        draft.active = Definition("", name)
        if word.lower() == "circuit":
            word, name = "vsource", "source"
        kind = class_name(word) if word or previous is None else previous.kind
        if (kind, name.lower()) in draft.objects:
            draft.active = draft.objects[kind, name.lower()]
        elif name == "*" or kind in _WITH_BUILT_IN_OBJECTS:
            draft.active = Definition(kind, name)
        elif must_exist:
            known = (known for owner, known in draft.objects if owner == kind)
            remedy = did_you_mean(name, known) or " Define it first."
            raise CommandError(f"there is no {kind}.{name}.{remedy}")
        else:
            self.warn(f"there is no {kind}.{name} at this point, so the line has no effect.")
        return draft.active

    @staticmethod
    def split_name(full_name: str) -> tuple[str, str]:
        word, dot, name = full_name.partition(".")
        if dot and not name:
            raise CommandError(f'"{full_name}" has no name. Write one after the dot.')
        return (word, name) if dot else ("", word)

    def vet(self, target: Definition, parameters: list[Parameter]) -> list[Parameter]:
        properties = vet_properties(target, parameters, self.files, self.warn)
        if target.kind == "InvControl":
            objects = self.draft.objects
            properties = list(without_disabled_inverters(target, properties, objects, self.warn))
        self.crashes.note(target, properties, self.draft.objects, self.place)
        return properties

    # The circuit as a whole

    def clear(self, verb: str, parameters: list[Parameter]) -> None:
        if self.draft.name:
            self.problems += self.crashes.problems(self.draft.commands)
            self.cleared, self.draft, self.crashes = self.draft, Draft(), CrashGuard()

    def set(self, verb: str, parameters: list[Parameter]) -> None:
        for option in option_names().spell_out(p for p in parameters if p.value):
            self.set_option(option)
        if verb != "set" and self.draft.snapshot:
            self.draft.add("Solve", self.place)

    def set_option(self, option: Parameter) -> None:
        name, value = option.name, option.value.lower()
        if name in _OPTIONS:
            if reference := file_reference(option.value):
                option = Parameter(name, " ".join(read_array(self.files, reference, None)), "[")
            self.draft.add(f"Set {option}", self.place)
        elif name == "defaultbasefrequency":  # it outlives Clear
            if self.draft.name:
                self.draft.add(f"Set {option}", self.place)
            else:
                self.frequency = [Command(f"Set {option}", *self.place)]
        elif name == "controlmode":  # the timed modes never act within a snapshot
            mode = "off" if value.startswith("o") else "static"
            self.draft.add(f"Set controlmode={mode}", self.place)
        elif name == "mode":
            self.draft.snapshot = value.startswith("s")
            if not self.draft.snapshot:
                self.warn(f"solutions in mode {value} are skipped: gridmend solves snapshots.")
        elif name == "datapath":
            self.change_folder(name, [option])
        elif name in ("object", "element"):
            self.select(option.value)
        elif name == "allowduplicates":
            self.draft.allow_duplicates = is_yes(value)

    def pass_on(self, verb: str, parameters: list[Parameter]) -> None:
        # Remove and Reconductor take properties inside a value.
        if any(file_reference(inner.value) for p in parameters for inner in split(p.value)):
            raise CommandError(f"{_PASSED[verb]} cannot read a file. Write the values in place.")
        self.draft.add(join(_PASSED[verb], parameters), self.place)

    # Files and variables

    def redirect(self, verb: str, parameters: list[Parameter]) -> None:
        name = _first(verb, parameters)
        path = self.find(parameters) or self.files.find(f"{name}.dss")
        if path is None:
            raise self.files.missing(name)
        if path.resolve() in self.open_files:
            loop = [*self.open_files[self.open_files.index(path.resolve()) :], path]
            chain = " -> ".join(file.name for file in loop)
            raise LimitError(f"the files redirect in a loop ({chain}). Remove one Redirect.")
        if len(self.open_files) >= MAX_DEPTH:
            raise LimitError(f"files are nested more than {MAX_DEPTH} deep. Flatten them.")
        folder, self.files.folder = self.files.folder, path.parent
        try:
            self.read(path)
        finally:
            self.files.folder = path.parent if verb == "compile" else folder

    def find(
        self, parameters: list[Parameter], is_kind: Callable[[Path], bool] = Path.is_file
    ) -> Path | None:
        """The path that a command names, also where its spaces are not quoted."""
        words = [parameter.value for parameter in parameters]
        found = self.files.find(words[0], is_kind)
        return found or self.files.find(" ".join(words), is_kind)

    def change_folder(self, verb: str, parameters: list[Parameter]) -> None:
        name = _first(verb, parameters)
        if folder := self.find(parameters, Path.is_dir):
            self.files.folder = folder
        else:
            self.warn(f'there is no folder "{name}"; files are read from {self.files.folder}.')

    def load_coordinates(self, verb: str, parameters: list[Parameter]) -> None:
        name = _first(verb, parameters)
        try:
            path = self.find(parameters)
            if path is None:
                self.warn(f'there is no coordinate file "{name}"; the buses go without.')
                return
            coordinates = read_coordinates(self.files, path, self.warn)
        except InputError as error:
            self.warn(f"the coordinates are left out: {error}")
            return
        for bus, (a, b) in coordinates.items():
            self.draft.coordinates[bus] = (b, a) if verb == "latlongcoords" else (a, b)

    def place_bus(self, verb: str, parameters: list[Parameter]) -> None:
        given = {name: value for name, value, _ in _BUS_XY.spell_out(parameters)}
        x, y = given.get("x", ""), given.get("y", "")
        if "bus" in given and is_number(x) and is_number(y):
            self.draft.coordinates[given["bus"].lower()] = (float(x), float(y))
        else:
            self.warn("SetBusXY needs a bus and two plain numbers; it is skipped.")

    def define_variables(self, verb: str, parameters: list[Parameter]) -> None:
        for parameter in parameters:
            if parameter.name.startswith("@"):
                self.variables[parameter.name] = self.expand(parameter)
            elif parameter.name:
                raise CommandError(f"a variable starts with @. Write @{parameter.name}.")

    def expand(self, parameter: Parameter) -> Parameter:
        name, value, quote = parameter
        if whole := self.variables.get(value.lower()):
            return Parameter(name, whole.value, quote or whole.quote)
        size = 0

        def value_of(match: re.Match[str]) -> str:
            nonlocal size
            known = self.variables.get(match[0].lower())
            size += len(known.value) if known else 0
            if size > MAX_EXPANDED_CHARS:
                raise LimitError(f"variables expand to over {MAX_EXPANDED_CHARS:,} characters.")
            return known.value if known else match[0]

        return Parameter(name, _VARIABLE.sub(value_of, value), quote)


def _too_many_commands() -> LimitError:
    return LimitError(f"the feeder has more than {MAX_LINES:,} commands. Shorten it.")


def _first(verb: str, parameters: list[Parameter]) -> str:
    if not parameters or not parameters[0].value:
        raise CommandError(f"{verb.title()} needs a name after it.")
    return parameters[0].value
