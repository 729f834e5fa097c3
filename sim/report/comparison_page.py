"""The report of a comparison: the runs' answers side by side, then their curves on shared axes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from math import ceil, floor
from pathlib import Path
from typing import Any

import numpy as np

from online.arrays import Floats
from scenarios.reading.source import Source
from sim.report import places, ranking
from sim.report.answers import Summary
from sim.report.figure import RED, SERIES, Axis, Figure, Layer, series_color
from sim.report.history import History
from sim.report.page import Page, Section, Slider
from sim.report.run_page import read_run
from sim.report.steps import Steps
from sim.report.wording import count, duration
from sim.studies.folder import read_comparison

_MOST_MAPS = 6


def comparison_page(folder: Path) -> Page:
    document = read_comparison(folder)
    done = [run for run in document["runs"] if run["summary"]]
    summaries: dict[str, Summary] = {run["label"]: run["summary"] for run in done}
    colors = {label: series_color(n) for n, label in enumerate(summaries)}
    kept = [run for run in done if (folder / run["folder"]).is_dir()][: len(SERIES)]
    histories = {run["label"]: read_run(folder / run["folder"])[2] for run in kept}
    links = {run["label"]: f"{run['folder']}/report.html" for run in done}
    links = {label: link for label, link in links.items() if (folder / link).is_file()}
    bound = document.get("lower_bound") or {}

    sections, slider = [], None
    if summaries:
        sections.append(Section("", tables=[ranking.table(summaries, colors, links)]))
        sections.append(
            Section("Outcomes", ranking.bars(summaries, colors, bound), ranking.unserved(summaries, colors))
        )
    if histories:
        steps = max((history.steps for history in histories.values()), key=lambda s: s.intervals * s.interval_s)
        sections.append(
            Section("Through the run", [*_curves(histories, colors, steps), _waits(histories, colors)])
        )
        if len(histories) <= _MOST_MAPS and all(h.steps.step_s == steps.step_s for h in histories.values()):
            sections.append(Section("At one moment", _places(histories, steps), has_slider=True))
            slider = _slider(histories, steps)

    config = Source.read(folder / "inputs" / "scenario.toml").config()
    facts = [
        ("Varied", ", ".join(document["vary"])),
        ("Runs", str(len(document["runs"]))),
        ("Seed", str(config.seed)),
    ]
    warnings = [f"{run['label']} failed: {run['error']}" for run in document["runs"] if run["error"]]
    if not document["complete"]:
        warnings.append("This comparison was cut short. Run it again with --force.")
    return Page(
        *("Comparison", Path(document["scenario"]).stem, config.description, facts, ranking.answers(summaries)),
        *(sections, warnings, list(_notes(bound, summaries, histories)), slider),
    )


def _notes(
    bound: Mapping[str, Any], summaries: Mapping[str, Summary], drawn: Mapping[str, History]
) -> Iterator[str]:
    yield ranking.NET_COST
    yield ranking.EXCESS
    if bound.get("why_not"):
        yield f"There is no lower bound on the net cost: {bound['why_not']}."
    if len(drawn) < len(summaries):
        yield f"The curves show {len(drawn)} of the {count(len(summaries), 'run')}."
    if len({history.steps.calendar.start for history in drawn.values()}) > 1:
        yield "The runs start at different times. The curves align their starts, on the clock of the longest."
    if longest_s := max((h.steps.step_s for h in drawn.values() if h.steps.size > 1), default=0):
        yield f"The curves are in steps of up to {duration(longest_s)}: worst voltage and stock, mean load."


def _aligned(values: Floats, own: Steps, shared: Steps, merge: Callable[[Floats], float]) -> Floats:
    """A run's values on the shared steps, which may be of another length, and may outlast it."""
    ratio = shared.step_s / own.step_s
    covered = (values[floor(i * ratio + 1e-9) : ceil((i + 1) * ratio - 1e-9)] for i in range(len(shared)))
    return np.array([merge(part) if len(part) else np.nan for part in covered])


def _curves(histories: Mapping[str, History], colors: Mapping[str, str], steps: Steps) -> list[Figure]:
    def curves(read: Callable[[History], Floats], merge: Callable[[Floats], float]) -> list[Layer]:
        # Runs often agree, so each line is thinner than the one under it.
        widths = np.linspace(3.4, 1.2, len(histories))
        return [
            Layer(
                "stairs", label, colors[label], y=_aligned(read(history), history.steps, steps, merge), size=width
            )
            for (label, history), width in zip(histories.items(), widths, strict=True)
        ]

    voltage = curves(lambda history: history.voltage_pu.min(axis=1), np.min)
    limits = {limit for h in histories.values() for limit in h.low_pu[h.feeder.tree.child].tolist()}
    if len(limits) == 1 and min(limits) >= 0.75:
        voltage.append(Layer("rule", "Limit", RED, y=list(limits), dashed=True, size=1.2))
    load = curves(lambda history: history.mean("load_mw").sum(axis=1), np.mean)
    stock = curves(lambda history: history.stock.min(axis=1), np.min)
    return [
        Figure("voltage", "Lowest voltage", steps.axis, Axis("Voltage (p.u.)"), voltage),
        Figure("load", "Load of all stations", steps.axis, Axis("Committed load (MW)", 0), load),
        Figure("stock", "Stock at the emptiest station", steps.axis, Axis("Available (batteries)", 0), stock),
    ]


def _waits(histories: Mapping[str, History], colors: Mapping[str, str]) -> Figure:
    layers, shares = [], np.linspace(0, 1, 201)
    for label, history in histories.items():
        if (served := np.isfinite(history.wait_min)).any():
            wait_min = np.quantile(history.wait_min[served], shares)
            layers.append(Layer("line", label, colors[label], wait_min, 100 * served.mean() * shares))
    x, y = Axis("Wait (min)", 0), Axis("Served (% of requests)", 0, 100)
    return Figure("waits", "Served within a given wait", x, y, layers, empty="Nobody was served")


def _places(histories: Mapping[str, History], steps: Steps) -> list[Figure]:
    """All the maps, then all the feeders. A run that has ended shows nothing."""
    nothing: dict[str, list[float]] = {"x": [], "y": [], "to": []}
    pairs = []
    for number, (label, history) in enumerate(histories.items(), 1):
        over = [nothing] * (len(steps) - len(history.steps))
        pairs.append(
            [
                replace(
                    figure,
                    name=f"{figure.name}-{number}",
                    title=f"{label}: {figure.name}",
                    layers=[replace(one, frames=one.frames and [*one.frames, *over]) for one in figure.layers],
                    caption=figure.caption if history.sampled > 1 or history.steps.size > 1 else "",
                    per_row=3 if len(histories) % 3 == 0 else 2,
                )
                for figure in places.figures(history)
            ]
        )
    return [figure for kind in zip(*pairs, strict=True) for figure in kind]


def _slider(histories: Mapping[str, History], steps: Steps) -> Slider:
    def padded(values: Any) -> Floats:
        return np.pad(values, (0, len(steps) - len(values)))

    activity = np.max([padded(h.total("committed") / h.steps.sizes) for h in histories.values()], axis=0)
    breached = np.array([padded(history.breached) for history in histories.values()]).T
    broken = [", ".join(label for label, flag in zip(histories, flags, strict=True) if flag) for flags in breached]
    readouts = [f"A limit is broken by {labels}" if labels else "Every run is within limits" for labels in broken]
    return Slider.over(steps, readouts, activity, np.count_nonzero(breached, axis=1) > 0)
