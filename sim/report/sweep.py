"""The report of a sweep: each measure against the varied key, as a mean over seeds with its uncertainty."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scenarios.reading.source import Source
from sim.report import ranking
from sim.report.answers import grid_held
from sim.report.figure import SERIES, SHAPES, Axis, Figure, Layer, series_color
from sim.report.page import Answer, Cell, Page, Section, Table
from sim.report.wording import count, dollars, number, percent
from sim.studies import statistics
from sim.studies.axis import is_numeric, key_across, with_unit
from sim.studies.journal import Sweep, read_sweep
from sim.studies.variants import label_of, text_of


class _Measure(NamedTuple):
    field: str
    title: str
    unit: str
    factor: float
    decimals: int

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})"


_MEASURES = (
    _Measure("service_rate", "Served", "% of requests", 100, 2),
    _Measure("excess", "Excess", "% of optimal travel", 100, 3),
    _Measure("mean_rounds", "Rounds", "per interval", 1, 1),
    _Measure("mean_wait_min", "Mean wait", "min", 1, 1),
    _Measure("net_cost", "Net cost", "$", 1, 2),
    _Measure("min_voltage_pu", "Lowest voltage", "p.u.", 1, 4),
)
_MOST_LINES, _MOST_ROWS, _MOST_FAILURES = 24, 500, 3
_FLOOR_PERCENT = 1e-3


def sweep_page(folder: Path) -> Page:
    sweep = read_sweep(folder)
    cells = {measure.field: statistics.cells(sweep, measure.field) for measure in _MEASURES}
    combinations, done = len(cells["excess"]), len(sweep.rows) - len(sweep.failures)
    facts = [
        *((key, _listed([text_of(value) for value in values])) for key, values in sweep.vary.items()),
        ("Seeds", str(len(sweep.seeds))),
        ("Runs", f"{done:,} of {combinations * len(sweep.seeds):,}"),
    ]
    warnings = [] if sweep.complete else ["This sweep is not finished. The page shows the runs that have ended."]
    for row in sweep.failures[:_MOST_FAILURES]:
        warnings.append(
            f"The run with {label_of({k: row[k] for k in (*sweep.vary, 'seed')})} failed: {row['error']}"
        )
    if len(sweep.failures) > _MOST_FAILURES:
        warnings.append(f"{len(sweep.failures):,} runs failed in all, and are left out; sweep.csv lists them.")
    lead = "One seed, so there are no confidence intervals."
    if len(sweep.seeds) > 1:
        lead = f"Means over {len(sweep.seeds)} seeds, with their 95% confidence intervals."
    figures = [_figure(sweep, cells[measure.field], measure) for measure in _MEASURES]
    description = Source.read(folder / "inputs" / "scenario.toml").config().description
    answers = [
        _span("Who was served?", cells["service_rate"], percent, "served"),
        _span("What did it cost?", cells["net_cost"], dollars, "net"),
        _grid(sweep),
        _span("How close to optimal?", cells["excess"], percent, "excess"),
    ]
    sections = [Section("Results", figures, [_table(cells)], lead)] if done else []
    notes = [ranking.NET_COST, ranking.EXCESS]
    return Page("Sweep", Path(sweep.scenario).stem, description, facts, answers, sections, warnings, notes)


def _listed(values: list[str]) -> str:
    return ", ".join(values if len(values) <= 6 else [*values[:2], "…", values[-1]])


def _span(question: str, cells: list[statistics.Cell], say: Callable[[float], str], unit: str) -> Answer:
    means = {label_of(cell.settings): cell.mean for cell in cells if cell.mean is not None}
    if not means:
        return Answer(question, "Unknown", "", ["No run has this measure."])
    low, high = say(min(means.values())), say(max(means.values()))
    if low == high:
        return Answer(question, low, unit, ["The same mean wherever it is measured."])
    details = []
    for end, text in (("Least", low), ("Most", high)):
        first, *tied = (label for label, mean in means.items() if say(mean) == text)
        details.append(f"{end}: {first}{', and ' + count(len(tied), 'other') if tied else ''}.")
    return Answer(question, f"{low} to {high}", unit, details)


def _grid(sweep: Sweep) -> Answer:
    question, rows = "Did the grid hold?", [row for row in sweep.rows if row["error"] is None]
    if not rows:
        return Answer(question, "Unknown", "", ["No run has ended well."])
    if not (broken := [row for row in rows if not grid_held(row)]):
        return Answer(question, "Yes", "", [f"Within every limit in {count(len(rows), 'run')}."], "good")
    first = label_of({key: broken[0][key] for key in (*sweep.vary, "seed")})
    headline = f"{len(rows) - len(broken):,} of {len(rows):,}"
    return Answer(question, headline, "runs", [f"A limit was first broken with {first}."], "bad")


def _figure(sweep: Sweep, cells: list[statistics.Cell], measure: _Measure) -> Figure:
    key, (field, title, _, factor, _) = key_across(sweep), measure
    values = sweep.vary.get(key, [Path(sweep.scenario).stem])
    numeric, lines = is_numeric(values), dict[str, list[statistics.Cell]]()
    for cell in cells:
        lines.setdefault(label_of({k: v for k, v in cell.settings.items() if k != key}), []).append(cell)
    means = [factor * cell.mean for cell in cells if cell.mean is not None]
    log = field == "excess" and max(means, default=0) > 100 * max(min(means, default=0), _FLOOR_PERCENT)

    layers = []
    for n, (label, line) in enumerate(list(lines.items())[:_MOST_LINES]):
        x = np.array(values, float) if numeric else np.arange(len(values)) + ((n + 0.5) / len(lines) - 0.5) / 2
        order, color = np.argsort(x), series_color(n)
        found = factor * np.array([(cell.mean, cell.low, cell.high) for cell in line], float)[order].T
        mean, low, high = found.clip(_FLOOR_PERCENT) if log else found
        tips = [
            f"{label_of(line[i].settings)}\n{_with_interval(line[i], measure)} {measure.unit}".strip()
            for i in order
        ]
        # Lines often agree, so each has smaller marks than the one under it.
        shape, size = SHAPES[(n + n // len(SERIES)) % len(SHAPES)], max(6 - 3 * n, 3)
        layers += [
            Layer("whiskers", "", color, x[order], low, x[order], high, size=1.2, opacity=0.7),
            Layer("line", "", color, x[order], mean if numeric else np.nan * mean),
            Layer("points", label, color, x[order], mean, shape=shape, size=size if numeric else 4.5, tips=tips),
        ]
    if numeric:
        across = Axis(with_unit(key), log=len(values) > 2 and 0 < 50 * min(values) <= max(values))
    else:
        across = Axis(with_unit(key), -0.5, len(values) - 0.5, ticks=list(enumerate(map(text_of, values))))
    y = Axis(measure.label, 0 if field in ("excess", "mean_rounds") and not log else None, log=log)
    remarks = [f"Values under {_FLOOR_PERCENT}% are drawn at that level."] if log else []
    if len(lines) > _MOST_LINES:
        remarks.append(f"The first {_MOST_LINES} of {len(lines):,} lines.")
    name, empty = field.replace("_", "-"), f"{title} is not known for any run"
    return Figure(name, title, across, y, layers, " ".join(remarks), height=270, empty=empty)


def _with_interval(cell: statistics.Cell, measure: _Measure) -> str:
    mean, low, high = (
        number(None if value is None else measure.factor * value, measure.decimals)
        for value in (cell.mean, cell.low, cell.high)
    )
    return mean if low == high else f"{mean} [{low}, {high}]"


def _table(cells: dict[str, list[statistics.Cell]]) -> Table:
    rows = []
    for found in list(zip(*cells.values(), strict=True))[:_MOST_ROWS]:
        texts = (_with_interval(cell, measure) for cell, measure in zip(found, _MEASURES, strict=True))
        rows.append([Cell(label_of(found[0].settings) or "As written"), *map(Cell, texts)])
    caption = "sweep.csv has every run."
    if len(cells["excess"]) > _MOST_ROWS:
        caption = f"The first {_MOST_ROWS} of {len(cells['excess']):,} settings; {caption}"
    return Table("Means", ["Setting", *(measure.label for measure in _MEASURES)], rows, caption)
