"""Why a target cannot be met: what is certain before any run, and what the runs of a generous design show."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

import numpy as np

from online.arrays import Floats
from online.convex.outcome import SolverFailure
from scenarios.parties import build_grid
from sim.sizing import days
from sim.sizing.descent import rule_of_thumb
from sim.sizing.design import BATTERIES, CHARGERS
from sim.sizing.evidence import RunEvidence
from sim.sizing.model import StationModel
from sim.sizing.runner import Attempt
from sim.sizing.target import MOST_LATE, Target

_FEEDER_TIMES = 24
_ADVICE = {
    "out_of_range": "have no station in range",
    "off_road": "are far from any road (roads.max_offset_km)",
    "cut_off": "are on roads that lead to no station",
    "hold_expired": "cannot arrive within scheduler.hold_min",
    "run_ended": "come after the last of time.intervals has opened",
    "gave_up": "give up before they can be answered (fleet.patience_min)",
    "no_show": "are no-shows (faults.no_show)",
    "vanished": "fall silent (faults.vanish)",
    "request_lost": "are never heard ([network])",
    "commit_lost": "never hear their commit ([network])",
    "busy": "come from a vehicle that has another one open",
}
_PAPERS_RULE = (
    "; the paper's rule then refuses swaps however many batteries are full, "
    'which scheduler.answer = "at_once" and scheduler.charging = "planned" do not'
)
_LATE_ADVICE = {
    "floor": "the drive to the nearest station, the swap and any wait for the interval already take longer",
    "answer": "their answer is slow, for want of a battery or through lost messages or an outage",
    "detour": "prices, such as a demand charge, send them past their nearest station; "
    "a higher fleet.time_cost_per_h makes their time count for more",
    "queue": "they queue for a bay",
}


@dataclass(frozen=True)
class Cause:
    kind: Literal["wait", "unserved", "connection", "feeder", "stock", "spread", "error"]
    text: str
    station: str | None = None
    needed_kw: float | None = None
    available_kw: float | None = None


def needed_kw(model: StationModel) -> tuple[Floats, Floats]:
    """The power for the EVs whose home each station is: on average, and to charge at once at their busiest."""
    mean_kw = model.busiest(model.period_s) * model.swap_kwh * 3600 / model.period_s
    return mean_kw, model.busiest(model.charge_s) * model.scenario.config.fleet.charge_kw


def before_any_run(model: StationModel, target: Target) -> list[Cause]:
    found = [*_impossible_requests(model, target), *_shortest_wait(model, target)]
    total_kw, connected_kw = float(needed_kw(model)[0].sum()), float(model.scenario.connection_kw.sum())
    if connected_kw < target.served * total_kw:
        text = f"the demand needs {total_kw:,.0f} kW on average, and all connections give {connected_kw:,.0f} kW"
        found += [Cause("connection", text, None, total_kw, connected_kw), *_connections(model)]
    return found


def from_runs(model: StationModel, target: Target, attempt: Attempt) -> list[Cause]:
    runs, scenario = attempt.runs, model.scenario
    missed = attempt.misses(target)
    if not missed:
        text = "the means meet the target, but the days vary too much to be sure of it; more --seeds may settle it"
        return [Cause("spread", text)]
    requests = sum(run.summary["requests"] for run in runs)
    lost = sum((run.lost_by_reason for run in runs), Counter[str]())
    if lost.total() > target.most_unserved * requests:
        return [_unserved(lost, requests, "whatever the hardware")]
    found = list(_connections(model))
    if any(run.held_back for run in runs) or (
        scenario.has_grid and scenario.config.scheduler.charging == "planned"
    ):
        found += _feeder(model, runs)
    if found:
        return found
    if "served" in missed:
        reasons = sum((Counter(run.summary["unserved_by_reason"]) for run in runs), Counter[str]())
        found.append(_unserved(reasons, requests, "with this design"))
    if "wait" in missed and (late := sum((run.late_by_cause for run in runs), Counter[str]())):
        share, why = fmean(run.late for run in runs), _LATE_ADVICE[late.most_common(1)[0][0]]
        found.append(
            Cause("wait", f"{share:.1%} of the swaps take over {target.p95_wait_min:g} min, most because {why}")
        )
    if "stock" in missed:
        found.append(Cause("stock", "the stock of charged batteries falls from one day to the next"))
    return found


def _impossible_requests(model: StationModel, target: Target) -> Iterator[Cause]:
    reasons, requests = Counter[str](), sum(len(day.demand) for day in model.days)
    for day in model.days:
        impossible, demand = np.isinf(days.shortest_waits_s(day)), day.demand
        ends_s = (day.intervals or np.inf) * day.interval_s
        tests = {
            **{why: day.why_out_of_reach(demand.xy_km) == why for why in ("off_road", "cut_off")},
            "out_of_range": day.travel.distance_km(demand.xy_km).min(axis=1) > demand.range_km,
            "hold_expired": np.isinf(days.drives_s(day).min(axis=1)),
            "run_ended": days.opening_s(day, demand.time_s) >= ends_s,
        }
        reasons.update(np.select([*tests.values()], [*tests], "gave_up")[impossible].tolist())
    no_shows = model.scenario.config.faults.no_show * (requests - reasons.total())
    if reasons.total() + no_shows > target.most_unserved * requests:
        yield _unserved({**reasons, "no_show": no_shows}, requests, "whatever the hardware")


def _unserved(reasons: Mapping[str, float], requests: int, when: str) -> Cause:
    shares = {why: n / requests for why, n in sorted(reasons.items(), key=lambda item: -item[1]) if n}
    parts = ", ".join(f"{share:.2%} {_ADVICE.get(why, f'end as `{why}`')}" for why, share in shares.items())
    return Cause("unserved", f"{sum(shares.values()):.2%} of the requests go unserved {when}: {parts}")


def _shortest_wait(model: StationModel, target: Target) -> Iterator[Cause]:
    waits_s = np.concatenate([days.shortest_waits_s(day) for day in model.days])
    possible = np.isfinite(waits_s)
    if not possible.any() or (p95_s := np.quantile(waits_s[possible], 1 - MOST_LATE)) <= target.limit_s:
        return
    text = f"with a battery and a bay free everywhere, the 95th percentile of the wait is {p95_s / 60:.1f} min: "
    if model.scenario.answers_at_once:
        yield Cause("wait", f"{text}the drive to the nearest station and the swap")
        return
    trips_s = np.concatenate([(days.drives_s(day) + days.swap_s(day)).min(axis=1) for day in model.days])
    at_once_min = np.quantile(trips_s[possible], 1 - MOST_LATE) / 60
    yield Cause(
        "wait",
        f"{text}the wait for the next interval, the drive and the swap; "
        f'with scheduler.answer = "at_once" it is {at_once_min:.1f} min',
    )


def _connections(model: StationModel) -> Iterator[Cause]:
    """The connections that leave a station no time to catch up, since its mean need takes nearly all of them."""
    for station, mean_kw, peak_kw in zip(model.scenario.stations, *needed_kw(model), strict=True):
        if station.connection_kw is not None and mean_kw > 0.9 * station.connection_kw:
            has = f"station {station.id} has a connection of {station.connection_kw:,g} kW"
            yield Cause(
                "connection", f"{has}{_needs(mean_kw, peak_kw)}", station.id, mean_kw, station.connection_kw
            )


def _feeder(model: StationModel, runs: Sequence[RunEvidence]) -> list[Cause]:
    """Ask the feeder, through the day, how much it can give of what the stations need at their busiest."""
    scenario, (mean_kw, _) = model.scenario, needed_kw(model)
    papers_rule = scenario.config.scheduler.charging == "immediate" and not scenario.uses_ceilings
    # The paper's rule asks for a charger for each battery that is not both full and free.
    peak_kw = rule_of_thumb(model)[BATTERIES if papers_rule else CHARGERS] * scenario.config.fleet.charge_kw
    grid, given_kw = build_grid(scenario), []
    for time_s in np.linspace(0, model.period_s, _FEEDER_TIMES, endpoint=False):
        try:
            load_mw = grid.fit(scenario.conditions(time_s), 0 * peak_kw, peak_kw / 1000).load
        except SolverFailure:  # The other times still show where the limit is.
            continue
        given_kw.append(0 * peak_kw if load_mw is None else 1000 * load_mw.clip(0))
    least_kw, found = np.min([peak_kw, *given_kw], axis=0), []
    for j in np.flatnonzero(least_kw < 0.99 * peak_kw):
        station = scenario.stations[j]
        text = (
            f"the feeder can give station {station.id}, at bus {station.bus}, only {least_kw[j]:,.0f} kW "
            f"when it is tightest{_needs(mean_kw[j], peak_kw[j])}"
        )
        found.append(Cause("feeder", text, station.id, peak_kw[j], least_kw[j]))
    if any(run.held_back for run in runs):
        share = fmean(np.isfinite(run.feeder_kw).any(axis=1).mean() for run in runs)
        rule = _PAPERS_RULE * papers_rule
        found.append(Cause("feeder", f"the feeder is at its limit in {share:.0%} of the intervals{rule}"))
    return found


def _needs(mean_kw: float, peak_kw: float) -> str:
    return f"; the EVs nearest to it need {mean_kw:,.0f} kW on average, and {peak_kw:,.0f} kW at their busiest"
