"""Each folder here is a validation case: an input, the expected figures with tolerances, and their source."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from scenarios.reading.load import load
from scenarios.reading.source import Source
from tests import oracles, problems

CASES = {
    path.parent: tomllib.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*/case.toml"))
}
RUNS = [
    (folder, method)
    for folder, case in CASES.items()
    for method in ("relaxed", "benders", "dual")
    if method in case
]


def scenario_of(folder):
    case = CASES[folder]
    local = folder / case["scenario"]
    settings = {
        key: folder / value if key == "demand.trace" else value for key, value in case.get("set", {}).items()
    }
    return load(Source.read(local if local.exists() else case["scenario"]).override(settings), need_time=False)


@pytest.mark.parametrize(("folder", "method"), RUNS, ids=[f"{folder.name}-{method}" for folder, method in RUNS])
def test_case(folder, method):
    scenario = scenario_of(folder)
    solved = problems.solved(scenario, method)
    flow = solved.dispatch.flow
    found = {
        "cost": solved.cost,
        "counts": solved.counts,
        "generation_cost": solved.generation_cost,
        "substation_mw": flow.substation_mva[0].real,
        "max_voltage_pu": flow.voltage_pu.max(),
        "residual": solved.dispatch.residual,
        "recovered": solved.dispatch.recovered,
    }
    if method == "relaxed":  # its own optimum, before rounding
        found |= {"cost": solved.cost - solved.decision.gap_bound, "counts": solved.decision.notes[0]["counts"]}
    for name, expected in CASES[folder][method].items():
        assert np.allclose(found[name], expected["value"], rtol=0, atol=expected["tolerance"]), (name, found[name])


def test_an_inexact_relaxation_shows_in_the_residual_and_widens_the_gap():
    scenario = scenario_of(Path(__file__).parent / "pv-export")
    solved, claimed = problems.solved(scenario, "dual"), oracles.relaxation(scenario).cost
    assert solved.dispatch.residual > 1
    assert claimed < solved.cost - 1
    assert solved.decision.gap_bound == pytest.approx(solved.cost - claimed, abs=1e-3)


@pytest.mark.parametrize(("case", "seed"), [("i", 3), ("ii", 4)])
@pytest.mark.slow
def test_benders_equals_scip_on_the_mixed_integer_problem(case, seed):
    scenario = problems.paper(case, seed)
    expected, solved = oracles.scip(scenario), problems.solved(scenario, "benders")
    assert expected.proven
    assert solved.cost == pytest.approx(expected.cost, rel=1e-6)
    assert solved.decision.gap_bound <= 1e-6 * solved.cost


def test_benders_equals_scip_where_only_feasibility_cuts_hold_the_voltage():
    scenario = problems.paper("i", 2, demand__count=120, fleet__charge_kw=35, fleet__travel_cost_per_km=20)
    assert problems.solved(scenario, "nearest").dispatch.breaches
    solved = problems.solved(scenario, "benders")
    assert not solved.dispatch.breaches
    assert solved.cost == pytest.approx(oracles.scip(scenario).cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_tiny_problems_against_brute_force(seed):
    scenario = problems.tiny(seed)
    best = oracles.brute_force(scenario)
    exact, dual = (problems.solved(scenario, method) for method in ("benders", "dual"))
    assert exact.counts.sum() == dual.counts.sum() == best.counts.sum()
    assert exact.cost == pytest.approx(best.cost, rel=1e-6)
    assert dual.cost - best.cost <= 0.01 * best.travel_cost + 1e-6 * best.cost
