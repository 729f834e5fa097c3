"""Bugs planted in the meter, the bill and the ceilings. The auditor must name each, by its check and its words."""

from dataclasses import replace

import numpy as np
import pytest

from online.operator.charging import ceilings
from online.operator.charging.immediate import Immediate
from online.operator.charging.value import BatteryValue
from online.protocol.messages import Verdict
from scenarios.calendar import Calendar
from scenarios.scenario import Scenario
from scenarios.tariff import PriceSeries
from sim import engine
from sim.audit import audit
from sim.records.bill import Bill
from sim.records.stock_value import StockValue
from sim.world.station import Site
from sim.world.world import World
from tests import small
from tests.faults.test_planted import wrap

# The run crosses the end of a month in its second interval. Four EVs come to `a`, whose connection is worth 2.5
# chargers, and one to `b`. The price changes within a quarter of an hour.
TRACE = [(0, 1, 0, 0.5)] * 4 + [(0, 9, 0, 0.5)]
PRICES = "time,price (EUR/kWh)\n00:05,-0.1\n12:00,0.2\n23:40,0.3\n"
TOWN = {
    "grid": None,
    "time": {"start": "2026-01-31T23:30:00", "interval_min": 20, "intervals": 3},
    "tariff": {"energy": "prices.csv", "demand_per_kw": 12},
    "stations__1__connection_kw": 25,
    "stations__bays": 4,
    "scheduler__method": "relaxed",
}
GRID = {"feeder": "grid"}
BUGS = {}


def planted(check, words, **settings):
    def register(plant):
        BUGS[plant.__name__] = check, words, plant, TOWN | settings
        return plant

    return register


def run(folder, settings):
    (folder / "prices.csv").write_text(PRICES)
    return small.run(folder, TRACE, **settings)


@planted("connection", "may draw 40.000 kW")
def connections_left_out(patch):
    wrap(patch, Immediate, "__init__", lambda init, self, *fields: init(self, *fields[:3]))


@planted("connection", "may draw 40.000 kW", scheduler__method="nearest", grid=GRID)
def connections_left_out_under_nearest(patch):
    connections_left_out(patch)


@planted("connection", "may draw 40.000 kW", stations__1__chargers=2, tariff=None, grid=GRID)
def the_papers_rule_behind_a_connection_that_carries_every_charger(patch):
    patch.setattr(Scenario, "uses_ceilings", False)


@planted("connection", "it drew")
def a_site_that_does_not_throttle(patch):
    wrap(patch, Site, "limit", lambda limit, self, load_mw: limit(self, 2 * load_mw))


@planted("verified", "its batteries need")
def swaps_left_out_of_the_load(patch):
    wrap(patch, BatteryValue, "load_mw", lambda load_mw, self, counts: load_mw(self, 0 * counts))


@planted("verified", "never approved", grid=GRID)
def room_that_the_utility_never_saw(patch):
    async def trusting(verified, ask, time_s, needed_mw, wanted_mw):
        await verified(ask, time_s, needed_mw, needed_mw)
        return wanted_mw, Verdict(True)

    wrap(patch, ceilings, "_verified", trusting)


@planted("bill", "and the inputs give 0.3")
def prices_that_lag(patch):
    wrap(patch, PriceSeries, "step_at", lambda step, self, time_s, calendar: step(self, time_s - 900, calendar))


@planted("bill", "give 0.2 and 0.3")
def a_change_of_price_that_is_missed(patch):
    wrap(patch, PriceSeries, "step_at", lambda step, *arguments: (step(*arguments)[0], np.inf))


@planted("bill", "runs past its quarter")
def a_meter_that_is_read_every_half_hour(patch):
    patch.setattr(Calendar, "quarter_hour_s", lambda _self, at_s: (at_s // 1800 * 1800, (at_s // 1800 + 1) * 1800))


@planted("energy", "its committed load allows")
def energy_moved_to_the_last_reading(patch):
    def moved(metered_kwh, self):
        kwh = metered_kwh(self)
        return np.vstack([0 * kwh[1:], kwh.sum(axis=0)])

    wrap(patch, World, "metered_kwh", moved)


@planted("energy", "its batteries hold")
def stored_energy_put_down_to_the_wrong_station(patch):
    stored_kwh = World.station_stored_kwh.fget
    patch.setattr(World, "station_stored_kwh", property(lambda self: stored_kwh(self)[::-1]))


@planted("bill", "demand_bill is")
def a_peak_that_carries_into_the_next_month(patch):
    wrap(patch, Calendar, "month_s", lambda month_s, self, _time_s: (month_s(self, 0)[0], month_s(self, 3600)[1]))


@planted("bill", "demand_bill is")
def months_of_thirty_days(patch):
    wrap(patch, Calendar, "days_between", lambda days, *arguments: min(days(*arguments), 30))


@planted("bill", "energy_bill is")
def negative_prices_billed_as_positive(patch):
    def unsigned(take, self, interval, fields):
        meter = fields["meter"] | {"price_per_kwh": np.abs(fields["meter"]["price_per_kwh"])}
        return take(self, interval, fields | {"meter": meter})

    wrap(patch, Bill, "take", unsigned)


@planted("bill", "stored_cost is")
def stock_counted_in_every_part_of_its_curve(patch):
    patch.setattr(StockValue, "of", lambda self, stored_kwh: stored_kwh * self.per_kwh.sum(axis=1))


@planted("bill", "a stored kWh is valued at", tariff__demand_per_kw=0)
def stock_valued_by_the_mwh(patch):
    def thousandfold(stock_value, *arguments):
        return replace(value := stock_value(*arguments), per_kwh=1000 * value.per_kwh)

    wrap(patch, engine, "stock_value", thousandfold)


@pytest.mark.parametrize("settings", {repr(bug[3]): bug[3] for bug in BUGS.values()}.values())
def test_with_no_bug_each_of_these_runs_is_clean(tmp_path, settings):
    assert audit(run(tmp_path, settings)).violations == ()


@pytest.mark.parametrize(("check", "words", "plant", "settings"), BUGS.values(), ids=BUGS)
def test_the_auditor_catches(tmp_path, check, words, plant, settings):
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        out = run(tmp_path, settings)
    violations = audit(out).violations
    assert any(found.check == check and words in found.text for found in violations), violations
