"""Sort the power flow options that a pandapower file stores by what they do to the result."""

from dataclasses import replace

from scenarios.reading.feeders.pandapower_file import Element

_APPLIED = (
    "consider_line_temperature",
    "enforce_p_lims",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo_loading",
    "trafo_model",
    "voltage_depend_loads",
)
_WITHOUT_EFFECT = (
    "algorithm",
    "calculate_voltage_angles",
    "check_connectivity",
    "copy_constraints_to_ppc",
    "init",
    "init_results",
    "init_va_degree",
    "init_vm_pu",
    "lightsim2grid",
    "max_iteration",
    "numba",
    "only_v_results",
    "permc_spec",
    "recycle",
    "tolerance_mva",
    "trafo3w_losses",
    "use_umfpack",
    "v_debug",
)
"""These steer pandapower's solver, or change no magnitude on a feeder that can be read."""
_DEFAULTS = {"ac": True, "mode": "pf"}
"""Any other option is off by default."""


def applied_options(stored: Element, legacy: bool) -> tuple[Element, list[str]]:
    """Return the options that the reader applies, and a note on every other that may change the result."""
    applied = ("trafo_model",) if legacy else _APPLIED
    notes = [
        f"the stored power flow option {name:.40} = {value!r:.40} is not applied"
        for name, value in stored.cells.items()
        if name not in (*applied, *_WITHOUT_EFFECT) and (value or None) != _DEFAULTS.get(name)
    ]
    return replace(stored, cells={name: value for name, value in stored.cells.items() if name in applied}), notes
