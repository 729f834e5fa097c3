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
from sim.records.folder import stored_source
from sim.records.log import LogReader
from sim.records.summary import Totals
from sim.records.tables import write_tables
from sim.report import convergence, maps, time_series
from sim.report.figure import series_color
from sim.report.formatting import count, duration, number, percent, significant
from sim.report.page import Page, PageCell, PageSection, PageTable, Slider
from sim.report.run_answers import Summary, run_answers
from sim.report.run_history import RunHistory

_STOCK_LEAD = "Stock is the charged batteries that are not reserved, counted before each interval's assignments."


def read_run(folder: Path) -> tuple[Config, dict[str, Any], RunHistory]:
    log, source = LogReader(folder), stored_source(folder)
    summary = _summary(folder, log)
    config = source.config()
    return config, summary, RunHistory(log, summary, build_feeder(source, config))


def _summary(folder: Path, log: LogReader) -> dict[str, Any]:
    """Read the summary. If it is missing or stale, as after a run was cut short, rebuild it from the log."""
    fields = Totals(log.start).summary().keys()
    with suppress(FileNotFoundError, ValueError):
        summary = json.loads((folder / "summary.json").read_bytes())
        if isinstance(summary, dict) and summary.keys() >= fields and summary["complete"]:
            return summary
    return write_tables(folder)


def run_page(folder: Path) -> Page:
    config, summary, history = read_run(folder)
    steps = history.steps
    facts = [
        ("Method", summary["method"] + (", planned charging" if config.scheduler.charging == "planned" else "")),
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
    service = [time_series.demand(history), unserved, *time_series.waits(history)]
    if unserved.blank:
        service = [replace(figure, per_row=3) for figure in service]
    rounds = convergence.within_interval(history)
    totals = [_station_row(history, j, price) for j, price in enumerate(history.run_mean("price"))]
    coarse = history.steps.coarse
    which = "the longest negotiation of the slider's step" if coarse else "the interval on the slider"
    lead = f"Round by round in {which}, then over the whole run." if rounds else ""
    return [
        PageSection("", maps.map_and_feeder(history), has_slider=True),
        PageSection("Grid", [time_series.voltage(history), time_series.cost(history)]),
        PageSection("Stations", time_series.stations(history), [PageTable.of("Totals", totals)], _STOCK_LEAD),
        PageSection("Service", service),
        PageSection("Convergence", [*rounds, *convergence.over_time(history)], lead=lead),
        PageSection("Network", time_series.messages(history), lead=_messages_lead(summary["messages"])),
    ]


def _messages_lead(messages: dict[str, int]) -> str:
    if not (sent := messages.get("sent")):
        return ""
    lost, late = (messages.get(name, 0) for name in ("lost", "late"))
    return (
        f"Of {count(sent, 'message')} between the coordinator and the EVs, {lost:,} were lost "
        f"({percent(lost / sent)}), and {late:,} replies came after their round ({percent(late / sent)})."
    )


def _station_row(history: RunHistory, j: int, price: float) -> dict[str, PageCell | str]:
    stations = history.start["stations"]
    return {
        "Station": PageCell(history.names[j], color=series_color(j)),
        "Bus": str(stations["bus"][j]),
        "Batteries": number(stations["batteries"][j]),
        "Swaps": number(history.swaps[j]),
        "Lowest stock": number(history.stock[:, j].min()),
        "Peak load (MW)": number(history.peak_mw[j], 3),
        "Energy (kWh)": number(history.energy_kwh[j]),
        "Mean price": "none" if np.isnan(price) else f"{'-' if price < 0 else ''}${significant(abs(price))}",
    }


def _slider(history: RunHistory) -> Slider:
    steps, committed = history.steps, history.total("committed")
    load_mw = history.mean("load_mw").sum(axis=1)
    readouts = []
    for step, lowest in enumerate(history.voltage_pu.min(axis=1)):
        parts = [f"{int(committed[step]):,} assigned", f"{significant(load_mw[step])} MW"]
        parts.append("voltage collapse" if np.isnan(lowest) else f"lowest {lowest:.3f} p.u.")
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
        yield (
            "Net cost is what the stations added to the metered cost of generation, plus travel, plus the value "
            "of the stored energy that was used up. The total prices generation at the committed load."
        )
    yield from summary["notes"]
