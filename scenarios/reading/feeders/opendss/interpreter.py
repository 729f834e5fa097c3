"""Go through the lines of a script as OpenDSS would, and follow its redirects. A command not listed is refused."""

from collections.abc import Callable
from functools import partial
from itertools import takewhile
from pathlib import Path, PureWindowsPath

from online.errors import InputError
from scenarios.reading.feeders.opendss import data_files
from scenarios.reading.feeders.opendss.arithmetic import evaluated
from scenarios.reading.feeders.opendss.builder import Builder, Fields
from scenarios.reading.feeders.opendss.files import Files, Missing
from scenarios.reading.feeders.opendss.notes import Kind, Notes
from scenarios.reading.feeders.opendss.properties import Properties
from scenarios.reading.feeders.opendss.syntax import (
    BadLine,
    Field,
    lines_outside_blocks,
    split,
    substituted,
)
from scenarios.reading.feeders.opendss.vocabulary import Names, vocabulary, words
from scenarios.reading.tables.cells import quoted

MAX_DEPTH = 30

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
_BUS_XY = Names("SetBusXY parameter", ["Bus", "x", "y"])


class Interpreter:
    def __init__(self, master: Path, needed: frozenset[str]) -> None:
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.notes = Notes()
        self.files = Files(master, self.notes)
        self.properties = Properties(self.files, self.notes, needed)
        self.builder = Builder(self.files, self.notes, self.properties)
        self._variables: dict[str, Field] = {}
        self._reading: list[Path] = []
        self._handlers: dict[str, Callable[[Fields], None]] = {
            **self.builder.handlers,
            **dict.fromkeys(["Clear", "ClearAll"], self._clear),
            "Redirect": partial(self._redirect, False),
            "Compile": partial(self._redirect, True),
            "CD": lambda fields: self.files.change_folder(_path(fields), self.builder.place),
            "Buscoords": partial(self._read_coordinates, False),
            "LatLongCoords": partial(self._read_coordinates, True),
            "SetBusXY": self._set_bus_xy,
        }

    def read(self, path: Path, text: str, place_of: Callable[[str], str] = lambda _: "") -> None:
        """Go through a file's text. `place_of` may tell from a line where it first stood."""
        self._reading.append(path.resolve())
        label = self.files.label(path)
        for number, line in lines_outside_blocks(text):
            self.builder.place = place_of(line) or f"{label}, line {number}"
            try:
                self.builder.step()
                self._line(split(line))
            except BadLine as cause:
                raise InputError(f"{path}, line {number}: {cause}") from None
        self._reading.pop()

    def _line(self, fields: Fields) -> None:
        if not any(field.value for field in fields):
            return
        first = substituted(fields[0], self._variables)
        verb = vocabulary().commands.full(first.value) if first.value and not first.name else None
        if verb in _SKIPPED:
            self.notes.count(_SKIPPED[verb], verb)
            if verb == "?":  # In OpenDSS a `~` would now go on with the object that was asked about.
                self.builder.objects.active = None
            return
        given = list(takewhile(lambda field: field.value, fields))
        if any(field.value for field in fields[len(given) :]):
            self.notes.count(Kind.CUT_SHORT, self.builder.place.replace(", line ", ":"))
        if verb == "var":
            self._set_variables(given[1:])
            return
        given = [substituted(field, self._variables) for field in given]
        if verb is None:
            self.builder.assign(given)
        elif verb in self._handlers:
            self._handlers[verb](given[1:])
        else:
            raise BadLine(
                f"gridswap does not carry out {verb}, which can change the circuit; "
                "run the script in OpenDSS, and use what `Save Circuit` writes"
            )

    def _clear(self, _: Fields) -> None:
        self.builder.clear()
        self.coordinates = {}

    def _set_variables(self, fields: Fields) -> None:
        for field in takewhile(lambda field: field.name, fields):
            if not field.name.startswith("@"):
                raise BadLine(f"the name of a variable starts with @, unlike {quoted(field.name)}")
            self._variables[field.name.lower()] = substituted(field, self._variables)

    def _redirect(self, stay: bool, fields: Fields) -> None:
        """Read another file from its own folder. After `Compile`, paths go on starting from there."""
        path, before = self.files.find(_path(fields), ".dss"), self.files.folder
        if path.resolve() in self._reading:
            raise BadLine(f"{self.files.label(path)} is already being read, so the redirects would never end")
        if len(self._reading) >= MAX_DEPTH:
            raise BadLine(f"the redirects are over {MAX_DEPTH} deep")
        self.files.folder = path.parent
        self.read(path, self.files.text(path))
        self.files.folder = path.parent if stay else before

    def _read_coordinates(self, latitude_first: bool, fields: Fields) -> None:
        try:
            path = self.files.find(_path(fields))
        except Missing:
            name = quoted(PureWindowsPath(_path(fields)).name)
            self.notes.add(f"{self.builder.place}: no file {name} of coordinates")
            return
        found, bad = data_files.coordinates(self.files.text(path))
        self.coordinates |= {bus: (b, a) if latitude_first else (a, b) for bus, (a, b) in found.items()}
        if bad:
            more = f" and {len(bad) - 1:,} more" if bad[1:] else ""
            self.notes.add(f"{self.files.label(path)}, line {bad[0]}{more}: skipped, as not a bus and two numbers")

    def _set_bus_xy(self, fields: Fields) -> None:
        given = {field.name: field for field in _BUS_XY.named(fields)}
        if len(given) < 3:
            raise BadLine("SetBusXY needs a bus, x and y")
        self.coordinates[data_files.bus_name(given["Bus"].value)] = evaluated(given["x"]), evaluated(given["y"])


def _path(fields: Fields) -> str:
    if not fields:
        raise BadLine("the command needs a path")
    return fields[0].value
