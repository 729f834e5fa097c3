"""A limit that cannot bind changes nothing, and neither does a change of units. The feeders are generated."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from online.protocol.messages import Balance
from online.utility.balanced.feeder import Bus, Feeder, Generator, Line, Substation
from online.utility.balanced.model import BalancedGrid
from online.utility.balanced.opf import Opf
from online.utility.grid import Conditions
from tests import problems

SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 150))]


def drawn_feeder(rng):
    """A tree with a local generator, on which only the voltage limits the stations."""
    size = int(rng.integers(4, 12))
    buses = tuple(Bus(i, mw, mw / 3) for i, mw in enumerate(rng.uniform(0, 0.15, size)))
    lines = tuple(Line(int(rng.integers(i)), i, *rng.uniform(0.002, 0.012, 2)) for i in range(1, size))
    local = Generator(size - 1, 0, 0.3, -0.1, 0.1, (20, 25, 0))
    return Feeder("drawn", buses, lines, (Substation(0),), (Generator(0, -inf, cost=(2, 30, 0)), local))


def with_far_limits(feeder, rng):
    def far():
        return float(10 ** rng.uniform(2, 12))

    supply = replace(feeder.generators[0], p_min_mw=-far(), p_max_mw=far(), q_min_mvar=-far(), q_max_mvar=far())
    return replace(
        feeder,
        buses=tuple(replace(bus, v_max_pu=far()) for bus in feeder.buses),
        lines=tuple(replace(line, limit_mva=far()) for line in feeder.lines),
        generators=(supply, *feeder.generators[1:]),
    )


def in_other_units(feeder, mw, dollars):
    """The same feeder, with `mw` for each MW and `dollars` for each $."""

    def generator(gen):
        limits = {name: mw * getattr(gen, name) for name in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")}
        return replace(gen, **limits, cost=tuple(dollars * np.array(gen.cost) / [mw**2, mw, 1]))

    return replace(
        feeder,
        buses=tuple(replace(b, load_mw=mw * b.load_mw, load_mvar=mw * b.load_mvar) for b in feeder.buses),
        lines=tuple(replace(line, r_pu=line.r_pu / mw, x_pu=line.x_pu / mw) for line in feeder.lines),
        generators=tuple(map(generator, feeder.generators)),
    )


def answers(feeder, mw=1.0, dollars=1.0, price_scale=1.0, most=50.0):
    """The utility's answer to each kind of query, in the first units."""
    grid, now = BalancedGrid(Opf(feeder, np.array([2, 3])), 1.0), Conditions(price_scale=price_scale)
    light, heavy = (grid.verify(now, np.full(2, load * mw)) for load in (0.1, 30.0))
    fits = grid.fit(now, np.zeros(2), np.full(2, most * mw))
    offer = grid.balance(now, Balance(0, np.array([31, 33]) * dollars / mw, upper=np.full(2, most * mw)))
    assert (light.feasible, heavy.feasible) == (True, False)
    assert heavy.limit.weight.sum() * 30 * mw > heavy.limit.bound
    overloaded = grid.operate(now, 1.2 * fits.load)
    assert "below its limit" in overloaded.breaches[0].text
    costs = np.array([light.cost, light.floor, offer.bound, *light.marginal * mw]) / dollars
    return [*costs, fits.load.sum() / mw, overloaded.voltage_pu.min()]


@pytest.mark.parametrize("seed", SEEDS)
def test_limits_that_cannot_bind_change_no_answer(seed):
    feeder = drawn_feeder(rng := np.random.default_rng(seed))
    unlimited = replace(feeder, buses=tuple(replace(bus, v_max_pu=inf) for bus in feeder.buses))
    limited = answers(with_far_limits(feeder, rng), most=10 ** rng.uniform(2, 9))
    assert limited == pytest.approx(answers(unlimited), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_other_units_of_power_and_money_change_no_answer(seed):
    feeder = drawn_feeder(rng := np.random.default_rng(seed))
    mw, dollars, price_scale = 10 ** rng.uniform([-3, -6, -6], [3, 6, 6])
    other = answers(in_other_units(feeder, mw, dollars), mw, dollars * price_scale, price_scale)
    assert other == pytest.approx(answers(feeder), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS[2:40])
@pytest.mark.parametrize("method", ["dual", "benders", "relaxed"])
def test_a_schedule_depends_on_neither(method, seed):
    feeder = drawn_feeder(rng := np.random.default_rng(seed))
    sites = problems.stations(rng.uniform(0, 4, (3, 2)), 8, [1, 2, 3])

    def solved(feeder, mw=1.0, dollars=1.0):
        fleet = {"fleet__charge_kw": 400 * mw, "fleet__travel_cost_per_km": 0.5 * dollars}
        scenario = problems.paper("i", seed, stations=sites, demand__count=15, **fleet)
        result = problems.solved(replace(scenario, feeder=feeder), method).result()
        assert result["failure"] is None
        return result["served"], result["cost"] / dollars

    mw, dollars = 10 ** rng.uniform([-2, -4], [1, 4])
    other = in_other_units(with_far_limits(feeder, rng), mw, dollars)
    assert solved(other, mw, dollars) == pytest.approx(solved(feeder), rel=1e-4)


@pytest.mark.parametrize(("own_mw", "most_mw"), [(0, 1e-3), (0.011, 1), (0.011, 30), (0.3, 100)])
def test_stations_may_dwarf_the_feeders_own_load(own_mw, most_mw):
    """Behind a resistance r, the voltage reaches 0.95 p.u. at 0.95 * 0.05 / r MW."""
    line = Line(1, 2, 0.95 * 0.05 / (own_mw + most_mw), 0)
    feeder = Feeder("depot", (Bus(1), Bus(2, own_mw)), (line,), (Substation(1),), (Generator(1),))
    grid = BalancedGrid(Opf(feeder, np.array([1])), 1.0)
    assert grid.fit(Conditions(), np.zeros(1), np.full(1, 9 * most_mw)).load == pytest.approx([most_mw], rel=1e-5)
    assert [grid.verify(Conditions(), np.array([k * most_mw])).feasible for k in (0.99, 1.01)] == [True, False]
