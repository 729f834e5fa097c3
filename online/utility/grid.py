"""What the utility needs of a model of its grid. `balanced` is one such model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from online.arrays import Floats
from online.protocol.messages import Balance, Headroom, Joint, Offer, Verdict


@dataclass(frozen=True)
class Conditions:
    """What changes on a feeder from one interval to the next, as factors on its own figures."""

    load_scale: float = 1.0
    price_scale: float = 1.0
    pv_scale: float = 1.0


@dataclass(frozen=True)
class Breach:
    """A limit that a power flow breaks. The text says which, and what key relaxes it."""

    kind: Literal["voltage", "line", "substation"]
    text: str


class OperatingPoint(Protocol):
    """An AC power flow, with the generators' set-points. Its figures are NaN after a collapse or a failure."""

    @property
    def voltage_pu(self) -> Floats: ...
    @property
    def p_mw(self) -> Floats: ...
    @property
    def q_mvar(self) -> Floats: ...
    @property
    def cost_per_h(self) -> float: ...
    @property
    def breaches(self) -> Sequence[Breach]: ...
    @property
    def background_breaches(self) -> Sequence[Breach]:
        """The stated limits that are broken with no station load, if the model lets those give way."""

    @property
    def residual(self) -> float:
        """How far the model's own equations were from the AC power flow's, in MVA²."""

    @property
    def recovered(self) -> bool:
        """Whether the model's optimum was not a real flow, so that one had to be searched for."""

    @property
    def failure(self) -> str | None:
        """The solve that failed, if that is why the figures are unknown. No breach is then known either."""


class GridModel(Protocol):
    """Loads are in MW, with one entry a station. No result may depend on an earlier call.

    The first four methods answer the queries of `online.protocol.messages`, which says what each one means.
    Where a solve fails, `operate` says so in its result, and the others raise `SolverFailure`.
    """

    def verify(self, conditions: Conditions, load_mw: Floats) -> Verdict: ...

    def fit(self, conditions: Conditions, lower_mw: Floats, upper_mw: Floats) -> Headroom: ...

    def balance(self, conditions: Conditions, query: Balance) -> Offer: ...

    def relax(self, conditions: Conditions, query: Joint) -> Offer: ...

    def operate(self, conditions: Conditions, load_mw: Floats) -> OperatingPoint:
        """What the grid does under this load: it keeps its limits if it can, and else comes closest to them."""

    def price_per_mwh(self, conditions: Conditions, load_mw: Floats) -> Floats | None:
        """The marginal cost of energy at each station under this load, or None if that is infeasible."""
