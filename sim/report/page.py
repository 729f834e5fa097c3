"""What a report says, and the one HTML file that says it."""

import base64
import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Literal

import jinja2
import numpy as np

from online.arrays import Bools, Floats
from sim.report.figure import Figure, to_json
from sim.report.steps import Steps

Verdict = Literal["good", "bad", "plain"]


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
    has_slider: bool = False
    """The slider stands above this section's figures, and stays in view from there on."""

    @property
    def shown(self) -> list[Figure]:
        return [figure for figure in self.figures if not figure.blank]

    @property
    def opening(self) -> str:
        """A figure with no data takes a sentence here, and no room below."""
        absent = dict.fromkeys(f"{figure.empty}." for figure in self.figures if figure.blank)
        return " ".join([self.lead, *absent]).strip()


@dataclass(frozen=True)
class Slider:
    """Each sequence has an entry a step."""

    labels: Sequence[str]
    readouts: Sequence[str]
    activity: Sequence[float]
    alarms: Sequence[bool]
    first: int
    """Where it stands when the page opens."""
    intervals: int
    size: int
    """Intervals a step."""

    @classmethod
    def over(cls, steps: Steps, readouts: Sequence[str], activity: Floats, alarms: Bools) -> "Slider":
        """It opens where there is most to see: at the busiest step, of those that break a limit if any do."""
        labels, first = [steps.label(step) for step in range(len(steps))], int(np.lexsort((activity, alarms))[-1])
        return cls(labels, readouts, activity.tolist(), alarms.tolist(), first, steps.intervals, steps.size)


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
        return (figure for section in self.sections for figure in section.shown)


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
