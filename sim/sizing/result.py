"""What `size.json` holds. docs/sizing.md describes its fields."""

from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np

from online.protocol.codec import plain
from scenarios.reading.schema import Capital
from scenarios.scenario import Scenario
from sim.sizing import days
from sim.sizing.descent import Scores
from sim.sizing.design import PARTS, as_written, capital_cost
from sim.sizing.evidence import RunEvidence
from sim.sizing.runner import Attempt, Runner
from sim.sizing.search import Finding
from sim.sizing.target import Target, half_width


def describe_plan(scenario: Scenario, target: Target) -> dict[str, Any]:
    """The fields that are known before the search."""
    return {
        "scenario": scenario.source.label,
        "status": "unfinished",
        "target": vars(target),
        "currency": scenario.currency,
        "unit_costs": scenario.config.capital.model_dump(),
        "period_h": days.period_s(scenario) / 3600,
        "redrawn": scenario.config.demand.trace is not None,
        "capital_cost_as_written": float(capital_cost(scenario, as_written(scenario))),
        "capital_cost": None,
        "stations": [],
        "confirmation": None,
        "causes": [],
        "runs": 0,
        "tried": [],
        "frontier": [],
        "notes": list(_notes(scenario)),
    }


def describe_finding(runner: Runner, finding: Finding, notes: list[str]) -> dict[str, Any]:
    """The other fields. A design is given as the result only if it was confirmed."""
    fields: dict[str, Any] = {
        "status": finding.status,
        "causes": [vars(cause) for cause in finding.causes],
        "runs": runner.done,
        "tried": [_attempt(runner, attempt) for attempt in runner.attempts],
        "frontier": [] if finding.frontier is None else _frontier(finding.frontier),
    }
    if finding.status == "confirmed" and (attempt := finding.attempt):
        fields["capital_cost"] = capital_cost(runner.scenario, attempt.design)
        fields["stations"] = list(_stations(runner.scenario, attempt))
        fields["confirmation"] = _attempt(runner, attempt)
        fields["notes"] = [*notes, *_cautions(runner, attempt.runs)]
    described: dict[str, Any] = plain(fields)
    return described


def _attempt(runner: Runner, attempt: Attempt) -> dict[str, Any]:
    own, *others = attempt.runs
    figures = [_figures(run) for run in others]
    return {
        "purpose": attempt.purpose,
        "capital_cost": capital_cost(runner.scenario, attempt.design),
        **dict(zip(PARTS, attempt.design, strict=True)),
        "charged": attempt.charged,
        "misses": attempt.misses(runner.target),
        "sure": not attempt.misses(runner.target, strictly=True),
        "seeds": [run.seed for run in others],
        **{name: _spread([each[name] for each in figures]) for name in figures[0]},
        "as_written": _figures(own),
    }


def _figures(run: RunEvidence) -> dict[str, float]:
    return {
        "service_rate": 1 - run.unserved,
        "p95_wait_min": run.p95_wait_min,
        "mean_wait_min": run.summary["mean_wait_min"] or 0.0,
        "in_time": 1 - run.late,
        "from_stock": run.borrowed,
    }


def _spread(values: list[float]) -> dict[str, Any]:
    return {"mean": fmean(values), "sd": stdev(values), "half_width": half_width(values), "values": values}


def _stations(scenario: Scenario, attempt: Attempt) -> Iterator[dict[str, Any]]:
    swaps, late = (
        np.mean([getattr(run, name) for run in attempt.runs], axis=0) for name in ("swaps", "late_by_home")
    )
    peak_kw, written = np.max([run.peak_kw for run in attempt.runs], axis=0), as_written(scenario)
    for j, station in enumerate(scenario.stations):
        yield {
            "id": station.id,
            **dict(zip(PARTS, attempt.design[:, j], strict=True)),
            "charged": attempt.charged[j],
            "capital_cost": capital_cost(scenario, attempt.design[:, [j]]),
            "swaps": swaps[j],
            "late": late[j],
            "peak_kw": peak_kw[j],
            "connection_kw": station.connection_kw,
            "as_written": dict(zip(PARTS, written[:, j], strict=True)),
        }


def _frontier(scores: Scores) -> list[dict[str, float]]:
    """The designs that serve more, or more in time, than any cheaper one does."""
    order = np.lexsort((scores.late, scores.cost))
    figures = (1 - np.column_stack([scores.unserved, scores.late])[order]).clip(0, 1)
    better = (np.diff(np.maximum.accumulate(figures), axis=0, prepend=-1) > 0).any(axis=1)
    rows = zip(scores.cost[order][better], figures[better], strict=True)
    return [{"capital_cost": cost, "service_rate": served, "in_time": in_time} for cost, (served, in_time) in rows]


def _notes(scenario: Scenario) -> Iterator[str]:
    yield from map(scenario.source.without_paths, scenario.notes)
    capital, hours = scenario.config.capital, days.period_s(scenario) / 3600
    if assumed := [part for part in Capital.model_fields if part not in capital.model_fields_set]:
        costs = ", ".join(f"{getattr(capital, part):,.0f} a {part}" for part in assumed)
        yield f"unit costs are assumed ({costs}); set your own under [capital]"
    if hours % 24:
        yield f"the demand is taken to repeat every {hours:g} h, with no quiet time between in which to recharge"
    if scenario.config.demand.trace is not None:
        yield (
            "a seed alone would hardly change a trace, so the other seeds redraw its requests, each within "
            f"{days.SHIFT_S // 60} min of its time; that covers chance, but not a busier day than the trace has"
        )


def _cautions(runner: Runner, runs: Sequence[RunEvidence]) -> Iterator[str]:
    own, target = runs[0], runner.target
    if own.unserved > target.most_unserved or own.p95_wait_min > target.p95_wait_min:
        yield f"the scenario's own seed, {own.seed}, misses the target, and would with any hardware"
    if broken := [run.summary["first_breach"] for run in runs if run.summary["first_breach"]]:
        yield f"the design breaks the feeder's limits in {len(broken)} of {len(runs)} runs, as in {broken[0]}"
    if failed := [run.summary["first_failure"] for run in runs if run.summary["first_failure"]]:
        yield f"a solver failed in {len(failed)} of {len(runs)} runs, as in {failed[0]}"
