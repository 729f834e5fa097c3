"""Save the figures of a report as SVG and PNG files, for `gridswap report --figures`."""

from collections.abc import Sequence
from pathlib import Path

from online.errors import InputError
from sim.report import read_page
from sim.report.matplotlib_renderer import WIDTH_IN, draw, save
from sim.report.page import Page
from sim.studies import shortfall

FORMATS = ("svg", "png")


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

    Figures that follow the slider are drawn at `interval`, or by default at the step where the page opens.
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
    step = _slider_step(folder, page, interval)
    files = {name: [out / f"{name}.{suffix}" for suffix in dict.fromkeys(formats)] for name in only or figures}
    written = [path for paths in files.values() for path in paths]
    if not force and (present := [path for path in written if path.exists()]):
        raise InputError(f"{present[0]}: it is there already; choose another --out, or add --force to replace it")
    out.mkdir(parents=True, exist_ok=True)
    for name, paths in files.items():
        # A saved figure has no caption, so it must explain its own marks.
        note = shortfall.SHORT_MEANING if shortfall.MEANING in figures[name].caption else ""
        save(draw(figures[name], step, width_in, note), paths)
    return written


def _slider_step(folder: Path, page: Page, interval: int | None) -> int:
    if interval is None:
        return page.slider.first if page.slider else 0
    if page.slider is None:
        raise InputError(f"{folder}: none of its figures shows one interval; leave out --interval")
    if not 0 <= interval < page.slider.intervals:
        raise InputError(f"{folder}: it has intervals 0 to {page.slider.intervals - 1}, not {interval}")
    return interval // page.slider.size
