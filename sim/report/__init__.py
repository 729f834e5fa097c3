"""Turn a folder of results into one self-contained HTML page, and its figures into files.

Each `*_page` module reads one kind of folder into a `Page`, whose figures are plain data
(`figure.py`). The scripts in `assets/` draw them in the browser, and `matplotlib_renderer` draws them as SVG and
PNG. This package reads what `sim.studies` stores; `sim.studies` never imports it.
"""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name

from online.errors import InputError
from sim.records.csv_writer import replacing
from sim.records.log import LOG_NAME
from sim.report.page import Page, render

_PAGE_BUILDERS = {
    LOG_NAME: "sim.report.run_page:run_page",
    "compare.json": "sim.report.comparison_page:comparison_page",
    "sweep.json": "sim.report.sweep_page:sweep_page",
    "size.json": "sim.report.sizing_page:sizing_page",
}
"""By the file that marks each kind of folder. They are imported on use, since the studies load the solvers."""


def write_report(folder: Path) -> Path:
    """Write `report.html` in the folder of a run or a study, and return its path."""
    html, path = render(read_page(folder)), folder / "report.html"
    with replacing(path) as file:
        file.write(html)
    return path


def write_comparison_reports(folder: Path) -> None:
    """Write the page of each run that succeeded, then the comparison's own page, which links to them."""
    from sim.studies.folder import read_comparison

    for run in read_comparison(folder)["runs"]:
        if run["summary"]:
            write_report(folder / run["folder"])
    write_report(folder)


def write_sweep_reports(folder: Path) -> None:
    """Write a sweep's `plots/` and its page."""
    from sim.report.sweep_plots import save_plots
    from sim.studies.sweep_results import PLOTS, read_sweep

    save_plots(read_sweep(folder), folder / PLOTS)
    write_report(folder)


def read_page(folder: Path) -> Page:
    """Build the page for the folder of a run or a study."""
    marker = next((name for name in _PAGE_BUILDERS if (folder / name).is_file()), None)
    if marker is None:
        cause = f"it has none of {', '.join(_PAGE_BUILDERS)}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: not the folder of a run, a comparison, a sweep or a sizing, since {cause}")
    read: Callable[[Path], Page] = resolve_name(_PAGE_BUILDERS[marker])
    try:
        return read(folder)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder / marker}: damaged, or at odds with the files beside it ({error!r})") from error
