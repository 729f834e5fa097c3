"""Faults of EVs, stations, solvers and the utility. Those of the radio are in `channel`."""

from collections.abc import Awaitable, Callable
from typing import Literal, TypeVar

import numpy as np
import trio

from online.arrays import Bools, Floats, Ints
from online.convex.outcome import INJECTED, injecting
from scenarios.draws import stream, uniform
from scenarios.reading.schema import Config, Faults
from scenarios.scenario import Scenario

ClientFault = Literal["move", "random_choice", "false_margin", "false_asked", "false_drive"]
Result = TypeVar("Result")

UTILITY_FAULT = f"the solver failed ({INJECTED})"
_VANISH_ROUNDS = 4


def healed(faults: Faults, time_s: Floats | float) -> Bools:
    """From `heal_min` on, no message is lost, delays are fixed, and no solve is made to fail."""
    return np.asarray(time_s) >= (np.inf if faults.heal_min is None else 60 * faults.heal_min)


def utility_delay_s(faults: Faults, time_s: float) -> float | None:
    """How long the utility takes over a query that is made at this time, or None if it never answers."""
    if healed(faults, time_s):
        return faults.healed_utility_delay_ms / 1000
    return (
        None if any(outage.covers(time_s) for outage in faults.utility_outages) else faults.utility_delay_ms / 1000
    )


def solver_faults(config: Config, clock_s: Callable[[], float], *step: object) -> Callable[[], bool] | None:
    """Whether each attempt at a solve fails, in turn, in one step of a run. None if none ever does.

    Each step has its own draws, so that a resumed run meets the same failures whichever steps it repeats.
    """
    if not (share := config.faults.solver_failure):
        return None
    draws = stream(config.seed, "solver failure", *step)
    return lambda: bool(draws.random() < share and not healed(config.faults, round(clock_s(), 3)))


async def with_solver_faults(config: Config, work: Callable[[], Awaitable[Result]], *step: object) -> Result:
    """Do one step of a simulation, in which the operator's solves and the utility's answers may fail."""
    with injecting(solver_faults(config, trio.lowlevel.current_clock().current_time, *step)):
        return await work()


def never_comes(config: Config, request: Ints) -> Bools:
    """Whether each EV is a no-show, which accepts its commit and then stays away."""
    return uniform(request, config.seed, "no show") < config.faults.no_show


def falls_silent_s(config: Config, request: Ints, opens_s: Floats | float) -> Floats:
    """When each EV vanishes, within the first rounds after `opens_s`. It is infinite for one that stays."""
    if not config.faults.vanish:
        return np.full(len(request), np.inf)
    after_s = _VANISH_ROUNDS * config.scheduler.round_ms / 1000 * uniform(request, config.seed, "last word")
    return np.where(uniform(request, config.seed, "vanish") < config.faults.vanish, opens_s + after_s, np.inf)


def has_fault(config: Config, request: Ints, key: ClientFault) -> Bools:
    """Whether each EV is among the share that this key of [faults] gives."""
    share: float = getattr(config.faults, key)
    return uniform(request, config.seed, key) < share if share else np.zeros(len(request), bool)


def draw_each_round(config: Config, request: Ints, time_s: Floats | float, purpose: str) -> Floats:
    """A number in (0, 1) for each request, which changes every `round_ms`."""
    step = np.round(1000 * np.asarray(time_s)).astype(np.int64) // round(config.scheduler.round_ms)
    return uniform(request + (step << 32), config.seed, purpose)


def position_km(scenario: Scenario, request: Ints, time_s: Floats | float) -> Floats:
    """Where each EV is while it waits. One that moves is anywhere within `move_km` of where it asked."""
    config, xy_km = scenario.config, scenario.demand.xy_km[request]
    if not config.faults.move:
        return xy_km
    away_km = config.faults.move_km * np.sqrt(draw_each_round(config, request, time_s, "radius"))
    angle = 2 * np.pi * draw_each_round(config, request, time_s, "angle")
    away_km *= has_fault(config, request, "move")
    moved_km: Floats = xy_km + away_km[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return moved_km


def in_service(scenario: Scenario, time_s: float) -> Bools:
    out = {outage.station for outage in scenario.config.faults.station_outages if outage.covers(time_s)}
    return np.array([station.id not in out for station in scenario.stations])
