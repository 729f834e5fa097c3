"""No position, range or feeder datum crosses between the EVs, the operator and the utility.

First by structure: what the messages hold, and what the operator can reach. Then by non-interference: change the
private data, and the other parties see and do exactly the same. `relaxed`, which does disclose, is the control.
"""

import gc
from dataclasses import fields
from types import FunctionType, ModuleType

import numpy as np
import pytest

from online.ev.choice import Drivers
from online.operator.coordinator import Coordinator
from online.utility.balanced.feeder import Bus, Feeder, Line
from online.utility.balanced.opf import Opf
from online.utility.grid import Conditions
from online.utility.party import Utility
from scenarios.demand import Demand
from scenarios.scenario import Scenario
from sim import runs
from sim.world.evs import SimulatedEvs
from sim.world.links import UtilityLine
from tests import small

PRIVATE = ["dual", "subgradient"]
EVS = 40
MAY_CROSS = {
    "Posting": {"number", "price", "margin"},
    "Prices": {"interval", "round", "price", "wait_price", "request", "may_wait"},
    "Commits": {"request", "station", "expires_s"},
    "Requests": {"request", "asked_s", "gives_up_s", "posting", "station", "margin"},
    "Replies": {"request", "interval", "round", "station"},
    "Acks": {"request", "expires_s"},
    "Verify": {"time_s", "load"},
    "Fit": {"time_s", "lower", "upper"},
    "Balance": {"time_s", "price", "anchor", "stiffness", "lower", "upper", "total"},
    "Verdict": {"feasible", "cost", "floor", "marginal", "limit", "convex"},
    "Headroom": {"load", "limit"},
    "Offer": {"load", "marginal", "cost", "bound"},
}


def evs(stretch=0.0, soc=0.5):
    """On hyperbolas around the two stations: `stretch` moves each EV but keeps the difference of its distances."""
    rng = np.random.default_rng(1)
    angle, out = rng.uniform(0.2, 2.2, EVS), rng.uniform(0.1, 0.5, EVS) + stretch
    x_km, y_km = 5 + 5 * np.cosh(out) * np.cos(angle), 5 * np.sinh(out) * np.sin(angle)
    return [(0, x, y, soc) for x, y in zip(x_km.tolist(), y_km.tolist(), strict=True)]


class Wiretap:
    """Runs a scenario and keeps every message. Given an earlier tap, the operator gets that one's messages."""

    def __init__(self, folder, trace, method, *, heard=None, **settings):
        self.down, self.up, self.queries, self.answers, self.operators = [], [], [], [], []
        send, drain, ask, decide = SimulatedEvs.send, SimulatedEvs.drain, UtilityLine.__call__, Coordinator.decide

        def sending(fleet, message):
            self.down.append(message)
            send(fleet, message)

        def draining(fleet):
            self.up.append(heard.up[len(self.up)] if heard else drain(fleet))
            return self.up[-1]

        async def asking(line, query):
            self.queries.append(query)
            answer = await ask(line, query)
            self.answers.append(heard.answers[len(self.answers)] if heard else answer)
            return self.answers[-1]

        def deciding(coordinator, opening):
            self.operators.append((coordinator, opening))
            return decide(coordinator, opening)

        # The feeder carries 23 batteries at `b`, so its limit is part of the talk, and nobody has to wait.
        town = {"stations__1__batteries": 18, "stations__2__batteries": 30, "time__intervals": 1}
        town |= {"scheduler": {"method": method, "max_rounds": 12, "hold_min": 120}}
        town |= {"network": {"loss": 0.2, "delay_ms": 150, "delay_p99_ms": 900, "duplicate": 0.1}}
        self.scenario = small.scenario(folder, trace, **(town | settings))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(SimulatedEvs, "send", sending)
            patch.setattr(SimulatedEvs, "drain", draining)
            patch.setattr(UtilityLine, "__call__", asking)
            patch.setattr(Coordinator, "decide", deciding)
            runs.run(self.scenario, folder / "out")

    @property
    def from_evs(self):
        return [message for batch in self.up for message in batch]

    @property
    def everything(self):
        return [*self.down, *self.from_evs, *self.queries, *self.answers]


def content(message):
    return {field.name: value for field in fields(message) if (value := getattr(message, field.name)) is not None}


def exactly(messages):
    with np.printoptions(floatmode="unique", threshold=10**9):
        return repr(messages)


def reachable(roots):
    """Every object that can be got at from these, short of the two links and of code."""
    found, stack = {}, list(roots)
    while stack:
        item = stack.pop()
        if id(item) in found or isinstance(item, SimulatedEvs | UtilityLine | type | ModuleType):
            continue
        found[id(item)] = item
        if isinstance(item, FunctionType):
            stack += item.__closure__ or ()
        else:
            stack += gc.get_referents(item)
    return found.values()


@pytest.fixture(scope="module", params=PRIVATE)
def tap(request, tmp_path_factory):
    tapped = Wiretap(tmp_path_factory.mktemp("tap"), evs(), request.param)
    assert {"Prices", "Commits", "Requests", "Replies", "Acks", "Verify", "Balance"} <= {
        type(message).__name__ for message in tapped.everything
    }
    return tapped


def test_messages_hold_only_the_agreed_fields(tap):
    for message in tap.everything:
        assert content(message).keys() <= MAY_CROSS[type(message).__name__]


def test_an_ev_sends_only_whole_numbers_times_and_the_operators_own_margin(tap):
    posted = {message.margin for message in tap.everything if type(message).__name__ == "Posting"}
    for message in tap.from_evs:
        fields = content(message)
        assert set(fields.pop("margin", [])) <= {0.0, *posted}
        assert all(value.dtype.kind == "i" or name.endswith("_s") for name, value in fields.items())
        assert set(getattr(message, "station", [])) <= {-2, -1, 0, 1}


def test_the_utility_hears_and_says_nothing_finer_than_a_station(tap):
    limits = [answer.limit for answer in tap.answers if getattr(answer, "limit", None)]
    for message in (*tap.queries, *tap.answers, *limits):
        assert {np.shape(value) for value in content(message).values()} <= {(), (2,), (2, 2)}


@pytest.mark.parametrize("charging", ["immediate", "planned"])
def test_the_operator_holds_no_private_object(tmp_path, charging):
    tapped = Wiretap(tmp_path, evs(), "dual", scheduler__charging=charging, scheduler__horizon=2)
    held = list(reachable(tapped.operators))
    assert any(isinstance(item, np.ndarray) for item in held)
    private = Scenario | Demand | Drivers | Feeder | Bus | Line | Conditions | Opf | Utility
    assert not [item for item in held if isinstance(item, private)]


def test_evs_elsewhere_that_make_the_same_choices_leave_no_trace(tap, tmp_path):
    method = tap.scenario.config.scheduler.method
    moved = Wiretap(tmp_path, evs(stretch=0.7, soc=0.9), method)
    assert np.hypot(*(moved.scenario.demand.xy_km - tap.scenario.demand.xy_km).T).min() > 2
    assert exactly(moved.everything) == exactly(tap.everything)


def test_a_warm_request_adds_one_bit_and_no_trace_of_where_it_was_made(tmp_path):
    """The EVs are slow, so that none arrives, and so shows how far it drove, while others still ask."""

    def tapped(folder, stretch):
        trace = [(15 * (number % 5), *ev[1:]) for number, ev in enumerate(evs(stretch))]
        slow = {"fleet__speed_kmh": 0.1, "scheduler__hold_min": 10_000}
        return Wiretap(tmp_path / folder, trace, "dual", time__intervals=5, **slow)

    here, there = tapped("here", 0.0), tapped("there", 0.7)
    stated = {margin for message in here.from_evs for margin in getattr(message, "margin", [])}
    assert {0.0} < stated <= {0.0, *(getattr(message, "margin", 0.0) for message in here.down)}
    assert exactly(there.everything) == exactly(here.everything)


def test_answering_at_once_with_a_time_cost_adds_only_the_queues_and_each_evs_arrival(tmp_path):
    def tapped(folder, stretch):
        trace = [(number // 8, *ev[1:]) for number, ev in enumerate(evs(stretch))]
        slow = {"fleet__speed_kmh": 0.1, "scheduler__hold_min": 10_000}
        return Wiretap(tmp_path / folder, trace, "dual", scheduler__answer="at_once", **slow)

    assert exactly(tapped("here", 0.0).everything) == exactly(tapped("there", 0.7).everything)
    timed = Wiretap(tmp_path, evs(), "dual", scheduler__answer="at_once", fleet__time_cost_per_h=15)
    added = {name for m in timed.everything for name in content(m).keys() - MAY_CROSS[type(m).__name__]}
    assert added == {"queues", "arrives_s"}


def test_the_operator_acts_on_messages_alone(tap, tmp_path):
    """Other EVs and another feeder, but the same messages from them."""
    others = [(0, 10 - x_km, 3 * y_km, 0.2) for _, x_km, y_km, _ in evs()]
    grid = {"grid__feeder": "sce56", "grid__v_min_pu": 0.9, "grid__price_scale": 7}
    fed = Wiretap(tmp_path, others, tap.scenario.config.scheduler.method, heard=tap, **grid)
    assert exactly([fed.down, fed.queries]) == exactly([tap.down, tap.queries])


def test_a_method_that_sees_positions_fails_these_tests(tmp_path):
    here = Wiretap(tmp_path / "here", evs(), "relaxed")
    there = Wiretap(tmp_path / "there", evs(stretch=0.7, soc=0.9), "relaxed")
    assert "travel_cost" in content(here.from_evs[0])
    assert exactly(here.from_evs) != exactly(there.from_evs)
    assert exactly(here.queries) != exactly(there.queries)
