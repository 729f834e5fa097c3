"""Set up the operator and the utility as live processes, each from its own part of a scenario."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from math import inf
from typing import Any

import trio

from online.errors import InputError
from online.operator.coordinator import Coordinator
from online.operator.methods import load_method
from online.operator.session import Needs
from online.protocol.links import Ask, EventTransport, PollStations
from online.protocol.messages import Answer, Query, Verdict, Verify
from online.service.clock import Pace
from online.service.journal import Journal
from online.service.loop import Build
from online.service.party_log import Write
from online.service.settings import ServiceSettings
from scenarios.calendar import DAY_S, Calendar, time_zone
from scenarios.parties import build_at_once, build_coordinator, build_policy, build_utility
from scenarios.reading.load import load_operator, load_utility
from scenarios.reading.source import Source
from scenarios.reading.tariff import build_tariff
from scenarios.scenario import Layout, OperatorInputs
from scenarios.tariff import StationTariffs, TimeOfUse

_LONGEST_MONTH_S = 31 * DAY_S + 3600


def follow_wall_clock(source: Source, journal: Journal, notes: list[str]) -> OperatorInputs:
    """The operator's inputs for a run whose clock is the real one. The journal keeps when that run began."""
    time = source.config().time
    now = datetime.now(zone := time_zone(time.zone))
    today = now.replace(hour=0, minute=0, second=0, microsecond=0)
    midnight = journal.fact("midnight") or today.isoformat()
    calendar = Calendar(time.start or datetime.fromisoformat(midnight), zone)
    inputs = load_operator(source, calendar, notes, with_tariff=False)
    if (epoch := inputs.calendar.start.timestamp()) > now.timestamp():
        raise InputError(f"{source.label}: time.start is in the future, so --wall-clock cannot count from it")
    inputs = replace(inputs, tariff=_tariff_from(inputs, now.replace(microsecond=0), notes))
    journal.insist({"midnight": midnight, "epoch": epoch})
    return inputs


def _tariff_from(layout: Layout, now: datetime, notes: list[str]) -> StationTariffs | None:
    """A service that has run for long needs no prices from its start, so its table may have lost its old rows."""
    calendar = layout.calendar
    with suppress(InputError):  # Any other fault of the table is met again below.
        return build_tariff(layout, notes)
    now_s = calendar.seconds(now if calendar.zone is None else now.astimezone(calendar.zone))
    tariff = build_tariff(replace(layout, calendar=Calendar(calendar.moment(now_s), calendar.zone)), notes)
    assert tariff is not None
    series = (
        each
        if isinstance(each, TimeOfUse) or each.daily
        else replace(each, times_s=each.times_s + now_s, ends_s=each.ends_s + now_s)
        for each in tariff.series
    )
    return replace(tariff, calendar=calendar, series=tuple(series))


def pace_of(scenario: Layout, speed: float) -> Pace:
    return Pace.at(
        speed, scenario.interval_s, scenario.gather_s, build_policy(scenario), at_once=scenario.answers_at_once
    )


def timing_keys(pace: Pace) -> dict[str, Any]:
    """The scenario keys that state this pace, so that every party and the audit read the stretched timing."""
    policy = pace.policy
    return {
        "scheduler.round_ms": round(1000 * policy.round_s),
        "scheduler.deadline_s": policy.deadline_s,
    }


def build_operator(scenario: OperatorInputs, speed: float) -> tuple[ServiceSettings, Build]:
    """The service's settings, and a function that builds its coordinator afresh at each start."""
    config, pace, tariff = scenario.config, pace_of(scenario, speed), scenario.tariff
    if config.scheduler.charging == "planned" or (tariff and tariff.demand_per_kw.any()):
        pace = replace(pace, recalls_s=_LONGEST_MONTH_S)
    if Needs.of(load_method(config.scheduler.method)).positions:
        raise InputError(
            f"method {config.scheduler.method} needs the EVs' positions, which the live protocol never carries; "
            "use dual or subgradient"
        )

    def build(transport: EventTransport, ask: Ask, poll: PollStations) -> Coordinator:
        method = load_method(config.scheduler.method)
        if pace.at_once:
            return build_at_once(scenario, pace.policy, method, transport, ask, poll)
        return build_coordinator(scenario, pace.policy, method, transport, ask)

    places = [
        {"x_km": x_km, "y_km": y_km, **station.model_dump(include={"lat", "lon"}, exclude_none=True)}
        for station, (x_km, y_km) in zip(scenario.stations, scenario.station_xy_km.tolist(), strict=True)
    ]
    service = ServiceSettings(
        pace=pace,
        stations=tuple(station.id for station in scenario.stations),
        places=tuple(places),
        batteries=scenario.batteries,
        battery_kwh=config.fleet.battery_kwh,
        patience_s=60 * config.fleet.patience_min,
        start=scenario.calendar.start.isoformat(),
        zone=getattr(scenario.calendar.zone, "key", None),
        intervals=config.time.intervals,
        travel_cost_per_km=config.fleet.travel_cost_per_km,
        has_utility=scenario.has_grid,
        prices_end_s=tariff.ends_s if tariff else inf,
    )
    return service, build


def check_welcome(scenario: Layout, welcome: dict[str, Any]) -> None:
    """Refuse a coordinator with other stations or intervals, since arrays on the wire would be misread."""
    ours, theirs = [station.id for station in scenario.stations], [s["id"] for s in welcome["stations"]]
    for name, here, there in (
        ("stations", ours, theirs),
        ("time.interval_min", scenario.interval_s / 60, welcome["interval_s"] / 60),
    ):
        if here != there:
            raise InputError(
                f"{scenario.source.label}: {name} is {here!r:.80} here, and {there!r:.80} at the coordinator"
            )


class LiveUtility:
    """A scenario's feeder as the utility of a live run. It is read and checked before any connection is made."""

    def __init__(self, source: Source, write: Write) -> None:
        if source.config().grid is None:
            raise InputError(f"{source.label}: it has no [grid], so there is no utility; `serve` needs none")
        self._write, self.inputs = write, load_utility(source)
        self._utility = build_utility(self.inputs)

    def greet(self, welcome: dict[str, Any]) -> None:
        """Check the coordinator's settings, and read the profile by its calendar."""
        check_welcome(self.inputs, welcome)
        calendar = Calendar(datetime.fromisoformat(welcome["start"]), time_zone(welcome["zone"]))
        if calendar != self.inputs.calendar:
            self.inputs = load_utility(self.inputs.source, calendar)
            self._utility = build_utility(self.inputs)

    async def respond(self, query: Query[Answer]) -> Answer:
        answer = await trio.to_thread.run_sync(self._utility.answer, query)
        if isinstance(query, Verify) and isinstance(answer, Verdict) and answer.feasible:
            self._write("approved", time_s=query.time_s, load_mw=query.load)
        return answer
