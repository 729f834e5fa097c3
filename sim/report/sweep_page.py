"""The page of a sweep: the range of each measure, its figure, and a table of the means over the seeds."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from scenarios.reading.source import Source
from sim.records.summary import BILL_FIELDS, has_grid
from sim.report import ranking
from sim.report.formatting import count, money, number, percent
from sim.report.page import Card, Page, PageSection, PageTable
from sim.report.run_answers import allowing_for_feeder, broken_alone, grid_held
from sim.report.sweep_figures import SweepMeasure, measures_of, seeds_note, sweep_figure
from sim.studies.statistics import Estimate, estimates
from sim.studies.sweep_results import SweepResults, read_sweep
from sim.studies.variants import label_of, text_of

_MAX_LINES, _MAX_ROWS, _MAX_FAILURES = 24, 500, 3


def sweep_page(folder: Path) -> Page:
    sweep = read_sweep(folder)
    with_time = ranking.prices_time(sweep.rows)
    measures = measures_of(sweep)
    by_field = {measure.field: estimates(sweep, measure.field) for measure in measures}
    cost = "net_cost_with_time_per_swap" if with_time else "net_cost_per_swap"
    cost_unit, amount = "a swap, with time" if with_time else "a swap", partial(money, currency=sweep.currency)
    costs = [_range_answer("What did it cost?", by_field[cost], amount, cost_unit)]
    if "bill" in by_field:
        costs = [
            _range_answer("What is the bill?", by_field["bill"], amount, ""),
            _range_answer("What did a swap cost?", by_field["cost_per_swap"], amount, ""),
        ]
    combinations, done = len(by_field["excess"]), len(sweep.rows) - len(sweep.failures)
    facts = [
        *((key, _abridged([text_of(value) for value in values])) for key, values in sweep.vary.items()),
        ("Seeds", str(len(sweep.seeds))),
        ("Runs", f"{done:,} of {combinations * len(sweep.seeds):,}"),
    ]
    warnings = [] if sweep.complete else ["This sweep is not finished. The page shows the runs that have ended."]
    warnings += [
        f"The run with {sweep.label(row)} failed: {row['error']}" for row in sweep.failures[:_MAX_FAILURES]
    ]
    if len(sweep.failures) > _MAX_FAILURES:
        warnings.append(f"{len(sweep.failures):,} runs failed in all, and are left out; sweep.csv lists them.")
    warnings += ranking.refusal_warning([(sweep.label(row), row) for row in sweep.rows])
    figures = [sweep_figure(sweep, measure, _MAX_LINES) for measure in measures]
    description = Source.read(folder / "inputs" / "scenario.toml").config().description
    alone = sum(broken_alone(row) > 0 for row in sweep.ended_well)
    grid = allowing_for_feeder(_grid_answer(sweep), alone, done, "run")
    answers = [
        _range_answer("Who was served?", by_field["service_rate"], percent, "served"),
        *costs,
        _range_answer("How long was the wait?", by_field["mean_wait_min"], partial(number, decimals=1), "min"),
        *[grid] * any(map(has_grid, sweep.ended_well)),
        _range_answer("How close to optimal?", by_field["excess"], percent, "excess"),
    ]
    tables = [_table("Means", [measure for measure in measures if measure.field not in BILL_FIELDS], by_field)]
    if "bill" in by_field:
        billed = [measure for measure in measures if measure.field in ("service_rate", *BILL_FIELDS)]
        tables.insert(0, _table("The bill", billed, by_field))
    sections = [PageSection("Results", figures, tables, seeds_note(sweep))] if done else []
    notes = ranking.notes(sweep.ended_well) if done else []
    return Page("Sweep", Path(sweep.scenario).stem, description, facts, answers, sections, warnings, notes)


def _abridged(values: list[str]) -> str:
    return ", ".join(values if len(values) <= 6 else [*values[:2], "…", values[-1]])


def _range_answer(question: str, found: list[Estimate], formatter: Callable[[float], str], unit: str) -> Card:
    """Answer with the least and the greatest mean, and the settings that gave them, of those not flattered."""
    means = {label_of(each.settings): each.mean for each in found if each.mean is not None and not each.flattered}
    short = sum(each.flattered for each in found)
    left_out = [f"Left out: {count(short, 'setting')} that served fewer and would seem better."] if short else []
    if not means:
        return Card(question, "Unknown", "", ["No run has this measure."])
    low, high = formatter(min(means.values())), formatter(max(means.values()))
    if low == high:
        return Card(question, low, unit, left_out or ["The same mean wherever it is measured."])
    details = []
    for end, text in (("Least", low), ("Most", high)):
        first, *tied = (label for label, mean in means.items() if formatter(mean) == text)
        details.append(f"{end}: {first}{', and ' + count(len(tied), 'other') if tied else ''}.")
    return Card(question, f"{low} to {high}", unit, [*details, *left_out])


def _grid_answer(sweep: SweepResults) -> Card:
    question, rows = "Did the grid hold?", sweep.ended_well
    if not (broken := [row for row in rows if not grid_held(row)]):
        if unchecked := [row for row in rows if row.get("unchecked_intervals")]:
            return Card(question, "Unknown", "", [f"The solver first failed with {sweep.label(unchecked[0])}."])
        return Card(question, "Yes", "", [f"Within every limit in {count(len(rows), 'run')}."], "good")
    headline = f"{len(rows) - len(broken):,} of {len(rows):,}"
    return Card(question, headline, "runs", [f"A limit was first broken with {sweep.label(broken[0])}."], "bad")


def _table(title: str, measures: list[SweepMeasure], by_field: dict[str, list[Estimate]]) -> PageTable:
    rows, columns = [], [by_field[measure.field] for measure in measures]
    for found in list(zip(*columns, strict=True))[:_MAX_ROWS]:
        means = {measure.label: measure.text(estimate) for measure, estimate in zip(measures, found, strict=True)}
        rows.append({"Setting": label_of(found[0].settings) or "As written", **means})
    caption = "sweep.csv has every run."
    if (combinations := len(by_field["excess"])) > _MAX_ROWS:
        caption = f"The first {_MAX_ROWS} of {combinations:,} settings; {caption}"
    if any(each.flattered for found in columns for each in found):
        caption += f" {ranking.FLATTERED}"
    return PageTable.of(title, rows, caption)
