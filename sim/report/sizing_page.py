"""The page of a sizing: the design and its confirmation, or why there is none, and all that was tried."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from scenarios.reading.source import Source
from sim.report.formatting import count, money, number, percent
from sim.report.page import Card, Page, PageCell, PageSection, PageTable
from sim.report.sizing_figures import capital_by_station, cost_against_service
from sim.sizing.design import PARTS
from sim.sizing.folder import VERDICTS, read_sizing

_MISSES = {"served": "serves too few", "wait": "waits too long", "stock": "runs its stock down"}
_HEADLINES = {"unreachable": "No", "unconfirmed": "Not confirmed", "failed": "Unknown", "unfinished": "Unknown"}
_minutes = partial(number, decimals=1)


def sizing_page(folder: Path) -> Page:
    sizing = read_sizing(folder)
    target, sections, warnings = sizing["target"], [], []
    facts = [
        ("Target", f"{100 * target['served']:g}% served, 95% within {target['p95_wait_min']:g} min"),
        ("Demand", f"repeats every {sizing['period_h']:g} h"),
        ("Runs", f"{sizing['runs']:,}"),
    ]
    if sizing["status"] == "confirmed":
        answers = _answers(sizing)
        sections.append(PageSection("The design", [capital_by_station(sizing)], [_stations(sizing)]))
    else:
        verdict = _sentence(VERDICTS[sizing["status"]])
        answers = [Card("Can the target be met?", _HEADLINES[sizing["status"]], "", [verdict], "bad")]
        warnings = [_sentence(cause["text"]) for cause in sizing["causes"]]
    if sizing["tried"]:
        sections.append(PageSection("Cost against service", cost_against_service(sizing), [_tried(sizing)]))
    description = Source.read(folder / "inputs" / "scenario.toml").config().description
    notes = [f"{note}." if "." in note.split()[0] else _sentence(note) for note in sizing["notes"]]
    return Page("Sizing", Path(sizing["scenario"]).stem, description, facts, answers, sections, warnings, notes)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _money(sizing: Mapping[str, Any], value: float) -> str:
    return money(value, sizing["currency"], 0)


def _answers(sizing: Mapping[str, Any]) -> list[Card]:
    found, totals = sizing["confirmation"], [sum(sizing["confirmation"][part]) for part in PARTS]
    parts = (
        f"{count(totals[0], 'battery', 'batteries')}, {count(totals[1], 'charger')} and {count(totals[2], 'bay')}."
    )
    written = f"The stations as written cost {_money(sizing, sizing['capital_cost_as_written'])}."

    def confirmed(question: str, field: str, formatter: Callable[[float], str], unit: str) -> Card:
        values, own = found[field]["values"], formatter(found["as_written"][field])
        least, most = formatter(min(values)), formatter(max(values))
        details = [
            f"{'The same' if least == most else f'From {least} to {most}'} on {len(values)} fresh seeds.",
            f"{own} on {'the trace as recorded' if sizing['redrawn'] else 'its own seed'}.",
        ]
        return Card(question, formatter(found[field]["mean"]), unit, details, "good")

    gain = -100 * found["from_stock"]["mean"]
    balance = f"A run then changes it by {gain:+z.1f}% of the energy swapped."
    return [
        Card("What does it cost?", _money(sizing, sizing["capital_cost"]), "", [parts, written]),
        confirmed("Who is served?", "service_rate", percent, "served"),
        confirmed("How long is the wait?", "p95_wait_min", _minutes, "min, 95th percentile"),
        Card(
            "Can it keep this up?",
            "Yes",
            "",
            ["Stations start with no more stock than the same demand leaves.", balance],
            "good",
        ),
    ]


def _stations(sizing: Mapping[str, Any]) -> PageTable:
    rows = [
        {
            "Station": station["id"],
            **{part.capitalize(): f"{station[part]:,} ({station['as_written'][part]:,})" for part in PARTS},
            "Full at the start": number(station["charged"]),
            "Capital": _money(sizing, station["capital_cost"]),
            "Swaps": number(station["swaps"]),
            "Late": number(station["late"], 1),
            "Peak (kW)": number(station["peak_kw"]),
            **({"Connection (kW)": _connection(station)} if _any_connection(sizing) else {}),
        }
        for station in sizing["stations"]
    ]
    caption = (
        "In brackets is what the scenario had. Swaps are a mean over the confirming runs, and so are the late "
        "ones, which count at the station nearest to the EV. scenario.toml holds this design."
    )
    return PageTable.of("Stations", rows, caption)


def _any_connection(sizing: Mapping[str, Any]) -> bool:
    return any(station["connection_kw"] is not None for station in sizing["stations"])


def _connection(station: Mapping[str, Any]) -> str:
    return "no limit" if station["connection_kw"] is None else number(station["connection_kw"])


def _tried(sizing: Mapping[str, Any]) -> PageTable:
    rows: list[dict[str, PageCell | str]] = []
    for n, attempt in enumerate(sizing["tried"], 1):
        rows.append(
            {
                "Design": f"{n}, {attempt['purpose']}",
                "Capital": _money(sizing, attempt["capital_cost"]),
                **{part.capitalize(): number(sum(attempt[part])) for part in PARTS},
                "Served": percent(attempt["service_rate"]["mean"]),
                "In time": percent(attempt["in_time"]["mean"]),
                "p95 wait (min)": _minutes(attempt["p95_wait_min"]["mean"]),
                "Own seed (min)": _minutes(attempt["as_written"]["p95_wait_min"]),
                "Verdict": _verdict(attempt),
            }
        )
    caption = "Figures are means over the seeds. The scenario's own seed must meet the target by itself too."
    return PageTable.of("Designs that were run", rows, caption)


def _verdict(attempt: Mapping[str, Any]) -> PageCell:
    if attempt["misses"]:
        return PageCell(" and ".join(_MISSES[part] for part in attempt["misses"]), "bad")
    return PageCell("meets the target", "good") if attempt["sure"] else PageCell("too narrow to be sure")
