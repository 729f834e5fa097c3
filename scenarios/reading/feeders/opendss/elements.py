"""The lines, transformers, capacitors and reactors of a circuit that OpenDSS has built, with their ratings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any, NamedTuple

from online.utility.unbalanced.engine import Command

_RATED = r"(?:Line|LineCode|Reactor|Capacitor)\."
_NEW_RATED = re.compile(
    rf"""^New (?:{_RATED}\S+|(["']){_RATED}.*?\1|\[{_RATED}.*?\]|\({_RATED}.*?\)|\{{{_RATED}.*?\}})"""
)
"""The start of a command that makes one, up to the end of its name, which may be in any quotes or brackets."""


class Winding(NamedTuple):
    kv: float
    kva: float
    wye: bool


@dataclass(frozen=True)
class DeliveryElement:
    name: str
    phases: int
    terminals: tuple[tuple[int, ...], ...]
    """The node of each conductor, by terminal. They are all earth if the element is disabled."""
    ratings_a: tuple[float, ...]
    """The normal rating of each terminal that has one."""
    windings: tuple[Winding, ...]
    """Only a transformer has any."""
    closed: bool

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()


def without_default_ratings(commands: Sequence[Command]) -> list[Command]:
    """OpenDSS makes up a rating that the file leaves out, such as 400 A for a line. These commands make it 0."""
    return [Command(_NEW_RATED.sub(r"\g<0> normamps=0", text), place) for text, place in commands]


def read_elements(circuit: Any) -> list[DeliveryElement]:
    """In the order in which OpenDSS gives their currents."""
    return [_element(circuit, name) for name in circuit.PDElements.AllNames] if circuit.PDElements.Count else []


def _element(circuit: Any, name: str) -> DeliveryElement:
    circuit.SetActiveElement(name)
    element, (kind, _, own_name) = circuit.ActiveCktElement, name.lower().partition(".")
    ends, conductors, phases = element.NumTerminals, element.NumConductors, element.NumPhases
    if not element.Enabled:
        return DeliveryElement(name, phases, ((0,) * conductors,) * ends, (), (), closed=False)
    nodes, rating_a = element.NodeRef.tolist(), element.NormalAmps
    terminals = tuple(tuple(nodes[k * conductors : (k + 1) * conductors]) for k in range(ends))
    closed = not any(all(element.IsOpen(end + 1, i + 1) for i in range(phases)) for end in range(ends))
    ratings_a, windings = list[float](), []
    if kind == "transformer":
        transformer = circuit.Transformers
        transformer.Name = own_name
        for transformer.Wdg in range(1, ends + 1):
            windings.append(Winding(transformer.kV, transformer.kVA, not transformer.IsDelta))
        amps = [winding.kva / winding.kv for winding in windings]
        ratings_a = [rating_a * each / amps[0] for each in amps]
    elif kind == "autotrans":
        # OpenDSS divides the through kVA by the kV of the series winding alone, which gives too many amps.
        kv = float(element.Properties("kVs").Val.strip("[ ").partition(",")[0])
        ratings_a = [float(element.Properties("NormHkVA").Val) / (kv if phases == 1 else phases * kv / sqrt(3))]
    elif kind == "line" or (kind in ("reactor", "capacitor") and not circuit.PDElements.IsShunt):
        ratings_a = [rating_a] * ends
    return DeliveryElement(
        name, phases, terminals, tuple(ratings_a) if rating_a > 0 else (), tuple(windings), closed
    )
