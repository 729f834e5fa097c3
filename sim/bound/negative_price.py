"""A convex underestimate of the cost of generation under a negative price.

Such a price pays for losses, so the relaxed feeder, whose currents may be too large, says nothing useful. What is
needed is the most that the generators of a real power flow can cost before the price's factor, at station loads w.

1. A line's squared current is (P^2 + Q^2) / v at its far end, and v is at least that bus's limit. P and Q lie
   between what the buses beyond it draw with their generators at the most, and at the least, losses included.
   The upper ends are linear in w, and a square is below its chord. So, from the leaves up, each line's loss is at
   most a linear function of w, and so is the total generation G.
2. For any m >= 0, the generators' cost is m G plus the sum of cost(p) - m p. Each of these terms is convex, so it
   is largest at an end of its generator's range.

Each m gives one optimality cut. The cuts allow for the dispatch with the greatest losses, so they are looser the
more power the feeder's generators can move about.
"""

import numpy as np

from online.arrays import Floats, Ints
from online.operator.assignment.cuts import OptimalityCut
from online.utility.balanced.distflow import cost_per_hour
from online.utility.balanced.feeder import Feeder
from online.utility.grid import Conditions


def cuts_per_hour(feeder: Feeder, station_bus: Ints, most_mw: Floats, step: Conditions) -> list[OptimalityCut]:
    """Cuts below the whole cost in $/h, for loads up to `most_mw`. Unlimited generators may leave none."""
    gens = feeder.generators
    scale = np.array([step.pv_scale if gen.solar else 1.0 for gen in gens])
    with np.errstate(all="ignore"):  # An infinite limit ends as a figure that is not finite.
        low = np.column_stack([scale * [gen.p_min_mw for gen in gens], [gen.q_min_mvar for gen in gens]])
        high = np.column_stack([scale * [gen.p_max_mw for gen in gens], [gen.q_max_mvar for gen in gens]])
        least_mw, total = _generation_mw(feeder, station_bus, most_mw, step.load_scale, low, high)
        # No generator gives more or less than the others leave for it.
        others = ~np.eye(len(gens), dtype=bool)
        top = np.minimum(high[:, 0], total[0] + total[1:] @ most_mw - np.where(others, low[:, 0], 0).sum(axis=1))
        bottom = np.maximum(low[:, 0], least_mw - np.where(others, high[:, 0], 0).sum(axis=1))
    ends = np.array([bottom, top])
    if not (np.isfinite(ends).all() and np.isfinite(total).all()):
        return []
    cost = np.array([list(map(cost_per_hour, gens, end)) for end in ends.tolist()])
    chords = (cost[1] - cost[0]) / np.maximum(top - bottom, 1e-9)
    return [
        OptimalityCut(
            step.price_scale * float(m * total[0] + (cost - m * ends).max(axis=0).sum()),
            step.price_scale * m * total[1:],
        )
        for m in np.unique(np.append(chords, 0).clip(0))
    ]


def _generation_mw(
    feeder: Feeder, station_bus: Ints, most_mw: Floats, load_scale: float, low: Floats, high: Floats
) -> tuple[float, Floats]:
    """The least total generation, and the most as a constant followed by a weight for each station's load.

    `low` and `high` are the generators' limits on P and Q.
    """
    tree, buses, stations = feeder.tree, feeder.buses, len(station_bus)
    v = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in buses]) ** 2
    v[tree.roots] = np.array([[substation.v_pu**2] for substation in feeder.substations])
    shunt = np.array([(bus.shunt_mw, -bus.shunt_mvar) for bus in buses])[..., None] * v[:, None]
    load = np.array([(load_scale * b.load_mw, load_scale * b.load_mvar - b.capacitor_mvar) for b in buses])
    # By bus, the least and the most P and Q that it draws together with the buses beyond it.
    least, most = load + shunt.min(axis=2), np.zeros((len(buses), 2, 1 + stations))
    most[..., 0] = load + shunt.max(axis=2)
    most[station_bus, 0, 1 + np.arange(stations)] = 1
    least_mw, total = float(least[:, 0].sum()), most[:, 0].sum(axis=0)
    gen_bus = [feeder.index[str(gen.bus)] for gen in feeder.generators]
    np.subtract.at(least, gen_bus, high)
    np.subtract.at(most[..., 0], gen_bus, low)

    for line in reversed(range(len(tree.child))):
        child, z = tree.child[line], np.array([tree.r_pu[line], tree.x_pu[line]])
        constant, weight = most[child, :, 0], most[child, :, 1:]
        span = weight @ most_mw
        idle, busy = (np.maximum(least[child] ** 2, end**2) for end in (constant, constant + span))
        rise = np.maximum(busy - idle, 0) / np.maximum(span, 1e-12)
        current = np.append(idle.sum(), rise @ weight) * tree.child_tap[line] ** 2 / v[child, 0]
        lost, gained = np.outer(z.clip(0), current), z.clip(max=0) * (current[0] + current[1:] @ most_mw)
        least[tree.parent[line]] += least[child] + gained
        most[tree.parent[line]] += most[child] + lost
        least_mw, total = least_mw + float(gained[0]), total + lost[0]
    return least_mw, total
