"""A sweep's main figures as matplotlib figures, for its `plots/` folder and for `Sweep.figures`."""

from dataclasses import replace
from pathlib import Path
from textwrap import wrap

from sim.report.matplotlib_renderer import Canvas, draw, save
from sim.report.sweep_figures import MEASURES, seeds_note, sweep_figure
from sim.studies.sweep_results import SweepResults


def draw_plots(sweep: SweepResults) -> dict[str, Canvas]:
    """Draw each plot, by name. A plot is read without the page, so it carries its caption and has every line."""
    plots = {}
    for measure in MEASURES:
        if measure.plot_name:
            figure = replace(sweep_figure(sweep, measure), height=310)
            note = "\n".join([seeds_note(sweep), *wrap(figure.caption, 85)])
            plots[measure.plot_name] = plot = draw(figure, note=note)
            # The caller may show, resize or add to the plot, so it is sized for a screen and laid out afresh.
            plot.set(dpi=128, layout_engine="constrained")
    return dict(sorted(plots.items()))


def save_plots(sweep: SweepResults, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, plot in draw_plots(sweep).items():
        save(plot, [folder / f"{name}.png", folder / f"{name}.svg"])
