import copy
import json
from math import inf, sqrt
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.errors import InputError
from online.utility.balanced.powerflow import base_case_flow
from scenarios.reading.feeders import read_feeder

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")
CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("pandapower") / "net.json"

    def read(document):
        path.write_text(document if isinstance(document, str) else json.dumps(document))
        return read_feeder(path)

    return read


@pytest.fixture(scope="module")
def net():
    """One of everything that is supported."""
    net = pp.create_empty_network(f_hz=60, sn_mva=7)
    for kv in (110, 20, 20, 20, 20, 0.4, 20, 20, 20, 20):
        pp.create_bus(net, kv, index=10 + len(net.bus))
    net.bus.loc[18, "in_service"] = False
    pp.create_ext_grid(net, 10, vm_pu=1.02, max_p_mw=40)
    pp.create_transformer(net, 10, 11, "25 MVA 110/20 kV", tap_pos=-2, parallel=2, df=0.9)
    pp.create_transformer(net, 10, 12, "40 MVA 110/20 kV", tap_pos=3)
    pp.create_switch(net, 12, 1, "t", closed=False)
    pp.create_transformer_from_parameters(
        net, 14, 15, 0.63, 21, 0.41, vkr_percent=1.2, vk_percent=6, pfe_kw=5, i0_percent=2, tap_side="lv",
        tap_neutral=1, tap_pos=3, tap_step_percent=2.5, tap_step_degree=20, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_switch(net, 11, 12, "b")
    pp.create_switch(net, 12, 11, "b")
    pp.create_switch(net, 14, 16, "b", z_ohm=0.3)
    pp.create_switch(net, 16, 11, "b", closed=False)
    pp.create_line(net, 11, 13, 2, CABLE)
    pp.create_line(net, 13, 12, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_line(net, 13, 14, 4, CABLE, parallel=2, df=0.8, max_loading_percent=50)
    pp.create_line(net, 13, 17, 9, CABLE)
    pp.create_switch(net, 14, pp.create_line(net, 14, 17, 6, CABLE), "l", closed=False)
    pp.create_line(net, 17, 18, 5, CABLE)
    pp.create_line(net, 11, 17, 5, CABLE, in_service=False)
    net.line["g_us_per_km"] = 1.5
    pp.create_load(net, 15, 0.5, 0.1, scaling=0.8)
    pp.create_load(net, 16, 3, 1)
    pp.create_load(net, 16, 50, in_service=False)
    pp.create_load(net, 18, 50)
    pp.create_storage(net, 13, 0.2, 1, q_mvar=0.05, scaling=0.5)
    pp.create_motor(net, 14, 0.3, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_ward(net, 13, 0.1, 0.2, 0.3, 0.4)
    pp.create_shunt(net, 14, -0.3, p_mw=0.01, vn_kv=21, step=2, max_step=3)
    pp.create_sgen(net, 14, 2, q_mvar=0.2, scaling=0.5, controllable=False)
    pp.create_sgen(net, 13, 0.1, controllable=True, min_p_mw=0, max_p_mw=3, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gen(net, 17, 1.5, vm_pu=1.045, scaling=0.8, min_p_mw=0.5, max_p_mw=4)
    pp.create_poly_cost(net, 0, "ext_grid", 40, cp0_eur=3, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 0, "gen", [[0.5, 2, 10], [2, 4, 20]])
    return net


@pytest.fixture(scope="module")
def saved(net):
    return pp.to_json(net)


def edited(saved, table, row, **cells):
    document = json.loads(saved)
    frame = json.loads(document["_object"][table]["_object"])
    rows = [dict(zip(frame["columns"], values, strict=True)) for values in frame["data"]] or [{}]
    rows[row] |= cells
    columns = list(rows[row])
    data = [[values.get(column) for column in columns] for values in rows]
    frame = {"columns": columns, "index": frame["index"] or [0], "data": data}
    document["_object"][table]["_object"] = json.dumps(frame)
    return document


@pytest.mark.parametrize(
    ("name", "buses", "load_mw", "loss_mw", "lowest_pu", "bus"),
    [
        ("case33bw", 33, 3.715, 0.20267711, 0.91309048, 17),
        ("simple_mv_open_ring_net", 7, 5.0, 0.02617936, 0.99224776, 4),
        ("create_cigre_network_mv", 15, 44.74215, 0.30358179, 0.92297978, 11),
        ("create_cigre_network_lv", 44, 0.6866, 0.02832922, 0.91226896, 35),
        ("mv_oberrhein", 179, 37.116, 1.017697, 0.97561717, 190),
    ],
)
def test_stock_networks_match_pandapower(read, name, buses, load_mw, loss_mw, lowest_pu, bus):
    """The figures are those of pandapower 3.5.6."""
    stored = list(Path(pandapower.networks.__file__).parent.rglob(f"{name}.json"))
    feeder = read_feeder(stored[0]) if stored else read(pp.to_json(getattr(pandapower.networks, name)()))
    flow = base_case_flow(feeder)
    assert len(feeder.buses) == buses
    assert sum(b.load_mw for b in feeder.buses) == pytest.approx(load_mw, abs=1e-6)
    assert flow.loss_mw == pytest.approx(loss_mw, abs=1e-6)
    assert flow.voltage_pu.min() == pytest.approx(lowest_pu, abs=1e-7)
    assert feeder.buses[flow.voltage_pu.argmin()].id == bus


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi", "switch_rx_ratio": np.float64(0.5), "consider_line_temperature": np.True_},
        {"neglect_open_switch_branches": True, "enforce_p_lims": True, "voltage_depend_loads": False},
        {"enforce_q_lims": True},
    ],
)
def test_every_element_and_stored_option_agrees_with_runpp(read, net, options):
    net = copy.deepcopy(net)
    net.line["temperature_degree_celsius"], net.line["alpha"] = 80, 0.0039
    net.sgen.loc[0, ["max_p_mw", "max_q_mvar"]], net.gen.loc[0, "min_p_mw"] = (1.5, 0.1), 2
    net.load["const_z_p_percent"] = 50.0 * ("voltage_depend_loads" in options)
    pp.set_user_pf_options(net, **options)
    feeder = read(pp.to_json(net))
    flow = base_case_flow(feeder)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    voltage_pu = dict(zip((bus.id for bus in feeder.buses), flow.voltage_pu, strict=True))
    assert voltage_pu == pytest.approx(net.res_bus.vm_pu.dropna().to_dict(), abs=1e-8)
    assert flow.substation_mva[0] == pytest.approx(complex(*net.res_ext_grid.loc[0]), abs=1e-6)
    switch_mw = (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    assert flow.loss_mw == pytest.approx(
        net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + switch_mw, abs=1e-7
    )


def test_limits_costs_and_notes(read, saved):
    feeder = read(saved)
    limit_mva = {(line.from_bus, line.to_bus): line.limit_mva for line in feeder.lines}
    assert limit_mva[10, 11] == pytest.approx(2 * 25 * 0.9)
    assert limit_mva[13, 14] == pytest.approx(sqrt(3) * 20 * 0.252 * 2 * 0.8 * 0.5)
    assert limit_mva[11, 12] == inf
    grid, gen, solar, dispatched = feeder.generators
    assert (grid.p_min_mw, grid.p_max_mw, grid.cost) == (-inf, 40, (0.1, 40, 3))
    assert (gen.p_min_mw, gen.p_max_mw, gen.cost_points) == (0.5, 4, ((0.5, 5), (2, 20), (4, 60)))
    assert (solar.solar, solar.p_max_mw, solar.q_min_mvar, solar.q_max_mvar) == (True, 1, 0.1, 0.1)
    assert solar.cost == (0, 0, 0)
    assert (dispatched.solar, dispatched.p_max_mw, dispatched.q_min_mvar) == (False, 3, -1)
    assert "left out, as out of service: bus 18" in feeder.notes
    assert "left out, with no supply and no load: bus 19" in feeder.notes


@pytest.mark.parametrize(
    ("options", "noted"),
    [
        ({"distributed_slack": True}, True),
        ({"ac": False}, True),
        ({"from_a_later_release": 3}, True),
        ({"ac": True, "tdpf": False, "init": "flat"}, False),
    ],
)
def test_a_stored_option_that_is_not_applied_is_noted(read, saved, options, noted):
    document = json.loads(saved)
    document["_object"]["user_pf_options"] = options
    added = {*read(document).notes} - {*read(saved).notes}
    assert added == {f"the stored power flow option {k} = {v} is not applied" for k, v in options.items() if noted}


@pytest.mark.parametrize(
    ("table", "row", "cells", "note"),
    [
        ("ext_grid", 0, {"controllable": True}, "a substation holds its vm_pu"),
        ("switch", 1, {"in_ka": 0.1}, "a bus-to-bus switch with no z_ohm is not enforced"),
        ("line", 2, {"max_loading_percent": 0}, "is taken as no limit"),
        ("poly_cost", 0, {"et": "sgen"}, "the cost of an sgen that is not controllable is not used"),
    ],
)
def test_what_is_not_modelled_is_noted(read, saved, table, row, cells, note):
    assert note in "; ".join({*read(edited(saved, table, row, **cells)).notes} - {*read(saved).notes})


@pytest.mark.parametrize(
    ("table", "row", "stated", "limits"),
    [
        ("bus", 7, (0, 2), (0.9, 1.1)),
        ("bus", 7, (0.5, 2), (0.5, 1.1)),
        ("gen", 0, (0, 2), (0.9, 1.1)),
        ("gen", 0, (1.01, 1.06), (1.01, 1.06)),
    ],
)
def test_a_voltage_limit_counts_unless_it_is_pandapowers_filler(read, saved, table, row, stated, limits):
    feeder = read(edited(saved, table, row, min_vm_pu=stated[0], max_vm_pu=stated[1]))
    bus = feeder.buses[feeder.index["17"]]
    assert (bus.v_min_pu, bus.v_max_pu) == limits


def test_format_2_has_no_tap_changer_type(read, saved):
    old = saved.replace("tap_changer_type", "remark").replace(f'"{pp.__format_version__}"', '"2.14.0"')
    assert read(old) == read(saved)


@pytest.mark.parametrize(
    ("table", "cells", "message"),
    [
        ("trafo3w", {"in_service": True}, "trafo3w 0: this kind of element is not supported"),
        ("asymmetric_load", {"in_service": True}, "asymmetric_load 0: this kind"),
        ("load", {"const_z_p_percent": 30}, "load 0: a voltage-dependent load"),
        ("load", {"p_mw": None}, "load 0: p_mw is missing"),
        ("load", {"bus": 99}, "load 0: there is no bus 99"),
        ("load", {"bus": 19}, "no line connects bus 19"),
        ("trafo", {"tap_dependency_table": True}, "trafo 0: a tap characteristic"),
        ("switch", {"closed": True}, "buses 10 and 11 differ in tap"),
        ("ext_grid", {"in_service": False}, "there is no substation"),
    ],
)
def test_a_fault_names_its_element(read, saved, table, cells, message):
    with pytest.raises(InputError, match=f"net.json: .*{message}"):
        read(edited(saved, table, 0, **cells))


def test_an_unsupported_element_may_be_out_of_service(read, saved):
    assert read(edited(saved, "trafo3w", 0, in_service=False)) == read(saved)


def test_a_module_named_in_the_file_is_not_imported(read, saved):
    controller = {"_module": "not_installed_here", "_class": "TapControl", "_object": "{}"}
    feeder = read(edited(saved, "controller", 0, object=controller, in_service=True))
    assert "the controller table is not run: taps and set points stay as saved" in feeder.notes


@pytest.mark.parametrize("text", ["", "[]", '{"bus": 1}', pytest.param("[" * 100_000, id="deep")])
def test_other_json_is_refused(read, text):
    with pytest.raises(InputError, match=r"net\.json: this is not"):
        read(text)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.randoms(use_true_random=True))
def test_a_damaged_network_gives_a_flow_or_names_the_file(read, saved, random):
    table = random.choice(["bus", "line", "trafo", "switch", "motor", "shunt", "gen", "sgen", "pwl_cost"])
    frame = json.loads(json.loads(saved)["_object"][table]["_object"])
    values = [None, 0, -1, 0.5, 11, 1e-300, 1e300, 10**400, inf, True, "1", "hv", [], [[0, 1]], {}]
    cells = {column: random.choice(values) for column in random.sample(frame["columns"], 2)}
    try:
        outcome = base_case_flow(
            read(edited(saved, table, random.randrange(len(frame["data"])), **cells))
        ).converged
    except InputError as error:
        outcome = "net.json" in str(error)
    assert outcome
