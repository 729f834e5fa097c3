"""Generated pandapower networks, and pandapower's own verdict on a schedule. No data here is real.

`python -m tests.networks FIRST COUNT` compares the schedules of so many seeds with `runpp`.
"""

import copy
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandapower as pp

from online.errors import InputError
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.solve import solve

EVS = 120
_MV_TYPES = ("NA2XS2Y 1x95 RM/25 12/20 kV", "NA2XS2Y 1x240 RM/25 12/20 kV", "48-AL1/8-ST1A 20.0")


def generate(seed):
    """A radial network behind a transformer, its stations' buses, and a charging power in kW that overloads it."""
    rng = np.random.default_rng(seed)

    def chance(share):
        return rng.random() < share

    low_voltage = chance(0.35)
    hv_kv, kv, rated_mva, km = (20, 0.4, 0.4, 0.08) if low_voltage else (110, 20, rng.choice([6, 25]), 6)
    net = pp.create_empty_network(sn_mva=float(rng.choice([1, 100])))
    pp.create_bus(net, hv_kv, **({"min_vm_pu": 0.95, "max_vm_pu": 1.05} if chance(0.5) else {}))
    pp.create_bus(net, kv)
    pp.create_ext_grid(net, 0, vm_pu=rng.uniform(0.99, 1.03))
    pp.create_transformer_from_parameters(
        net, 0, 1, rated_mva, hv_kv * rng.choice([1, 1.02]), kv * rng.choice([1, 1.025]), 0.8, rng.uniform(4, 12),
        pfe_kw=2 * rated_mva, i0_percent=rng.uniform(0.3, 2), tap_side=rng.choice(["hv", "lv"]), tap_neutral=0,
        tap_pos=rng.integers(-2, 3), tap_step_percent=1.25, tap_changer_type="Ratio", df=rng.choice([1, 0.8]),
    )  # fmt: skip
    if chance(0.2):
        pp.create_switch(net, rng.integers(2), 0, "t", in_ka=0.7 * rated_mva / kv / np.sqrt(3))
    unit_mw, reach = 0.01 if low_voltage else 0.2, rng.choice([1, 5])
    for _ in range(rng.integers(2, 9)):
        parent = rng.integers(1, len(net.bus))
        bus = pp.create_bus(net, kv, **({"min_vm_pu": 0.94, "max_vm_pu": 1.08} if chance(0.2) else {}))
        for _ in range(1 + chance(0.2)):
            line = pp.create_line(
                net, *rng.permutation([parent, bus]), km * reach * rng.uniform(0.2, 2),
                "NAYY 4x150 SE" if low_voltage else rng.choice(_MV_TYPES), df=rng.choice([1, 0.7]),
                parallel=1 + chance(0.1), max_loading_percent=rng.choice([100, 100, 60]),
            )  # fmt: skip
            if chance(0.15):
                pp.create_switch(net, bus, line, "l", in_ka=0.1)
        pp.create_load(net, bus, unit_mw * rng.random(), 0.4 * unit_mw * rng.random())
        if chance(0.2):
            limits = {"min_p_mw": 0, "max_p_mw": 2 * unit_mw, "min_q_mvar": -unit_mw, "max_q_mvar": unit_mw}
            pp.create_sgen(net, bus, unit_mw * rng.random(), -0.1 * unit_mw, controllable=chance(0.4), **limits)
        if chance(0.1):
            pp.create_shunt(net, bus, -unit_mw)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 70, 0.004
    pp.set_user_pf_options(
        net,
        trafo_model=str(rng.choice(["t", "pi"])),
        trafo_loading=str(rng.choice(["current", "power"])),
        consider_line_temperature=chance(0.3),
    )
    if chance(0.25):
        _run(net)
        pp.create_gen(net, bus, unit_mw, vm_pu=round(net.res_bus.vm_pu[bus], 3), controllable=False)
    stations = rng.choice(np.arange(1, len(net.bus)), rng.integers(1, 4), replace=False)
    return net, stations.tolist(), 1.2e3 * rated_mva / EVS


def scenario(net, buses, charge_kw, folder):
    """A scenario on this network, with more EVs than fit."""
    pp.to_json(net, str(folder / "net.json"))
    stations = [{"id": f"s{j}", "bus": bus, "x_km": j, "y_km": 0, "batteries": EVS} for j, bus in enumerate(buses)]
    document = {"grid": {"feeder": "net.json"}, "stations": stations, "demand": {"count": EVS}}
    return Source("generated", document | {"fleet": {"charge_kw": float(charge_kw)}}, folder)


def excess(net, buses, load_mw):
    """By how much `runpp` finds each kind of limit broken, in p.u. or as a share. One that holds is below 0."""
    net = copy.deepcopy(net)
    pp.create_loads(net, buses, load_mw)
    try:
        _run(net)
    except pp.LoadflowNotConverged:
        return {"voltage": np.inf}
    stated = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).replace([0, 2], np.nan)
    low, high = stated.min_vm_pu.fillna(0.9) - net.res_bus.vm_pu, net.res_bus.vm_pu - stated.max_vm_pu.fillna(1.1)
    return {
        "voltage": max(low[1:].max(), high[1:].max()),
        "line": (net.res_line.loading_percent / net.line.max_loading_percent).max() - 1,
        "transformer": net.res_trafo.loading_percent.max() / 100 - 1,
        "switch": max(net.res_switch.loading_percent, default=0) / 100 - 1,
    }


def judge(seed, folder):
    """Assert that `runpp` accepts the schedule, and not two more EVs. Return the limit that binds."""
    net, buses, charge_kw = generate(seed)
    try:
        solved = solve(load(scenario(net, buses, charge_kw, folder), need_time=False))
    except InputError:
        assert max(excess(net, buses, np.zeros(len(buses))).values()) > 0, (
            "it is refused, and runpp finds no fault"
        )
        return "refused"
    load_mw = solved.decision.load_mw
    static = slice(1 + len(net.gen), None)
    net.sgen["p_mw"], net.sgen["q_mvar"] = solved.dispatch.p_mw[static], solved.dispatch.q_mvar[static]
    found = excess(net, buses, load_mw)
    assert max(found.values()) < 1e-5, found
    if solved.counts.sum() == EVS:
        return "none"

    def roomiest(evs):
        more_mw = evs * np.eye(len(buses)) * charge_kw / 1e3
        return min((excess(net, buses, load_mw + more) for more in more_mw), key=lambda found: max(found.values()))

    if max((found := roomiest(1)).values()) > 0:
        return max(found, key=found.get)
    # Where the relaxation is inexact the utility can name no limit, and the operator's guess may be an EV short.
    assert max(roomiest(2).values()) > 0, "two more EVs fit"
    return "one short"


def _run(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, count = map(int, sys.argv[1:])
    binding = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(first, first + count):
            try:
                binding[judge(seed, Path(scratch))] += 1
            except AssertionError as error:
                binding["wrong"] += 1
                print(f"seed {seed}: {error}", flush=True)
    print(dict(binding))
    sys.exit("wrong" in binding)
