"""The lines, transformers, capacitors and reactors of a circuit that OpenDSS has built, with their ratings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from online.utility.unbalanced.engine import Command

_NEW_LINE = re.compile(r"""^(New (?:"Line(?:Code)?\.[^"]*"|Line(?:Code)?\.\S+))""")


@dataclass(frozen=True)
class DeliveryElement:
    name: str
    phases: int
    terminals: tuple[tuple[int, ...], ...]
    """The node of each conductor, by terminal. They are all earth if the element is disabled."""
    ratings_a: tuple[float, ...]
    """The normal rating of each terminal that has one."""
    wye: tuple[bool, ...]
    """For a transformer, whether each winding has a neutral."""
    closed: bool

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0].lower()


def without_default_ratings(commands: Sequence[Command]) -> list[Command]:
    """OpenDSS rates a line at 400 A unless it is told otherwise. With these commands such a line is rated at 0."""
    return [Command(_NEW_LINE.sub(r"\1 normamps=0", text), place) for text, place in commands]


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
    ratings_a, wye = {"line": (rating_a, rating_a), "autotrans": (rating_a,)}.get(kind, ()), tuple[bool, ...]()
    if kind == "transformer":
        windings, found = circuit.Transformers, []
        windings.Name = own_name
        for windings.Wdg in range(1, ends + 1):
            found.append((windings.kVA / windings.kV, not windings.IsDelta))
        ratings_a = tuple(rating_a * amps / found[0][0] for amps, _ in found)
        wye = tuple(is_wye for _, is_wye in found)
    return DeliveryElement(name, phases, terminals, ratings_a if rating_a > 0 else (), wye, closed)
