"""The page of one run."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.reading.grid import build_feeder
from scenarios.reading.schema import Config
from sim.records.folder import source_with_recorded_feeder
from sim.records.log import LogReader
from sim.records.summary import FAULT_FIELDS, TIME_FIELDS, Totals
from sim.records.tables import write_tables
from sim.records.waits import swap_minutes
from sim.report import convergence, maps, time_series, wait_parts
from sim.report.figure import series_color
from sim.report.formatting import count, dollars, duration, number, percent, significant
from sim.report.page import Page, PageCell, PageSection, PageTable, Slider
from sim.report.run_answers import Summary, run_answers
from sim.report.run_history import RunHistory

_STOCK_LEAD = "Stock is the charged batteries that are not reserved, counted before each interval's assignments."
_CEILING_LEAD = (
    "Stock is the charged batteries that are not reserved. It and the price are those at each interval's opening. "
    "The ceiling is the most that the utility lets a station draw in that interval."
)


def read_run(folder: Path) -> tuple[Config, dict[str, Any], RunHistory]:
    log, source = LogReader(folder), source_with_recorded_feeder(folder)
    summary = _summary(folder, log)
    config = source.config()
    return config, summary, RunHistory(log, summary, build_feeder(source, config))


def _summary(folder: Path, log: LogReader) -> dict[str, Any]:
    """Read the summary. If it is missing or stale, as after a run was cut short, rebuild it from the log."""
    fields = set(Totals(log.start).summary()) - set(FAULT_FIELDS)
    if swap_minutes(log.start) is None:  # a summary from release 0.1.0 is whole without these
        fields -= set(TIME_FIELDS)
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
        ("Grid", f"{count(len(history.feeder.buses), 'bus', 'buses')}, {count(len(history.names), 'station')}"),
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
    by_station = wait_parts.station_groups(history)
    waits = [wait_parts.by_hour(history), wait_parts.by_station(history, by_station), *time_series.waits(history)]
    rounds = convergence.within_interval(history)
    totals = [_station_row(history, j, price, by_station) for j, price in enumerate(history.run_mean("price"))]
    longest = history.steps.coarse or history.at_once
    which = "the longest negotiation of the slider's step" if longest else "the interval on the slider"
    stock_lead = _CEILING_LEAD if history.at_once else _STOCK_LEAD
    lead = f"Round by round in {which}, then over the whole run." if rounds else ""
    return [
        PageSection("", maps.map_and_feeder(history), has_slider=True),
        PageSection("Waits", waits, wait_parts.percentile_tables(history), _waits_lead(summary)),
        PageSection("Grid", [time_series.voltage(history), time_series.cost(history)]),
        PageSection("Stations", time_series.stations(history), [PageTable.of("Totals", totals)], stock_lead),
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


def _station_row(
    history: RunHistory, j: int, price: float, waits: wait_parts.WaitGroups
) -> dict[str, PageCell | str]:
    stations = history.start["stations"]
    minutes = {"Mean wait (min)": waits.mean_min, "95% within (min)": waits.p95_min}
    if "Queue" in waits.part_min:
        minutes["Mean queue (min)"] = waits.part_min["Queue"]
    return {
        "Station": PageCell(history.names[j], color=series_color(j)),
        "Bus": str(stations["bus"][j]),
        "Batteries": number(stations["batteries"][j]),
        "Swaps": number(history.swaps[j]),
        **{title: number(values[j], 1) if waits.served[j] else "none" for title, values in minutes.items()},
        "Lowest stock": number(history.stock[:, j].min()),
        f"Peak {'ceiling' if history.at_once else 'load'} (MW)": number(history.peak_mw[j], 3),
        "Energy (kWh)": number(history.energy_kwh[j]),
        "Mean price": "none" if np.isnan(price) else f"{'-' if price < 0 else ''}${significant(abs(price))}",
    }


def _slider(history: RunHistory) -> Slider:
    steps, committed = history.steps, history.total("committed")
    load_mw = history.mean("drawn_mw" if history.at_once else "load_mw").sum(axis=1)
    readouts = []
    for step, lowest in enumerate(history.voltage_pu.min(axis=1)):
        parts = [f"{int(committed[step]):,} assigned", f"{significant(load_mw[step])} MW"]
        parts.append("no power flow" if np.isnan(lowest) else f"lowest {lowest:.3f} p.u.")
        readouts.append(" · ".join(parts))
    return Slider.over(steps, readouts, committed / steps.interval_counts, history.breached)


def _warnings(summary: Summary) -> Iterator[str]:
    if not summary["complete"]:
        done = count(summary["intervals"], "interval")
        yield f"This run was cut short. The page shows the {done} that it completed."
    if summary["first_breach"]:
        yield f"A limit was first broken in {summary['first_breach']}."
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
        yield (
            f"Each step of the slider and of the time axes covers {size:,} intervals "
            f"({duration(history.steps.step_s)}). Voltage and stock are the worst in a step, and the other curves "
            "are means. The answers and the totals are exact, and the CSV files have every interval."
        )
    if summary["timed_out_intervals"]:
        yield f"The deadline ended the negotiation in {count(summary['timed_out_intervals'], 'interval')}."
    if summary["recovered_intervals"]:
        recovered = count(summary["recovered_intervals"], "interval")
        yield f"The convex relaxation was inexact in {recovered}, and a real dispatch was recovered."
    if summary.get("net_cost") is not None:
        total = "" if history.at_once else " The total prices generation at the committed load."
        yield (
            "Net cost is what the stations added to the metered cost of generation, plus travel, plus the value "
            f"of the stored energy that was used up.{total}"
        )
    if history.at_once:
        yield "Voltages are those with every station at its power ceiling, which it may not have drawn."
    if summary.get("time_cost_per_h"):
        yield f"Drivers' time is the wait of those served, at {dollars(summary['time_cost_per_h'])} an hour."
    yield from summary["notes"]
