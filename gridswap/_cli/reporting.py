"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from gridswap._cli import terminal
from gridswap._cli.options import Json
from online.errors import InputError

app = typer.Typer()


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run or a study.")],
    figures: Annotated[
        str | None, typer.Option(metavar="svg,png", help="Also save the figures, in these formats.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR2", help="Where the figures go. Default: DIR/figures.")
    ] = None,
    only: Annotated[str | None, typer.Option(metavar="NAME,NAME", help="Save only these figures.")] = None,
    interval: Annotated[
        int | None, typer.Option(help="For the figures that follow the slider. Default: where the page opens.")
    ] = None,
    width: Annotated[float | None, typer.Option(help="Of each figure, in inches. Default: 5.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace figures that are already there.")] = False,
    as_json: Json = False,
) -> None:
    """Write report.html again, and save its figures for a paper."""
    from sim.report import write_report

    files, out_given, out = [], out is not None, out or folder / "figures"
    if figures is not None:
        from sim.report.export import export_figures
        from sim.report.matplotlib_renderer import WIDTH_IN

        names, width_in = _split_commas(only) if only else [], WIDTH_IN if width is None else width
        formats = _split_commas(figures.lower())
        files = export_figures(folder, out, formats, only=names, interval=interval, width_in=width_in, force=force)
    elif out_given or (only, interval, width) != (None, None, None):
        raise InputError("--out, --only, --interval and --width are for figures; add --figures svg,png")
    path = write_report(folder)
    lines = [("Report", str(path)), *([("Figures", f"{len(files)} in {out}")] if files else [])]
    terminal.show({"report": str(path), "figures": [str(file) for file in files]}, as_json, lines)


def _split_commas(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]
