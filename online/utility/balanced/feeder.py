"""A balanced radial feeder, or a forest of several, as plain records.

Impedances are per unit on 1 MVA and each bus's own base voltage, so a per-unit power is also a power in MW.
Line charging and transformer magnetising branches are part of the bus shunts.
"""

from dataclasses import dataclass
from functools import cached_property
from math import fsum, inf
from typing import TypeAlias

from online.utility.balanced.tree import Tree, orient

BusId: TypeAlias = int | str

DEFAULT_COST = (0.0, 30.0, 0.0)
"""The cost of a generator whose file states none: 30 $/MWh."""


@dataclass(frozen=True)
class Bus:
    id: BusId
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    """The shunt draws this at 1 p.u., and in proportion to the squared voltage."""
    shunt_mvar: float = 0.0
    """The shunt injects this at 1 p.u., and in proportion to the squared voltage."""
    capacitor_mvar: float = 0.0
    """A constant injection, which depends neither on the voltage nor on the load scale."""
    v_min_pu: float = 0.95
    v_max_pu: float = 1.05
    shunt_loss_mw: float = 0.0
    """The part of `shunt_mw` that lines and transformers draw. It counts as loss, and is not drawn twice."""


@dataclass(frozen=True)
class Rating:
    """A limit on what passes one terminal of a line: the series flow, and what its own shunt draws there."""

    at_from: bool
    limit_mva: float
    shunt: complex = 0
    """The line's admittance to earth at that end, behind the tap. The bus's shunts include it already."""
    current: bool = False
    """A limit on the current allows `limit_mva` at 1 p.u. behind the tap, and less as that voltage falls."""


@dataclass(frozen=True)
class Line:
    """An ideal transformer `tap`:1 at `from_bus`, then a series impedance, which may be zero."""

    from_bus: BusId
    to_bus: BusId
    r_pu: float
    x_pu: float
    tap: float = 1.0
    limit_mva: float = inf
    """The limit on the apparent power at both ends of the series impedance."""
    shift_deg: float = 0.0
    """On a radial feeder a phase shift changes no magnitude and no power. Parallel lines must agree in it."""
    terminal_ratings: tuple[Rating, ...] = ()
    """If given, they replace `limit_mva`, which is then only the nameplate's figure."""

    @property
    def ratings(self) -> tuple[Rating, ...]:
        """Every finite limit of this line."""
        ratings = self.terminal_ratings or (Rating(True, self.limit_mva), Rating(False, self.limit_mva))
        return tuple(rating for rating in ratings if rating.limit_mva < inf)


@dataclass(frozen=True)
class Substation:
    """The root of one tree. It holds its voltage, and its generators balance the tree."""

    bus: BusId
    v_pu: float = 1.0


@dataclass(frozen=True)
class Generator:
    bus: BusId
    p_min_mw: float = 0.0
    p_max_mw: float = inf
    q_min_mvar: float = -inf
    q_max_mvar: float = inf
    cost: tuple[float, float, float] = DEFAULT_COST
    """The coefficients (a, b, c) of the cost a p^2 + b p + c in $/h, with a >= 0. This is the paper's f_j."""
    cost_points: tuple[tuple[float, float], ...] = ()
    """Corners (MW, $/h) of a convex piecewise-linear cost. If given, they replace `cost`."""
    solar: bool = False
    """A solar generator's `p_max_mw` follows the profile's `pv_scale`, and the OPF may curtail it."""
    p_mw: float = 0.0
    q_mvar: float = 0.0
    v_pu: float | None = None
    """`p_mw`, `q_mvar` and `v_pu` are the operating point that the file states. The OPF ignores all three."""
    holds_voltage: bool = False
    """It is not dispatched, and keeps its bus at `v_pu`. A scenario narrows that bus's limits to say so."""
    mvar_per_mw: float | None = None
    """If given, it keeps a constant power factor, as a dispatchable load does."""


@dataclass(frozen=True)
class Feeder:
    """Every substation bus has at least one generator, which stands for the grid behind it."""

    name: str
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...]
    substations: tuple[Substation, ...]
    generators: tuple[Generator, ...]
    notes: tuple[str, ...] = ()
    """What the reader had to assume, for the user to see."""

    @cached_property
    def index(self) -> dict[str, int]:
        """Maps `str(id)` to the bus's position in `buses`, so that 5 and "5" name the same bus."""
        return {str(bus.id): i for i, bus in enumerate(self.buses)}

    @property
    def load_mw(self) -> float:
        return fsum(bus.load_mw for bus in self.buses)

    @property
    def pv_mw(self) -> float:
        return sum(gen.p_max_mw for gen in self.generators if gen.solar)

    @property
    def supplies(self) -> tuple[Generator, ...]:
        """The generators that stand for the grid behind the substations."""
        roots = {str(substation.bus) for substation in self.substations}
        return tuple(gen for gen in self.generators if str(gen.bus) in roots and not gen.solar)

    @cached_property
    def tree(self) -> Tree:
        """The lines, turned to point away from their substation. Raises `InputError` unless radial."""
        return orient(self)
