"""The balanced radial feeder: its records, its AC power flow, and the paper's optimal power flow."""
