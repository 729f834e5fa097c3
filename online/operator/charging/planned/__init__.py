"""Planned charging: the operator looks ahead, and learns of the feeder only what the utility answers."""
