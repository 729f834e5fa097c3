"""The page of a comparison: the runs' summaries side by side, then their curves on shared axes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from math import ceil, floor
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Floats
from scenarios.reading.source import Source
from sim.records.summary import has_tariff
from sim.report import bills, maps, power, ranking, side_by_side
from sim.report.figure import GREY, RED, SERIES, Axis, Figure, Layer, series_color
from sim.report.formatting import count, duration
from sim.report.page import Page, PageCell, PageSection, Slider
from sim.report.run_answers import Summary
from sim.report.run_history import RunHistory
from sim.report.run_page import read_run
from sim.report.time_steps import TimeSteps
from sim.studies.folder import read_comparison

_MAX_MAPS = 6


def comparison_page(folder: Path) -> Page:
    document = read_comparison(folder)
    done = [run for run in document["runs"] if run["summary"]]
    summaries: dict[str, Summary] = {run["label"]: run["summary"] for run in done}
    colors = {label: series_color(n) for n, label in enumerate(summaries)}
    kept = [run for run in done if (folder / run["folder"]).is_dir()][: len(SERIES)]
    histories = {run["label"]: read_run(folder / run["folder"])[2] for run in kept}
    links = {run["label"]: f"{run['folder']}/report.html" for run in done}
    links = {label: link for label, link in links.items() if (folder / link).is_file()}
    names = {label: PageCell(label, color=color, link=links.get(label)) for label, color in colors.items()}
    bound = document.get("lower_bound") or {}

    sections, slider = [], None
    if summaries:
        table = side_by_side.summary_table(
            summaries, names, "Each name opens that run's own report." if links else ""
        )
        figures = [*side_by_side.wait_split(summaries), *side_by_side.bar_charts(summaries, colors, bound)]
        unserved = side_by_side.unserved_tables(summaries, colors)
        tables = [table]
        if billed := {label: summary for label, summary in summaries.items() if has_tariff(summary)}:
            tables.insert(0, bills.bill_table(billed, names))
            figures.insert(0, bills.bill_bars(billed))
        sections += [PageSection("", tables=tables), PageSection("Outcomes", figures, unserved)]
    if histories:
        steps = max((history.steps for history in histories.values()), key=lambda s: s.intervals * s.interval_s)
        sections.append(
            PageSection("Through the run", [*_curves(histories, colors, steps), _waits(histories, colors)])
        )
        if len(histories) <= _MAX_MAPS and all(h.steps.step_s == steps.step_s for h in histories.values()):
            sections.append(PageSection("At one moment", _maps(histories, steps), has_slider=True))
            slider = _slider(histories, steps)

    config = Source.read(folder / "inputs" / "scenario.toml").config()
    facts = [
        ("Varied", ", ".join(document["vary"])),
        ("Runs", str(len(document["runs"]))),
        ("Seed", str(config.seed)),
    ]
    warnings = [f"{run['label']} failed: {run['error']}" for run in document["runs"] if run["error"]]
    warnings += ranking.refusal_warning(list(summaries.items()))
    if not document["complete"]:
        warnings.append("This comparison was cut short. Run it again with --force.")
    title, answers = Path(document["scenario"]).stem, ranking.answers(summaries)
    notes = list(_notes(bound, summaries, histories))
    return Page("Comparison", title, config.description, facts, answers, sections, warnings, notes, slider)


def _notes(
    bound: Mapping[str, Any], summaries: Mapping[str, Summary], drawn: Mapping[str, RunHistory]
) -> Iterator[str]:
    yield from ranking.notes(list(summaries.values()))
    if any(history.at_once and history.has_grid for history in drawn.values()):
        yield "A run that answers at once has its voltages at the stations' power ceilings, which it may not draw."
    if bound.get("why_not"):
        yield f"There is no lower bound on the net cost: {bound['why_not']}."
    if bound.get("leaves_out_feeder"):
        yield "The lower bound leaves out the limits of the OpenDSS feeder, so it is loose where they bind."
    if len(drawn) < len(summaries):
        yield f"The curves show {len(drawn)} of the {count(len(summaries), 'run')}."
    if len({history.steps.calendar.start for history in drawn.values()}) > 1:
        yield "The runs start at different times. The curves align their starts, on the clock of the longest."
    if longest_s := max((h.steps.step_s for h in drawn.values() if h.steps.coarse), default=0):
        worst = "voltage and stock" if any(history.has_grid for history in drawn.values()) else "stock"
        yield f"The curves are in steps of up to {duration(longest_s)}: worst {worst}, mean load."


def _resampled(values: Floats, own: TimeSteps, shared: TimeSteps, merge: Callable[[Floats], float]) -> Floats:
    """Resample a run's values onto the shared steps, which may differ in length. Steps after its end are NaN."""
    ratio = shared.step_s / own.step_s
    covered = (values[floor(i * ratio + 1e-9) : ceil((i + 1) * ratio - 1e-9)] for i in range(len(shared)))
    return np.array([merge(part) if len(part) else np.nan for part in covered])


def _curves(histories: Mapping[str, RunHistory], colors: Mapping[str, str], steps: TimeSteps) -> list[Figure]:
    def curves(read: Callable[[RunHistory], Floats], merge: Callable[[Floats], float]) -> list[Layer]:
        # Runs often coincide, so each line is thinner than the one under it.
        widths = np.linspace(3.4, 1.2, len(histories))
        return [
            Layer(
                "stairs",
                label,
                colors[label],
                y=_resampled(read(history), history.steps, steps, merge),
                size=width,
            )
            for (label, history), width in zip(histories.items(), widths, strict=True)
        ]

    runs, figures = list(histories.values()), []
    if all(history.has_grid for history in runs):
        voltage = curves(lambda history: history.lowest_pu.min(axis=1), np.min)
        limits = {limit for h in runs for limit in h.feeder.limits_pu[0]}
        if len(limits) == 1 and min(limits) >= 0.75:
            voltage.append(Layer("rule", "Limit", RED, y=list(limits), dashed=True, size=1.2))
        figures.append(Figure("voltage", "Lowest voltage", steps.axis, Axis("Voltage (p.u.)"), voltage))
    # A ceiling is no committed load, and a bill is for what is drawn. In either case the power drawn is compared.
    drawn = any(history.at_once or history.has_tariff or not history.has_grid for history in runs)
    quantity, load_label = ("drawn_mw", "Drawn (MW)") if drawn else ("load_mw", "Committed load (MW)")
    layers = curves(lambda history: history.mean(quantity).sum(axis=1), np.mean)
    load = Figure("load", "Load of all stations", steps.axis, Axis(load_label, 0), layers)
    if (price := _shared_price(runs, steps)) is not None:
        layers = [*layers, Layer("stairs", "Price (right)", GREY, y=price, dashed=True, size=1.4, right=True)]
        load = replace(load, layers=layers, right=power.price_axis(runs[0].currency), height=290, per_row=1)
    stock = curves(lambda history: history.stock.min(axis=1), np.min)
    y = Axis("Available (batteries)", 0)
    return [load, *figures, Figure("stock", "Stock at the emptiest station", steps.axis, y, stock)]


def _shared_price(runs: Sequence[RunHistory], steps: TimeSteps) -> Floats | None:
    """The stations' mean price of energy in each step, if the runs all paid the same while they lasted."""
    if not all(history.has_tariff for history in runs):
        return None
    prices = [_resampled(h.mean("price_per_kwh").mean(axis=1), h.steps, steps, np.mean) for h in runs]
    highest: Floats = np.fmax.reduce(prices)
    return highest if np.allclose(np.fmin.reduce(prices), highest, equal_nan=True) else None


def _waits(histories: Mapping[str, RunHistory], colors: Mapping[str, str]) -> Figure:
    layers, shares = [], np.linspace(0, 1, 201)
    for label, history in histories.items():
        if (served := np.isfinite(history.wait_min)).any():
            wait_min = np.quantile(history.wait_min[served], shares)
            layers.append(Layer("line", label, colors[label], wait_min, 100 * served.mean() * shares))
    x, y = Axis("Wait (min)", 0), Axis("Served (% of requests)", 0, 100)
    return Figure("waits", "Served within a given wait", x, y, layers, empty="Nobody was served")


def _maps(histories: Mapping[str, RunHistory], steps: TimeSteps) -> list[Figure]:
    """Return every run's map, then every run's feeder. A run's figures are empty at steps after its end."""
    empty_frame: dict[str, list[float]] = {"x": [], "y": [], "to": [], "links": []}
    pairs = []
    for number, (label, history) in enumerate(histories.items(), 1):
        after_end = [empty_frame] * (len(steps) - len(history.steps))
        pairs.append(
            [
                replace(
                    figure,
                    name=f"{figure.name}-{number}",
                    title=f"{label}: {figure.name}",
                    layers=[
                        replace(one, frames=one.frames and [*one.frames, *after_end]) for one in figure.layers
                    ],
                    caption=figure.caption if history.sample_every > 1 or history.steps.coarse else "",
                    per_row=3 if len(histories) % 3 == 0 else 2,
                )
                for figure in maps.map_and_feeder(history, len(histories))
            ]
        )
    return [figure for kind in zip_longest(*pairs) for figure in kind if figure]


def _slider(histories: Mapping[str, RunHistory], steps: TimeSteps) -> Slider:
    def padded(values: Any) -> Floats:
        return np.pad(values, (0, len(steps) - len(values)))

    activity = np.max([padded(h.total("committed") / h.steps.interval_counts) for h in histories.values()], axis=0)
    breached = np.array([padded(history.breached) for history in histories.values()]).T
    broken = [", ".join(label for label, flag in zip(histories, flags, strict=True) if flag) for flags in breached]
    held = "Every run is within limits" * any(history.has_grid for history in histories.values())
    alone = np.any([padded(history.broken_alone) for history in histories.values()], axis=0)
    unblamed = ["The feeder breaks a limit with no EV" if flag else held for flag in alone]
    readouts = [
        f"A limit is broken by {labels}" if labels else text for labels, text in zip(broken, unblamed, strict=True)
    ]
    return Slider.over(steps, readouts, activity, np.count_nonzero(breached, axis=1) > 0)
