"""One self-contained page for a folder of results, and its figures as files for papers."""

import json
from pathlib import Path

from sim.records.sheet import replacing
from sim.report.answers import run_answers
from sim.report.page import Page, render


def write_report(folder: Path) -> Path:
    """Write `report.html` in the folder of a run, a comparison or a sweep, and return its path."""
    path, summary = folder / "report.html", folder / "summary.json"
    answers = run_answers(json.loads(summary.read_text())) if (folder / "events.jsonl").exists() else []
    with replacing(path) as file:
        file.write(render(Page("Run", folder.resolve().name, "", [], answers, [])))
    return path
