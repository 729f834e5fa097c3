"""Refuse the values that are known to crash the engine, which sizes and indexes its arrays without checking."""

import re
from collections.abc import Sequence

from scenarios.reading.feeders.opendss.arithmetic import evaluated, whole_number
from scenarios.reading.feeders.opendss.objects import Object, Objects
from scenarios.reading.feeders.opendss.syntax import BadLine, Field, split
from scenarios.reading.feeders.opendss.vocabulary import words
from scenarios.reading.tables.cells import quoted

MAX_CONDUCTORS = 24
_RANGES = {
    **dict.fromkeys(words("Phases NPhases NConds Cond"), (1, MAX_CONDUCTORS)),
    **dict.fromkeys(words("Terminal MonitoredTerm SwitchedTerm Wdg Winding TapWinding"), (1, 10)),
    **dict.fromkeys(words("Seasons Shots NumFast"), (0, 100)),
    "Windings": (2, 10),
    "NumSteps": (1, 1000),
    "NPts": (1, 10**6),
}
_THREE_PHASES_AT_MOST = words("Load Generator PVSystem Storage IndMach012 Transformer XfmrCode AutoTrans")
_BUS = re.compile(rf"[^.]*(?:\. *[0-9]{{1,9}} *){{0,{MAX_CONDUCTORS}}}\.?")
_SIZE_FIRST = {
    "XYcurve": ("NPts", words("XArray YArray")),
    "LineGeometry": ("NConds", words("Cond Wire X H Units Wires CNCable TSCable CNCables TSCables")),
}
_NEEDS = [
    ("Reactor", "RMatrix", "XMatrix"),
    ("Reactor", "XMatrix", "RMatrix"),
    ("XYcurve", "XArray", "YArray"),
    ("XYcurve", "YArray", "XArray"),
    ("Line", "Spacing", "Wires CNCables TSCables"),
    ("InvControl", "MonBus", "MonBusesVBase"),
    *((of, "", "MonitoredObj") for of in ("Recloser", "Relay", "Fuse")),
]
"""A class, a property if the rule is only for objects that have it, and the properties of which one is needed."""


def check_value(target: Object, field: Field) -> None:
    of, name, value = target.of, field.name, field.value
    if not value.strip(" \t,|"):
        raise BadLine(f"{name} is empty")
    size, sized = _SIZE_FIRST.get(of.name, ("", ()))
    if name in sized and not {size, "Like"} & target.given.keys():
        raise BadLine(f"{size} must come before {name}")
    if name == "Phases" and of.name in _THREE_PHASES_AT_MOST:
        whole_number(field, 1, 3)
    elif name in _RANGES:
        whole_number(field, *_RANGES[name])
    elif name in ("CTPhase", "PTPhase", "MonPhase") and not value[0].isalpha():
        whole_number(field, 1, MAX_CONDUCTORS)
    elif of.types[name].startswith("Bus"):
        for bus in _entries(field) if name == "Buses" else [value]:
            if not _BUS.fullmatch(bus):
                raise BadLine(f"{quoted(bus)} is not a bus with its node numbers, such as 632.1.2.3")


def check_phases(target: Object, fields: Sequence[Field], objects: Objects) -> None:
    """The arrays of a load or a transformer are not resized by `Phases`, but only by what may follow it."""
    if resizer := {"Load": "Conn", "Transformer": "Windings"}.get(target.of.name):
        for field in fields:
            if field.name == "Phases":
                target.phases = round(evaluated(field))
            elif field.name == resizer:
                target.room = target.phases
            elif field.name == "Like" and (original := objects.find(f"{target.of.name}.{field.value}")):
                target.room = target.phases = original.phases
            elif field.name == "XfmrCode" and (code := objects.find(f"XfmrCode.{field.value}")):
                target.room = target.phases = code.count("Phases", 3)
        if target.phases > target.room:
            raise BadLine(f"{target} is given more phases than it had; put {resizer} after Phases")


def check_ready(target: Object, objects: Objects, buses_listed: bool) -> None:
    """Check an object before a solve. One made after the engine has listed its buses gets no default bus."""
    of, given = target.of, target.given
    if not target.enabled:
        return
    needs_bus = buses_listed and of.name != "Vsource" and {"Bus1", "Buses"} & of.types.keys()
    if needs_bus and not any(of.types[name].startswith("Bus") for name in given):
        raise BadLine(f"{target} has no bus")
    for name, having, needed in _NEEDS:
        if name == of.name and (not having or having in given) and given.keys().isdisjoint(words(needed)):
            raise BadLine(f"{target} needs {' or '.join(words(needed))}")
    if "NConds" in given and target.count("NPhases", 0) > target.count("NConds", 0):
        raise BadLine(f"{target} has more phases than conductors")
    if "MonBus" in given and not all("." in bus for bus in _entries(given["MonBus"])):
        raise BadLine(f"{target} needs a node for each of MonBus")
    if (members := {"GenDispatcher": "GenList", "InvControl": "DERList"}.get(of.name, "")) in given:
        for entry in _entries(given[members]):
            full_name = f"Generator.{entry}" if members == "GenList" else entry
            if not ("." in full_name and (found := objects.find(full_name)) and found.enabled):
                raise BadLine(f"the {members} of {target} has {quoted(entry)}, which is not an enabled element")


def _entries(field: Field) -> list[str]:
    return [entry.value for entry in split(field.value)]
