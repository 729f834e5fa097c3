"""The page of one run."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.calendar import QUARTER_HOUR_S
from scenarios.reading.grid import build_feeder
from scenarios.reading.road_layout import read_map
from scenarios.reading.schema import Config
from sim.records.events import projection_of
from sim.records.folder import source_with_recorded_feeder
from sim.records.log import LogReader
from sim.records.summary import NEWER_FIELDS, Totals
from sim.records.tables import write_tables
from sim.records.waits import swap_minutes
from sim.report import convergence, maps, power, time_series, wait_parts
from sim.report.feeder_figures import phase_figures
from sim.report.feeder_view import view_of
from sim.report.formatting import count, duration, money, percent, significant
from sim.report.page import Page, PageSection, Slider
from sim.report.run_answers import Summary, broken_alone, net_cost_meaning, run_answers
from sim.report.run_history import RunHistory
from sim.report.station_table import station_table

_STOCK_LEAD = (
    "Stock is the fewest full batteries that were not reserved in each interval. The price is what the scheduler "
    "asked for a swap, to steer the EVs."
)
_CEILING_LEAD = (
    "It is that of the interval's opening. The ceiling is the most that a station may draw in the interval."
)
_PHASES_LEAD = (
    "At the slider's time, with the stations that draw from each phase. Pale lines do not carry it. What lies "
    "behind a single-phase transformer counts with the phase that feeds it, and a voltage from line to line with "
    "its first phase."
)


def read_run(folder: Path) -> tuple[Config, dict[str, Any], RunHistory]:
    log, source = LogReader(folder), source_with_recorded_feeder(folder)
    summary = _summary(folder, log)
    config = source.config()
    feeder = view_of(build_feeder(source, config), log.start["stations"]["bus"])
    history = RunHistory(log, summary, feeder)
    if config.roads and (projection := projection_of(log.start)):
        history.roads = read_map(source, config, projection, [])
    return config, summary, history


def _summary(folder: Path, log: LogReader) -> dict[str, Any]:
    """Read the summary. If it is missing or stale, as after a run was cut short, rebuild it from the log."""
    fields = set(Totals(log.start).summary())
    if swap_minutes(log.start) is None:  # a summary from release 0.1.0 is whole without these
        fields -= set(NEWER_FIELDS)
    with suppress(FileNotFoundError, ValueError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if isinstance(summary, dict) and summary.keys() >= fields and summary["complete"]:
            return summary
    return write_tables(folder)


def run_page(folder: Path) -> Page:
    config, summary, history = read_run(folder)
    steps = history.steps
    options = {"answering at once": history.at_once, "planned charging": config.scheduler.charging == "planned"}
    facts = [
        ("Method", ", ".join([summary["method"], *(option for option, chosen in options.items() if chosen)])),
        ("From", steps.start_label()),
        ("Intervals", f"{steps.intervals:,} of {duration(steps.interval_s)}"),
        ("Stations", f"{len(history.names):,}"),
        *[("Grid", count(history.feeder.buses, "bus", "buses"))] * history.has_grid,
        ("Seed", str(summary["seed"])),
    ]
    return Page(
        kind="Live run" if history.start.get("live") else "Run",
        title=folder.resolve().name,
        description=config.description,
        facts=facts,
        answers=run_answers(summary, history.total("gap_bound").sum()),
        sections=_sections(summary, history) if len(steps) else [],
        warnings=list(_warnings(summary)),
        notes=list(_notes(summary, history)),
        slider=_slider(history) if len(steps) else None,
    )


def _sections(summary: Summary, history: RunHistory) -> list[PageSection]:
    unserved = time_series.unserved(summary["unserved_by_reason"], summary["requests"])
    demand = replace(time_series.demand(history), per_row=1 if unserved.blank else 2)
    waits = [wait_parts.by_hour(history), wait_parts.by_station(history), *time_series.waits(history)]
    rounds = convergence.within_interval(history)
    longest = history.steps.coarse or history.at_once
    which = "the longest negotiation of the slider's step" if longest else "the interval on the slider"
    stock_lead = f"{_STOCK_LEAD} {_CEILING_LEAD * history.at_once}"
    # An operator with a tariff does not pay the generators, whose costs may even be in another currency.
    grid = [time_series.voltage, *[time_series.cost] * (not history.has_tariff)] if history.has_grid else []
    lead = f"Round by round in {which}, then over the whole run." if rounds else ""
    return [
        PageSection("", tables=[station_table(summary, history)]),
        PageSection("", power.power_figures(history)),
        PageSection("", maps.map_and_feeder(history), has_slider=True),
        PageSection("Voltage by phase", phase_figures(history), lead=_PHASES_LEAD),
        PageSection("Waits", waits, wait_parts.percentile_tables(history), _waits_lead(summary)),
        PageSection("Grid", [figure(history) for figure in grid]),
        PageSection("Stations", time_series.stations(history), lead=stock_lead),
        PageSection("Service", [demand, unserved]),
        PageSection("Convergence", [*rounds, *convergence.over_time(history)], lead=lead),
        PageSection("Network", time_series.messages(history), lead=_messages_lead(summary["messages"])),
    ]


def _waits_lead(summary: Summary) -> str:
    if (share := summary.get("interval_wait_share") or 0) > 0.5:
        remedy = 'scheduler.answer = "at_once" removes that'
        return f"{wait_parts.MEANINGS} Here {percent(share)} of the wait is for the next interval; {remedy}."
    return wait_parts.MEANINGS if summary["served"] else ""


def _messages_lead(messages: dict[str, int]) -> str:
    if not (sent := messages.get("sent")):
        return ""
    lost, late = (messages.get(name, 0) for name in ("lost", "late"))
    return (
        f"Of {count(sent, 'message')} between the coordinator and the EVs, {lost:,} were lost "
        f"({percent(lost / sent)}), and {late:,} replies came after their round ({percent(late / sent)})."
    )


def _slider(history: RunHistory) -> Slider:
    steps, committed = history.steps, history.total("committed")
    load_mw = history.mean("load_mw" if history.has_grid and not history.at_once else "drawn_mw").sum(axis=1)
    readouts = []
    for step in range(len(steps)):
        parts = [f"{int(committed[step]):,} assigned", f"{significant(load_mw[step])} MW"]
        if history.has_grid:
            lowest = history.lowest_pu[step].min()
            parts.append("no power flow" if np.isnan(lowest) else f"lowest {lowest:.3f} p.u.")
        readouts.append(" · ".join(parts))
    return Slider.over(steps, readouts, committed / steps.interval_counts, history.breached)


def _warnings(summary: Summary) -> Iterator[str]:
    if not summary["complete"]:
        done = count(summary["intervals"], "interval")
        yield f"This run was cut short. The page shows the {done} that it completed."
    if alone := summary.get("first_background_breach"):
        yield f"With no EV at all, the feeder first breaks a limit in {alone}."
    if summary["first_breach"]:
        yield f"A limit was first broken{' beyond its allowance' * bool(alone)} in {summary['first_breach']}."
    if summary["first_refusal"]:
        refused = count(summary["refused_intervals"], "interval")
        yield f"The method's schedule was refused in {refused}, first in {summary['first_refusal']}."
    if summary.get("first_failure"):
        failed = count(summary["failed_intervals"], "interval")
        yield f"A solver failed in {failed}, first in {summary['first_failure']}."
    if summary["skipped_rows"]:
        yield f"{count(summary['skipped_rows'], 'row')} of the trace could not be used; see skipped.csv."


def _notes(summary: Summary, history: RunHistory) -> Iterator[str]:
    if (size := history.steps.intervals_per_step) > 1:
        worst = "Voltage and stock are" if history.has_grid else "Stock is"
        yield (
            f"Each step of the slider and of the time axes covers {size:,} intervals "
            f"({duration(history.steps.step_s)}). {worst} the worst in a step, and the other curves "
            "are means. The answers and the totals are exact, and the CSV files have every interval."
        )
    if summary["timed_out_intervals"]:
        yield f"The deadline ended the negotiation in {count(summary['timed_out_intervals'], 'interval')}."
    if summary["recovered_intervals"]:
        recovered = count(summary["recovered_intervals"], "interval")
        yield f"The convex relaxation was inexact in {recovered}, and a real dispatch was recovered."
    if history.has_tariff:
        yield (
            "The demand charge is on each station's peak in each calendar month, and a part of a month pays its "
            "share of the days. The stock used up is the fall in the value of the energy in the batteries, so a "
            "run does not look cheaper for ending with them empty."
        )
    elif history.steps.interval_s != QUARTER_HOUR_S:
        yield "With no tariff the meters are read once an interval, so a peak takes the power to be even in each."
    if summary.get("net_cost") is not None:
        has_total = history.has_grid and not (history.at_once or history.has_tariff)
        yield net_cost_meaning(summary) + " The total prices generation at the committed load." * has_total
    if history.at_once and history.has_grid:
        yield "Voltages are those with every station at its power ceiling, which it may not have drawn."
    if broken_alone(summary):
        yield (
            "Where the feeder breaks a limit with no EV, the stations have an allowance: they may make a voltage "
            "worse by grid.v_allowance_pu, and a loading by grid.line_allowance. Only more than that is a breach."
        )
    if summary.get("time_cost_per_h"):
        rate = money(summary["time_cost_per_h"], history.currency)
        yield f"Drivers' time is the wait of those served, at {rate} an hour."
    yield from summary["notes"]
