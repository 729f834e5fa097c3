"""A seed draws a whole scenario: feeder, stations, requests, method and faults. All of it is generated.

The first intervals are stormy, with any number of faults at once. Then the links heal, to perfect or to slow,
and calm intervals follow. EVs that move and clients that are wrong stay so throughout.
"""

import csv
import json
import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil, dist

import tomli_w

from tests import roads
from tests.faults.draw_opendss import put_on_opendss

START = datetime(2026, 3, 2, 6)
METHODS = {"dual": 66, "subgradient": 7, "dual-sync": 5, "admm": 5, "relaxed": 5, "benders": 6, "nearest": 6}
MODES = ("interval", "at_once")
CLIENT_FAULTS = ("move", "random_choice", "false_margin", "false_asked", "false_drive")
CALM_INTERVALS = 4
FIRST_BILLED_SEED = 2_000_000
"""From this seed on, some draw a tariff, connection limits or no grid."""
FIRST_ROAD_SEED = 4_000_000
"""From this seed on, most draw a road map."""
FIRST_OPENDSS_SEED = 5_000_000
"""From this seed on, most that have a grid have an unbalanced one."""
_SIDE_KM = 4
_BASE_KV = 10


@dataclass(frozen=True)
class Drawn:
    document: dict
    tables: dict
    """By file name, a list of rows."""
    feeder: dict | str
    """The settings of a folder of tables, or an OpenDSS script."""
    roads: dict | None = None

    def write(self, folder):
        (folder / "feeder").mkdir(parents=True)
        if isinstance(self.feeder, str):
            (folder / "feeder" / "Master.dss").write_text(self.feeder)
        else:
            (folder / "feeder" / "feeder.toml").write_text(tomli_w.dumps(self.feeder))
        for name, rows in self.tables.items():
            with (folder / name).open("w", newline="") as file:
                writer = csv.DictWriter(file, list(rows[0]))
                writer.writeheader()
                writer.writerows(rows)
        if self.roads:
            (folder / "roads.json").write_text(json.dumps(self.roads))
        (folder / "scenario.toml").write_text(tomli_w.dumps(self.document))
        return folder / "scenario.toml"


class Dice(random.Random):
    def chance(self, share):
        return self.random() < share

    def among(self, *values):
        return self.choice(values)

    def between(self, low, high):
        return round(self.uniform(low, high), 4)

    def point(self):
        return self.between(0, _SIDE_KM), self.between(0, _SIDE_KM)


def draw(seed, mode="interval"):
    """The two modes of a seed have the same town, requests and faults."""
    dice = Dice(seed)
    interval_min, stormy = dice.among(1, 5, 5, 15), dice.randint(2, 4)
    heal_min, intervals = interval_min * (stormy - dice.between(0, 0.9)), stormy + CALM_INTERVALS
    charge_kw = dice.among(10, 20, 50)
    feeder, tables, buses = _feeder(dice, charge_kw / 1000)
    stations = _stations(dice, buses, interval_min)
    tables["requests.csv"] = _requests(dice, stations, interval_min, stormy + 1)
    patient = dice.chance(0.7)
    document = {
        "seed": seed,
        "time": {"interval_min": interval_min, "start": START},
        "grid": {"feeder": "feeder"},
        "stations": stations,
        "fleet": {
            "travel_cost_per_km": dice.among(0.02, 0.02, 0.02, 0.001, 1.0, 0.0),
            "charge_kw": charge_kw,
            "charge_efficiency": dice.among(1.0, 0.9),
            "battery_kwh": charge_kw * interval_min / 60 * dice.among(0.8, 2, 6),
            # The longest trip takes from half an interval to two.
            "speed_kmh": 1.5 * _SIDE_KM * 60 / interval_min / dice.among(0.5, 1, 2),
            "patience_min": interval_min * (intervals + 1 if patient else dice.between(0.3, 3)),
            "detour": dice.among(1.0, 1.0, 1.3),
        },
        "demand": {"trace": "requests.csv"},
        "network": _network(dice),
        "faults": _faults(dice, stations, heal_min),
        "scheduler": _scheduler(dice, interval_min),
    }
    if patient or dice.chance(0.5):
        document["time"]["intervals"] = intervals
    if dice.chance(0.5):
        document["grid"]["profile"], tables["profile.csv"] = "profile.csv", _profile(dice, interval_min, intervals)
    if dice.chance(0.1):
        document["network"]["links"], tables["links.csv"] = "links.csv", _links(dice, heal_min)
    _misbehave(Dice(f"{seed} clients"), document["faults"], tables["requests.csv"])
    _heal_to_slow(Dice(f"{seed} healing"), document)
    if (solvers := Dice(f"{seed} solvers")).chance(0.25):
        document["faults"]["solver_failure"] = solvers.among(0.1, 0.3, 0.5, 0.7, 1.0)
    if seed >= FIRST_BILLED_SEED and (business := Dice(f"{seed} business")).chance(0.4):
        _run_as_a_business(business, document, tables, interval_min * intervals)
    if mode == "at_once":
        _answer_at_once(Dice(f"{seed} at once"), document)
    if seed >= FIRST_OPENDSS_SEED and "grid" in document and (phases := Dice(f"{seed} phases")).chance(0.8):
        feeder = put_on_opendss(phases, document)
        tables = {name: rows for name, rows in tables.items() if not name.startswith("feeder/")}
    if seed >= FIRST_ROAD_SEED and (streets := Dice(f"{seed} roads")).chance(0.6):
        return Drawn(document, tables, feeder, _drive_on_roads(streets, document, tables["requests.csv"]))
    return Drawn(document, tables, feeder)


def _misbehave(dice, faults, requests):
    """These draws and the next three have dice of their own, so that they leave the rest of a seed as it is."""
    if dice.chance(0.4):
        faults |= {key: dice.among(0.0, 0.0, 0.1, 0.4, 1.0 if dice.chance(0.3) else 0.1) for key in CLIENT_FAULTS}
        faults["move_km"] = dice.among(0.02, 0.5, 2.0)
    if dice.chance(0.15):
        for row in requests:
            row["ev"] = f"v{dice.randint(0, len(requests))}" if dice.chance(0.9) else ""


def _heal_to_slow(dice, document):
    if dice.chance(0.25):
        document["faults"]["healed_delay_ms"] = dice.among(20, 200, 400, 1200)
    if dice.chance(0.25):
        document["faults"]["healed_utility_delay_ms"] = dice.among(10, 300, 2500, 10_000, 20_000)
        if dice.chance(0.4):
            document["scheduler"]["deadline_s"] = 600


def _run_as_a_business(dice, document, tables, minutes):
    """Any mix of a tariff, connections that bind and no grid. The run may start off the quarter hour."""
    parts = dice.sample(("tariff", "connections", "no grid"), dice.among(1, 2, 2, 3))
    start = dice.among(START, START + timedelta(minutes=7.5), datetime(2026, 2, 28, 23, 57))
    document["time"]["start"] = start
    for row in (row for rows in tables.values() for row in rows if "time" in row):
        row["time"] = (datetime.fromisoformat(row["time"]) + (start - START)).isoformat(timespec="milliseconds")
    if "tariff" in parts or dice.chance(0.5):
        _tariff(dice, document, tables, minutes)
    for station in document["stations"] if "connections" in parts else ():
        if dice.chance(0.8):
            chargers = dice.among(0, 0.4, 1, 2.5, station["batteries"] / 2, station["batteries"])
            station["connection_kw"] = chargers * document["fleet"]["charge_kw"]
    if "no grid" in parts:
        del document["grid"], document["faults"]["utility_outages"]
        document["faults"].pop("healed_utility_delay_ms", None)


def _tariff(dice, document, tables, minutes):
    """Prices and peaks are sized so that either may matter as much as travel does."""
    stations, start = document["stations"], document["time"]["start"]
    scale = dice.among(0.02, 0.2, 2) / document["fleet"]["battery_kwh"]

    def price():
        return round(scale * dice.among(0, dice.between(-1, 0), dice.between(0, 1), dice.between(0, 1)), 8)

    tariff = document["tariff"] = {"energy": price()}
    if (kind := dice.among("flat", "daily", "dated", "by station")) != "flat":
        first, second, third = sorted(dice.sample(range(1, minutes), 3))
        # Evenly spaced rows are a market's record, in which a long gap is refused.
        third += first == second - first == third - second
        steps = [start + timedelta(minutes=m) for m in (0, first, second, third)]
        # A last row two days on keeps the table from being taken for a record that ends within the run.
        times = [f"{step:%H:%M}" for step in steps] if kind == "daily" else [*steps, start + timedelta(days=2)]
        owners = [{"station": station["id"]} for station in stations] if kind == "by station" else [{}]
        tables["prices.csv"] = [{"time": t, **owner, "price ($/kWh)": price()} for owner in owners for t in times]
        tariff["energy"] = "prices.csv"
    if dice.chance(0.6):
        tariff["demand_per_kw"] = dice.among(0.1, 10, 1000) / document["fleet"]["charge_kw"]
    if dice.chance(0.2):
        dice.choice(stations).update(energy_per_kwh=price(), demand_per_kw=dice.among(0.0, 1.0))


def _drive_on_roads(dice, document, requests):
    """Streets that may be one-way, broken into islands, or far from some EVs. A junction is by each station."""
    fleet, places = document["fleet"], [(station["x_km"], station["y_km"]) for station in document["stations"]]
    town = roads.town(
        dice,
        side_km=_SIDE_KM,
        junctions=dice.among(3, 5, 8),
        one_way=dice.among(0, 0.3, 0.6, 1),
        missing=dice.among(0, 0, 0.15, 0.4),
        speeds_kmh=[1.5 * fleet["speed_kmh"] * factor for factor in dice.among([1], [0.7, 1, 2], [0.3, 5])],
        beside=places,
    )
    document["roads"] = {
        "file": "roads.json",
        "route": dice.among("shortest", "shortest", "fastest"),
        "speed_scale": dice.among(1.0, 1.0, 0.8),
        "max_offset_km": dice.among(0.2, 0.5, 3.0, 3.0),
    }
    for row in requests:
        row["range_km"] = round(1.5 * row["range_km"], 4)
    return town


def _answer_at_once(dice, document):
    scheduler = document["scheduler"]
    if dice.chance(0.15):
        scheduler["method"] = "greedy"
    # `greedy` must answer at once whether or not it is told to.
    if scheduler["method"] != "greedy" or dice.chance(0.5):
        scheduler["answer"] = "at_once"
    document["fleet"]["time_cost_per_h"] = dice.among(0, 0, 0.5, 20, 20)
    if dice.chance(0.1):
        del scheduler["hold_min"]


def _feeder(dice, charge_mw):
    """Sized in chargers, so that anything from a few swaps to all of them brings it to a limit."""
    size = dice.randint(3, 9)
    roots = [1, 2] if size > 4 and dice.chance(0.25) else [1]
    buses = list(range(len(roots) + 1, size + 1))
    room_mw = charge_mw * dice.among(4, 10, 25, 200)
    lines, depth = [], dict.fromkeys(roots, 0)
    for bus in buses:
        parent = roots[bus - buses[0]] if bus - buses[0] < len(roots) else dice.randint(max(1, bus - 3), bus - 1)
        depth[bus] = depth[parent] + 1
        ohm = 0 if dice.chance(0.05) else dice.between(0.2, 1) * 0.03 * _BASE_KV**2 / room_mw
        ends = dice.among((parent, bus), (parent, bus), (bus, parent))
        lines.append(
            {
                "from_bus": ends[0],
                "to_bus": ends[1],
                "r_ohm": ohm,
                "x_ohm": ohm * dice.between(0.3, 2),
                "tap": dice.among(0.99, 1.005) if dice.chance(0.12) else "",
                "limit_mva": room_mw * dice.between(0.7, 2) if dice.chance(0.2) else "",
            }
        )
    share = 0.6 / sum(depth.values())
    loads = [{"bus": bus, "load_mw": room_mw * share * dice.between(0.1, 1)} for bus in buses]
    generators = [_generator(dice, root, room_mw, root=True) for root in roots]
    generators += [
        _generator(dice, dice.choice(buses), room_mw, root=False) for _ in range(dice.among(0, 0, 1, 2))
    ]
    tables = {"feeder/lines.csv": lines, "feeder/loads.csv": loads, "feeder/generators.csv": generators}
    ratings = {"pv_mw": 3, "capacitor_mvar": 0.1, "shunt_mvar": 0.1, "shunt_mw": 0.05}
    devices = [
        {"bus": dice.choice(buses), "kind": kind, "rating": room_mw * most * dice.between(0.1, 1)}
        for kind, most in ratings.items()
        if dice.chance(0.3 if kind == "pv_mw" else 0.1)
    ]
    if devices:
        tables["feeder/devices.csv"] = devices
    settings = {
        "base_kv": _BASE_KV,
        "power_factor": 0.95,
        "v_min_pu": 0.95,
        "v_max_pu": 1.05,
        "substations": [{"bus": root, "v_pu": dice.among(1.0, 1.0, 1.02)} for root in roots],
    }
    return settings, tables, list(range(1, size + 1))


def _generator(dice, bus, room_mw, *, root):
    most_mw = room_mw * (dice.among(1.5, 100, 100) if root else dice.between(0.05, 0.5))
    return {
        "bus": bus,
        "p_min_mw": -most_mw if root and dice.chance(0.5) else 0,
        "p_max_mw": most_mw,
        "q_min_mvar": -most_mw / 2,
        "q_max_mvar": most_mw / 2,
        "cost_per_mw2h": dice.among(0, 5, 50) / room_mw,
        "cost_per_mwh": dice.between(10, 60),
    }


def _stations(dice, buses, interval_min):
    stations, most = [], dice.among(2, 6, 6, 30)
    for j in range(dice.among(1, 2, 3, 3, 4, 4, 6)):
        twin = stations and dice.chance(0.1)
        x_km, y_km = (stations[-1]["x_km"], stations[-1]["y_km"]) if twin else dice.point()
        batteries = 0 if dice.chance(0.04) else dice.randint(1, most)
        station = {
            "id": f"s{j + 1}",
            "bus": dice.choice(buses),
            "x_km": x_km,
            "y_km": y_km,
            "batteries": batteries,
        }
        station |= {"bays": dice.among(1, 2, 10), "swap_min": interval_min * dice.among(0, 0.05, 0.3)}
        if dice.chance(0.3):
            station["charged"] = dice.randint(0, batteries)
        if dice.chance(0.15):
            station["chargers"] = dice.randint(0, batteries)
        stations.append(station)
    return stations


def _requests(dice, stations, interval_min, intervals):
    depots, tied = [dice.point() for _ in range(dice.randint(1, 3))], dice.among(0, 0, 0.5, 1)
    short, bunched = dice.among(0, 0.3, 0.3, 0.9), dice.among(0, 0.5, 1)
    rows = []
    for number in range(dice.among(1, 5, 12, 12, 25, 25, 60)):
        time_s = dice.uniform(0, 60 * interval_min * intervals)
        time_s -= time_s % (60 * interval_min) * dice.chance(bunched)
        place = dice.choice(depots) if dice.chance(tied) else dice.point()
        away_km = dist(place, [dice.choice(stations)[axis] for axis in ("x_km", "y_km")])
        range_km = round(away_km * dice.between(0.6, 1.4), 3) + 0.001 if dice.chance(short) else 50
        row = {"request": f"r{number}", "time": _iso(time_s), "x_km": place[0], "y_km": place[1]}
        rows.append(row | {"range_km": range_km, "soc": dice.between(0.05, 0.8)})
    return rows


def _network(dice):
    network = {"preset": dice.among("urban", "rural")} if dice.chance(0.15) else {}
    if dice.chance(0.8):
        network |= {"loss": dice.among(0.05, 0.3, 0.3, 0.5, 0.7, 0.9, 0.97, 1.0), "burst": dice.among(1, 1, 4, 30)}
    if dice.chance(0.7):
        median_ms = dice.among(20, 80, 400, 2000)
        network |= {"delay_ms": median_ms, "delay_p99_ms": median_ms * dice.among(1, 4, 30)}
    if dice.chance(0.4):
        network["duplicate"] = dice.among(0.1, 0.5, 1.0)
    if dice.chance(0.4):
        network |= {"late": dice.among(0.1, 0.5), "late_ms": dice.among(600, 5000), "late_burst": dice.among(1, 8)}
    return network


def _faults(dice, stations, heal_min):
    def periods():
        for _ in range(dice.among(0, 0, 1, 2)):
            begin, end = sorted([dice.between(0, heal_min), dice.between(0, heal_min)])
            yield {"from_min": begin, "until_min": dice.among(end, heal_min)}

    def who():
        x_km, y_km = dice.point()
        area = {"x_km": x_km, "y_km": y_km, "radius_km": dice.between(0.5, 3)} if dice.chance(0.5) else {}
        return area | {"share": dice.among(0.3, 1.0)}

    return {
        "heal_min": heal_min,
        "no_show": dice.among(0.0, 0.0, 0.1, 0.4),
        "vanish": dice.among(0.0, 0.0, 0.1, 0.4),
        "utility_delay_ms": dice.among(0, 10, 10, 10, 300, 2500, 7000),
        "blackouts": [period | who() for period in periods()],
        "station_outages": [period | {"station": dice.choice(stations)["id"]} for period in periods()],
        "utility_outages": list(periods()),
    }


def _scheduler(dice, interval_min):
    scheduler = {
        "method": dice.choices(list(METHODS), list(METHODS.values()))[0],
        "max_rounds": dice.among(0, 1, 3, 12, 12, 12, 12, 12, 20, 30),
        "round_ms": dice.among(100, 500, 500),
        "warm_start": dice.chance(0.8),
        "rounding": dice.among("largest", "random"),
        "hold_min": interval_min * dice.among(0.7, 1.5, 2.5, 2.5),
    }
    if dice.chance(0.15):
        scheduler["deadline_s"] = dice.among(0.3, 3, 20)
    if dice.chance(0.15):
        scheduler |= {"charging": "planned", "horizon": dice.among(1, 3, 6)}
    return scheduler


def _profile(dice, interval_min, intervals):
    """Some steps overload the feeder by themselves, and some prices are zero or negative."""
    return [
        {
            "time": _iso(60 * interval_min * k),
            "load_scale": dice.among(0.3, 1, 1, 2, 5) if k else 0.5,
            "price_scale": dice.among(1, 1, 1, 0.5, 3, 3, 0, -0.5),
            "pv_scale": dice.among(0, 0.5, 1),
        }
        for k in range(0, intervals, ceil(intervals / dice.randint(2, 4)))
    ]


def _links(dice, heal_min):
    times_s = [3 * heal_min * step for step in range(20)]
    return [{"time": _iso(time_s), "round_trip_ms": dice.among(60, 60, 900, 9000, "lost")} for time_s in times_s]


def _iso(time_s):
    return (START + timedelta(seconds=round(time_s, 3))).isoformat(timespec="milliseconds")
