"""An unbalanced feeder: the commands that build it in OpenDSS, and what is measured on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from online.arrays import Floats, Ints
from online.utility.balanced.feeder import Generator
from online.utility.unbalanced.engine import Command


@dataclass(frozen=True)
class PhasedBus:
    id: str
    kv: float
    """The base voltage, from line to line."""
    phases: tuple[int, ...]
    """Its live nodes."""
    neutral: int | None
    """The node of its neutral, which is 0 for earth. A delta system has none."""
    xy: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Voltages:
    """The voltages that must keep their limits: each phase to its neutral, or line to line where there is none."""

    bus: Ints
    phase: tuple[str, ...]
    """As OpenDSS writes it after the bus: "1", or "1.2" from line to line."""
    plus: Ints
    minus: Ints
    """The two nodes. Earth is node 0, and `UnbalancedFeeder.nodes` names the others from 1."""
    base_v: Floats


@dataclass(frozen=True, eq=False)
class Currents:
    """The currents that must keep their ratings: each phase, at each end of a line or a transformer."""

    element: tuple[str, ...]
    node: tuple[str, ...]
    conductor: Ints
    """Positions in `UnbalancedFeeder.conductor_node`."""
    rating_a: Floats


class Attachment(NamedTuple):
    """Where a station or PV joins the feeder. `wiring` is the properties that put an OpenDSS element there."""

    bus: int
    wiring: str


@dataclass(frozen=True, eq=False)
class UnbalancedFeeder:
    name: str
    commands: tuple[Command, ...]
    buses: tuple[PhasedBus, ...]
    branches: tuple[tuple[int, int], ...]
    """The pairs of buses that a closed line, transformer or reactor joins."""
    nodes: tuple[str, ...]
    conductor_node: Ints
    """The node of each conductor of the lines, transformers, capacitors and reactors, in OpenDSS's order."""
    voltages: Voltages
    currents: Currents
    load_mw: float
    pv_mw: float
    supply: Generator
    """The source, with its cost and its limits."""
    notes: tuple[str, ...] = ()
    added_pv: tuple[tuple[Attachment, float], ...] = ()
    """The PV that the scenario adds, each with its MW at a `pv_scale` of 1. It counts in `pv_mw`."""
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    line_limit_scale: float = 1.0
    v_allowance_pu: float = 0.002
    line_allowance: float = 0.02
    """How much worse the stations may make a voltage, or a loading, that breaks its limit without them."""

    @cached_property
    def index(self) -> dict[str, int]:
        return {bus.id: i for i, bus in enumerate(self.buses)}

    @property
    def supplies(self) -> tuple[Generator, ...]:
        return (self.supply,)

    def voltage_name(self, i: int) -> str:
        return f"{self.buses[self.voltages.bus[i]].id}.{self.voltages.phase[i]}"
