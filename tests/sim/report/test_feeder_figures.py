"""What the pages say of an OpenDSS feeder, against the village's arithmetic."""

import shutil
from math import sqrt
from xml.etree import ElementTree

import numpy as np
import pytest

from sim.report import read_page, write_report
from sim.report.export import export_figures
from tests import small, wheels
from tests.sim.report import village


def figures(folder):
    return {figure.name: figure for figure in read_page(folder).figures()}


def layer(figure, label):
    return next(each for each in figure.layers if each.label == label)


def voltages(figure, step):
    network = next(each for each in figure.layers if each.tips).at(step)
    return dict(zip(network.tips, network.value, strict=True))


def grid_answer(folder):
    return next(card for card in read_page(folder).answers if card.question == "Did the grid hold?")


def test_the_low_phase_is_shown_where_it_is_low(made):
    drawn = figures(made("village"))
    load_mw = layer(drawn["load"], "b").y
    assert load_mw.max() == pytest.approx(0.04)
    farm_pu = [(1 + sqrt(1 - 80 * (mw + 0.002) / 7.2**2)) / 2 for mw in load_mw]
    assert layer(drawn["voltage"], "Phase 3, lowest").y == pytest.approx(farm_pu, abs=2e-4)
    for label in ("Phase 1, lowest", "Phase 2, lowest", "Phase 3, highest"):
        assert layer(drawn["voltage"], label).y == pytest.approx(1, abs=1e-4)

    step, trunk = int(load_mw.argmax()), {"Bus grid": 1, "Bus cross": 1, "Bus end, a": 1}
    expected = {
        "phase-1": trunk | {f"Bus {village.MARKUP}": 1},
        "phase-2": {"Bus grid": 1, "Bus cross, c": 1, "Bus end, a": 1},
        "phase-3": trunk | {"Buses farm and house, b": farm_pu[step]},
    }
    for name, values in expected.items():
        assert voltages(drawn[name], step) == pytest.approx(values, abs=2e-4)
    lowest, stations = layer(drawn["feeder"], "Lowest").at(step), layer(drawn["feeder"], "Station")
    assert lowest.text == ["0.983, phase 3"]
    assert (*lowest.x, *lowest.y) == (stations.x[1], stations.y[1])
    assert drawn["feeder"].to_scale
    assert grid_answer(made("village")).headline == "Yes"


def test_a_bus_shows_a_high_phase_only_if_that_alone_is_past_its_limit(made, tmp_path):
    folder = shutil.copytree(made("village"), tmp_path / "run")

    def change(event):
        event["voltage_pu"][:9] = [0.99, 1.04, 1, 0.99, 1.06, 1, 0.94, 1.06, 1]

    small.edit_log(folder, "interval", change)
    figure = figures(folder)["feeder"]
    assert [voltages(figure, 0)[bus] for bus in ("Bus grid", "Bus cross, c", "Bus end, a")] == [0.99, 1.06, 0.94]
    assert {"Below 0.95", "Above 1.05"} <= {each.label for each in figure.layers}


def test_an_interval_with_no_power_flow_has_no_lowest_voltage(made, tmp_path):
    folder = shutil.copytree(made("village"), tmp_path / "run")
    small.edit_log(folder, "interval", lambda event: event.update(voltage_pu=[None] * len(event["voltage_pu"])))
    drawn = figures(folder)
    assert layer(drawn["phase-3"], "Lowest").at(0).text == []
    assert np.isnan(layer(drawn["voltage"], "Phase 3, lowest").y).tolist() == [True, False, False]
    assert export_figures(folder, tmp_path, ["svg"], only=["feeder"], interval=0)


def test_a_feeder_that_breaks_its_limits_alone_is_neither_sound_nor_the_stations_fault(made):
    folder = made("weak-village")
    card, page = grid_answer(folder), read_page(folder)
    assert (card.headline, card.unit, card.verdict) == ("No", "even without EVs", "plain")
    assert card.details[0] == "With no EV at all, the feeder breaks its limits in 1 of 3 intervals."
    (warning,) = page.warnings
    assert warning.startswith("With no EV at all, the feeder first breaks a limit in interval 1: node house.")
    assert layer(figures(folder)["voltage"], "Broken with no EV").x.tolist() == [1]
    assert layer(figures(folder)["phase-3"], "Below 0.995")
    assert not any(page.slider.alarms)
    assert "Within every limit" not in write_report(folder).read_text()


@pytest.mark.slow
def test_stations_that_go_beyond_their_allowance_are_blamed(tmp_path):
    folder = village.run(tmp_path, scheduler__method="nearest", **village.WEAK)
    card = grid_answer(folder)
    assert (card.headline, card.unit, card.verdict) == ("No", "", "bad")
    assert card.details[0] == "Voltage limits were broken in 2 of 3 intervals."
    assert card.details[-1].startswith("With no EV at all, the feeder breaks its limits in 1 of 3 intervals.")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["comparison-of-villages", "sweep-of-villages"])
def test_a_study_counts_the_runs_whose_feeder_breaks_its_limits_alone(made, name):
    card = grid_answer(made(name))
    assert (card.headline, card.unit) == ("No", "even without EVs")
    assert card.details[0] == "With no EV at all, the feeder breaks its limits in 1 of 2 runs."


@pytest.mark.slow
def test_a_comparison_says_when_the_feeder_breaks_a_limit(made, tmp_path):
    page = read_page(folder := made("comparison-of-villages"))
    assert page.slider.readouts == ["Every run is within limits", "The feeder breaks a limit with no EV"]
    table = page.sections[0].tables[0]
    assert [row[table.header.index("Grid")].text for row in table.rows] == ["held", "broken without EVs"]
    assert export_figures(folder, tmp_path, ["svg"], only=["feeder-1"], interval=1)  # after the first run's end


def test_an_exported_phase_names_itself_and_its_lowest_voltage(made, tmp_path):
    (path,) = export_figures(made("village"), tmp_path, ["svg"], only=["phase-3"], interval=1)
    assert {"Phase 3: voltage (p.u.)", "0.983"} <= set(ElementTree.parse(path).getroot().itertext())


@pytest.mark.slow
def test_a_day_on_9500_nodes_keeps_every_interval_in_under_5_mb(tmp_path):
    feeder = wheels.opendss_cases() / "ieee9500_dss/Master-unbal-initial-config.dss"
    station = {"id": "a", "bus": "m1026706", "x_km": 0, "y_km": 0}
    settings = {"grid__feeder": str(feeder), "time__intervals": 96, "scheduler__method": "nearest"}
    folder = small.run(tmp_path, demand__per_hour=0, stations=[station], **settings)
    assert write_report(folder).stat().st_size < 5e6
    drawn = figures(folder)
    lowest = [min(voltages(drawn["feeder"], step).values()) for step in range(96)]
    assert lowest == pytest.approx(small.column(folder, "intervals", "min_voltage_pu", float), abs=1e-4)
