"""The content of a report, and its rendering as one HTML file."""

import base64
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files
from typing import Literal

import jinja2
import numpy as np

from online.arrays import Bools, Floats
from sim.report.figure import Figure, to_json
from sim.report.time_steps import TimeSteps

Rating = Literal["good", "bad", "plain"]


@dataclass(frozen=True)
class Card:
    """One of the questions that a page opens with, and its answer."""

    question: str
    headline: str
    unit: str
    details: Sequence[str]
    verdict: Rating = "plain"


@dataclass(frozen=True)
class PageCell:
    text: str
    verdict: Rating = "plain"
    color: str | None = None
    """The colour of a swatch that matches the row to its series in the figures."""
    link: str | None = None


@dataclass(frozen=True)
class PageTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[PageCell]]
    caption: str = ""

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[str, PageCell | str]], caption: str = "") -> "PageTable":
        """Make a table from one or more rows, each of which maps the columns' headings to its cells."""
        cells = [[PageCell(cell) if isinstance(cell, str) else cell for cell in row.values()] for row in rows]
        return cls(title, list(rows[0]), cells, caption)


@dataclass(frozen=True)
class PageSection:
    title: str
    figures: Sequence[Figure] = ()
    tables: Sequence[PageTable] = ()
    lead: str = ""
    has_slider: bool = False
    """The slider stands above this section's figures, and stays in view from there on."""

    @property
    def shown(self) -> list[Figure]:
        return [figure for figure in self.figures if not figure.blank]

    @property
    def opening(self) -> str:
        """The lead, followed by a sentence for each figure that is left out because it has no data."""
        absent = dict.fromkeys(f"{figure.empty}." for figure in self.figures if figure.blank)
        return " ".join([self.lead, *absent]).strip()


@dataclass(frozen=True)
class Slider:
    """The control that chooses a time step. Each sequence has one entry for each step."""

    labels: Sequence[str]
    readouts: Sequence[str]
    activity: Sequence[float]
    """EVs assigned per interval, which are drawn as bars behind the slider."""
    alarms: Sequence[bool]
    """Whether a grid limit was broken."""
    first: int
    """The step at which the page opens."""
    intervals: int
    size: int
    """How many intervals a step covers."""

    @classmethod
    def over(cls, steps: TimeSteps, readouts: Sequence[str], activity: Floats, alarms: Bools) -> "Slider":
        """Make a slider that opens at the busiest step that breaks a limit, or else at the busiest of all."""
        labels, first = [steps.label(step) for step in range(len(steps))], int(np.lexsort((activity, alarms))[-1])
        return cls(
            labels, readouts, activity.tolist(), alarms.tolist(), first, steps.intervals, steps.intervals_per_step
        )


@dataclass(frozen=True)
class Page:
    kind: str
    title: str
    description: str
    facts: Sequence[tuple[str, str]]
    answers: Sequence[Card]
    sections: Sequence[PageSection]
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    slider: Slider | None = None

    def figures(self) -> Iterator[Figure]:
        return (figure for section in self.sections for figure in section.shown)


def render(page: Page) -> str:
    """Return the page's HTML. Its content security policy allows only its own script, and no fetches."""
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
