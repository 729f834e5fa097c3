"""Bugs planted in the code that answers at once. The auditor must name each, by its check and in its words."""

from dataclasses import replace

import numpy as np
import pytest

from online.operator.at_once.coordinator import AtOnceCoordinator
from online.operator.at_once.stock import StockView
from online.operator.charging.ceilings import Ceilings
from online.operator.charging.immediate import Immediate
from online.operator.ledger import Ledger
from online.operator.methods.greedy import Greedy
from online.operator.negotiation import Negotiation
from online.operator.negotiator import Negotiator
from online.operator.session import Schedule
from online.protocol.clock import now_s, sleep
from scenarios.scenario import Scenario
from sim.audit import audit
from sim.simulation import Simulation
from sim.world.world import World
from tests import small
from tests.faults.test_planted import wrap

# Five EVs ask a minute apart for the three batteries at `a`, which is all that they reach. Four then ask together
# for the three at `b`, which can charge only two at 100 kW. A drive takes 2 minutes, and a charge 12 to 24.
TRACE = [(minute, 1, 0, 0.01) for minute in range(1, 6)] + [(8, 9, 0, 0.5)] * 4 + [(20, 9, 0, 0.5)]
TOWN = {
    "stations__batteries": 3,
    "fleet__charge_kw": 100,
    "fleet__battery_kwh": 40,
    "fleet__speed_kmh": 30,
    "scheduler__answer": "at_once",
    "scheduler__hold_min": 10,
    "time__intervals": 3,
    "network": {"loss": 0.2, "delay_ms": 100, "duplicate": 0.2},
}
BUGS = {}


def planted(check, words, **settings):
    def register(plant):
        BUGS[plant.__name__] = check, words, plant, {k: v for k, v in (TOWN | settings).items() if v is not None}

    return register


def alter_answers(patch, change):
    async def altered(answer, self, until_s):
        answered = await answer(self, until_s)
        return answered and (answered[0], change(answered[1]))

    wrap(patch, AtOnceCoordinator, "answer", altered)


def alter_polls(patch, change):
    """Have `change(report, world)` alter what the stations report between two openings."""

    def altered(poll, self):
        report, silent = poll(self)
        return change(report, self._engine.world), silent

    wrap(patch, Simulation, "_poll", altered)


@planted("overbooking", "more EVs")
def reservations_left_out_between_openings(patch):
    patch.setattr(StockView, "available", property(lambda self: self.report.full))


@planted("overbooking", "out of service", faults={"station_outages": [{"station": "a", "from_min": 1.5}]})
def an_outage_ignored_until_the_next_opening(patch):
    alter_polls(patch, lambda report, _: replace(report, in_service=np.ones(2, bool)))


@planted("batteries", "has at most")
def batteries_of_evs_on_site_counted_as_full(patch):
    alter_polls(patch, lambda report, world: replace(report, full=report.full + world.census()["set_aside"]))


@planted("batteries", "has at most", fleet__battery_kwh=5, fleet__speed_kmh=60, stations__swap_min=0.5)
def a_battery_counted_as_full_before_it_is(patch):
    """It is full by the next census, so only the time that it needs on a charger gives it away."""
    alter_polls(patch, lambda report, world: replace(report, full=report.full + world.census()["depleted"]))


@planted("batteries", "has at least")
def full_batteries_left_out_of_a_report(patch):
    alter_polls(patch, lambda report, _: replace(report, full=np.minimum(report.full, [3, 2])))


@planted("reservation", "leaves it out")
def arrivals_reported_only_at_openings(patch):
    def withholding(report, world):
        world._arrived += report.arrived.tolist()
        return replace(report, arrived=report.arrived[:0])

    alter_polls(patch, withholding)


@planted("reservation", "before its hold expires", faults={"no_show": 1})
def holds_released_early_between_openings(patch):
    def hasty(update, self, report, *more):
        update(self, report, *more)
        self._released += self._ledger.reconcile(report.arrived, now_s() + 500).tolist()

    wrap(patch, StockView, "update", hasty)


@planted("reservation", "not hold_min")
def a_hold_counted_from_the_opening(patch):
    alter_answers(patch, lambda answer: replace(answer, expires_s=900 * answer.interval + 1205))


@planted("reservation", "not hold_min", scheduler__hold_min=None, fleet__speed_kmh=8)
def a_default_hold_that_ignores_the_drive_between_stations(patch):
    patch.setattr(Scenario, "hold_s", 75 * 60.0)


@planted("double_commit", "still held", stations__batteries=20, fleet__charge_kw=10)
def an_answer_that_is_not_entered_in_the_ledger(patch):
    entered = iter([False])
    wrap(patch, Ledger, "reserve", lambda reserve, *args: next(entered, True) and reserve(*args))


@planted("named", "never named")
def an_ev_moved_to_a_fuller_station_without_being_asked(patch):
    def moved(answer):
        return replace(answer, station=np.where(answer.station < 0, -1, answer.available.argmax()))

    alter_answers(patch, moved)


@planted("range", "the range is", scheduler__method="greedy")
def greedy_with_no_regard_for_range(patch):
    async def schedule(_self, session):
        return Schedule(np.where(np.arange(len(session.batch.priority)) == 0, session.batch.stock.argmax(), -1))

    async def no_objection(self, station):
        await self.supply.verify(np.bincount(station[station >= 0], minlength=2))

    patch.setattr(Greedy, "schedule", schedule)
    patch.setattr(Negotiation, "_objection", no_objection)


@planted("patience", "the EV waits", fleet__patience_min=1, fleet__battery_kwh=5)
def a_battery_given_to_an_ev_that_has_given_up(patch):
    wrap(patch, Ledger, "receive", lambda receive, self, r: receive(self, replace(r, gives_up_s=r.asked_s + 9e3)))


@planted("verified", "never approved")
def room_under_the_ceiling_that_the_utility_never_saw(patch):
    async def trusting(prepare, self, ask, *arguments):
        supply = await prepare(self, ask, *arguments)
        supply.cost._load_mw = supply.cost._load_mw + 0.01
        return supply

    wrap(patch, Ceilings, "prepare", trusting)


@planted("verified", "never approved", scheduler__method="greedy")
def greedy_charging_as_freely_as_nearest(patch):
    wrap(patch, Ceilings, "__init__", lambda init, *args: init(*args[:4], asks_utility=False))


@planted("verified", "its batteries need")
def a_ceiling_that_leaves_out_depleted_batteries(patch):
    wrap(patch, Immediate, "wanted_mw", lambda wanted_mw, *args: np.minimum(wanted_mw(*args), 0.1))


@planted("energy", "its committed load allows", fleet__speed_kmh=120, stations__swap_min=0.1)
def a_swap_that_raises_the_ceiling(patch):
    def raising(answer, self, decision):
        answer(self, decision)
        for j in decision.station[decision.station >= 0].tolist():
            self.sites[j].limit(1.0)

    wrap(patch, World, "answer", raising)


@planted("deadline", "after its deadline", scheduler__method="greedy")
def a_negotiation_that_outlasts_its_deadline(patch):
    async def dawdling(negotiate, *arguments):
        await sleep(100)
        return await negotiate(*arguments)

    wrap(patch, Negotiator, "negotiate", dawdling)


@planted("deadline", "after its deadline", fleet__battery_kwh=20)
def answers_that_run_past_the_next_opening(patch):
    wrap(patch, AtOnceCoordinator, "answer", lambda answer, self, until_s: answer(self, until_s + 400))


@planted("deadline", "after the report that it uses")
def answers_from_the_report_of_the_opening(patch):
    patch.setattr(StockView, "refresh", lambda _self, _load_mw: None)
    patch.setattr(StockView, "next_poll_s", lambda _self: np.inf)
    patch.setattr(Ledger, "next_expiry_s", lambda _self: np.inf)


@planted("deadline", "brought forward", fleet__patience_min=0.5)
def a_deadline_that_the_most_impatient_ev_sets(patch):
    def shortened(opening_for, *arguments):
        opening = opening_for(*arguments)
        return replace(opening, deadline_s=opening.rows["gives_up_s"].min(initial=opening.deadline_s))

    wrap(patch, AtOnceCoordinator, "_opening_for", shortened)


@planted("records", "way of answering")
def the_mode_ignored(patch):
    patch.setattr(Scenario, "answers_at_once", False)


@pytest.mark.parametrize("settings", {repr(bug[3]): bug[3] for bug in BUGS.values()}.values())
def test_with_no_bug_each_of_these_runs_is_clean(tmp_path, settings):
    assert audit(small.run(tmp_path, TRACE, **settings)).violations == ()


@pytest.mark.parametrize(("check", "words", "plant", "settings"), BUGS.values(), ids=BUGS)
def test_the_auditor_catches(tmp_path, check, words, plant, settings):
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        out = small.run(tmp_path, TRACE, **settings)
    violations = audit(out).violations
    assert any(found.check == check and words in found.text for found in violations), violations
