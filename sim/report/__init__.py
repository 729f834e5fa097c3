"""One self-contained page for a folder of results, and its figures as files for papers."""

from pathlib import Path

from sim.records.sheet import replacing
from sim.report.page import Page, render
from sim.report.run import run_page


def write_report(folder: Path) -> Path:
    """Write `report.html` in the folder of a run, a comparison or a sweep, and return its path."""
    path = folder / "report.html"
    page = run_page(folder) if (folder / "events.jsonl").exists() else Page("", "", "", [], [], [])
    with replacing(path) as file:
        file.write(render(page))
    return path
