"""Build the utility and the operator from a scenario, giving each only what is its own."""

from functools import lru_cache

import numpy as np

from online.convex.outcome import SolverFailure
from online.ev.client import FleetTerms
from online.operator.at_once.coordinator import AtOnceCoordinator
from online.operator.at_once.lookahead import Chargers
from online.operator.charging.billing import Billing
from online.operator.charging.ceilings import Ceilings
from online.operator.charging.immediate import Immediate, Uncoordinated
from online.operator.charging.planned.forecast import Outlook
from online.operator.charging.planned.rolling import Planned
from online.operator.charging.planned.settings import PlanSettings
from online.operator.charging.rule import Charging
from online.operator.coordinator import Coordinator
from online.operator.policy import Policy
from online.operator.queues import Bays
from online.operator.session import Method, Needs
from online.protocol.links import Ask, EventTransport, PollStations, Transport
from online.utility.balanced.feeder import Feeder
from online.utility.balanced.model import BalancedGrid
from online.utility.balanced.opf import Opf
from online.utility.grid import Conditions, GridModel
from online.utility.party import Utility
from online.utility.unbalanced.feeder import UnbalancedFeeder
from online.utility.unbalanced.model import UnbalancedGrid
from scenarios import spacing
from scenarios.draws import stream
from scenarios.reading.check import own_limits_error
from scenarios.reading.inputs.history import slot_of
from scenarios.reading.schema import MAX_ROUNDS
from scenarios.scenario import Layout, OperatorInputs, UtilityInputs

_STEPS_TRIED = 48
"""About this many steps of a profile are tried before a feeder is refused."""
_USUAL_DEPTH = 0.65
"""The share of its charge that a returned battery is taken to lack, where a price needs a figure for that."""
_WAITING_TO_DRIVING = 10
"""The plan counts an hour's wait for a battery as at least this many hours' driving, so that it never risks a
queue to save a trifle, even where drivers' time is given no cost."""
_PLANNING_SHARE = 0.25
"""The share of an interval's deadline for which the plan may go on asking the utility."""


def build_utility(scenario: UtilityInputs) -> Utility:
    return Utility(build_grid(scenario), scenario.conditions)


def build_grid(scenario: UtilityInputs, *, exactly: bool = False) -> GridModel:
    """`exactly` says that the stations will draw just the load that is verified, and never less."""
    feeder = scenario.feeder
    if isinstance(feeder, UnbalancedFeeder):
        return UnbalancedGrid(feeder, scenario.attachments(feeder), scenario.interval_s / 3600, exactly=exactly)
    return build_balanced_grid(scenario, feeder)


def build_balanced_grid(scenario: UtilityInputs, feeder: Feeder) -> BalancedGrid:
    """A feeder is refused if it breaks its limits at every step of its profile, with no station load at all."""
    opf = Opf(feeder, scenario.station_bus)
    steps = sorted(map(scenario.scaled, scenario.profile.steps), key=lambda step: step.load_scale)
    tried = steps[:: max(1, len(steps) // _STEPS_TRIED)]
    if all(_breaks_limits_when_idle(opf, step) for step in tried):
        found = [breach.text for breach in opf.operate(tried[0], np.zeros(opf.stations)).breaches]
        raise own_limits_error(scenario, found or ["no dispatch of its generators is feasible"])
    return BalancedGrid(opf, scenario.interval_s / 3600)


def _breaks_limits_when_idle(opf: Opf, conditions: Conditions) -> bool:
    try:
        return opf.solve(conditions, np.zeros(opf.stations))[1] is None
    except SolverFailure:  # That is no fault of the feeder's, and each interval that meets it will report it.
        return False


def _deadline_s(scenario: Layout) -> float:
    scheduler = scenario.config.scheduler
    wanted_s = scheduler.deadline_s or 2 * scheduler.max_rounds * (round(scheduler.round_ms) / 1000) + 30
    return round(min(wanted_s, 0.8 * scenario.interval_s), 3)


def build_policy(scenario: Layout) -> Policy:
    config, scheduler = scenario.config, scenario.config.scheduler
    round_s = round(scheduler.round_ms) / 1000
    return Policy(
        spacing_km=spacing.spacing_km(scenario),
        cost_per_km=scenario.cost_per_km,
        max_rounds=min(scheduler.max_rounds, MAX_ROUNDS),
        round_s=round_s,
        deadline_s=_deadline_s(scenario),
        hold_s=scenario.hold_s,
        warm_start=scheduler.warm_start,
        gap_km=scheduler.gap_m / 1000,
        rounding=scheduler.rounding,
        seed=config.seed,
        time_cost_per_s=config.fleet.time_cost_per_h / 3600,
        bays=_bays(scenario) if scenario.models_queues or scenario.answers_at_once else None,
        on_roads=spacing.road_costs(scenario),
    )


def build_fleet_terms(scenario: Layout) -> FleetTerms:
    fleet = scenario.config.fleet
    time_cost_per_s, patience_s = fleet.time_cost_per_h / 3600, 60 * fleet.patience_min
    return FleetTerms(
        scenario.travel, fleet.travel_cost_per_km, patience_s, time_cost_per_s, scenario.models_queues
    )


def build_coordinator(
    scenario: OperatorInputs, policy: Policy, method: Method, transport: Transport, ask: Ask
) -> Coordinator:
    """The interval mode's coordinator."""
    return Coordinator(policy, method, build_charging(scenario, Needs.of(method)), transport, ask)


def build_at_once(
    scenario: OperatorInputs,
    policy: Policy,
    method: Method,
    transport: EventTransport,
    ask: Ask,
    poll: PollStations,
) -> AtOnceCoordinator:
    fleet, charging = scenario.config.fleet, build_charging(scenario, Needs.of(method))
    chargers = Chargers(
        scenario.chargers, fleet.charge_kw, fleet.charge_efficiency, _USUAL_DEPTH * fleet.battery_kwh
    )
    return AtOnceCoordinator(policy, method, charging, transport, ask, poll, chargers)


def _bays(scenario: Layout) -> Bays:
    # No more EVs than a station has batteries can be there at once.
    count = np.minimum([station.bays for station in scenario.stations], np.maximum(scenario.batteries, 1))
    swap_s = np.array([60.0 * station.swap_min for station in scenario.stations])
    return Bays(count, swap_s, np.full(len(count), _usual_drive_s(scenario)))


def _usual_drive_s(scenario: Layout) -> float:
    """An EV drives about half of the way from one station to the next."""
    spacing_km = spacing.spacing_km(scenario)
    return float(scenario.travel.usual_drive_s(np.sort(spacing_km)[:, :2].sum(axis=1).mean() / 2))


def build_immediate(scenario: Layout, *, coordinated: bool = True) -> Immediate:
    rule = Immediate if coordinated else Uncoordinated
    charge_mw = scenario.config.fleet.charge_kw / 1000
    return rule(scenario.batteries, scenario.chargers, charge_mw, scenario.connection_kw / 1000)


def build_billing(scenario: OperatorInputs) -> Billing | None:
    until_s = (scenario.config.time.intervals or np.inf) * scenario.interval_s
    return Billing(scenario.tariff, scenario.interval_s, until_s) if scenario.tariff else None


def build_at_full_power(scenario: OperatorInputs, needs: Needs) -> Charging:
    """Immediate charging: by the paper's rule where that applies, and else under ceilings."""
    fleet, stations = scenario.config.fleet, build_immediate(scenario, coordinated=needs.coordination)
    if not scenario.uses_ceilings:
        return stations
    charge_s = 3600 * _USUAL_DEPTH * fleet.battery_kwh / (fleet.charge_kw * fleet.charge_efficiency)
    if not needs.coordination:
        return Ceilings(stations, scenario.interval_s, charge_s, asks_utility=False)
    return Ceilings(stations, scenario.interval_s, charge_s, scenario.has_grid, build_billing(scenario))


def build_charging(scenario: OperatorInputs, needs: Needs) -> Charging:
    """An uncoordinated method has no operator to plan for it. Loading the scenario has said so in a note."""
    scheduler, fleet = scenario.config.scheduler, scenario.config.fleet
    if scheduler.charging == "immediate" or not needs.coordination:
        return build_at_full_power(scenario, needs)
    swap_min = np.array([station.swap_min for station in scenario.stations])
    setup = PlanSettings(
        stations=build_immediate(scenario),
        battery_kwh=fleet.battery_kwh,
        efficiency=fleet.charge_efficiency,
        spacing=spacing.steering_cost(scenario),
        turnaround_s=_usual_drive_s(scenario) + 60 * float(swap_min.mean()),
        patience_s=60 * fleet.patience_min,
        interval_s=scenario.interval_s,
        horizon=scheduler.horizon,
        safety_stock=scheduler.safety_stock,
        end_value_per_kwh=scheduler.end_value_per_kwh,
        budget_s=_PLANNING_SHARE * _deadline_s(scenario),
        posts_prices=scheduler.warm_start,
        prices_stock=not scenario.answers_at_once,
        asks_utility=scenario.has_grid,
        wait_cost_per_h=max(
            fleet.time_cost_per_h, _WAITING_TO_DRIVING * fleet.travel_cost_per_km * fleet.speed_kmh
        ),
    )
    return Planned(setup, build_outlook(scenario), build_billing(scenario))


def build_outlook(scenario: OperatorInputs) -> Outlook:
    """What the plan expects of demand. It comes from [forecast], and never from the run's requests."""
    forecast, seed, calendar = scenario.config.forecast, scenario.config.seed, scenario.calendar
    shares = (scenario.batteries + 1e-9) / (scenario.batteries + 1e-9).sum()
    per_hour = scenario.history_per_hour
    if forecast.per_hour is not None:
        weekend = forecast.weekend_per_hour or forecast.per_hour
        per_hour = np.outer(shares, [np.resize(rates, 24) for rates in (forecast.per_hour, weekend)])

    @lru_cache(maxsize=4096)
    def factor(hour: int) -> float:
        sign = 1 if stream(seed, "forecast", hour).random() < 0.5 else -1
        return (1 + forecast.bias) * (1 + sign * forecast.error)

    return Outlook(
        slot=lru_cache(maxsize=2**15)(lambda time_s: slot_of(calendar.moment(time_s), forecast.weekend)),
        shares=shares,
        per_hour=per_hour,
        distortion=lambda time_s: factor(int(time_s // 3600)),
    )
