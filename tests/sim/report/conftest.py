"""Folders of real runs in the small town, each made once, when a test first asks for it."""

import functools
import json
import random

import numpy as np
import pytest

from online.operator.session import Schedule
from scenarios.reading.source import Source
from sim import runs
from sim.studies.compare import compare
from sim.studies.sweep import sweep
from tests import small
from tests.sim.report import village

MARKUP = "</script><img src=x onerror=alert(1)>"
FORMULA = "=1+1 $\\nope{$ & <b>"
CROWD = [(minute, 9, 0, 0.2) for minute in range(1, 31)]
"""Thirty EVs next to `b`, whose line carries 23 batteries."""


class Chatty:
    """A plug-in with notes of its own, in shapes that no built-in method has."""

    async def schedule(self, session):
        for heat in (3.0, float("inf"), 1.0):
            session.count_round()
            price = np.arange(len(session.batch.stock)) / heat
            session.note({"<b>heat</b>": heat, "price": price, "table": np.eye(2), "residual": None})
        return Schedule(session.batch.first_choice.copy())


_CHATTY = f"{__name__}:Chatty"


def _named(folder):
    stations = [
        {"id": MARKUP, "bus": 2, "x_km": 0, "y_km": 0, "batteries": 40},
        {"id": FORMULA, "bus": 3, "x_km": 10, "y_km": 0, "batteries": 40},
    ]
    return small.run(folder, CROWD, stations=stations, description=MARKUP, network__loss=0.2)


def _forest(folder):
    """600 buses in three trees, and 100 stations."""
    draw = random.Random(1)
    places = [(draw.randrange(3, 600), draw.uniform(0, 20), draw.uniform(0, 12)) for _ in range(100)]
    stations = [{"id": f"s{j}", "bus": bus, "x_km": x, "y_km": y} for j, (bus, x, y) in enumerate(places)]
    trace = [(n / 10, draw.uniform(0, 20), draw.uniform(0, 12), 0.5) for n in range(200)]
    path = small.write(folder, trace, stations=stations, scheduler__method=_CHATTY, time__intervals=3)
    lines = [f"{max(bus - 3 * draw.randint(1, 6), bus % 3)},{bus},0.15,0.1" for bus in range(3, 600)]
    (folder / "grid/feeder.toml").write_text("base_kv = 10\nsubstations = [{bus = 0}, {bus = 1}, {bus = 2}]\n")
    (folder / "grid/lines.csv").write_text("\n".join(["from_bus,to_bus,r_ohm,x_ohm", *lines]))
    (folder / "grid/loads.csv").write_text("\n".join(["bus,load_mw", *(f"{bus},0.004" for bus in range(3, 600))]))
    runs.run(small.load(Source.read(path)), folder / "out")
    return folder / "out"


def _cut_short(folder, lines):
    out = small.run(folder, CROWD)
    whole = (out / "events.jsonl").read_text().splitlines(keepends=True)
    (out / "events.jsonl").write_text("".join(whole[: lines(whole)]) + '{"event": "dec')
    (out / "summary.json").unlink()
    return out


def _after_two_intervals(lines):
    return [n for n, line in enumerate(lines, 1) if json.loads(line)["event"] == "interval"][1]


def _comparison(folder, methods=("dual", "nearest"), **settings):
    source = Source.read(small.write(folder, CROWD, stations__batteries=40, **settings))
    compare(source, {"scheduler.method": methods}, folder / "out")
    return folder / "out"


def _sweep(folder, vary, **settings):
    source = Source.read(small.write(folder, CROWD[:4], scheduler__method="nearest", **settings))
    sweep(source, vary, folder / "out", seeds=2, jobs=1)
    return folder / "out"


def _chain(folder, count):
    """A row of stations with no grid, each with its own connection, and an EV at every other one."""
    stations = [{"id": f"s{j}", "x_km": j, "y_km": 0, "connection_kw": 5 + j} for j in range(count)]
    trace = [(j / count, j, 0, 0.5) for j in range(0, count, 2)]
    return small.run(folder, trace, stations=stations, has_grid=False, **BILLED, **_NEAREST)


BILLED = {
    "prices": {"2026-01-05 00:00": 0.2, "2026-01-05 00:30": -0.4, "2026-01-05 01:15": 0.2},
    **{"tariff__demand_per_kw": 3.1, "time__intervals": 6, "fleet__time_cost_per_h": 15},
}
_NEAREST = {"scheduler__method": "nearest"}
_ONE = [{"id": "only", "bus": 2, "x_km": 0, "y_km": 0}]
MAKERS = {
    "named": _named,
    "nearest": lambda folder: small.run(folder, CROWD, stations__batteries=28, **_NEAREST),
    "no-requests": lambda folder: small.run(folder, demand__per_hour=0, time__intervals=3),
    "nobody-served": lambda folder: small.run(folder, CROWD[:3], stations__batteries=0),
    "one-of-each": lambda folder: small.run(folder, [(0, 0, 0, 0.5)], stations=_ONE, time__intervals=1),
    "collapse": lambda folder: small.run(
        folder, CROWD[:8], stations__batteries=8, fleet__charge_kw=200, fleet__battery_kwh=100, **_NEAREST
    ),
    "months": lambda folder: small.run(
        folder, [(1, 1, 0, 0.5), (100 * 1440, 9, 0, 0.5)], time__zone="Europe/Berlin"
    ),
    "planned": lambda folder: small.run(folder, CROWD[:3], scheduler__charging="planned", scheduler__horizon=3),
    "at-once": lambda folder: small.run(
        folder, CROWD, stations__batteries=40, scheduler__answer="at_once", fleet__time_cost_per_h=15
    ),
    "plug-in": lambda folder: small.run(folder, CROWD[:3], scheduler__method=_CHATTY),
    "forest": _forest,
    "cut-short": lambda folder: _cut_short(folder, _after_two_intervals),
    "barely-begun": lambda folder: _cut_short(folder, lambda lines: 1),
    "billed": lambda folder: small.run(folder, CROWD[:3], stations__connection_kw=20, **BILLED),
    "travel-only": lambda folder: small.run(folder, CROWD[:3], has_grid=False, scheduler__answer="at_once"),
    "chain": lambda folder: _chain(folder, 14),
    "odd-currency": lambda folder: small.run(folder, CROWD[:3], tariff={"energy": 0.1, "currency": "$\\x{<b>$"}),
    "village": village.run,
    "weak-village": lambda folder: village.run(folder, places=None, meshed=True, **village.WEAK),
    "comparison-of-villages": village.comparison,
    "sweep-of-villages": village.swept,
    "comparison": _comparison,
    "comparison-of-bills": lambda folder: _comparison(folder, ("dual", "greedy"), has_grid=False, **BILLED),
    "sweep-of-bills": lambda folder: _sweep(folder, {"tariff.demand_per_kw": [0, 31]}, has_grid=False, **BILLED),
    "comparison-of-answers": lambda folder: _comparison(folder, ("dual", "greedy"), fleet__time_cost_per_h=15),
    "sweep": lambda folder: _sweep(folder, {"fleet.speed_kmh": [20, 60], "stations.bays": [1, 4]}),
    "sweep-of-names": lambda folder: _sweep(folder, {"description": [MARKUP, FORMULA]}),
}
_BILLS = ("comparison-of-bills", "sweep-of-bills")
_SLOW = (*_BILLS, "comparison-of-villages", "sweep-of-villages")
STUDIES_OF_BILLS = [pytest.param(name, marks=pytest.mark.slow) for name in _BILLS]


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    """From a key of `MAKERS` to its folder. A test that changes a folder copies it first."""
    return functools.cache(lambda name: MAKERS[name](tmp_path_factory.mktemp(name)))


@pytest.fixture(params=[pytest.param(name, marks=[pytest.mark.slow] * (name in _SLOW)) for name in MAKERS])
def any_folder(request, made):
    return made(request.param)


@pytest.fixture
def names():
    return [MARKUP, FORMULA]
