"""The power flow against pandapower's, and how it and the MATPOWER reader grow with the feeder.

Run from the project's root: python -m tests.benchmarks.powerflow
"""

import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks

from online.utility.balanced.powerflow import PowerFlow
from scenarios.reading.feeders import read_feeder


def seconds(call, repeat=7):
    return min(timeit.repeat(call, number=1, repeat=repeat))


def solve_seconds(feeder):
    flow = PowerFlow(feeder)
    injection = np.array([-complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
    assert flow.solve(injection).converged
    return seconds(partial(flow.solve, injection))


def chain(size):
    """A generated case: the deepest tree that there is, with the same voltage drop at any size."""
    buses = [f"{k} {3 if k == 1 else 1} {3 / size} {1 / size} 0 0 1 1 0 12 1 1.1 0.9" for k in range(1, size + 1)]
    lines = [f"{k} {k + 1} {0.03 / size} {0.03 / size} 0 0 0 0 0 0 1" for k in range(1, size)]
    return "\n".join(["mpc.baseMVA = 1;", "mpc.bus = [", *buses, "];", "mpc.branch = [", *lines, "];"])


def main(folder):
    net = pandapower.networks.mv_oberrhein()
    pp.to_json(net, str(folder / "net.json"))
    ours, theirs = (
        solve_seconds(read_feeder(folder / "net.json")),
        seconds(partial(pp.runpp, net, numba=False)),
    )
    print(f"mv_oberrhein: solve {ours * 1e3:.2f} ms, runpp {theirs * 1e3:.0f} ms (it builds its model too)")
    for size in (56, 1_000, 10_000, 100_000):
        path = folder / "chain.m"
        path.write_text(chain(size))
        read_s, solve_s = seconds(partial(read_feeder, path), repeat=2), solve_seconds(read_feeder(path))
        print(f"{size:>7,} buses: read {read_s * 1e3:7.1f} ms, solve {solve_s * 1e3:6.2f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
