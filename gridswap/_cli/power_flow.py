"""The `powerflow` command."""

from math import fsum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridswap._cli import terminal
from gridswap._cli.options import Json
from online.errors import InputError

if TYPE_CHECKING:
    from online.utility.balanced.feeder import Feeder
    from online.utility.unbalanced.feeder import UnbalancedFeeder

app = typer.Typer()


@app.command()
def powerflow(
    feeder: Annotated[
        str, typer.Argument(metavar="FEEDER", help="A .m, a .json, a .dss, a CSV folder, or a bundled name.")
    ],
    load_scale: Annotated[float, typer.Option(min=0, help="Multiplies every load.")] = 1.0,
    pv_scale: Annotated[float, typer.Option(min=0, help="Multiplies the output of PV.")] = 1.0,
    as_json: Json = False,
) -> None:
    """Solve the AC power flow of a feeder as it stands."""
    from online.utility.balanced.feeder import Feeder
    from scenarios import bundled
    from scenarios.reading.feeders import feeder_folder, read_feeder

    path = Path(feeder) if Path(feeder).exists() else bundled.feeders().get(feeder)
    if path is None:
        raise InputError(
            f"{feeder}: no such file or folder; the bundled feeders are {', '.join(bundled.feeders())}"
        )
    if path.suffix.lower() == ".toml" and not feeder_folder(path):
        raise InputError(
            f"{feeder}: powerflow takes a feeder, not a scenario; name the one in grid.feeder, if it has a [grid]"
        )
    if isinstance(grid := read_feeder(path), Feeder):
        result = _balanced(grid, load_scale, pv_scale)
    else:
        result = _unbalanced(grid, load_scale, pv_scale)
    terminal.warn(grid.notes)
    node = result.get("min_voltage_node")
    place = f"node {node}" if node else f"bus {result['min_voltage_bus']}"
    lines = [
        ("Buses", f"{result['buses']:,}"),
        ("Load", f"{result['load_mw']:.6g} MW"),
        ("Loss", f"{result['loss_mw']:.6g} MW"),
        ("Lowest voltage", f"{result['min_voltage_pu']:.6f} p.u., at {place}"),
        *(("Limit broken", text) for text in result["breaches"]),
    ]
    terminal.show(result, as_json, lines)


def _balanced(feeder: "Feeder", load_scale: float, pv_scale: float) -> dict[str, Any]:
    from online.utility.balanced.limits import breaches
    from online.utility.balanced.powerflow import base_case_flow

    flow = base_case_flow(feeder, load_scale, pv_scale)
    lowest = int(flow.voltage_pu.argmin())
    return {
        "buses": len(feeder.buses),
        "load_mw": load_scale * fsum(bus.load_mw for bus in feeder.buses),
        "loss_mw": flow.loss_mw,
        "min_voltage_pu": float(flow.voltage_pu[lowest]),
        "min_voltage_bus": feeder.buses[lowest].id,
        "breaches": [breach.text for breach in breaches(feeder, flow)],
    }


def _unbalanced(feeder: "UnbalancedFeeder", load_scale: float, pv_scale: float) -> dict[str, Any]:
    from online.convex.outcome import SolverFailure
    from online.utility.unbalanced.circuit import SettledCircuit
    from online.utility.unbalanced.limits import PhaseLimits, measure

    try:
        circuit = SettledCircuit(feeder, (), load_scale, pv_scale)
    except SolverFailure as failure:
        raise InputError(f"{feeder.name}: {failure}; lower --load-scale or --pv-scale") from failure
    measured, voltages = measure(feeder, circuit.idle), feeder.voltages
    judged_pu = abs(measured[: len(voltages.bus)])
    lowest, to_earth_pu = int(judged_pu.argmin()), {}
    for node, volts in zip(feeder.nodes, abs(circuit.idle.node_v[1:]).tolist(), strict=True):
        kv = feeder.buses[feeder.index[node.rpartition(".")[0]]].kv
        to_earth_pu[node] = volts * 3**0.5 / (1000 * kv) if kv else 0.0
    unearthed = voltages.minus.nonzero()[0].tolist()
    return {
        "buses": len(feeder.buses),
        "load_mw": load_scale * feeder.load_mw,
        "loss_mw": circuit.loss_mw,
        "min_voltage_pu": float(judged_pu[lowest]),
        "min_voltage_bus": feeder.buses[voltages.bus[lowest]].id,
        "breaches": [breach.text for breach in PhaseLimits.stated(feeder).breaches(measured)],
        "min_voltage_node": feeder.voltage_name(lowest),
        "voltage_pu": to_earth_pu,
        "judged_voltage_pu": {feeder.voltage_name(i): float(judged_pu[i]) for i in unearthed},
    }
