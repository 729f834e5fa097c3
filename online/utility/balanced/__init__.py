"""The utility's side: feeders, their readers, AC power flow and optimal power flow."""
