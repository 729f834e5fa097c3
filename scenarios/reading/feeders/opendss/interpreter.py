"""Go through a script as OpenDSS would, and write down the commands that bear on the circuit.

No line is passed on as it stands. Each command is built afresh from names in the engine's own lists and from
values that `syntax.written` has checked, and a command that is not listed here is refused.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile
from pathlib import Path, PureWindowsPath

from online.errors import InputError
from online.utility.unbalanced.engine import Command
from scenarios.reading.feeders.opendss import bounds, data_files, options
from scenarios.reading.feeders.opendss.arithmetic import evaluated, whole_number
from scenarios.reading.feeders.opendss.files import Files, Missing
from scenarios.reading.feeders.opendss.notes import Kind, Notes
from scenarios.reading.feeders.opendss.objects import Object, Objects
from scenarios.reading.feeders.opendss.properties import METERS, Properties
from scenarios.reading.feeders.opendss.syntax import (
    Field,
    Refusal,
    is_yes,
    lines_outside_blocks,
    split,
    substituted,
    written,
)
from scenarios.reading.feeders.opendss.vocabulary import Names, vocabulary, words
from scenarios.reading.tables.cells import quoted

MAX_DEPTH = 30
MAX_SOLVES = 100
MAX_STEPS = 2_000_000
"""Lines, and objects that `BatchEdit` edits."""

_SKIPPED = {
    **dict.fromkeys(
        words(
            """Save Show Plot Dump Help Quit ? Panel About Get Export Voltages Currents Powers Seqvoltages
            Seqcurrents Seqpowers Losses Phaselosses Cktlosses Formedit Totals Classes Userclasses Zsc Zsc10
            Zsc012 ZscRefresh Ysc puvoltages VarValues Varnames Interpolate AlignFile TOP Rotate Vdiff Summary
            Distribute DI_plot Comparecases YearlyCurves Visualize CloseDI _ShowControlQueue AddBusMarker
            ClearBusMarkers Uuids CvrtLoadshapes NodeDiff Pstcalc Variable RelCalc NodeList CalcIncMatrix
            CalcIncMatrix_O Refine_BusLevels CalcLaplacian ExportOverloads ExportVViolations AllPCEatBus
            AllPDEatBus TotalPowers GISCoords COMHelp Wait Rephase"""
        ),
        Kind.OUTPUT,
    ),
    **dict.fromkeys(["DOScmd", "Fileedit", "Connect", "Disconnect"], Kind.PROGRAM),
    **dict.fromkeys(["Next", "Sample", "Cleanup", "FinishTimeStep", "UpdateStorage", "_SolveDirect"], Kind.STUDY),
}
_WITHOUT_ARGUMENTS = ("Calcvoltagebases", "MakeBusList", "ReprocessBuses", "BuildY", "Init")
_COSTLY = ("Solve", "Calcvoltagebases", "Allocateloads")
_NO_CIRCUIT = "there is no circuit yet; is this the master file, with the `New Circuit` command?"
_BUS_XY = Names("SetBusXY parameter", ["Bus", "x", "y"])

Fields = Sequence[Field]


class Interpreter:
    def __init__(self, master: Path, needed: frozenset[str]) -> None:
        self.commands: list[Command] = []
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notes = Notes()
        self.files = Files(master, self.notes)
        self.properties = Properties(self.files, self.notes, needed)
        self.has_circuit = self._timed_controls = False
        self._objects = Objects(self.notes)
        self._variables: dict[str, Field] = {}
        self._unchecked: list[tuple[Object, bool]] = []
        self._reading: list[Path] = []
        self._place, self._mode, self._steps, self._solves = "", "Snapshot", 0, 0
        self._handlers: dict[str, Callable[[Fields], None]] = {
            "New": self._new,
            "Edit": self._edit,
            **dict.fromkeys(["More", "M", "~"], self._more),
            "BatchEdit": self._batch_edit,
            "Select": self._select,
            **{verb: partial(self._enable, verb) for verb in ("Enable", "Disable")},
            **{verb: partial(self._switch, verb) for verb in ("Open", "Close")},
            "Set": self._set,
            **dict.fromkeys(["Solve", "SolveAll"], self._solve),
            **dict.fromkeys(["Allocateloads", "Estimate"], self._allocate_loads),
            **{verb: partial(self._without_arguments, verb) for verb in _WITHOUT_ARGUMENTS},
            "SetkVBase": self._set_kv_base,
            "SetLoadAndGenKV": self._set_load_and_gen_kv,
            "Reset": self._reset,
            **dict.fromkeys(["Clear", "ClearAll"], self._clear),
            "Redirect": partial(self._redirect, False),
            "Compile": partial(self._redirect, True),
            "CD": self._change_folder,
            "Buscoords": partial(self._read_coordinates, False),
            "LatLongCoords": partial(self._read_coordinates, True),
            "SetBusXY": self._set_bus_xy,
        }

    def read(self, path: Path, text: str, place_of: Callable[[str], str] = lambda _: "") -> None:
        """Go through a file's text. `place_of` may tell from a line where it first stood."""
        self._reading.append(path.resolve())
        label = self.files.label(path)
        for number, line in lines_outside_blocks(text):
            self._place = place_of(line) or f"{label}, line {number}"
            try:
                self._step()
                self._line(split(line))
            except Refusal as refusal:
                raise InputError(f"{path}, line {number}: {refusal}") from None
        self._reading.pop()

    def check_ready(self) -> None:
        """Check the objects that have been made since the last solve."""
        for target, buses_listed in self._unchecked:
            bounds.check_ready(target, self._objects, buses_listed)
        self._unchecked.clear()

    def _line(self, fields: Fields) -> None:
        if not any(field.value for field in fields):
            return
        first = substituted(fields[0], self._variables)
        verb = vocabulary().commands.full(first.value) if first.value and not first.name else None
        if verb in _SKIPPED:
            self.notes.count(_SKIPPED[verb], verb)
            if verb == "?":  # In OpenDSS a `~` would now go on with the object that was asked about.
                self._objects.active = None
            return
        given = list(takewhile(lambda field: field.value, fields))
        if any(field.value for field in fields[len(given) :]):
            self.notes.count(Kind.CUT_SHORT, self._place.replace(", line ", ":"))
        if verb == "var":
            self._set_variables(given[1:])
            return
        given = [substituted(field, self._variables) for field in given]
        if verb is None:
            self._assign(given)
        elif verb in self._handlers:
            self._handlers[verb](given[1:])
        else:
            raise Refusal(
                f"gridswap does not carry out {verb}, which can change the circuit; "
                "run the script in OpenDSS, and use what `Save Circuit` writes"
            )

    def _step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise Refusal(f"the script comes to over {MAX_STEPS:,} lines")

    def _emit(self, *words: str) -> None:
        text = " ".join(words)
        if not self.has_circuit and words[0] not in ("New", "Edit") and not text.startswith("Set DefaultBase"):
            raise Refusal(_NO_CIRCUIT)
        if text in _COSTLY:
            if text != "Calcvoltagebases":  # It runs no controls.
                self.check_ready()
            if text != "Allocateloads" and self.commands[-1].text == text:
                return
            self._solves += 1
            if self._solves > MAX_SOLVES:
                raise Refusal(f"the script solves over {MAX_SOLVES} times; use one that only builds the circuit")
        self.commands.append(Command(text, self._place))

    def _new(self, fields: Fields) -> None:
        full_name = _object_name(fields)
        word, _, name = full_name.partition(".")
        if word.lower() == "circuit":
            if self.has_circuit:
                raise Refusal("a second circuit, with no `Clear` before it")
            self.has_circuit = True
            source, _ = self._objects.add("Vsource.source")
            self._emit("New", written(f"Circuit.{name}"), *self._settings(source, fields[1:]))
            return
        target, is_new = self._objects.add(full_name)
        if target.of.in_circuit and not self.has_circuit:
            raise Refusal(_NO_CIRCUIT)
        if is_new:
            self._unchecked.append((target, self._solves > 0))
        self._write("New" if is_new else "Edit", target, fields[1:])

    def _edit(self, fields: Fields) -> None:
        if target := self._if_present(_object_name(fields)):
            self._write("Edit", target, fields[1:])

    def _select(self, fields: Fields) -> None:
        if not (name := _object_name(fields)).lower().startswith("circuit."):
            self._objects.select(name)

    def _if_present(self, full_name: str) -> Object | None:
        """OpenDSS passes over an Edit, Enable or Disable of the circuit itself or of what does not exist."""
        if not full_name.lower().startswith("circuit.") and self._objects.find(full_name):
            return self._objects.select(full_name)
        self.notes.count(Kind.ABSENT, quoted(full_name))
        self._objects.active = None
        return None

    def _more(self, fields: Fields) -> None:
        if self._objects.active is None:
            raise Refusal("it is not clear which object this line goes on with; start it with `Edit Class.name`")
        if self._objects.after_like:
            self.notes.count(Kind.AFTER_LIKE, self._place.replace(", line ", ":"))
        self._write("Edit", self._objects.active, fields)

    def _assign(self, fields: Fields) -> None:
        """Read `Class.name.property=value`, of which the class, or the class and the name, may be left out."""
        if fields:
            name, _, first = fields[0].name.rpartition(".")
            if name:
                self._objects.select(name)
            self._more([fields[0]._replace(name=first, enclosed=True), *fields[1:]])

    def _batch_edit(self, fields: Fields) -> None:
        for target in self._objects.matching(_object_name(fields)):
            self._step()
            self._write("Edit", target, fields[1:])
        self._objects.active = None

    def _write(self, verb: str, target: Object, fields: Fields) -> None:
        settings = self._settings(target, fields)
        if (settings or verb == "New") and self.properties.is_kept(target):
            self._emit(verb, str(target), *settings)

    def _settings(self, target: Object, fields: Fields) -> list[str]:
        named = list(target.of.properties.named(fields))
        settings = self.properties.written(target, named)
        bounds.check_phases(target, named, self._objects)
        for field in named:
            if field.name == "Like":
                self._objects.follow_like(target, field.value)
        return settings

    def _enable(self, verb: str, fields: Fields) -> None:
        word, _, name = (full_name := _object_name(fields)).partition(".")
        target = Object(vocabulary().object_class(word), name) if name == "*" else self._if_present(full_name)
        if target and target.of.in_circuit and self.properties.is_kept(target):
            self._emit(verb, str(target))
            for each in self._objects.matching(f"{word}..*") if name == "*" else [target]:
                each.given["Enabled"] = Field("Enabled", str(verb == "Enable"))

    def _switch(self, verb: str, fields: Fields) -> None:
        target = self._objects.select(_object_name(fields))
        if not target.of.in_circuit:
            raise Refusal(f"{target} has no terminals")
        # OpenDSS takes these two by position, whatever they are called.
        named = zip(("the terminal", "the conductor"), fields[1:], strict=False)
        numbers = [str(whole_number(field._replace(name=name), 0, 100)) for name, field in named]
        if self.properties.is_kept(target):
            self._emit(verb, str(target), *numbers)

    def _set(self, fields: Fields) -> None:
        for option in vocabulary().options.named(fields):
            if option.name in options.SKIPPED:
                self.notes.count(Kind.OPTION, option.name)
            elif option.name == "mode":
                self._mode = options.MODES.full(option.value)
                self._emit("Set mode=Snapshot")  # Any change of mode resets the controls.
                self._leave_timed_controls()
            elif option.name == "Loadmodel":
                if options.LOAD_MODELS.full(option.value) == "Admittance":
                    self.notes.add(f"{self._place}: kept each load's own model, in place of LoadModel=Admittance")
            elif option.name == "Datapath":
                self._change_folder([option])
            elif option.name in ("type", "class"):
                self._objects.select_class(option.value)
            elif option.name in ("element", "object"):
                self._objects.select(option.value)
            elif option.name == "Allowduplicates":
                self._objects.duplicates_allowed = is_yes(option.value)
            else:
                command, note = options.set_command(option)
                self._emit(command)
                if note:
                    self.notes.add(f"{self._place}: {note}")
                if option.name == "Controlmode":
                    self._timed_controls = options.CONTROL_MODES.full(option.value) not in ("Off", "Static")
                    self._leave_timed_controls()

    def _leave_timed_controls(self) -> None:
        """Controls that a skipped study sets to wait for the clock would never act in a snapshot."""
        if self._timed_controls and self._mode != "Snapshot":
            self._timed_controls = False
            self._emit("Set Controlmode=Static")
            self.notes.add(f"{self._place}: took ControlMode as Static, since a snapshot has no clock")

    def _solve(self, fields: Fields) -> None:
        self._set(fields[1:] if fields and fields[0].value.lower() == "all" and not fields[0].name else fields)
        if self._mode == "Snapshot":
            self._emit("Solve")
        else:
            self.notes.count(Kind.STUDY, self._mode)

    def _allocate_loads(self, _: Fields) -> None:
        self.properties.needed.add(METERS)
        self._mode = "Snapshot"
        self._emit("Allocateloads")

    def _without_arguments(self, verb: str, _: Fields) -> None:
        self._emit(verb)

    def _set_kv_base(self, fields: Fields) -> None:
        if len(fields) < 2:
            raise Refusal("SetkVBase needs a bus and a voltage")
        bus, (name, value, enclosed) = fields[:2]
        name = "kVLN" if name.lower() == "kvln" else "kVLL"
        self._emit("SetkVBase", f"bus={written(bus.value)}", f"{name}={written(value, enclosed)}")

    def _set_load_and_gen_kv(self, _: Fields) -> None:
        if self._unchecked and self.commands[-1].text != "Calcvoltagebases":
            raise Refusal("SetLoadAndGenKV needs CalcVoltageBases or Solve just before it")
        self._emit("SetLoadAndGenKV")

    def _reset(self, fields: Fields) -> None:
        for what in ("Faults", "Controls"):
            if not fields or fields[0].value[0].upper() == what[0]:
                self._emit("Reset", what)

    def _clear(self, _: Fields) -> None:
        self.commands = [c for c in self.commands if c.text.startswith("Set DefaultBaseFrequency=")][-1:]
        self.coordinates, self._objects, self._unchecked = {}, Objects(self.notes), []
        self.has_circuit, self._timed_controls, self._mode, self._solves = False, False, "Snapshot", 0

    def _set_variables(self, fields: Fields) -> None:
        for field in takewhile(lambda field: field.name, fields):
            if not field.name.startswith("@"):
                raise Refusal(f"the name of a variable starts with @, unlike {quoted(field.name)}")
            self._variables[field.name.lower()] = substituted(field, self._variables)

    def _redirect(self, stay: bool, fields: Fields) -> None:
        """Read another file from its own folder. After `Compile`, paths go on starting from there."""
        path, before = self.files.find(_path(fields), ".dss"), self.files.folder
        if path.resolve() in self._reading:
            raise Refusal(f"{self.files.label(path)} is already being read, so the redirects would never end")
        if len(self._reading) >= MAX_DEPTH:
            raise Refusal(f"the redirects are over {MAX_DEPTH} deep")
        self.files.folder = path.parent
        self.read(path, self.files.text(path))
        self.files.folder = path.parent if stay else before

    def _change_folder(self, fields: Fields) -> None:
        try:
            self.files.folder = self.files.find(_path(fields))
        except Missing:
            self.notes.add(f"{self._place}: stayed in the same folder, since the one named does not exist")

    def _read_coordinates(self, latitude_first: bool, fields: Fields) -> None:
        try:
            path = self.files.find(_path(fields))
        except Missing:
            self.notes.add(f"{self._place}: no file {quoted(PureWindowsPath(_path(fields)).name)} of coordinates")
            return
        found, bad = data_files.coordinates(self.files.text(path))
        self.coordinates |= {bus: (b, a) if latitude_first else (a, b) for bus, (a, b) in found.items()}
        if bad:
            more = f" and {len(bad) - 1:,} more" if bad[1:] else ""
            self.notes.add(f"{self.files.label(path)}, line {bad[0]}{more}: skipped, as not a bus and two numbers")

    def _set_bus_xy(self, fields: Fields) -> None:
        given = {field.name: field for field in _BUS_XY.named(fields)}
        if len(given) < 3:
            raise Refusal("SetBusXY needs a bus, x and y")
        self.coordinates[data_files.bus_name(given["Bus"].value)] = evaluated(given["x"]), evaluated(given["y"])


def _object_name(fields: Fields) -> str:
    if not fields or not "object".startswith(fields[0].name.lower()):
        raise Refusal("the command needs a class and a name first, as in Line.L1")
    return fields[0].value


def _path(fields: Fields) -> str:
    if not fields:
        raise Refusal("the command needs a path")
    return fields[0].value
