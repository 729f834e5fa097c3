"""Generated one-interval problems: the paper's two cases, and the kinds that are hard for a price method."""

from dataclasses import replace

import numpy as np
from numpy.dtypes import StringDType

from online.utility.balanced.feeder import Bus, Feeder, Generator, Line, Substation
from scenarios.demand import Demand
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.solve import solve


def paper(case="i", seed=1, **settings):
    """Settings are scenario keys, with `__` in place of the dot."""
    keys = {key.replace("__", "."): value for key, value in settings.items()}
    return load(Source.read(f"paper-{case}").override({"seed": seed, **keys}), need_time=False)


def with_evs(scenario, xy_km, range_km=np.inf):
    n = len(xy_km)
    ids, nameless = np.arange(n).astype(StringDType()), np.full(n, "", StringDType())
    demand = Demand(ids, nameless, np.zeros(n), np.array(xy_km, float), np.full(n, 0.3), np.resize(range_km, n))
    return replace(scenario, demand=demand)


def solved(scenario, method, **settings):
    keys = {"scheduler.method": method} | {key.replace("__", "."): value for key, value in settings.items()}
    return solve(replace(scenario, config=scenario.source.override(keys).config()))


def stations(xy_km, batteries, buses):
    rows = zip(np.asarray(xy_km, float).tolist(), np.resize(batteries, len(xy_km)).tolist(), buses, strict=False)
    return [
        {"id": f"s{j}", "bus": int(bus), "x_km": x, "y_km": y, "batteries": m}
        for j, ((x, y), m, bus) in enumerate(rows)
    ]


def _paper_stock(batteries):
    return {f"stations.{j}.batteries": int(m) for j, m in enumerate(batteries, 1)}


def depots(seed):
    """400 EVs at three points, so that all those at one point change their minds together."""
    rng = np.random.default_rng(seed)
    return with_evs(paper("ii" if seed % 2 else "i", seed), rng.uniform(0, 4, (3, 2))[rng.integers(0, 3, 400)])


def short_range(seed):
    """A quarter of the EVs reach their nearest station only."""
    scenario = paper("ii" if seed % 2 else "i", seed)
    distance_km = np.sort(scenario.travel.distance_km(scenario.demand.xy_km), axis=1)
    limited = np.random.default_rng(seed).permutation(400) < 100
    return with_evs(scenario, scenario.demand.xy_km, np.where(limited, distance_km[:, :2].mean(axis=1), np.inf))


def short_range_and_stock(seed):
    """A quarter reach one station only, and one station has too few batteries for those."""
    limited = short_range(seed)
    return replace(paper("i", seed, **_paper_stock([200, 15, 100, 100])), demand=limited.demand)


def depots_and_tight_stock(seed):
    """300 EVs at three points, and 10 stations with 30 or 33 batteries each."""
    rng = np.random.default_rng(seed)
    sites = stations(rng.uniform(0, 4, (10, 2)), 33 - 3 * (seed % 2), rng.integers(2, 57, 10))
    return with_evs(
        paper("i", seed, stations=sites, fleet__charge_kw=3), rng.uniform(0, 4, (3, 2))[rng.integers(0, 3, 300)]
    )


def short_range_and_feeder(seed):
    """A quarter reach one station only, and the feeder cannot take them all there."""
    scenario = paper("i", seed)
    xy_km = np.vstack([np.random.default_rng(seed).normal((3, 1), 0.3, (100, 2)), scenario.demand.xy_km[100:]])
    return with_evs(scenario, xy_km, np.where(np.arange(400) < 100, 1.0, np.inf))


def nine(seed):
    """9 EVs and 9 batteries: at the paper's four stations, or at nine."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        return paper("i", seed, demand__count=9, **_paper_stock(rng.permutation([3, 2, 2, 2])))
    return paper(
        "i", seed, demand__count=9, stations=stations(rng.uniform(0, 4, (9, 2)), 1, rng.integers(2, 57, 9))
    )


def hundred(seed):
    """100 stations with 15 batteries each, on a grid or scattered, and 1,200 to 1,500 EVs."""
    rng = np.random.default_rng(seed)
    xy_km = rng.uniform(0, 20, (100, 2)) if seed % 2 else 1.0 + 2 * np.indices((10, 10)).reshape(2, -1).T
    sites = stations(xy_km, 15, rng.integers(2, 57, 100))
    count = (1500, 1400, 1200)[seed % 3]
    area = [0, 0, 20, 20]
    return paper(
        "i", seed, stations=sites, demand__count=count, demand__area=area, demand__soc=1, fleet__charge_kw=1
    )


def rescaled(seed):
    """Travel, generation or both cost 1,000 times more or less."""
    travel, generation = [(1e3, 1e3), (1e-3, 1e-3), (1e3, 1), (1e-3, 1), (1, 1e3), (1, 1e-3)][seed % 6]
    case = "ii" if seed // 6 % 2 else "i"
    return paper(case, seed, fleet__travel_cost_per_km=0.02 * travel, grid__price_scale=generation)


def few_batteries(seed):
    """More requests than batteries."""
    return paper("i", seed, **_paper_stock(np.random.default_rng(seed).integers(5, 90, 4)))


def weak_feeder(seed):
    """More EVs than the feeder can carry, with batteries to spare."""
    return paper("i", seed, demand__count=700, grid__load_scale=1 + 0.05 * (seed % 8))


HARD = (
    depots,
    depots_and_tight_stock,
    short_range,
    short_range_and_stock,
    short_range_and_feeder,
    nine,
    hundred,
    rescaled,
    few_batteries,
    weak_feeder,
)


def city(evs, sites, seed=1, feeder="sce56-paper", load_mw=4.0, **settings):
    """Scattered stations with 15% more batteries than there are EVs, so that many run out. It grows at one
    density of stations, and its charging load is `load_mw` whatever its size."""
    rng, side_km = np.random.default_rng(seed), 2 * sites**0.5
    grid = paper("i", grid__feeder=str(feeder), stations=stations([(0, 0)], 1, [1])).feeder
    buses = rng.choice([grid.buses[i].id for i in grid.tree.child], sites, replace=False)
    return paper(
        "i",
        seed,
        grid__feeder=str(feeder),
        stations=stations(rng.uniform(0, side_km, (sites, 2)), round(1.15 * evs / sites), buses),
        demand__count=evs,
        demand__area=[0, 0, side_km, side_km],
        demand__soc=1,
        fleet__charge_kw=1000 * load_mw / evs,
        **settings,
    )


def tiny(seed):
    """Up to 6 EVs and 3 stations on a weak four-bus feeder, with ties, short ranges and too few batteries."""
    rng = np.random.default_rng(seed)
    evs, sites = rng.integers(1, 7), rng.integers(1, 4)
    xy_km = rng.integers(0, 3, (sites, 2)) if seed % 3 == 0 else rng.uniform(0, 4, (sites, 2))
    scenario = paper(
        stations=stations(xy_km, rng.integers(0, 6, sites), rng.integers(2, 5, sites)),
        fleet__charge_kw=float(rng.choice([10, 150, 300])),
        fleet__travel_cost_per_km=float(rng.choice([0.02, 0.5])),
        seed=seed,
    )
    feeder = Feeder(
        "tiny",
        tuple(Bus(bus, load_mw, load_mw / 3) for bus, load_mw in enumerate([0, *rng.uniform(0, 0.2, 3)], 1)),
        tuple(Line(a, b, *rng.uniform(0.005, 0.03, 2)) for a, b in ((1, 2), (2, 3), (1 + seed % 2, 4))),
        (Substation(1),),
        (Generator(1, p_max_mw=float(rng.choice([1.2, 9])), cost=(2.0, 30.0, 1.0)),),
    )
    where = rng.uniform(0, 4, (2, 2))[rng.integers(0, 2, evs)] if seed % 4 == 0 else rng.uniform(0, 4, (evs, 2))
    return with_evs(replace(scenario, feeder=feeder), where, rng.choice([2.0, np.inf, np.inf], evs))
