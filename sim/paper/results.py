"""The numbers behind the paper's figures and tables. EV positions are generated, since its own are not public."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from online.arrays import Floats
from online.ev.choice import Drivers
from online.operator.assignment.admission import admit
from online.operator.assignment.master import Options
from online.operator.assignment.rounding import split_evs, to_vertex
from online.protocol.messages import Joint
from online.utility.balanced.feeder import Feeder
from scenarios.draws import stream
from scenarios.parties import build_utility
from scenarios.reading.load import load
from scenarios.reading.source import Source
from scenarios.scenario import Scenario
from sim.solve import Solved, solve
from sim.studies import shortfall

PRINTED_MVA2 = {
    (1, 2): 2.582,
    (2, 3): 0.006,
    (2, 4): 2.336,
    (4, 5): 3.413,
    (4, 6): 0.005,
    (4, 7): 2.276,
    (7, 8): 1.984,
    (8, 9): 0.009,
    (8, 10): 1.518,
    (10, 11): 1.318,
}
"""|S|^2 on ten lines in case (ii), from Table II of the paper."""
PRINTED_BUSES = (5, 16, 18, 19, 31, 43)
"""Those whose voltages Part I prints."""

_ROUNDS = {"benders": 30, "relaxed": 30, "admm": 30, "subgradient": 300, "dual": 30}
_STATION_COUNTS = (2, 3, 4, 6, 8)
_DRAWS = 5


def flattered(compared: Collection[Solved]) -> list[bool]:
    """Whether each schedule costs less than another that serves more EVs."""
    return shortfall.flattered("cost", [s.cost for s in compared], [int(s.counts.sum()) for s in compared])


@dataclass(frozen=True)
class Case:
    name: str
    shares: Floats
    """The relaxation's optimum, EV by station."""
    solved: dict[str, Solved]

    def figures(self) -> dict[str, Any]:
        best, marks = self.solved["benders"], flattered(self.solved.values())

        def above_optimum_percent(solved: Solved) -> float | None:
            comparable = solved.counts.sum() == best.counts.sum()
            return 100 * (solved.cost - best.cost) / best.travel_cost if comparable else None

        return {
            "split_evs": self.shares[split_evs(self.shares)],
            "methods": {
                name: {
                    "cost": solved.cost,
                    "above_optimum_percent_of_travel": above_optimum_percent(solved),
                    "rounds": solved.decision.rounds,
                    "station_counts": solved.counts,
                    "cheaper_by_serving_fewer": mark,
                }
                for (name, solved), mark in zip(self.solved.items(), marks, strict=True)
            },
        }


@dataclass(frozen=True)
class Splits:
    """The most EVs that the relaxation left fractional, over several draws."""

    stations: int
    theorem_bound: int
    scattered: int
    at_depots: int
    at_depots_after_crossover: int


@dataclass(frozen=True)
class Exactness:
    from_bus: int
    to_bus: int
    v_l: float
    s_squared: float
    residual: float
    printed: float


@dataclass(frozen=True)
class PartOneRun:
    name: str
    solved: Solved

    def figures(self) -> dict[str, Any]:
        solved, index = self.solved, self.solved.scenario.feeder.index
        return {
            "station_counts": solved.counts,
            "cost": solved.cost,
            "substation_mw": solved.dispatch.flow.substation_mva[0].real,
            "voltage_pu": {str(bus): solved.dispatch.flow.voltage_pu[index[str(bus)]] for bus in PRINTED_BUSES},
            "breaches": [breach.text for breach in solved.dispatch.breaches],
        }


@dataclass(frozen=True)
class Results:
    cases: list[Case]
    splits: list[Splits]
    exactness: list[Exactness]
    part_one: list[PartOneRun]

    def part_one_figures(self) -> dict[str, Any]:
        marks = flattered([run.solved for run in self.part_one])
        return {
            run.name: run.figures() | {"cheaper_by_serving_fewer": mark}
            for run, mark in zip(self.part_one, marks, strict=True)
        }


def compute(seed: int) -> Results:
    cases = [_case(name, seed) for name in ("paper-i", "paper-ii")]
    part_one = [
        PartOneRun(
            name, solve(_scenario("paper-i", {"seed": seed, "demand.count": 300, "scheduler.method": method}))
        )
        for name, method in (("nearest", "nearest"), ("optimal", "benders"))
    ]
    splits = [_splits(stations, seed) for stations in _STATION_COUNTS]
    return Results(cases, splits, _exactness(cases[1].solved["benders"]), part_one)


def _scenario(name: str, settings: dict[str, Any]) -> Scenario:
    return load(Source.read(name).override(settings), need_time=False)


def _case(name: str, seed: int) -> Case:
    solved = {
        method: solve(_scenario(name, {"seed": seed, "scheduler.method": method, "scheduler.max_rounds": rounds}))
        for method, rounds in _ROUNDS.items()
    }
    return Case(name, _relax(solved["relaxed"].scenario)[1].round(3), solved)


def _relax(scenario: Scenario) -> tuple[Floats, Floats]:
    """The relaxation's shares as the interior-point solver leaves them, and moved to a vertex."""
    demand, fleet, stock = scenario.demand, scenario.config.fleet, scenario.charged
    cost = Drivers.at(
        scenario.travel.distance_km(demand.xy_km), demand.range_km, fleet.travel_cost_per_km
    ).travel_cost
    priority, mw, none = np.zeros(len(cost), np.int64), fleet.charge_kw / 1000, np.zeros(len(stock))
    admission = admit(priority, stock, np.isinf(cost), len(cost))
    query = Joint(0.0, none, mw * stock.astype(float), mw * len(cost), none, mw, cost, admission.may_wait)
    shares = build_utility(scenario).answer(query).shares
    if shares is None:
        raise RuntimeError("the relaxation of the paper's case has no solution")
    return shares, to_vertex(shares, Options.from_matrix(cost, priority), admission, stock)


def _splits(stations: int, seed: int) -> Splits:
    worst = np.zeros(3, np.int64)
    for draw in range(_DRAWS):
        rng = stream(seed, "splits", stations, draw)
        sites = [
            {"id": j, "bus": (5, 31, 16, 43)[j % 4], "x_km": x, "y_km": y, "batteries": 400}
            for j, (x, y) in enumerate(rng.uniform(0, 4, (stations, 2)).tolist())
        ]
        scattered = _scenario(
            "paper-i", {"seed": seed + draw, "stations": sites, "demand.count": 300, "demand.soc": 1}
        )
        depots = rng.uniform(0, 4, (3, 2))[rng.integers(0, 3, 300)]
        tied = replace(scattered, demand=replace(scattered.demand, xy_km=depots))
        # The solver's own tolerance leaves shares a little short of whole, so we look at them to three decimals.
        counted = [len(split_evs(shares.round(3))) for shares in (_relax(scattered)[1], *_relax(tied))]
        worst = np.maximum(worst, counted)
    return Splits(stations, stations * (stations - 1) // 2, *worst.tolist())


def _exactness(solved: Solved) -> list[Exactness]:
    feeder, dispatch = solved.scenario.feeder, solved.dispatch
    assert isinstance(feeder, Feeder)
    rows = []
    for (start, end), printed in PRINTED_MVA2.items():
        line = int(np.flatnonzero(feeder.tree.child == feeder.index[str(end)])[0])
        squared, slack = float(dispatch.sent_mva2[line]), float(dispatch.slack_mva2[line])
        rows.append(Exactness(start, end, squared + slack, squared, slack, printed))
    return rows
