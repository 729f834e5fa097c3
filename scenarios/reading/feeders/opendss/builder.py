"""Carry out the commands that make, edit and solve a circuit, by writing down what the engine is to be given.

No line is passed on as it stands. Each command is built afresh from names in the engine's own lists and from
values that `syntax.written` has checked.
"""

from collections.abc import Callable, Sequence
from functools import partial

from online.utility.unbalanced.engine import Command
from scenarios.reading.feeders.opendss import bounds, options
from scenarios.reading.feeders.opendss.arithmetic import whole_number
from scenarios.reading.feeders.opendss.files import MAX_BYTES, Files
from scenarios.reading.feeders.opendss.notes import Kind, Notes
from scenarios.reading.feeders.opendss.objects import Object, Objects
from scenarios.reading.feeders.opendss.properties import METERS, Properties
from scenarios.reading.feeders.opendss.syntax import (
    BadLine,
    Field,
    is_yes,
    written,
)
from scenarios.reading.feeders.opendss.vocabulary import vocabulary
from scenarios.reading.tables.cells import quoted

MAX_SOLVES = 100
MAX_STEPS = 2_000_000
"""Lines, and objects that `BatchEdit` edits."""

_WITHOUT_ARGUMENTS = ("Calcvoltagebases", "MakeBusList", "ReprocessBuses", "BuildY", "Init")
_COSTLY = ("Solve", "Calcvoltagebases", "Allocateloads")
_NO_CIRCUIT = "there is no circuit yet; is this the master file, with the `New Circuit` command?"

Fields = Sequence[Field]


class Builder:
    def __init__(self, files: Files, notes: Notes, properties: Properties) -> None:
        self.commands: list[Command] = []
        self.place = ""
        """The file and the line that are being read."""
        self._files, self._notes, self._properties = files, notes, properties
        self._steps = self._characters = 0
        self.clear()
        self.handlers: dict[str, Callable[[Fields], None]] = {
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
        }

    def clear(self) -> None:
        """Forget the circuit. As in OpenDSS, the default frequency alone outlives it."""
        self.commands = [c for c in self.commands if c.text.startswith("Set DefaultBaseFrequency=")][-1:]
        self.objects = Objects(self._notes)
        self.has_circuit = self._timed_controls = False
        self._mode, self._solves = "Snapshot", 0
        self._unchecked: list[tuple[Object, bool]] = []

    def check_ready(self) -> None:
        """Check the objects that have been made since the last solve."""
        for target, buses_listed in self._unchecked:
            bounds.check_ready(target, self.objects, buses_listed)
        self._unchecked.clear()

    def step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS:
            raise BadLine(f"the script comes to over {MAX_STEPS:,} lines")

    def _emit(self, *parts: str) -> None:
        text = " ".join(parts)
        if not self.has_circuit and parts[0] not in ("New", "Edit") and not text.startswith("Set DefaultBase"):
            raise BadLine(_NO_CIRCUIT)
        if text in _COSTLY:
            if text != "Calcvoltagebases":  # It runs no controls.
                self.check_ready()
            if text != "Allocateloads" and self.commands[-1].text == text:
                return
            self._solves += 1
            if self._solves > MAX_SOLVES:
                raise BadLine(f"the script solves over {MAX_SOLVES} times; use one that only builds the circuit")
        self._characters += len(text)
        if self._characters > MAX_BYTES:
            raise BadLine(f"the commands come to over {MAX_BYTES // 10**6} MB")
        self.commands.append(Command(text, self.place))

    def _new(self, fields: Fields) -> None:
        full_name = _object_name(fields)
        word, _, name = full_name.partition(".")
        if word.lower() == "circuit":
            if self.has_circuit:
                raise BadLine("a second circuit, with no `Clear` before it")
            self.has_circuit = True
            source, _ = self.objects.add("Vsource.source")
            self._emit("New", written(f"Circuit.{name}"), *self._settings(source, fields[1:]))
            return
        target, is_new = self.objects.add(full_name)
        if target.of.in_circuit and not self.has_circuit:
            raise BadLine(_NO_CIRCUIT)
        if is_new:
            self._unchecked.append((target, self._solves > 0))
        self._write("New" if is_new else "Edit", target, fields[1:])

    def _edit(self, fields: Fields) -> None:
        if target := self._if_present(_object_name(fields)):
            self._write("Edit", target, fields[1:])

    def _select(self, fields: Fields) -> None:
        if not (name := _object_name(fields)).lower().startswith("circuit."):
            self.objects.select(name)

    def _if_present(self, full_name: str) -> Object | None:
        """OpenDSS passes over an Edit, Enable or Disable of the circuit itself or of what does not exist."""
        if not full_name.lower().startswith("circuit.") and self.objects.find(full_name):
            return self.objects.select(full_name)
        self._notes.count(Kind.ABSENT, quoted(full_name))
        self.objects.active = None
        return None

    def _more(self, fields: Fields) -> None:
        if self.objects.active is None:
            raise BadLine("it is not clear which object this line goes on with; start it with `Edit Class.name`")
        if self.objects.after_like:
            self._notes.count(Kind.AFTER_LIKE, self.place.replace(", line ", ":"))
        self._write("Edit", self.objects.active, fields)

    def assign(self, fields: Fields) -> None:
        """Read `Class.name.property=value`, of which the class, or the class and the name, may be left out."""
        if fields:
            name, _, first = fields[0].name.rpartition(".")
            if name:
                self.objects.select(name)
            self._more([fields[0]._replace(name=first, enclosed=True), *fields[1:]])

    def _batch_edit(self, fields: Fields) -> None:
        for target in self.objects.matching(_object_name(fields)):
            self.step()
            self._write("Edit", target, fields[1:])
        self.objects.active = None

    def _write(self, verb: str, target: Object, fields: Fields) -> None:
        settings = self._settings(target, fields)
        if (settings or verb == "New") and self._properties.is_kept(target):
            self._emit(verb, str(target), *settings)

    def _settings(self, target: Object, fields: Fields) -> list[str]:
        named = list(target.of.properties.named(fields))
        settings = self._properties.written(target, named)
        bounds.check_phases(target, named, self.objects)
        for field in named:
            if field.name == "Like":
                self.objects.follow_like(target, field.value)
        return settings

    def _enable(self, verb: str, fields: Fields) -> None:
        word, _, name = (full_name := _object_name(fields)).partition(".")
        target = Object(vocabulary().object_class(word), name) if name == "*" else self._if_present(full_name)
        if target and target.of.in_circuit and self._properties.is_kept(target):
            self._emit(verb, str(target))
            for each in self.objects.matching(f"{word}..*") if name == "*" else [target]:
                each.given["Enabled"] = Field("Enabled", str(verb == "Enable"))

    def _switch(self, verb: str, fields: Fields) -> None:
        target = self.objects.select(_object_name(fields))
        if not target.of.in_circuit:
            raise BadLine(f"{target} has no terminals")
        # OpenDSS takes these two by position, whatever they are called.
        named = zip(("the terminal", "the conductor"), fields[1:], strict=False)
        numbers = [str(whole_number(field._replace(name=name), 0, 100)) for name, field in named]
        if self._properties.is_kept(target):
            self._emit(verb, str(target), *numbers)

    def _set(self, fields: Fields) -> None:
        for option in vocabulary().options.named(fields):
            if option.name in options.SKIPPED:
                self._notes.count(Kind.OPTION, option.name)
            elif option.name == "mode":
                self._mode = options.MODES.full(option.value)
                self._emit("Set mode=Snapshot")  # Any change of mode resets the controls.
                self._leave_timed_controls()
            elif option.name == "Loadmodel":
                if options.LOAD_MODELS.full(option.value) == "Admittance":
                    self._notes.add(f"{self.place}: kept each load's own model, in place of LoadModel=Admittance")
            elif option.name == "Datapath":
                self._files.change_folder(option.value, self.place)
            elif option.name in ("type", "class"):
                self.objects.select_class(option.value)
            elif option.name in ("element", "object"):
                self.objects.select(option.value)
            elif option.name == "Allowduplicates":
                self.objects.duplicates_allowed = is_yes(option.value)
            else:
                command, note = options.set_command(option)
                self._emit(command)
                if note:
                    self._notes.add(f"{self.place}: {note}")
                if option.name == "Controlmode":
                    self._timed_controls = options.CONTROL_MODES.full(option.value) not in ("Off", "Static")
                    self._leave_timed_controls()

    def _leave_timed_controls(self) -> None:
        """Controls that a skipped study sets to wait for the clock would never act in a snapshot."""
        if self._timed_controls and self._mode != "Snapshot":
            self._timed_controls = False
            self._emit("Set Controlmode=Static")
            self._notes.add(f"{self.place}: took ControlMode as Static, since a snapshot has no clock")

    def _solve(self, fields: Fields) -> None:
        self._set(fields[1:] if fields and fields[0].value.lower() == "all" and not fields[0].name else fields)
        if self._mode == "Snapshot":
            self._emit("Solve")
        else:
            self._notes.count(Kind.STUDY, self._mode)

    def _allocate_loads(self, _: Fields) -> None:
        self._properties.needed.add(METERS)
        self._mode = "Snapshot"
        self._emit("Allocateloads")

    def _without_arguments(self, verb: str, _: Fields) -> None:
        self._emit(verb)

    def _set_kv_base(self, fields: Fields) -> None:
        if len(fields) < 2:
            raise BadLine("SetkVBase needs a bus and a voltage")
        bus, (name, value, enclosed) = fields[:2]
        name = "kVLN" if name.lower() == "kvln" else "kVLL"
        self._emit("SetkVBase", f"bus={written(bus.value)}", f"{name}={written(value, enclosed)}")

    def _set_load_and_gen_kv(self, _: Fields) -> None:
        if self._unchecked and self.commands[-1].text != "Calcvoltagebases":
            raise BadLine("SetLoadAndGenKV needs CalcVoltageBases or Solve just before it")
        self._emit("SetLoadAndGenKV")

    def _reset(self, fields: Fields) -> None:
        for what in ("Faults", "Controls"):
            if not fields or fields[0].value[0].upper() == what[0]:
                self._emit("Reset", what)


def _object_name(fields: Fields) -> str:
    if not fields or not "object".startswith(fields[0].name.lower()):
        raise BadLine("the command needs a class and a name first, as in Line.L1")
    return fields[0].value
