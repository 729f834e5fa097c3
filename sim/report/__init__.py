"""One self-contained page for a folder of results, and its figures as files for papers.

folder -> run, comparison or sweep -> Page of Figures -> page.render (HTML), or paper.save (SVG and PNG)
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from pkgutil import resolve_name

from online.errors import InputError
from sim.records.csv_writer import replacing
from sim.records.log import LOG_NAME
from sim.report.page import Page, render

FORMATS = ("svg", "png")
WIDTH_IN = 5.0
_KINDS = {
    LOG_NAME: "sim.report.run:run_page",
    "compare.json": "sim.report.comparison:comparison_page",
    "sweep.json": "sim.report.sweep:sweep_page",
}
"""By the file that marks each. They are imported late, so that a run's report does not wait for the studies'."""


def write_report(folder: Path) -> Path:
    """Write `report.html` in the folder of a run, a comparison or a sweep, and return its path."""
    html, path = render(read_page(folder)), folder / "report.html"
    with replacing(path) as file:
        file.write(html)
    return path


def export_figures(
    folder: Path,
    out: Path,
    formats: Sequence[str] = FORMATS,
    *,
    only: Sequence[str] = (),
    interval: int | None = None,
    width_in: float = WIDTH_IN,
    force: bool = False,
) -> list[Path]:
    """Write the report's figures, or `only` some, into `out`, and return the files.

    Those that follow the slider are drawn at `interval`, or else where the page opens.
    """
    if unknown := [name for name in formats if name not in FORMATS]:
        raise InputError(f"figures cannot be saved as {unknown[0]!r}; the formats are {' and '.join(FORMATS)}")
    if not 2.5 <= width_in <= 20:
        raise InputError(f"a figure's width is from 2.5 to 20 inches, not {width_in:g}")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: it is a file, not a folder; choose another --out")
    page = read_page(folder)
    figures = {figure.name: figure for figure in page.figures()}
    if unknown := [name for name in only if name not in figures]:
        raise InputError(f"{folder}: no figure is named {unknown[0]!r}; it has {', '.join(figures) or 'none'}")
    step = _step(folder, page, interval)
    files = {name: [out / f"{name}.{suffix}" for suffix in dict.fromkeys(formats)] for name in only or figures}
    written = [path for paths in files.values() for path in paths]
    if not force and (present := [path for path in written if path.exists()]):
        raise InputError(f"{present[0]}: it is there already; choose another --out, or add --force to replace it")

    from sim.report import paper

    out.mkdir(parents=True, exist_ok=True)
    for name, paths in files.items():
        paper.save(figures[name], paths, step, width_in)
    return written


def read_page(folder: Path) -> Page:
    marker = next((name for name in _KINDS if (folder / name).is_file()), None)
    if marker is None:
        cause = f"it has none of {', '.join(_KINDS)}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: not the folder of a run, a comparison or a sweep, since {cause}")
    read: Callable[[Path], Page] = resolve_name(_KINDS[marker])
    try:
        return read(folder)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder / marker}: damaged, or at odds with the files beside it ({error!r})") from error


def _step(folder: Path, page: Page, interval: int | None) -> int:
    if interval is None:
        return page.slider.first if page.slider else 0
    if page.slider is None:
        raise InputError(f"{folder}: none of its figures shows one interval; leave out --interval")
    if not 0 <= interval < page.slider.intervals:
        raise InputError(f"{folder}: it has intervals 0 to {page.slider.intervals - 1}, not {interval}")
    return interval // page.slider.size
