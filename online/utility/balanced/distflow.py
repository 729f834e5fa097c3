"""The paper's optimal power flow, with its DistFlow equations (3) relaxed to the second-order cone program (6).

For a line from bus i to bus j with impedance z = r + ix, sending-end power S = P + iQ, squared current l and
squared voltages v:

    sum of S leaving j = S - z l + (generation - load at j)    (6a), with the stations' loads w as in (9)
    v_i - v_j          = 2 (r P + x Q) - |z|^2 l               (6b)
    v_i l             >= P^2 + Q^2                             (6c), an equality in a real power flow (3c)

The operating limits are (4). Taps, shunts, a line limit at the receiving end and limits on current are additions
to the paper. A terminal with the shunt y passes T = S + conj(y) v, so a limit I on its current is the cone
|T|^2 <= I^2 v, which needs no relaxation.

cvxpy compiles the program once. The load scale, the PV scale and the stations' loads are variables here, so that
their columns of the compiled matrix can move to the right-hand side for each solve.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from online.arrays import Floats, Ints
from online.convex.program import ConicForm
from online.utility.balanced.feeder import Feeder, Generator
from online.utility.balanced.scaling import base_mva

_SLACK_WEIGHT = 1e3
"""An elastic model pays this many times the highest energy price for each p.u. by which it breaks a limit."""


@dataclass(frozen=True)
class DistFlow:
    """The compiled program, in the form and with the symbols of `online.convex.program`.

    Powers are per unit of `base_mva`, and costs are in units of `base_cost` $/h.
    """

    form: ConicForm
    base_mva: float
    base_cost: float
    fixed_cost: float
    """The constant terms of the generators' costs, in $/h. The objective leaves them out."""
    b: Floats
    b_load_scale: Floats
    b_pv_scale: Floats
    p_diagonal: Floats
    q: Floats
    q_secant: Floats
    """Replaces `q` under a negative price: the chord of each cost, which stays convex, less a charge for losses.
    Without that charge the relaxation would earn money by burning power in the lines."""
    q_slack: Floats
    columns: dict[str, Ints]
    """Maps a variable's name, such as "P", "l" or "v", to its positions in x."""
    lossy: Ints
    """The lines that have an impedance. Only they have a current and a cone."""


def cost_per_hour(generator: Generator, p_mw: float) -> float:
    if generator.cost_points:
        return max(slope * p_mw + offset for slope, offset in _segments(generator))
    a, b, c = generator.cost
    return a * p_mw**2 + b * p_mw + c


def compile_distflow(feeder: Feeder, station_bus: Ints, *, elastic: bool = False) -> DistFlow:
    """Build and compile the OPF. An `elastic` model may break voltage, line and substation limits, at a cost."""
    tree, buses, gens = feeder.tree, feeder.buses, feeder.generators
    base = base_mva(feeder, station_bus)
    chords = np.array([_chord(gen, base) for gen in gens])
    base_cost = base * (float(np.abs(chords).max()) or 1.0)
    gen_bus = np.array([feeder.index[str(gen.bus)] for gen in gens])
    lossy = np.flatnonzero(np.hypot(tree.r_pu, tree.x_pu) > 0)
    r, x = tree.r_pu * base, tree.x_pu * base

    def column(records: Any, name: str, unit: float = base) -> Floats:
        return np.array([getattr(record, name) / unit for record in records], float)

    def incidence(at: Ints, weight: Floats | float = 1.0, rows: int = len(buses)) -> Any:
        values = np.broadcast_to(weight, len(at))
        return sparse.csr_array((values, (at, np.arange(len(at)))), shape=(rows, len(at)))

    # All variables are slices of one vector and every expression is one matrix product: cvxpy's compile time
    # grows with the number of expression nodes, not with their size.
    piecewise = [i for i, gen in enumerate(gens) if gen.cost_points]
    lines = len(r)
    sizes = {"P": lines, "Q": lines, "l": len(lossy), "v": len(buses), "p": len(gens), "q": len(gens)}
    sizes |= {"cost": len(piecewise), "slack": elastic * (len(buses) + lines + len(gens))}
    sizes |= {"w": len(station_bus), "load_scale": 1, "pv_scale": 1}
    starts = np.cumsum([0, *sizes.values()])
    at = {name: np.arange(a, b) for name, (a, b) in zip(sizes, pairwise(starts), strict=True)}
    size, kept = int(starts[-1]), int(starts[-4])
    pick = sparse.eye_array(size, format="csr")
    P, Q, current, v, p, q, cost, slack, w, load_scale, pv_scale = (pick[at[name]] for name in sizes)
    y = cp.Variable(size)

    def times(weight: Floats, rows: Any) -> Any:
        return sparse.diags_array(weight) @ rows

    def scaled(weight: Floats, scale: Any) -> Any:
        return sparse.csr_array(weight[:, None]) @ scale

    ell = incidence(lossy, rows=lines) @ current
    v_sent = times(tree.parent_tap**-2, v[tree.parent])
    p_received, q_received = P - times(r, ell), Q - times(x, ell)
    into, out_of, from_gen = incidence(tree.child), incidence(tree.parent), incidence(gen_bus)
    active = into @ p_received - out_of @ P + from_gen @ p - incidence(station_bus) @ w
    active -= scaled(column(buses, "load_mw"), load_scale) + times(column(buses, "shunt_mw"), v)
    reactive = into @ q_received - out_of @ Q + from_gen @ q + times(column(buses, "shunt_mvar"), v)
    reactive -= scaled(column(buses, "load_mvar"), load_scale)
    v_received = times(tree.child_tap**-2, v[tree.child])
    drop = v_sent - v_received
    drop -= times(2 * r, P) + times(2 * x, Q) - times(r**2 + x**2, ell)
    tied = [i for i, gen in enumerate(gens) if gen.mvar_per_mw is not None]
    equalities = [  # (6a) for P and for Q, then (6b), the substations' voltages, and constant power factors.
        (active, np.zeros(len(buses))),
        (reactive, -column(buses, "capacitor_mvar")),
        (drop, np.zeros(lines)),
        (v[tree.roots], column(feeder.substations, "v_pu", 1) ** 2),
        (q[tied] - times(column([gens[i] for i in tied], "mvar_per_mw", 1), p[tied]), np.zeros(len(tied))),
    ]

    limit_slack = slack if elastic else sparse.csr_array((len(buses) + lines + len(gens), size))
    v_slack, line_slack = limit_slack[: len(buses)], limit_slack[len(buses) : len(buses) + lines]
    gen_slack = times(np.isin(gen_bus, tree.roots).astype(float), limit_slack[len(buses) + lines :])
    solar = column(gens, "solar", 1) > 0
    p_min, p_max = column(gens, "p_min_mw"), column(gens, "p_max_mw")
    inequalities = [  # The limits (4a), (4b) and (4c), two rows each. Slacks are not negative.
        ((v - v_slack)[tree.child], column(buses, "v_max_pu", 1)[tree.child] ** 2),
        ((-v - v_slack)[tree.child], -(column(buses, "v_min_pu", 1)[tree.child] ** 2)),
        (p - scaled(np.where(solar, p_max, 0), pv_scale) - gen_slack, np.where(solar, 0, p_max)),
        (-p + scaled(np.where(solar, p_min, 0), pv_scale) - gen_slack, np.where(solar, 0, -p_min)),
        (q - gen_slack, column(gens, "q_max_mvar")),
        (-q - gen_slack, -column(gens, "q_min_mvar")),
        (-slack, np.zeros(sizes["slack"])),
    ]
    for k, i in enumerate(piecewise):
        slope, offset = np.array(_segments(gens[i])).T
        rows = scaled(slope * base / base_cost, p[[i]]) - cost[[k] * len(slope)]
        inequalities.append((rows, -offset / base_cost))

    def stacked(parts: list[tuple[Any, Floats]]) -> tuple[Any, Floats]:
        bound = np.concatenate([bound for _, bound in parts])
        finite = np.flatnonzero(np.isfinite(bound))
        return sparse.vstack([rows for rows, _ in parts], format="csr")[finite] @ y, bound[finite]

    def cone(radius: Any, *sides: Any) -> Any:
        return cp.SOC(radius, cp.reshape(sparse.vstack(sides) @ y, (len(sides), -1), order="C"))

    (left, right), (low, high) = stacked(equalities), stacked(inequalities)
    constraints = [left == right, low <= high]
    if len(lossy):  # (6c), written as |(2P, 2Q, l - v)| <= l + v.
        sent = v_sent[lossy]
        constraints.append(cone((current + sent) @ y, 2 * P[lossy], 2 * Q[lossy], current - sent))

    # (4d). Each flow is a share of its rating, so that a vast rating gives no vast number.
    ratings = tree.ratings
    end = ratings.line + lines * ~ratings.at_parent
    p_end, q_end, v_end = (
        sparse.vstack(both, format="csr")[end]
        for both in ((P, -p_received), (Q, -q_received), (v_sent, v_received))
    )
    p_share = times(1 / ratings.limit_mva, base * p_end + times(ratings.shunt.real, v_end))
    q_share = times(1 / ratings.limit_mva, base * q_end - times(ratings.shunt.imag, v_end))
    excess = times(base / ratings.limit_mva, line_slack[ratings.line])
    if len(mva := np.flatnonzero(~ratings.current)):
        constraints.append(cone(excess[mva] @ y + 1, p_share[mva], q_share[mva]))
    if len(amps := np.flatnonzero(ratings.current)):  # |share|^2 <= room, as |(2 share, room - 1)| <= room + 1.
        room = (v_end + 2 * excess)[amps] @ y
        sides = [2 * p_share[amps] @ y, 2 * q_share[amps] @ y, room - 1]
        constraints.append(cp.SOC(room + 1, cp.vstack(sides)))

    smooth = np.array([(0.0, 0.0) if gen.cost_points else gen.cost[:2] for gen in gens]) / base_cost
    linear = (smooth[:, 1] * base) @ p + cost.sum(axis=0)
    data = cp.Problem(cp.Minimize(linear @ y), constraints).get_problem_data(cp.CLARABEL)[0]
    a, dims = sparse.csc_array(data["A"]), data["dims"]
    if a.shape[1] != size:
        raise RuntimeError("cvxpy added variables of its own, so the columns are not where we expect them")
    return DistFlow(
        form=ConicForm(a[:, :kept], a[:, at["w"]], dims.zero, dims.nonneg, tuple(dims.soc)),
        base_mva=base,
        base_cost=base_cost,
        fixed_cost=sum(gen.cost[2] for gen in gens if not gen.cost_points),
        b=data["b"],
        b_load_scale=a[:, at["load_scale"]].toarray().ravel(),
        b_pv_scale=a[:, at["pv_scale"]].toarray().ravel(),
        p_diagonal=((2 * smooth[:, 0] * base**2) @ p)[:kept],
        q=data["c"][:kept],
        q_secant=((chords * base / base_cost) @ p - 2 * np.hypot(r, x) @ ell)[:kept],
        q_slack=_SLACK_WEIGHT * slack.sum(axis=0)[:kept],
        columns=at,
        lossy=lossy,
    )


def _segments(generator: Generator) -> list[tuple[float, float]]:
    """Return the slope and intercept of each piece of a piecewise-linear cost."""
    slopes = [((c1 - c0) / (p1 - p0), p0, c0) for (p0, c0), (p1, c1) in pairwise(generator.cost_points)]
    return [(slope, c0 - slope * p0) for slope, p0, c0 in slopes]


def _chord(generator: Generator, base_mva: float) -> float:
    """The mean marginal cost over the outputs that this feeder could ask for, in $/MWh."""
    low = float(np.clip(generator.p_min_mw, -3 * base_mva, 3 * base_mva))
    high = max(min(generator.p_max_mw, low + 6 * base_mva), low + 1e-6)
    return (cost_per_hour(generator, high) - cost_per_hour(generator, low)) / (high - low)
