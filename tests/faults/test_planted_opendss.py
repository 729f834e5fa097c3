"""Bugs planted in the model of an OpenDSS feeder. The auditor must name each, by its check and its words."""

from dataclasses import replace

import numpy as np
import pytest

from online.utility.unbalanced import circuit, level
from online.utility.unbalanced.circuit import SettledCircuit
from online.utility.unbalanced.limits import PhaseLimits
from online.utility.unbalanced.model import UnbalancedGrid
from scenarios import scenario
from sim.audit import audit
from sim.engine import Engine
from tests import small_opendss
from tests.faults.test_planted import wrap

TOWN = {"scheduler__method": "greedy", "time__intervals": 2}
OTHER_VOLTAGES = "the recorded voltages are not those of its load"
BUGS = {}


def planted(words, check="voltage", **settings):
    def register(plant):
        BUGS[plant.__name__] = check, words, plant, TOWN | settings

    return register


def rewire(patch, old, new):
    """Change the commands that add the stations to the circuit."""

    def changed(commands, *given):
        return [command._replace(text=command.text.replace(old, new)) for command in commands(*given)]

    wrap(patch, circuit, "_added_commands", changed)


def restate(patch, **changes):
    """Have the limits worked out for a feeder with other figures."""
    given = PhaseLimits.given
    patch.setattr(PhaseLimits, "given", lambda feeder, idle: given(replace(feeder, **changes), idle))


@planted(OTHER_VOLTAGES)
def station_on_the_wrong_phase(patch):
    wrap(
        patch,
        scenario,
        "connect",
        lambda connect, feeder, bus, where: connect(feeder, bus.replace(".2", ".1"), where),
    )


@planted(OTHER_VOLTAGES)
def single_phase_station_spread_over_three(patch):
    wrap(patch, scenario, "connect", lambda connect, feeder, bus, where: connect(feeder, bus.split(".")[0], where))


@planted(OTHER_VOLTAGES)
def station_turns_into_an_impedance(patch):
    rewire(patch, "vminpu=0 ", "vminpu=0.99 ")


@planted(OTHER_VOLTAGES)
def station_follows_the_background_load(patch):
    rewire(patch, "status=fixed", "status=variable")


@planted(OTHER_VOLTAGES)
def regulator_not_held(patch):
    def regulating(solve, self, load_mw):
        solve(self, load_mw)
        self._engine.Text.Command = "Set ControlMode=Static"
        self._engine.ActiveCircuit.Solution.SolveSnap()
        return self._read()

    wrap(patch, SettledCircuit, "solve", regulating)


@planted(OTHER_VOLTAGES, grid__load_scale=0.3)
def regulator_never_settles(patch):
    patch.setattr(circuit, "settle", lambda engine: engine.ActiveCircuit.Solution.SolveNoControl())


@planted(OTHER_VOLTAGES)
def load_scale_not_applied(patch):
    wrap(patch, UnbalancedGrid, "level", lambda level, self, step: level(self, replace(step, load_scale=1.0)))


@planted(OTHER_VOLTAGES)
def pv_scale_not_applied(patch):
    wrap(patch, UnbalancedGrid, "level", lambda level, self, step: level(self, replace(step, pv_scale=1.0)))


@planted("node mill.")
def delta_system_judged_to_earth(patch):
    def to_earth(measure, feeder, flow):
        judged = feeder.voltages
        bases_v = np.where(judged.minus > 0, judged.base_v / 3**0.5, judged.base_v)
        return measure(replace(feeder, voltages=replace(judged, minus=0 * judged.minus, base_v=bases_v)), flow)

    wrap(patch, level, "measure", to_earth)


@planted("verified, yet node 671.2 is at 0.94")
def lower_voltage_limit_too_low(patch):
    restate(patch, v_min_pu=0.945)


@planted("verified, yet node 671.3 is at 1.0", grid__v_max_pu=1.025, grid__v_min_pu=0.9)
def upper_voltage_limit_ignored(patch):
    restate(patch, v_max_pu=2.0)


@planted("verified, yet node 671.2", grid__v_min_pu=0.99)
def broken_voltage_limit_gives_way_too_far(patch):
    restate(patch, v_allowance_pu=0.003)


@planted("verified, yet Line.trunk carries", grid__line_limit_scale=0.15)
def overloaded_line_gives_way_too_far(patch):
    restate(patch, line_allowance=0.03)


@planted("verified, yet Line.depot carries")
def ratings_ignored(patch):
    wrap(patch, level, "measure", lambda measure, feeder, flow: measure(replace(feeder, line_limit_scale=9), flow))


@planted("verified, yet the source at bus grid gives", generators=[{"bus": "Grid", "p_max_mw": 1.3}])
def source_limit_ignored(patch):
    stated = PhaseLimits.stated
    patch.setattr(
        PhaseLimits, "stated", lambda it: stated(replace(it, supply=replace(it.supply, p_max_mw=np.inf)))
    )


@planted("no breach is recorded, yet node 671.2", scheduler__method="nearest")
def breaches_left_out_of_the_log(patch):
    patch.setattr(PhaseLimits, "breaches", lambda *_: [])


@planted("the source gives")
def losses_left_out_of_the_supply(patch):
    def lossless(read, self):
        return replace(flow := read(self), supplied_mva=flow.supplied_mva - self.loss_mw)

    wrap(patch, SettledCircuit, "_read", lossless)


@planted("its generation_cost is", "records")
def price_scale_not_applied(patch):
    wrap(patch, UnbalancedGrid, "operate", lambda run, self, step, mw: run(self, replace(step, price_scale=1), mw))


@planted("its metered_cost is", "records")
def committed_load_taken_for_the_metered(patch):
    def unmetered(meter, *arguments):
        return (fields := meter(*arguments)) | {"metered_cost": fields["generation_cost"]}

    wrap(patch, Engine, "meter", unmetered)


@pytest.mark.slow
@pytest.mark.parametrize("settings", {repr(bug[3]): bug[3] for bug in BUGS.values()}.values())
def test_with_no_bug_each_of_these_runs_is_clean(tmp_path, settings):
    assert audit(small_opendss.run(tmp_path, **settings)).violations == ()


@pytest.mark.parametrize(
    "bug", [pytest.param(name, marks=[pytest.mark.slow] * (n % 9 > 0)) for n, name in enumerate(BUGS)]
)
def test_the_auditor_catches(tmp_path, bug):
    check, words, plant, settings = BUGS[bug]
    with pytest.MonkeyPatch.context() as patch:
        plant(patch)
        out = small_opendss.run(tmp_path, **settings)
    violations = audit(out).violations
    assert any(found.check == check and words in found.text for found in violations), violations
