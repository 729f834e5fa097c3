"""Everything that crosses between the parties. They share nothing else.

Messages to and from EVs are batches: one array entry an EV, each of which travels, and may be lost, on its
own. Stations are numbered from 0 in the order of the scenario. Times are seconds since the start of the run.
"""

from dataclasses import dataclass, field
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from online.arrays import Bools, Floats, Ints

NONE = -1
"""In place of a station: the EV reaches none that is open."""
WAIT = -2
"""In place of a station: at these prices the EV would rather wait."""
FLAT = -1
"""In place of a posting: the EV has heard none, and takes every price to be zero."""


# Operator to EVs


@dataclass(frozen=True)
class Queues:
    """The wait for a bay against the time of arrival, as steps. Where no step applies there is no wait.

    An EV that reaches `station` at or after `after_s` should count its time there up to `until_s`.
    """

    station: Ints
    after_s: Floats
    until_s: Floats

    def wait_s(self, arrives_s: Floats) -> Floats:
        """The wait for each of these arrival times, which have a column for each station."""
        wait_s, at_s = np.zeros(arrives_s.shape), arrives_s[:, self.station]
        np.maximum.at(wait_s.T, self.station, np.where(at_s >= self.after_s, self.until_s - at_s, 0).T)
        return wait_s


@dataclass(frozen=True)
class Posting:
    """The prices that new requests answer."""

    number: int
    """It rises with each posting. In the interval mode it is the interval that ended with these prices."""
    price: Floats
    margin: float
    """How far the prices may move against each other before a request that answers them is decided."""
    queues: Queues | None = None


@dataclass(frozen=True)
class Prices:
    """One round's price of a battery at each station, in $. An infinite price closes the station."""

    interval: int
    round: int
    price: Floats
    wait_price: float
    request: Ints
    may_wait: Bools
    """For each request, whether its EV may answer `WAIT`, at a cost of `wait_price`."""
    queues: Queues | None = None
    """If they are given, an EV adds the cost of its wait at each station to the price."""


@dataclass(frozen=True)
class Commits:
    """A battery is held for each request until `expires_s`."""

    request: Ints
    station: Ints
    expires_s: Floats


# EVs to operator


@dataclass(frozen=True)
class Requests:
    """Each asks for a swap, and is sent again until its receipt comes."""

    request: Ints
    asked_s: Floats
    gives_up_s: Floats
    posting: Ints
    station: Ints
    """The EV's first choice, under that posting."""
    margin: Floats
    """The posting's margin if the EV would choose the same with that station so much dearer, and otherwise 0."""
    travel_cost: Floats | None = None
    """EV by station, infinite out of range. Only sent to a method that declares `sees_positions`."""
    drive_s: Floats | None = None
    """EV by station. It is sent together with `travel_cost`."""
    received_s: Floats | None = None
    """When each reached the operator. The operator's end of the link adds this, so no EV can falsify it."""


@dataclass(frozen=True)
class Replies:
    """Each names the station that an EV chooses at one round's prices."""

    request: Ints
    interval: Ints
    round: Ints
    station: Ints


@dataclass(frozen=True)
class Acks:
    """Each accepts a commit."""

    request: Ints
    expires_s: Floats
    """This tells the commit from an earlier one for the same request."""
    arrives_s: Floats | None = None
    """When each EV will reach its station, or NaN if it does not say. It is sent only if queues are modelled."""


Downlink: TypeAlias = Posting | Prices | Commits
Uplink: TypeAlias = Requests | Replies | Acks


# Stations to operator


@dataclass(frozen=True)
class StationReport:
    full: Ints
    """Charged batteries, less those already set aside for an EV on site. Reserved ones are still counted."""
    in_service: Bools
    arrived: Ints
    """The requests that have turned up since the last report."""
    lacking_kwh: tuple[Floats, ...]
    """For each station, what each depleted battery still needs."""
    returned_kwh: Floats = field(default_factory=lambda: np.zeros(0))
    """The energy missing from each battery that an EV has left since the last report."""


# Utility to operator. Costs are in $ for the interval, above the cost with no station load.
#
# An answer with a `failure` is no answer: the text says which solve failed. Its other fields promise no load, so
# an operator that does not know the field commits nothing on it.


@dataclass(frozen=True)
class FeasibilityCut:
    """Every load that the feeder can carry has `weight @ load <= bound`."""

    weight: Floats
    bound: float

    def normalised(self) -> "FeasibilityCut | None":
        """The same cut with a largest weight of 1, or None if its weights are only the solver's noise."""
        size = float(np.abs(self.weight).max())
        return None if size < 1e-4 else FeasibilityCut(self.weight / size, self.bound / size)


@dataclass(frozen=True)
class Headroom:
    """As much load as fits, and the feasibility cut that stops more. Both are None if no load at all fits."""

    load: Floats | None
    limit: FeasibilityCut | None
    failure: str | None = None


@dataclass(frozen=True)
class Verdict:
    """Whether an AC power flow within all limits carries the load."""

    feasible: bool
    cost: float = 0.0
    floor: float = 0.0
    """With `marginal`, an optimality cut: no other load costs less than floor + marginal @ (other - load)."""
    marginal: Floats | None = None
    limit: FeasibilityCut | None = None
    """A feasibility cut that the load violates, if the relaxation shows one."""
    convex: bool = True
    """False under a negative price, when `floor` is only a guide."""
    failure: str | None = None


@dataclass(frozen=True)
class Offer:
    """The utility's best load. `load` is None if none is feasible."""

    load: Floats | None
    marginal: Floats | None = None
    cost: float = 0.0
    """The cost in the relaxation, so that with `marginal` it gives an optimality cut."""
    bound: float | None = None
    """A proven lower bound on the minimised objective."""
    shares: Floats | None = None
    """In answer to `Joint`, the share of each EV that goes to each station."""
    failure: str | None = None


# Operator to utility. Loads are in MW and prices in $ for a MW over the interval, one entry a station.

Answer = TypeVar("Answer", Headroom, Verdict, Offer)


@dataclass(frozen=True)
class Query(Generic[Answer]):
    time_s: float
    """The start of the interval in question."""

    def failed(self, why: str) -> Answer:
        """What the utility sends if it could not work the answer out."""
        raise NotImplementedError


@dataclass(frozen=True)
class Verify(Query[Verdict]):
    """Whether the feeder carries this load, and at what cost."""

    load: Floats

    def failed(self, why: str) -> Verdict:
        return Verdict(False, failure=why)


@dataclass(frozen=True)
class Fit(Query[Headroom]):
    """The largest total load between two bounds."""

    lower: Floats
    upper: Floats

    def failed(self, why: str) -> Headroom:
        return Headroom(None, None, why)


@dataclass(frozen=True)
class Balance(Query[Offer]):
    """Minimise F(w) - price @ w + (w - anchor) @ stiffness @ (w - anchor) / 2 over loads w >= 0."""

    price: Floats
    anchor: Floats | None = None
    stiffness: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    total: float | None = None

    def failed(self, why: str) -> Offer:
        return Offer(None, failure=why)


@dataclass(frozen=True)
class Joint(Query[Offer]):
    """The whole relaxation in one solve. It discloses every travel cost, so only `relaxed` sends it."""

    lower: Floats
    upper: Floats
    total: float
    price: Floats
    load_per_ev: float
    travel_cost: Floats
    may_wait: Bools
    crowding: Floats | None = None
    """The cost rises by half of this times the square of the number of EVs at each station."""

    def failed(self, why: str) -> Offer:
        return Offer(None, failure=why)
