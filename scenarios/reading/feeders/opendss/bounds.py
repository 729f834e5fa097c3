"""Refuse the values that are known to crash the engine, which sizes and indexes its arrays without checking."""

import re

from scenarios.reading.feeders.opendss.arithmetic import whole_number
from scenarios.reading.feeders.opendss.objects import Object, Objects
from scenarios.reading.feeders.opendss.syntax import Field, Refusal, split
from scenarios.reading.feeders.opendss.vocabulary import ObjectClass, words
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


def check(of: ObjectClass, field: Field) -> None:
    name, value, kind = field.name, field.value, of.types[field.name]
    if not value.strip(" \t,|"):
        raise Refusal(f"{name} is empty")
    if name == "Phases" and of.name in _THREE_PHASES_AT_MOST:
        whole_number(field, 1, 3)
    elif name in _RANGES:
        whole_number(field, *_RANGES[name])
    elif name in ("CTPhase", "PTPhase", "MonPhase") and not value[0].isalpha():
        whole_number(field, 1, MAX_CONDUCTORS)
    elif kind.startswith("Bus"):
        for bus in _entries(field) if kind == "BusesOnStructArray" else [value]:
            if not _BUS.fullmatch(bus):
                raise Refusal(f"{quoted(bus)} is not a bus with its node numbers, such as 632.1.2.3")


def check_ready(target: Object, objects: Objects, buses_listed: bool) -> None:
    """Check an object before a solve. One made after the engine has listed its buses gets no default bus."""
    of, given = target.of, target.given
    if not target.enabled:
        return
    has_bus = any(of.types[name].startswith("Bus") for name in given)
    if buses_listed and not has_bus and of.name != "Vsource" and {"Bus1", "Buses"} & of.types.keys():
        raise Refusal(f"{target} has no bus")
    if of.name == "Reactor" and ("RMatrix" in given) != ("XMatrix" in given):
        raise Refusal(f"{target} needs both RMatrix and XMatrix")
    if "MonBus" in given and (
        "MonBusesVBase" not in given or any("." not in b for b in _entries(given["MonBus"]))
    ):
        raise Refusal(f"{target} needs MonBusesVBase, and a node for each of MonBus")
    if name := {"GenDispatcher": "GenList", "InvControl": "DERList"}.get(of.name):
        for entry in _entries(given.get(name, Field(name, ""))):
            full_name = f"Generator.{entry}" if name == "GenList" else entry
            if not ("." in full_name and (found := objects.find(full_name)) and found.enabled):
                raise Refusal(f"the {name} of {target} has {quoted(entry)}, which is not an enabled element")


def _entries(field: Field) -> list[str]:
    return [entry.value for entry in split(field.value)]
