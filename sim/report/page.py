"""What a report says, and the one HTML file that says it."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Literal

import jinja2

from sim.report.figure import Figure, to_json

Verdict = Literal["good", "fair", "bad", "plain"]


@dataclass(frozen=True)
class Answer:
    question: str
    headline: str
    unit: str
    details: Sequence[str]
    verdict: Verdict = "plain"


@dataclass(frozen=True)
class Cell:
    text: str
    verdict: Verdict = "plain"
    color: str | None = None
    """Of a swatch that ties the row to the figures."""
    link: str | None = None


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    figures: Sequence[Figure] = ()
    tables: Sequence[Table] = ()
    lead: str = ""


@dataclass(frozen=True)
class Slider:
    """One entry a step in each field."""

    labels: Sequence[str]
    readouts: Sequence[str]
    activity: Sequence[float]
    alarms: Sequence[bool]
    first: int
    """Where it stands when the page opens."""


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    description: str
    facts: Sequence[tuple[str, str]]
    answers: Sequence[Answer]
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    slider: Slider | None = None

    def figures(self) -> Iterator[Figure]:
        return (figure for section in self.sections for figure in section.figures)


def render(page: Page) -> str:
    """The content security policy lets the page run its own script and nothing else, and fetch nothing."""
    style, script = _asset("page.css"), "\n".join(map(_asset, ("scales.js", "marks.js", "chart.js", "page.js")))
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    html = environment.from_string(_asset("page.html")).render(
        page=page,
        data=to_json({"slider": page.slider, "figures": {figure.name: figure for figure in page.figures()}}),
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=version("gridswap"),
    )
    return html.encode(errors="replace").decode()  # a folder's name may not be valid Unicode


def _asset(name: str) -> str:
    return files("sim.report").joinpath("assets", name).read_text(encoding="utf-8")
