"""Every command on an OpenDSS feeder, from end to end."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import trio
from typer.testing import CliRunner

from gridswap._cli import app
from online.errors import InputError
from online.operator.methods import BUILT_IN
from scenarios.reading.feeders import read_feeder
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.audit import audit
from sim.bound import lower_bound
from sim.replay import replay
from tests import small, small_opendss, wheels
from tests.online.service.rig import PATIENCE_S
from tests.sim.audit.test_unbalanced import RESISTOR
from tests.test_layers import ROOT, ask_for_a_swap

slow = pytest.mark.slow
TARIFF = {"energy": 0.2, "demand_per_kw": 12}
WITHOUT_OPENDSS = "import sys; sys.modules['dss'] = None; from gridswap._cli import main; main()"


def gridswap(*words):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in words else result.output


def test_powerflow_gives_every_node_and_the_limits_that_are_broken(tmp_path):
    """At half its size the load is 1/3 MW on one phase, which is 100 ohm behind the line's 20."""
    impedance = f"New Load.one bus1=end.2 phases=1 kV={10 / 3**0.5} kW={2000 / 3} pf=1 model=2\nSet Volt"
    (tmp_path / "one.dss").write_text(RESISTOR.replace("Set Volt", impedance))
    found = gridswap("powerflow", tmp_path / "one.dss", "--load-scale=0.5", "--json")
    nodes = {f"{bus}.{phase}": 1 for bus in ("source", "end") for phase in "123"} | {"end.2": 100 / 120}
    assert found.pop("voltage_pu") == pytest.approx(nodes, abs=1e-5)
    assert [text.split()[:2] for text in found.pop("breaches")] == [["node", "end.2"], ["Line.only", "carries"]]
    assert found.pop("judged_voltage_pu") == {}
    assert (found.pop("min_voltage_bus"), found.pop("min_voltage_node")) == ("end", "end.2")
    figures = {"buses": 2, "load_mw": 1 / 3, "loss_mw": 100 / 3 / 120**2 * 20, "min_voltage_pu": 100 / 120}
    assert found == pytest.approx(figures, rel=1e-4)


def test_powerflow_scales_pv_and_judges_a_delta_system_line_to_line(tmp_path):
    master = small_opendss.write_feeder(tmp_path)
    day, night = (gridswap("powerflow", master, f"--pv-scale={scale}", "--json") for scale in (1, 0))
    assert night["loss_mw"] > 1.2 * day["loss_mw"]
    assert list(day["judged_voltage_pu"]) == ["mill.1.2", "mill.2.3", "mill.3.1"]
    with pytest.raises(InputError, match=r"no power flow .* lower --load-scale"):
        gridswap("powerflow", master, "--load-scale=1000")


@pytest.mark.parametrize("suffix", ["csv", "geojson", pytest.param("xlsx", marks=slow)])
def test_a_station_file_keeps_each_bus_as_it_is_written(tmp_path, suffix):
    def stations(*buses):
        rows = [{"id": f"s{n}", "bus": bus, "lat": 52 + n / 100, "lon": 5.1} for n, bus in enumerate(buses)]
        table, path = [list(rows[0]), *(list(row.values()) for row in rows)], tmp_path / f"stations.{suffix}"
        if suffix == "xlsx":
            book = pytest.importorskip("openpyxl").Workbook()
            for row in table:
                book.active.append(row)
            book.save(path)
        elif suffix == "csv":
            path.write_text("".join(",".join(map(str, row)) + "\n" for row in table))
        else:
            points = [{"type": "Point", "coordinates": [row.pop("lon"), row.pop("lat")]} for row in rows]
            features = [
                {"type": "Feature", "geometry": point, "properties": row}
                for point, row in zip(points, rows, strict=True)
            ]
            path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return small_opendss.scenario(tmp_path, trace=None, stations=path.name, demand__count=1).stations

    buses = [671.1, "671.1.2", "671.1.2.3", "FARM.3", 671]
    assert [station.bus for station in stations(*buses)] == list(map(str, buses))
    with pytest.raises(InputError, match=r"bus 671\.10 must name up to three of that bus's phases"):
        stations("671.10")


def test_the_point_in_a_bus_is_no_decimal_mark(tmp_path):
    (tmp_path / "stations.csv").write_text("id;bus;x_km;y_km\na;671.1;1,250;0\n")
    (station,) = small_opendss.scenario(tmp_path, stations="stations.csv").stations
    assert (station.bus, station.x_km) == ("671.1", 1.25)


def test_a_bus_with_a_phase_needs_quotes_in_a_scenario_and_none_in_a_command(tmp_path):
    town = small_opendss.write(tmp_path, stations__b__bus=671.1)
    with pytest.raises(InputError, match=r'stations\.2\.bus: write it in quotes, as "671\.1"'):
        gridswap("check", town)
    assert gridswap("check", town, "--set=stations.b.bus=671.1", "--json")["buses"] == 7
    with pytest.raises(InputError, match=r"bus 671\.10 must name"):
        gridswap("check", town, "--set=stations.b.bus=671.10")


@slow
@pytest.mark.parametrize("charging", ["immediate", "planned"])
@pytest.mark.parametrize("answer", ["interval", "at_once"])
@pytest.mark.parametrize("method", BUILT_IN)
def test_every_method_serves_and_all_but_nearest_keep_the_limits(tmp_path, method, answer, charging):
    out = small_opendss.run(tmp_path, scheduler={"method": method, "answer": answer, "charging": charging})
    summary = small.summary(out)
    assert audit(out).violations == ()
    assert (summary["served"] >= 9, summary["first_failure"]) == (True, None)
    assert (summary["voltage_violations"] > 0) == (method == "nearest")


@pytest.mark.parametrize(
    "scheduler",
    [{"method": "greedy"}, *(pytest.param(each, marks=slow) for each in ({}, {"charging": "planned"}))],
)
def test_a_moved_run_is_replayed_and_resumed_with_its_original_files_gone(tmp_path, scheduler):
    moved = small_opendss.run(tmp_path / "town", scheduler=scheduler, network__loss=0.2).rename(tmp_path / "moved")
    shutil.rmtree(tmp_path / "town")
    recorded, log = small.results(moved), moved / "events.jsonl"
    assert replay(moved, tmp_path / "again").divergence is None
    assert small.results(tmp_path / "again") == recorded
    for name in recorded:
        (moved / name).unlink()
    os.truncate(log, log.stat().st_size * 2 // 3)
    runs.resume(moved)
    assert small.results(moved) == recorded
    assert audit(moved).violations == ()


@slow
@pytest.mark.parametrize("method", ["dual", "relaxed", "benders"])
def test_solve_certifies_only_swaps_that_the_feeder_does_not_price(tmp_path, method):
    town = small_opendss.write(tmp_path, small_opendss.TRACE[:9], scheduler__method=method)
    priced, billed = (gridswap("solve", town, *more, "--json") for more in ([], ["--set=tariff.energy=0.2"]))
    assert (priced["gap_bound"], priced["breaches"], priced["served"] > 0) == (None, [], True)
    # Each station has a battery for every EV that is nearest to it, and eight of those are 1 km away.
    assert 0 <= billed["travel_cost"] - 0.5 * 8 <= billed["gap_bound"] + 1e-9


@slow
def test_compare_says_why_it_has_no_bound_and_no_excess(tmp_path):
    options = ["--methods=relaxed,nearest", "--out", tmp_path / "out", "--no-report", "--json"]
    found = gridswap("compare", small_opendss.write(tmp_path), *options)
    assert found["lower_bound"]["net_cost"] is None
    assert "OpenDSS feeder has no proven lower bound" in found["lower_bound"]["why_not"]
    for summary in (run["summary"] for run in found["runs"]):
        assert summary["gap_bound"] is summary["excess"] is summary["certified_excess"] is None
        assert "there is no excess" in summary["notes"][-1]


@slow
def test_under_a_tariff_the_bound_is_that_with_no_feeder_and_says_so(tmp_path):
    town, out = small_opendss.write(tmp_path, tariff=TARIFF), tmp_path / "out"
    shown = gridswap("compare", town, "--methods=dual,dual+planned", "--out", out, "--no-report")
    assert "it leaves out the limits of the OpenDSS feeder" in shown
    found = json.loads((out / "compare.json").read_text())
    summaries, bound = [run["summary"] for run in found["runs"]], found["lower_bound"]["net_cost"]
    assert bound <= min(summary["net_cost"] for summary in summaries)
    served = min(summary["served"] for summary in summaries)
    without = lower_bound(load(Source.read(town).override({"grid": None})), served=served, intervals=3)
    assert (without.net_cost, without.leaves_out_feeder) == (pytest.approx(bound), False)


@slow
def test_a_sweep_gives_the_same_rows_with_two_workers_as_with_one(tmp_path):
    town = small_opendss.write(tmp_path, scheduler__method="greedy")
    options = ["--vary=stations.b.bus=671.2,671", "--seeds=2", "--no-report", "--json"]
    one, two = (gridswap("sweep", town, f"--jobs={n}", "--out", tmp_path / str(n), *options) for n in (1, 2))
    assert (one["failed"], one["rows"]) == (0, two["rows"])
    assert len({row["net_cost"] for row in one["rows"]}) == 2


@slow
def test_a_sized_scenario_runs_as_it_is(tmp_path):
    town = small_opendss.write(tmp_path / "town", [(0, 1, 0, 0.9), (9, 9, 0, 0.9)], scheduler__method="greedy")
    gridswap(
        "size", town, "--served=0.9", "--p95-wait-min=30", "--seeds=2", "--jobs=1", "--out", tmp_path / "sized"
    )
    shutil.rmtree(tmp_path / "town")
    assert runs.run(load(Source.read(tmp_path / "sized/scenario.toml")), tmp_path / "out")["service_rate"] >= 0.9
    assert audit(tmp_path / "out").violations == ()


@slow
@pytest.mark.parametrize("answer", ["interval", "at_once"])
def test_a_live_run_is_audited_and_replayed(tmp_path, answer):
    town = small_opendss.write(tmp_path, scheduler__answer=answer, time__intervals=4, fleet__charge_kw=40)
    assert gridswap("live", town, "--speed=150", "--out", tmp_path / "out", "--json")["served"] > 0
    report = audit(tmp_path / "out")
    assert (report.violations, report.power_flows) == ((), 4)
    assert replay(tmp_path / "out", tmp_path / "again").divergence is None


def start(*words, code=WITHOUT_OPENDSS):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", code, *words], cwd=ROOT, text=True, **pipes)


@slow
def test_only_the_utility_needs_opendss_and_the_feeder(tmp_path):
    names = {
        "stations": [
            s | {"id": id_} for s, id_ in zip(small_opendss.TOWN["stations"], ("west", "east"), strict=False)
        ]
    }
    ours, theirs = (small_opendss.write(tmp_path / who, **names, fleet__charge_kw=10) for who in ("us", "them"))
    shutil.rmtree(tmp_path / "us/model")
    with start("serve", ours, "--port=0", "--speed=20", f"--journal={tmp_path / 'j'}", "--until-eof") as server:
        url = f"--url={server.stdout.readline().strip()}"
        with start("utility", theirs, url, "--until-eof", code=WITHOUT_OPENDSS.split("; ", 2)[2]) as utility:
            assert utility.stdout.readline() == "ready\n"
            assert trio.run(ask_for_a_swap, url.removeprefix("--url="))["station"] == "west"
            with start("fleet", ours, url, "--until-eof") as fleet:
                assert fleet.stdout.readline() == "ready\n"
                for process in (fleet, utility, server):
                    errors = process.communicate(timeout=PATIENCE_S)[1]
                    assert process.returncode == 0, errors


@slow
@pytest.mark.parametrize("command", ["powerflow", "check", "solve", "utility", "audit"])
def test_without_the_extra_the_message_says_what_to_install(tmp_path, command):
    out = small_opendss.run(tmp_path, scheduler__method="nearest")
    given = {"powerflow": tmp_path / "model/Master.dss", "audit": out}
    with start(command, given.get(command, tmp_path / "town.toml")) as process:
        errors = process.communicate(timeout=PATIENCE_S)[1]
    assert (process.returncode, errors.count("\n")) == (2, 1)
    assert "pip install 'gridswap[opendss]'" in errors


@slow
@pytest.mark.parametrize(
    "master",
    [
        "ieee13_dss/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "ieee123_dss/IEEE123Master.dss",
        "smartds_small/opendss/Master.dss",
    ],
)
def test_a_run_on_a_published_feeder_meets_a_limit_and_is_audited_and_replayed(tmp_path, master):
    path = wheels.opendss_cases() / master
    buses = [bus for bus in read_feeder(path).buses if len(bus.phases) == 3 and bus.neutral == 0]
    places = (buses[len(buses) // 2].id, f"{buses[-1].id}.2", f"{buses[-2].id}.1.3")
    stations = [s | {"bus": bus} for s, bus in zip(small_opendss.TOWN["stations"], places, strict=True)]
    settings = {"grid__feeder": str(path), "scheduler__answer": "at_once", "fleet__charge_kw": 1000}
    out = small_opendss.run(tmp_path, stations=stations, **settings)
    report, summary = audit(out), small.summary(out)
    assert (report.violations, report.power_flows, summary["first_failure"]) == ((), 3, None)
    assert summary["curtailed_intervals"] > 0
    assert replay(out, tmp_path / "again").divergence is None
