"""Bugs planted in the production code, one at a time. The auditor must name each from the run's folder."""

from dataclasses import replace

import numpy as np
import pytest

from online.ev.choice import Drivers
from online.operator.charging.immediate import Immediate
from online.operator.coordinator import Coordinator
from online.operator.ledger import Ledger
from online.operator.methods.dual.method import Dual
from online.operator.negotiation import Negotiation
from online.operator.session import Schedule
from online.operator.supply import Supply
from online.protocol.clock import sleep
from online.protocol.messages import Verdict
from online.utility.balanced import opf
from sim.audit import audit
from sim.simulation import Simulation
from sim.world.station import Site
from sim.world.world import World
from tests import small

# Five EVs for the three batteries at `a`, which is all that they reach. At 100 kW, `b` can charge only two.
TRACE = [(0, 1, 0, 0.01)] * 5 + [(0, 9, 0, 0.5)] * 4 + [(10, 9, 0, 0.5)]
TOWN = {
    "stations__1__batteries": 3,
    "fleet__charge_kw": 100,
    "fleet__speed_kmh": 3,
    "scheduler__hold_min": 25,
    "scheduler__max_rounds": 6,
    "time__intervals": 5,
    "network": {"loss": 0.2, "delay_ms": 100, "duplicate": 0.2},
}
BUGS = {}


def planted(check, **settings):
    def register(plant):
        BUGS[plant.__name__] = check, plant, TOWN | settings

    return register


def wrap(patch, owner, name, wrapper):
    """Replace a method by `wrapper(original, self, ...)`."""
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *args, **keys: wrapper(original, *args, **keys))


def unchecked(patch, choose):
    """A method that sends the EVs where `choose` says, past a session that has only the utility verify it."""

    async def schedule(_self, session):
        return Schedule(choose(session.batch))

    async def no_objection(self, station):
        await self.supply.verify(np.bincount(station[station >= 0], minlength=2))

    patch.setattr(Dual, "schedule", schedule)
    patch.setattr(Negotiation, "_objection", no_objection)


@planted("overbooking")
def more_evs_than_batteries(patch):
    unchecked(patch, lambda batch: np.where(batch.first_choice == 0, 0, -1))


@planted("overbooking")
def reservations_left_out_of_the_stock(patch):
    patch.setattr(Ledger, "reserved", lambda _self: np.zeros(2, np.int64))


@planted("overbooking", faults={"station_outages": [{"station": "a"}]})
def an_outage_ignored(patch):
    wrap(patch, World, "report", lambda report, self: replace(report(self), in_service=np.ones(2, bool)))


@planted("double_commit", faults={"no_show": 1}, stations__1__batteries=20)
def reserved_requests_negotiated_again(patch):
    patch.setattr(Ledger, "pending", lambda self, until_s: np.flatnonzero(self.rows["gives_up_s"] >= until_s))
    patch.setattr(Ledger, "_pending_rows", lambda self, request: np.searchsorted(self.rows["request"], request))


@planted("reservation", faults={"no_show": 1})
def holds_released_early(patch):
    wrap(
        patch,
        Ledger,
        "reconcile",
        lambda reconcile, self, arrived, now_s, _: reconcile(self, arrived, now_s + 900),
    )


@planted("reservation", faults={"no_show": 1})
def holds_never_released(patch):
    wrap(patch, Ledger, "reconcile", lambda reconcile, self, arrived, *_: reconcile(self, arrived, 0))


@planted("reservation")
def arrivals_not_entered(patch):
    wrap(
        patch, Ledger, "reconcile", lambda reconcile, self, arrived, now_s, _: reconcile(self, arrived[:0], now_s)
    )


@planted("named")
def a_station_that_the_ev_never_named(patch):
    unchecked(patch, lambda batch: np.where(np.arange(len(batch.priority)) == batch.first_choice.argmax(), 0, -1))


@planted("range", stations__1__batteries=0, fleet__charge_kw=10)
def evs_that_ignore_their_range(patch):
    patch.setattr(Drivers, "at", lambda distance_km, _range_km, cost_per_km: Drivers(cost_per_km * distance_km))


@planted("verified")
def a_load_that_the_utility_never_saw(patch):
    async def trusting(verify, self, counts):
        return Verdict(True, marginal=np.zeros(2)) if counts.any() else await verify(self, counts)

    wrap(patch, Supply, "verify", trusting)
    unchecked(patch, lambda batch: np.where(np.arange(len(batch.priority)) == 0, batch.first_choice, -1))


@planted("verified")
def charging_batteries_left_out_of_the_load(patch):
    patch.setattr(Immediate, "wanted_mw", lambda *_: np.zeros(2))


@planted("verified", faults={"utility_outages": [{"from_min": 10}]})
def more_load_while_the_utility_is_down(patch):
    wrap(
        patch,
        Coordinator,
        "_serving_nobody",
        lambda nobody, self, opening, why, mw: nobody(self, opening, why, mw + 0.1),
    )


@planted("voltage")
def a_utility_with_the_wrong_limit(patch):
    def lax(feeder):
        return replace(feeder, buses=tuple(replace(bus, v_min_pu=0.8) for bus in feeder.buses))

    wrap(
        patch, opf.Opf, "__init__", lambda init, self, feeder, *bus, **keys: init(self, lax(feeder), *bus, **keys)
    )


@planted("voltage")
def a_utility_with_a_station_at_the_wrong_bus(patch):
    """Its own power flow agrees with it, and its log looks healthy."""
    wrap(
        patch, opf.Opf, "__init__", lambda init, self, feeder, bus, **keys: init(self, feeder, bus[[0, 0]], **keys)
    )


@planted("deadline")
def a_commit_after_the_deadline(patch):
    async def dawdling(decide, self, opening):
        await sleep(100)
        return await decide(self, opening)

    wrap(patch, Coordinator, "decide", dawdling)


@planted("deadline", faults={"utility_outages": [{"until_min": 2}]})
def a_deadline_put_off_for_a_silent_utility(patch):
    def later(open_, *arguments):
        opening = open_(*arguments)
        return replace(opening, deadline_s=opening.deadline_s + 300)

    wrap(patch, Coordinator, "open", later)


@planted("deadline")
def a_run_that_stops_early(patch):
    wrap(
        patch,
        Simulation,
        "__init__",
        lambda init, self, scenario, *more: init(self, replace(scenario, intervals=4), *more),
    )


@planted("patience", fleet__patience_min=4, fleet__charge_kw=10)
def a_commit_to_an_ev_that_has_given_up(patch):
    def patient(receive, self, requests):
        receive(self, replace(requests, gives_up_s=requests.gives_up_s + 120 * (requests.asked_s > 0)))

    wrap(patch, Ledger, "receive", patient)


@planted("patience", network={"loss": 1})
def a_request_dropped_while_its_ev_waits(patch):
    patch.setattr(World, "gives_up_s", lambda _self, _journey: 0.0)


@planted("batteries")
def a_lost_battery(patch):
    def losing(swap, self, lacking_kwh):
        yield from swap(self, lacking_kwh)
        self.lacking_kwh.pop()

    wrap(patch, Site, "swap", losing)


@planted("energy")
def energy_from_nowhere(patch):
    wrap(patch, Site, "swap", lambda swap, self, lacking_kwh: swap(self, 0.99 * lacking_kwh))


@planted(
    "energy",
    fleet__speed_kmh=100,
    fleet__battery_kwh=400,
    faults={"station_outages": [{"station": "a", "from_min": 14}]},
)
def a_station_that_draws_more_than_was_committed(patch):
    wrap(patch, Site, "limit", lambda limit, self, load_mw: limit(self, load_mw + 0.01))


@planted("outcome")
def a_dropped_outcome(patch):
    wrap(
        patch, World, "outcomes", lambda outcomes, *args, **keys: [j for j in outcomes(*args, **keys) if j.request]
    )


@planted("outcome")
def an_outcome_recorded_twice(patch):
    wrap(patch, World, "outcomes", lambda outcomes, *args, **keys: 2 * outcomes(*args, **keys))


@planted("outcome", faults={"no_show": 1})
def a_no_show_counted_as_served(patch):
    def flattering(outcomes, *args, **keys):
        served = {"outcome": "served", "distance_km": 1.0, "arrived_s": 9e3, "swapped_s": 1e4}
        return [replace(j, **served) if j.outcome == "no_show" else j for j in outcomes(*args, **keys)]

    wrap(patch, World, "outcomes", flattering)


@pytest.mark.parametrize("settings", {repr(bug[2]): bug[2] for bug in BUGS.values()}.values())
def test_with_no_bug_each_of_these_runs_is_clean(tmp_path, settings):
    assert audit(small.run(tmp_path, TRACE, **settings)).violations == ()


@pytest.mark.parametrize(("check", "plant", "settings"), BUGS.values(), ids=BUGS)
def test_the_auditor_catches(tmp_path, check, plant, settings):
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        out = small.run(tmp_path, TRACE, **settings)
    assert check in audit(out).counts
